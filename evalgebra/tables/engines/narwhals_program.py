"""Run a plan's instructions as a query in Narwhals (a data frame API). Null means missing."""

from __future__ import annotations

import collections
import math
import operator
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, TypeAlias

import attrs
import narwhals.stable.v2 as nw
from narwhals.stable.v2.typing import IntoLazyFrame

from evalgebra.data.requested_sums import MAX_ROWS
from evalgebra.tables.parsing.column_parsers import KeyPosition
from evalgebra.tables.plan.program import PERSON_AGGREGATES, Instruction, Register, StepFunction
from evalgebra.tables.plan.read_plan import ReadPlan, parsed_name

if TYPE_CHECKING:
    from evalgebra.tables.engines.lazy_engine_base import QueryEngine

Lazy: TypeAlias = nw.LazyFrame[IntoLazyFrame]

ERROR_CODE = "error_code"
"""The name of a column that is above 0 where a value cannot be parsed. A query passes its maximum
on to `collect`, which raises the error.
"""

_ARITHMETIC = ("+", "-", "*", "/")
"""These operations treat NaN alike on every engine. Before other operations, NaN is made null."""

_REPEATS_INPUTS = ("/", "clip", "log2", "step_function", *PERSON_AGGREGATES)
"""These use an input twice. It is stored as a column, or each nesting would double the query."""


@attrs.frozen(slots=False)
class ColumnStepFunction(StepFunction):
    """A piecewise-constant function of a named column."""

    column: str


def error_columns(frame: Lazy) -> list[str]:
    return [ERROR_CODE] if ERROR_CODE in frame.collect_schema() else []


def run(
    engine: QueryEngine, plan: ReadPlan, outputs: Collection[Register]
) -> tuple[Lazy, dict[Register, nw.Expr]]:
    """The parsed frame with intermediate columns added, and each output as an expression on it."""
    wanted = [each.index for each in outputs]
    instructions, order = plan.program.instructions, plan.program.needed(wanted)
    uses = collections.Counter([*wanted, *(i for each in order for i in instructions[each].inputs)])
    query = _Query(plan)
    values: dict[int, _Value] = {}
    for index in order:
        instruction = instructions[index]
        value = query.result(instruction, [values[used] for used in instruction.inputs])
        values[index] = query.as_column(value) if uses[index] > 1 else value
    results = {each: query.without_nan(values[each.index]).expression for each in outputs}
    return query.added_to(engine, engine.read(plan.parsers)), results


@attrs.frozen(eq=False)
class _Value:
    expression: nw.Expr
    rounds: int
    """The number of calls of ``with_columns`` that are needed before this can be computed."""
    max_abs: float
    """A bound on the absolute value. Only infinite inputs give NaN, so a bound saves a check."""
    may_be_nan: bool = False
    name: str | None = None
    """The name of its column, if it has one. A constant has the empty name."""


class _Query:
    """The columns to add, in as few rounds as possible, since each round takes time to plan."""

    def __init__(self, plan: ReadPlan) -> None:
        self._names = {parser: parsed_name(i) for i, parser in enumerate(plan.parsers)}
        self._unit = plan.unit_columns
        self._by_round: dict[int, dict[str, nw.Expr | ColumnStepFunction]] = {}
        self._columns: dict[_Value, _Value] = {}
        self._nan_as_null: dict[_Value, _Value] = {}

    def result(self, instruction: Instruction, inputs: Sequence[_Value]) -> _Value:
        operation, _, parameter = instruction
        if operation == "constant":
            return _Value(constant(parameter), 0, abs(parameter), name="")
        if operation == "read":
            name = self._names[parameter]
            bound = 2.0**53 if isinstance(parameter, KeyPosition) else math.inf
            return _Value(nw.col(name), 0, bound, name=name)
        inputs = inputs if operation in _ARITHMETIC else list(map(self.without_nan, inputs))
        inputs = list(map(self.as_column, inputs)) if operation in _REPEATS_INPUTS else inputs
        rounds, bounds = max(each.rounds for each in inputs), [each.max_abs for each in inputs]
        bound, unbounded_inputs = _bound(instruction, bounds), bounds.count(math.inf)
        if operation == "step_function":
            function = ColumnStepFunction(parameter.edges, parameter.levels, str(inputs[0].name))
            return self._add_column(function, _Value(nw.col(function.column), rounds, bound))
        if operation in PERSON_AGGREGATES:
            keys = [*self._unit, *(str(each.name) for each in inputs[1:])]
            expression = _OPERATIONS[operation](inputs[0].expression).over(*keys)
            may_be_nan = operation == "person_sum" and bounds[0] == math.inf
            return self.as_column(_Value(expression, rounds, bound, may_be_nan))
        makes_nan = operation in _ARITHMETIC and unbounded_inputs >= (1 if operation == "*" else 2)
        expression = _OPERATIONS[operation](*(each.expression for each in inputs), *parameter or ())
        return _Value(expression, rounds, bound, makes_nan or any(x.may_be_nan for x in inputs))

    def as_column(self, value: _Value) -> _Value:
        return value if value.name is not None else self._add_column(value.expression, value)

    def without_nan(self, value: _Value) -> _Value:
        if value.may_be_nan and value not in self._nan_as_null:
            column = self.as_column(value)
            checked = nw.when(~column.expression.is_nan()).then(column.expression)
            self._nan_as_null[value] = _Value(checked, column.rounds, column.max_abs)
        return self._nan_as_null.get(value, value)

    def _add_column(self, definition: nw.Expr | ColumnStepFunction, value: _Value) -> _Value:
        if value not in self._columns:
            name = f"register{len(self._columns)}"
            self._by_round.setdefault(value.rounds, {})[name] = definition
            self._columns[value] = attrs.evolve(
                value, expression=nw.col(name), rounds=value.rounds + 1, name=name
            )
        return self._columns[value]

    def added_to(self, engine: QueryEngine, frame: Lazy) -> Lazy:
        for _, added in sorted(self._by_round.items()):
            step_functions = {
                name: each for name, each in added.items() if isinstance(each, ColumnStepFunction)
            }
            others = {name: each for name, each in added.items() if isinstance(each, nw.Expr)}
            frame = frame.with_columns(**others) if others else frame
            frame = engine.add_step_functions(frame, step_functions) if step_functions else frame
        return frame


def _bound(instruction: Instruction, bounds: Sequence[float]) -> float:
    """Bound a result's absolute value. Rounding preserves order, so floats give a true bound."""
    match instruction.operation:
        case "+" | "-":
            return bounds[0] + bounds[1]
        case "*" if math.inf not in bounds:
            return bounds[0] * bounds[1]
        case "<" | "==":
            return 1.0
        case "clip":
            return float(max(map(abs, instruction.parameter)))
        case "floor" | "round" | "step_function":
            return 2.0**53
        case "abs" | "keep" | "person_min" | "person_max" | "fill_missing":
            return max(bounds)
        case "person_sum":
            return bounds[0] * 2 * MAX_ROWS
    return math.inf


def constant(value: float) -> nw.Expr:
    return nw.lit(float(value), nw.Float64)


def float_floor(value: nw.Expr) -> nw.Expr:
    return value.floor().cast(nw.Float64)  # Without the cast, Spark would give an integer.


def _divide(a: nw.Expr, b: nw.Expr) -> nw.Expr:
    # Polars divides by a constant by multiplying with its reciprocal, which rounds twice. Adding a
    # zero that is computed from the numerator keeps the divisor from being a constant.
    divisor = b + a.clip(-1.0, 1.0) * 0.0
    return nw.when(divisor != 0).then(a / divisor)


_OPERATIONS: dict[str, Callable[..., nw.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "<": lambda a, b: (a < b).cast(nw.Float64),
    "==": lambda a, b: (a == b).cast(nw.Float64),
    "abs": lambda value: value.abs(),
    "floor": float_floor,
    "round": lambda value, scale: float_floor(value * scale + 0.5),
    "log2": lambda value: value.log(2),
    "exp2": lambda power: constant(2) ** power,
    "clip": lambda value, low, high: value.clip(low, high),
    "float": lambda timestamps: timestamps.cast(nw.Float64),
    "keep": lambda value, condition: nw.when(condition > 0).then(value),
    "fill_missing": nw.coalesce,
    "person_min": lambda values: values.min(),
    "person_max": lambda values: values.max(),
    "person_sum": lambda values: values.fill_null(0.0).sum(),
}
