"""The definitions in `evalgebra.data.requests`, as one Narwhals query.

Integers are held as float64. All are below 2**53, so they add exactly in any order, and engines
that differ on integer division and overflow agree on floats.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import narwhals as nw

from evalgebra.data.columns import Binary, Categorical, Column, Numeric
from evalgebra.data.requests import ONE, Histogram, Shares
from evalgebra.tables.engines.engine import FAULT, Engine, Lazy, Staircase
from evalgebra.tables.engines.jobs import SPAN, Job, least_q
from evalgebra.tables.engines.layers import size_of
from evalgebra.tables.readings import UNMATCHED, ColumnReading, value_reading

SUMS = ("slot", "bin", "units", "q", "squares")

_SLOT, _Q, _ROWS = nw.col("slot"), nw.col("q"), nw.col("rows")


def sums(
    engine: Engine, frame: Lazy, jobs: Sequence[Job], labels: Mapping[ColumnReading, str], unit: str
) -> Lazy:
    """The columns in `SUMS` that vary, with ``rows`` counting each row once for each job.

    No row is filtered out, so every cell is checked and counted; one that adds nothing has no
    ``q`` or no slot.
    """
    faults = [FAULT] if FAULT in frame.collect_schema() else []
    carried = [nw.col(name).max() for name in faults]
    frame = _stack(engine, frame, jobs, labels, [unit, *faults] if unit else faults)
    if unit:
        frame = _average_people(engine, frame, jobs, unit, carried)
    frame = _add_bins(engine, frame, jobs, by_person=bool(unit))
    # Slot and bin are packed into one small integer, since engines group fastest by that.
    stride = 2 ** max(job.last_bin for job in jobs).bit_length()
    grouped = unit or len(jobs) > 1 or jobs[0].layer or stride > 1
    cells = stride * (jobs[-1].first_slot + size_of(jobs[-1].layer))
    cell = _SLOT if stride == 1 else nw.when(_SLOT >= 0).then(_SLOT * stride + nw.col("bin"))
    frame = frame.with_columns(
        cell=cell.fill_null(-1).cast(nw.Int32 if cells < 2**31 else nw.Int64),
        squares=(_Q * _Q * (1 / ONE)).ceil(),
    )
    totals = [
        _Q.count().alias("units"),
        _Q.sum(),
        nw.col("squares").sum(),
        _ROWS.sum() if unit else nw.len().alias("rows"),
        *carried,
    ]
    if not grouped:
        return frame.select(totals)
    frame, cell = frame.group_by("cell").agg(totals), nw.col("cell").cast(nw.Float64)
    frame = frame.with_columns(slot=(cell * (1 / stride)).floor().cast(nw.Float64))
    return frame.with_columns(bin=cell - _SLOT * stride)


def _value(column: Column, reading: nw.Expr) -> nw.Expr:
    if isinstance(column, Numeric):
        return reading
    if isinstance(column, Categorical):
        return nw.when(reading >= 0).then(reading)
    if isinstance(column, Binary) and column.true is not None:
        return reading - UNMATCHED
    return reading.clip(column.low, column.high)


def _stack(
    engine: Engine,
    frame: Lazy,
    jobs: Sequence[Job],
    labels: Mapping[ColumnReading, str],
    kept: Sequence[str],
) -> Lazy:
    """One row of slot and ``q`` for each job and row of the table."""
    values: dict[str, nw.Expr] = {}
    classes: dict[str, Staircase] = {}
    slots: dict[str, nw.Expr] = {}
    for number, job in enumerate(jobs):
        name, request, column = f"job{number}", job.request, job.request.column
        value = _value(column, nw.col(labels[value_reading(column)]))
        if isinstance(request, Histogram | Shares) and job.classifies_rows:
            if not isinstance(column, Categorical):
                edges = sorted(request.edges)
                classes[name] = Staircase(name, edges, range(len(edges) + 1))
        elif not isinstance(column, Categorical | Numeric):
            value = ((value - column.low) * (ONE / (column.high - column.low)) + 0.5).floor()
        values[name] = value.cast(nw.Float64)
        position = nw.col(job.layer.name) if job.layer else nw.lit(0.0)
        slots[name] = position + job.first_slot
    frame = engine.climb(frame.with_columns(**values), classes)
    if len(jobs) == 1:
        return frame.select(*kept, q=nw.col("job0"), slot=slots["job0"])
    # Unpivoting carries one column, and some engines drop the rows in which it is null.
    packed = {name: (nw.col(name) + slot * SPAN).fill_null(-1.0) for name, slot in slots.items()}
    frame = frame.select(*kept, **packed).unpivot(list(packed), index=list(kept), value_name="both")
    both = nw.col("both")
    frame = frame.with_columns(slot=(both * (1 / SPAN)).floor().cast(nw.Float64))
    return frame.select(*kept, "slot", q=both - _SLOT * SPAN)


def _average_people(
    engine: Engine, frame: Lazy, jobs: Sequence[Job], unit: str, carried: Sequence[nw.Expr]
) -> Lazy:
    """One row for each person and slot, and in a slot for `Shares`, for each class too."""
    counted = ~nw.col(unit).is_null() & ~_Q.is_null()
    frame = frame.with_columns(nw.when(counted).then(_SLOT).fill_null(-1.0))
    shared = [job.first_slot for job in jobs if isinstance(job.request, Shares)]
    totals = [_Q.sum(), nw.len().alias("rows"), *carried]
    mean = (_Q / _ROWS + 0.5).floor().cast(nw.Float64)
    if not shared:
        return frame.group_by(unit, "slot").agg(totals).with_columns(q=mean, row_class=nw.lit(0.0))
    is_share = shared[0] <= _SLOT
    frame = frame.with_columns(row_class=nw.when(is_share).then(_Q).otherwise(0.0))
    frame = frame.group_by(unit, "slot", "row_class").agg(totals)
    frame = engine.spread(frame, "all_rows", _ROWS.sum(), [unit, "slot"])
    share = (_ROWS.cast(nw.Float64) * ONE / nw.col("all_rows")).floor().cast(nw.Float64)
    return frame.with_columns(q=nw.when(is_share).then(share).otherwise(mean))


def _add_bins(engine: Engine, frame: Lazy, jobs: Sequence[Job], by_person: bool) -> Lazy:
    starts = [job.first_slot for job in jobs]
    rates = [job.bins_per_q for job in jobs]
    if len(set(rates)) > 1:
        frame = engine.climb(frame, {"rate": Staircase("slot", starts, [0.0, *rates])})
    place = (_Q * (nw.col("rate") if len(set(rates)) > 1 else rates[0])).floor()
    if not by_person:
        return frame.with_columns(bin=place)
    place += nw.col("row_class")
    if any(isinstance(job.request, Histogram) for job in jobs):
        # Each job gets its own stretch of one line, so that one staircase bins them all.
        offsets = [number * SPAN for number in range(len(jobs))]
        frame = engine.climb(frame, {"line": Staircase("slot", starts, [0.0, *offsets])})
        frame = frame.with_columns(nw.col("line") + _Q)
        frame = engine.climb(frame, {"line": _histograms(jobs)})
        place += nw.col("line")
    return frame.with_columns(bin=place)


def _histograms(jobs: Sequence[Job]) -> Staircase:
    edges: list[float] = []
    levels: list[float] = [0]
    for number, job in enumerate(jobs):
        steps = [0, *least_q(job.request)] if isinstance(job.request, Histogram) else [0]
        edges += [number * SPAN + step for step in steps]
        levels += range(len(steps))
    return Staircase("line", edges, levels)
