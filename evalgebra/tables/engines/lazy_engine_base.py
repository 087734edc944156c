"""The base of the engines for Polars, DuckDB and Spark, which compute a plan's sums in one query.

An *aggregation* is one group-by: each row has a group and some values, and each unit adds terms
(*summands*) to its group's sums. A *slot* numbers the groups of all the aggregations in one series.
Integers are held as float64. All are below 2**53, so they add exactly in any order, and engines
that differ on integer division and overflow agree on floats.
"""

from __future__ import annotations

import abc
import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2.typing import IntoDataFrame

from evalgebra.data.requested_sums import ONE, Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_row_count, redact_errors
from evalgebra.tables.engines.narwhals_program import (
    ColumnStepFunction,
    Lazy,
    constant,
    error_columns,
    float_floor,
    run,
)
from evalgebra.tables.engines.numpy_engine import RowsInMemory
from evalgebra.tables.engines.numpy_parsing import as_array, parse_array
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier, Time
from evalgebra.tables.parsing.values import NO_TIME, Values
from evalgebra.tables.plan.aggregations import Aggregation
from evalgebra.tables.plan.program import Register
from evalgebra.tables.plan.read_plan import ReadPlan, Totals, answers_from, parsed_name
from evalgebra.tables.plan.summands import Arithmetic

Eager: TypeAlias = nw.DataFrame[IntoDataFrame]

_SPAN = 2 * ONE
"""This exceeds every value, so ``slot * _SPAN + value`` encodes a slot and a value together."""

_SLOT, _ROWS = nw.col("slot"), nw.col("rows")


class QueryEngine(abc.ABC):
    """A subclass supplies the few operations that Narwhals cannot write for every engine."""

    failure_message: ClassVar[str] = (
        "the engine could not compute the table; run it on its own to see why"
    )
    """This replaces the engine's own error message, which may quote the data."""

    @abc.abstractmethod
    def column_names(self) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        """One column for each parser, which is null where a value is missing and is never NaN.

        A value that cannot be parsed must either be marked in `ERROR_CODE`, or make `collect` fail.
        """

    @abc.abstractmethod
    def add_step_functions(self, frame: Lazy, functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        """Add a float64 column for each piecewise-constant function, by binary search."""

    @abc.abstractmethod
    def collect(self, frame: Lazy) -> Eager: ...

    def header(self) -> tuple[str, ...]:
        return redact_errors(self.column_names, self.failure_message)

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        return redact_errors(lambda: self._parsed_columns(plan), self.failure_message)

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        return redact_errors(lambda: self._sums(plan) | self._rows(plan), self.failure_message)

    def totals(self, plan: ReadPlan) -> Totals:
        result = self.collect(_query(self, plan))
        # An empty sum is null, and counts as 0.
        columns = {
            name: result[name].cast(nw.Float64).fill_null(0).to_numpy() for name in result.columns
        }
        check_row_count(columns["rows"].sum() / len(plan.aggregations))
        slots, found = columns["slot"].astype(np.int64), plan.empty_totals()
        starts = group_offsets(plan.aggregations)
        for (aggregation, names), start in zip(_sum_names(plan).items(), starts, strict=False):
            own = (start <= slots) & (slots < start + aggregation.group_count)
            found[aggregation][:, slots[own] - start] = [columns[name][own] for name in names]
        return found

    def _sums(self, plan: ReadPlan) -> dict[Request, Floats]:
        outputs = [register for each in plan.aggregations for register in each.outputs]
        return answers_from(self.totals(plan.narrowed_to(outputs))) if outputs else {}

    def _rows(self, plan: ReadPlan) -> dict[Request, Floats]:
        """Answer `Rows` requests: fetch the rows of all their slices, and split them in memory."""
        if not plan.row_requests:
            return {}
        positions: dict[Register, list[float]] = {}
        for row_request in plan.row_requests:
            if row_request.slice_set:
                positions.setdefault(row_request.slice_set.position, []).extend(
                    map(float, row_request.positions)
                )
        outputs = set(positions).union(*(row_request.values for row_request in plan.row_requests))
        plan = plan.narrowed_to(outputs)
        frame, expressions = run(self, plan, outputs)
        errors, names = error_columns(frame), {each: f"value{each.index}" for each in outputs}
        values = {names[each]: expressions[each] for each in outputs}
        frame = frame.select(*errors, *plan.unit_columns, **values)
        if all(row_request.slice_set for row_request in plan.row_requests):
            wanted = [nw.col(names[each]).is_in(at) for each, at in positions.items()]
            wanted += [nw.col(name) > 0 for name in errors]
            frame = frame.filter(nw.any_horizontal(wanted, ignore_nulls=True))
        rows = self.collect(frame)
        check_row_count(len(rows))
        known = {each.index: _as_array(rows, names[each]) for each in outputs}
        people = _as_array(rows, plan.unit_columns[0], plan.unit) if plan.unit else None
        return RowsInMemory(plan, known, people).row_answers()

    def _parsed_columns(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        rows = self.collect(self.read(plan.parsers))
        check_row_count(len(rows))
        return {each: _as_array(rows, parsed_name(i), each) for i, each in enumerate(plan.parsers)}


def _as_array(rows: Eager, name: str, parser: ColumnParser | None = None) -> Values:
    if isinstance(parser, Identifier):
        # The identifiers are already recoded, and need only be numbered.
        identifiers = as_array(rows[name].to_native(), parser.column)
        return parse_array(identifiers, Identifier(parser.column))
    if isinstance(parser, Time):
        return np.asarray(rows[name].fill_null(NO_TIME).to_numpy(), dtype=np.int64)
    return np.asarray(rows[name].to_numpy(), dtype=np.float64)


def group_offsets(aggregations: Sequence[Aggregation]) -> list[int]:
    """Each aggregation's first slot, and then the number of slots."""
    starts = [0, *itertools.accumulate(aggregation.group_count for aggregation in aggregations)]
    if starts[-1] > 2**53 // _SPAN:
        raise DataError("one scan cannot serve so many different requests; use several runs")
    return starts


def _sum_names(plan: ReadPlan) -> dict[Aggregation, list[str]]:
    """The names of each aggregation's sums. Aggregations with equal summands share names."""
    kinds = list(dict.fromkeys(each.summands for each in plan.aggregations))
    names = {
        kind: ["units", *(f"sum{number}_{i}" for i in range(kind.count))]
        for number, kind in enumerate(kinds)
    }
    return {each: names[each.summands] for each in plan.aggregations}


def _query(engine: QueryEngine, plan: ReadPlan) -> Lazy:
    """Build the query, which has a row for each slot and the columns of `_sum_names`.

    No row is filtered out, so every value is checked, and ``rows`` counts each row once for each
    aggregation. Rows that add nothing go to a negative slot. Each aggregation has its own negative
    slot, because some engines count a group's rows in 32 bits.
    """
    frame, unit = _repeated_rows(engine, plan), plan.unit_columns
    errors = [nw.col(name).max() for name in error_columns(frame)]
    names = [f"value{i}" for i in range(max(1, *(len(each.values) for each in plan.aggregations)))]
    rows = nw.len().cast(nw.Float64).alias("rows")
    if unit:
        frame = frame.group_by(*unit, "slot").agg(nw.col(names).sum(), rows, *errors)
        frame = frame.with_columns(
            *(float_floor(nw.col(name) / _ROWS + 0.5) for name in names),
            nw.when(~nw.col(unit).is_null()).then(_SLOT).otherwise(-1).alias("slot"),
        )
        frame, rows = _with_bins(engine, frame, plan.aggregations), _ROWS.sum()
    frame, summands = _with_summands(frame, plan)
    sums = [nw.len().alias("units"), *(nw.col(name).sum() for name in summands), rows, *errors]
    return frame.group_by("slot").agg(sums)


def _with_summands(frame: Lazy, plan: ReadPlan) -> tuple[Lazy, list[str]]:
    numbers = itertools.count()

    def store(values: list[nw.Expr]) -> list[nw.Expr]:
        nonlocal frame
        stored = {f"stored{next(numbers)}": value for value in values}
        frame = frame.with_columns(**stored)
        return [nw.col(name) for name in stored]

    arithmetic = Arithmetic[nw.Expr](lambda x: x.ceil().cast(nw.Float64), float_floor, store)
    columns: dict[str, nw.Expr] = {}
    for aggregation, (_, *names) in _sum_names(plan).items():
        if names and names[0] not in columns:
            values = [nw.col(f"value{i}") for i in range(len(aggregation.values))]
            columns.update(zip(names, aggregation.summands(values, arithmetic), strict=True))
    return frame.with_columns(**columns) if columns else frame, list(columns)


def _with_bins(engine: QueryEngine, frame: Lazy, aggregations: Sequence[Aggregation]) -> Lazy:
    """Add each person's histogram bin to their slot, where an aggregation bins their average."""
    # Each set of bins is shifted to its own range, so one piecewise-constant function serves all.
    binnings = dict.fromkeys(each.binning for each in aggregations if each.binning)
    if not binnings:
        return frame
    offsets = {each: float(number * _SPAN) for number, each in enumerate(binnings)}
    by_slot = [offsets[each.binning] if each.binning else None for each in aggregations]
    offset = ColumnStepFunction(tuple(group_offsets(aggregations)[:-1]), (None, *by_slot), "slot")
    frame = engine.add_step_functions(frame, {"shifted": offset})
    frame = frame.with_columns(nw.col("shifted") + nw.col("value0"))
    edges = [offsets[each] + edge for each in binnings for edge in (0, *each.edges)]
    levels = [level for each in binnings for level in each.levels]
    bins = ColumnStepFunction(tuple(edges), (None, *levels), "shifted")
    frame = engine.add_step_functions(frame, {"bin": bins})
    return frame.with_columns(_SLOT + nw.col("bin").fill_null(0.0).cast(nw.Int32))


def _repeated_rows(engine: QueryEngine, plan: ReadPlan) -> Lazy:
    """Repeat each row once for each aggregation, with its ``slot``, ``value0``, ``value1``, ..."""
    aggregations, starts = plan.aggregations, group_offsets(plan.aggregations)
    outputs = {register for each in aggregations for register in each.outputs}
    frame, expressions = run(engine, plan, outputs)
    kept = [*plan.unit_columns, *error_columns(frame)]
    # Unpivoting carries one column, and some engines drop the rows in which it is null. So the slot
    # and the first value are packed into one number, which is negative if the row is dropped.
    packed: dict[str, nw.Expr] = {}
    other_values: dict[str, nw.Expr] = {}
    for number, aggregation in enumerate(aggregations):
        group = expressions[aggregation.group] if aggregation.group else constant(0)
        encoded = (group + float(starts[number])) * float(_SPAN)
        for i, register in enumerate(aggregation.values):
            if i == 0:
                encoded += expressions[register]
            else:
                other_values[f"other{number}_{i}"] = expressions[register]
                encoded += expressions[register] * 0.0  # null if the row lacks this value
        packed[f"packed{number}"] = encoded.fill_null(float((-1 - number) * _SPAN))
    frame = frame.select(*kept, **packed, **other_values)
    if len(aggregations) > 1:
        frame = frame.unpivot(list(packed), index=[*kept, *other_values], value_name="packed")
    encoded = nw.col("packed" if len(aggregations) > 1 else "packed0")
    frame = frame.with_columns(slot=(encoded * (1 / _SPAN)).floor().cast(nw.Int32))
    columns = {"value0": encoded - _SLOT.cast(nw.Float64) * float(_SPAN)}
    for i in range(1, max(len(each.values) for each in aggregations)):
        choices = [
            nw.when(_SLOT.is_between(starts[n], starts[n + 1], "left")).then(f"other{n}_{i}")
            for n, each in enumerate(aggregations)
            if i < len(each.values)
        ]
        columns[f"value{i}"] = nw.coalesce(*choices, constant(0))
    return frame.select(*kept, "slot", **columns)
