"""All the jobs of a plan, as one Narwhals query.

Integers are held as float64. All are below 2**53, so they add exactly in any order, and engines
that differ on integer division and overflow agree on floats.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import narwhals.stable.v2 as nw

from evalgebra.data.requests import ONE
from evalgebra.errors import DataError
from evalgebra.tables.engines.engine import ERROR_CODE, ColumnStepFunction, Engine, Lazy, label
from evalgebra.tables.engines.narwhals_program import constant, run, whole
from evalgebra.tables.plan.aggregations import Aggregation, terms
from evalgebra.tables.plan.read_plan import ReadPlan

_SPAN = 2 * ONE
"""More than any value, so that ``slot * _SPAN + value`` holds both."""

_SLOT, _ROWS = nw.col("slot"), nw.col("rows")


def first_slots(aggregations: Sequence[Aggregation]) -> list[int]:
    """A slot is one group of one job. The last number counts them all."""
    starts = [0, *itertools.accumulate(aggregation.size for aggregation in aggregations)]
    if starts[-1] > 2**53 // _SPAN:
        raise DataError("one scan cannot serve so many different requests; use several runs")
    return starts


def sums(engine: Engine, frame: Lazy, plan: ReadPlan) -> Lazy:
    """A row for each slot, with the columns ``sum0`` and so on, in the order of `terms`.

    No row is filtered out, so every cell is checked, and ``rows`` counts each row once for each
    job. Those that add nothing have a negative slot, which is the job's own: some engines count a
    group in 32 bits.
    """
    aggregations = plan.aggregations
    unit = [label(plan.parsers.index(plan.unit))] if plan.unit else []
    faults = [ERROR_CODE] if ERROR_CODE in frame.collect_schema() else []
    carried = [nw.col(name).max() for name in faults]
    names = ["a", "b"][: max(1, *(len(aggregation.values) for aggregation in aggregations))]
    frame = _stacked(engine, frame, plan, [*unit, *faults])
    rows = nw.len().cast(nw.Float64).alias("rows")
    if unit:
        frame = frame.group_by(*unit, "slot").agg(nw.col(names).sum(), rows, *carried)
        frame = frame.with_columns(
            *(whole(nw.col(name) / _ROWS + 0.5) for name in names),
            nw.when(~nw.col(unit).is_null()).then(_SLOT).otherwise(-1).alias("slot"),
        )
        frame, rows = _binned(engine, frame, aggregations), _ROWS.sum()
    summands = terms([nw.col(name) for name in names], lambda x: x.ceil().cast(nw.Float64), whole)
    columns = {f"sum{number}": each for number, each in enumerate(summands, 1)}
    totals = [nw.len().alias("sum0"), nw.col(*columns).sum(), rows, *carried]
    return frame.with_columns(**columns).group_by("slot").agg(totals)


def _binned(engine: Engine, frame: Lazy, aggregations: Sequence[Aggregation]) -> Lazy:
    """Add each person's bin to their slot, where a job has a binning."""
    # Each binning gets its own stretch of one line, so that one staircase serves them all.
    binnings = dict.fromkeys(
        aggregation.binning for aggregation in aggregations if aggregation.binning
    )
    if not binnings:
        return frame
    offsets = {each: float(number * _SPAN) for number, each in enumerate(binnings)}
    by_job = [
        offsets[aggregation.binning] if aggregation.binning else None
        for aggregation in aggregations
    ]
    edges = [offsets[each] + edge for each in binnings for edge in (0, *each.edges)]
    levels = [level for each in binnings for level in each.levels]
    stretch = ColumnStepFunction(tuple(first_slots(aggregations)[:-1]), (None, *by_job), "slot")
    frame = engine.apply_steps(frame, {"line": stretch}).with_columns(nw.col("line") + nw.col("a"))
    frame = engine.apply_steps(
        frame, {"bin": ColumnStepFunction(tuple(edges), (None, *levels), "line")}
    )
    return frame.with_columns(_SLOT + nw.col("bin").fill_null(0.0).cast(nw.Int32))


def _stacked(engine: Engine, frame: Lazy, plan: ReadPlan, kept: Sequence[str]) -> Lazy:
    """The columns ``slot``, ``a`` and perhaps ``b``, with a row for each job and row."""
    aggregations, starts = plan.aggregations, first_slots(plan.aggregations)
    frame, found = run(
        engine,
        frame,
        plan,
        {each.index for aggregation in aggregations for each in aggregation.outputs},
    )
    packed: dict[str, nw.Expr] = {}
    seconds: dict[int, nw.Expr] = {}
    for number, aggregation in enumerate(aggregations):
        values = [found[each.index] for each in aggregation.values]
        slot = (found[aggregation.group.index] if aggregation.group else constant(0)) + float(
            starts[number]
        )
        # The second value is multiplied in by 0, so that a row that lacks it is dropped.
        both = sum((value * float(not i) for i, value in enumerate(values)), slot * float(_SPAN))
        packed[f"aggregation{number}"] = both.fill_null(float((-1 - number) * _SPAN))
        seconds |= {number: values[1]} if len(values) == 2 else {}
    others = {f"second{number}": value for number, value in seconds.items()}
    frame = frame.select(*kept, **packed, **others)
    # Unpivoting carries one column, and some engines drop the rows in which it is null.
    if len(aggregations) > 1:
        frame = frame.unpivot(list(packed), index=[*kept, *others], value_name="both")
    both = nw.col("both" if len(aggregations) > 1 else "aggregation0")
    frame = frame.with_columns(slot=(both * (1 / _SPAN)).floor().cast(nw.Int32))
    columns = {"a": both - _SLOT.cast(nw.Float64) * float(_SPAN)}
    if seconds:
        columns["b"] = nw.coalesce(
            *(
                nw.when(_SLOT.is_between(starts[n], starts[n + 1], "left")).then(f"second{n}")
                for n in seconds
            ),
            constant(0),
        )
    return frame.select(*kept, "slot", **columns)
