"""All the aggregations of a plan, as one Narwhals query.

A *slot* is one group of one aggregation, numbered across the whole plan.
Integers are held as float64. All are below 2**53, so they add exactly in any order, and engines
that differ on integer division and overflow agree on floats.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import narwhals.stable.v2 as nw
import numpy as np

from evalgebra.data.requests import ONE
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import check_size
from evalgebra.tables.engines.narwhals_program import (
    ColumnStepFunction,
    Lazy,
    constant,
    error_columns,
    run,
    whole,
)
from evalgebra.tables.plan.aggregations import Aggregation
from evalgebra.tables.plan.read_plan import ReadPlan, Totals
from evalgebra.tables.plan.summands import Arithmetic

if TYPE_CHECKING:
    from evalgebra.tables.engines.query_engine import QueryEngine

_SPAN = 2 * ONE
"""This exceeds every value, so ``slot * _SPAN + value`` encodes a slot and a value together."""

_SLOT, _ROWS = nw.col("slot"), nw.col("rows")


def first_slots(aggregations: Sequence[Aggregation]) -> list[int]:
    """Each aggregation's first slot, and then the number of slots."""
    starts = [0, *itertools.accumulate(aggregation.size for aggregation in aggregations)]
    if starts[-1] > 2**53 // _SPAN:
        raise DataError("one scan cannot serve so many different requests; use several runs")
    return starts


def totals(engine: QueryEngine, plan: ReadPlan) -> Totals:
    result = engine.collect(_query(engine, plan))
    # An empty sum is null, and counts as 0.
    columns = {
        name: result[name].cast(nw.Float64).fill_null(0).to_numpy() for name in result.columns
    }
    check_size(columns["rows"].sum() / len(plan.aggregations))
    slots, found = columns["slot"].astype(np.int64), plan.empty_totals()
    starts = first_slots(plan.aggregations)
    for (aggregation, names), start in zip(_sum_names(plan).items(), starts, strict=False):
        own = (start <= slots) & (slots < start + aggregation.size)
        found[aggregation][:, slots[own] - start] = [columns[name][own] for name in names]
    return found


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
    frame, unit = _stacked(engine, plan), plan.unit_names
    errors = [nw.col(name).max() for name in error_columns(frame)]
    names = [f"value{i}" for i in range(max(1, *(len(each.values) for each in plan.aggregations)))]
    rows = nw.len().cast(nw.Float64).alias("rows")
    if unit:
        frame = frame.group_by(*unit, "slot").agg(nw.col(names).sum(), rows, *errors)
        frame = frame.with_columns(
            *(whole(nw.col(name) / _ROWS + 0.5) for name in names),
            nw.when(~nw.col(unit).is_null()).then(_SLOT).otherwise(-1).alias("slot"),
        )
        frame, rows = _binned(engine, frame, plan.aggregations), _ROWS.sum()
    frame, summands = _with_summands(frame, plan)
    sums = [nw.len().alias("units"), *(nw.col(name).sum() for name in summands), rows, *errors]
    return frame.group_by("slot").agg(sums)


def _with_summands(frame: Lazy, plan: ReadPlan) -> tuple[Lazy, list[str]]:
    """Add a column for each summand, and return the names of those columns too."""
    numbers = itertools.count()

    def store(values: list[nw.Expr]) -> list[nw.Expr]:
        nonlocal frame
        stored = {f"stored{next(numbers)}": value for value in values}
        frame = frame.with_columns(**stored)
        return [nw.col(name) for name in stored]

    arithmetic = Arithmetic[nw.Expr](lambda x: x.ceil().cast(nw.Float64), whole, store)
    columns: dict[str, nw.Expr] = {}
    for aggregation, (_, *names) in _sum_names(plan).items():
        if names and names[0] not in columns:
            values = [nw.col(f"value{i}") for i in range(len(aggregation.values))]
            columns.update(zip(names, aggregation.summands(values, arithmetic), strict=True))
    return frame.with_columns(**columns) if columns else frame, list(columns)


def _binned(engine: QueryEngine, frame: Lazy, aggregations: Sequence[Aggregation]) -> Lazy:
    """Add each person's bin to their slot, where an aggregation has a binning."""
    # Each binning is shifted to its own range of numbers, so one step function serves them all.
    binnings = dict.fromkeys(each.binning for each in aggregations if each.binning)
    if not binnings:
        return frame
    offsets = {each: float(number * _SPAN) for number, each in enumerate(binnings)}
    by_slot = [offsets[each.binning] if each.binning else None for each in aggregations]
    offset = ColumnStepFunction(tuple(first_slots(aggregations)[:-1]), (None, *by_slot), "slot")
    frame = engine.apply_steps(frame, {"line": offset})
    frame = frame.with_columns(nw.col("line") + nw.col("value0"))
    edges = [offsets[each] + edge for each in binnings for edge in (0, *each.edges)]
    levels = [level for each in binnings for level in each.levels]
    bins = ColumnStepFunction(tuple(edges), (None, *levels), "line")
    frame = engine.apply_steps(frame, {"bin": bins})
    return frame.with_columns(_SLOT + nw.col("bin").fill_null(0.0).cast(nw.Int32))


def _stacked(engine: QueryEngine, plan: ReadPlan) -> Lazy:
    """Repeat each row once for each aggregation, with its ``slot``, ``value0``, ``value1``, ..."""
    aggregations, starts = plan.aggregations, first_slots(plan.aggregations)
    outputs = {register for each in aggregations for register in each.outputs}
    frame, expressions = run(engine, plan, outputs)
    kept = [*plan.unit_names, *error_columns(frame)]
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
                other_values[f"later{number}_{i}"] = expressions[register]
                encoded += expressions[register] * 0.0  # null if the row lacks this value
        packed[f"packed{number}"] = encoded.fill_null(float((-1 - number) * _SPAN))
    frame = frame.select(*kept, **packed, **other_values)
    if len(aggregations) > 1:
        frame = frame.unpivot(list(packed), index=[*kept, *other_values], value_name="both")
    encoded = nw.col("both" if len(aggregations) > 1 else "packed0")
    frame = frame.with_columns(slot=(encoded * (1 / _SPAN)).floor().cast(nw.Int32))
    columns = {"value0": encoded - _SLOT.cast(nw.Float64) * float(_SPAN)}
    for i in range(1, max(len(each.values) for each in aggregations)):
        choices = [
            nw.when(_SLOT.is_between(starts[n], starts[n + 1], "left")).then(f"later{n}_{i}")
            for n, each in enumerate(aggregations)
            if i < len(each.values)
        ]
        columns[f"value{i}"] = nw.coalesce(*choices, constant(0))
    return frame.select(*kept, "slot", **columns)
