"""Running a program as a Narwhals query, in which null is missing."""

from __future__ import annotations

import collections
import operator
from collections.abc import Callable, Collection, Mapping, Sequence

import narwhals as nw

from evalgebra.data.requests import ONE
from evalgebra.tables.engines.engine import Engine, Lazy, Staircase, label
from evalgebra.tables.program import OVER_PERSON, Instruction
from evalgebra.tables.read_plan import ReadPlan

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_CAN_GIVE_NAN = (*_ARITHMETIC, "/", "total")
"""NaN passes through arithmetic alike on every engine, and is made null before anything else."""

_REPEATS_INPUTS = ("/", "clip", "fixed", "log2", "otherwise", "climb", *OVER_PERSON)
"""These need their inputs as columns, or the query could double in size with each of them."""


def run(
    engine: Engine, frame: Lazy, plan: ReadPlan, outputs: Collection[int]
) -> tuple[Lazy, dict[int, nw.Expr]]:
    """The frame of readings with some more columns, and the outputs in terms of those."""
    instructions, order = plan.program.instructions, plan.program.needed(outputs)
    labels = {reading: label(position) for position, reading in enumerate(plan.readings)}
    users: dict[int, list[str]] = collections.defaultdict(list)
    for index in order:
        for used in instructions[index].inputs:
            users[used].append(instructions[index].operation)
    stages = _Stages()
    found: dict[int, nw.Expr] = {}
    names: dict[int, str] = {}
    ready: dict[int, int] = {}
    for index in order:
        operation, inputs, detail = instruction = instructions[index]
        stage, name = max((ready[used] for used in inputs), default=0), f"register{index}"
        if operation == "read":
            found[index], names[index], ready[index] = nw.col(labels[detail]), labels[detail], 0
            continue
        if operation == "climb":
            stages.stairs[stage][name] = Staircase(detail.edges, detail.levels, names[inputs[0]])
            found[index], names[index], ready[index] = nw.col(name), name, stage + 1
            continue
        if operation in OVER_PERSON:
            assert plan.unit
            keys = [labels[plan.unit], *(names[used] for used in inputs[1:])]
            value = found[inputs[0]]
            value = (value.min() if operation == "least" else value.fill_null(0.0).sum()).over(keys)
            stages.columns[stage][name] = value
            value, stage, name = nw.col(name), stage + 1, f"{name}_"
        else:
            value = _expression(instruction, [found[used] for used in inputs])
        leaves_arithmetic = index in outputs or not set(users[index]) <= set(_ARITHMETIC)
        if operation in _CAN_GIVE_NAN and leaves_arithmetic:
            value = nw.when(~value.is_nan()).then(value)
        shared = len(users[index]) + (index in outputs) > 1
        if operation != "constant" and (shared or set(users[index]) & set(_REPEATS_INPUTS)):
            stages.columns[stage][name] = value
            value, names[index], stage = nw.col(name), name, stage + 1
        found[index], ready[index] = value, stage
    return stages.added_to(engine, frame), {index: found[index] for index in outputs}


class _Stages:
    """Columns to add, by the number of rounds that must come before them."""

    def __init__(self) -> None:
        self.columns: Mapping[int, dict[str, nw.Expr]] = collections.defaultdict(dict)
        self.stairs: Mapping[int, dict[str, Staircase]] = collections.defaultdict(dict)

    def added_to(self, engine: Engine, frame: Lazy) -> Lazy:
        for stage in sorted({*self.columns, *self.stairs}):
            frame = frame.with_columns(**self.columns[stage]) if self.columns[stage] else frame
            frame = engine.climb(frame, self.stairs[stage]) if self.stairs[stage] else frame
        return frame


def constant(value: float) -> nw.Expr:
    return nw.lit(float(value), nw.Float64)


def whole(value: nw.Expr) -> nw.Expr:
    """The floor, which Spark would give as an integer."""
    return value.floor().cast(nw.Float64)


def _expression(instruction: Instruction, inputs: Sequence[nw.Expr]) -> nw.Expr:
    if instruction.operation == "constant":
        return constant(instruction.detail)
    return _OPERATIONS[instruction.operation](*inputs, *instruction.detail or ())


def _divide(a: nw.Expr, b: nw.Expr) -> nw.Expr:
    # Polars divides by a constant by multiplying with its reciprocal, which rounds twice. Adding a
    # zero that is made from the other side keeps the divisor from being one.
    divisor = b + a.clip(-1.0, 1.0) * 0.0
    return nw.when(divisor != 0).then(a / divisor)


def _fixed(value: nw.Expr, low: float, high: float) -> nw.Expr:
    return whole((value.clip(low, high) - low) * (ONE / (high - low)) + 0.5)


_OPERATIONS: dict[str, Callable[..., nw.Expr]] = {
    **_ARITHMETIC,
    "/": _divide,
    "<": lambda a, b: (a < b).cast(nw.Float64),
    "==": lambda a, b: (a == b).cast(nw.Float64),
    "abs": lambda value: value.abs(),
    "floor": whole,
    "log2": lambda value: value.log(2),
    "exp2": lambda power: constant(2) ** power,
    "clip": lambda value, low, high: value.clip(low, high),
    "fixed": _fixed,
    "float": lambda times: times.cast(nw.Float64),
    "keep": lambda value, condition: nw.when(condition == 1).then(value),
    "otherwise": nw.coalesce,
}
