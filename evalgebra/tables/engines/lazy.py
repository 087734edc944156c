"""A lazy frame as a table."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence

import attrs
import narwhals.stable.v2 as nw
import numpy as np

from evalgebra.data.requests import Request, Rows
from evalgebra.stats.arrays import Floats
from evalgebra.tables.cells import NO_TIME
from evalgebra.tables.engines import query, translation
from evalgebra.tables.engines.engine import FAULT, Eager, Engine, label
from evalgebra.tables.faults import check_size, shielded
from evalgebra.tables.memory import arrays
from evalgebra.tables.memory.answers import Loaded
from evalgebra.tables.memory.arrays import Values
from evalgebra.tables.read_plan import ReadPlan, plan_for
from evalgebra.tables.readings import ColumnReading, Identity, Time


@attrs.frozen
class LazyTable:
    engine: Engine

    def header(self) -> tuple[str, ...]:
        return shielded(self.engine.header, self.engine.failure)

    def load(self, plan: ReadPlan) -> dict[ColumnReading, Values]:
        return shielded(lambda: self._load(plan), self.engine.failure)

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]:
        summed = [request for request in requests if not isinstance(request, Rows)]
        listed = [request for request in requests if isinstance(request, Rows)]
        found = shielded(lambda: self._sum(summed), self.engine.failure) if summed else {}
        return found | (shielded(lambda: self._list(listed), self.engine.failure) if listed else {})

    def _sum(self, requests: Sequence[Request]) -> dict[Request, Floats]:
        plan = plan_for(requests)
        starts = query.first_slots(plan.jobs)
        names = [f"sum{number}" for number in range(max(job.sums for job in plan.jobs))]
        frame = None
        if plan.unit is None:
            # A tally is then a sum over batches of rows, and NumPy is the quickest at each batch.
            add_up = functools.partial(_add_up, plan, starts, names)
            frame = self.engine.summed(plan.readings, add_up, ["slot", "rows", *names])
        if frame is None:
            frame = query.sums(self.engine, self.engine.read(plan.readings), plan)
        sums = self.engine.collect(frame)
        check_size(_floats(sums, "rows").sum() / len(plan.jobs))
        slots = _floats(sums, "slot").astype(np.int64)
        totals = np.zeros((len(names), starts[-1]))
        totals[:, slots[slots >= 0]] = [_floats(sums, name)[slots >= 0] for name in names]
        return {
            request: answer
            for job, start in zip(plan.jobs, starts, strict=False)
            for request, answer in job.answers(totals[: job.sums, start : start + job.size])
        }

    def _list(self, requests: Sequence[Rows]) -> dict[Request, Floats]:
        """Fetch the rows that lie in any of the slices, and share them out in memory."""
        plan = plan_for(requests)
        layers = {listing.place.layer for listing in plan.listings.values()}
        positions = {layer.position.index for layer in layers if layer}
        registers = positions | {v.index for each in plan.listings.values() for v in each.values}
        frame = self.engine.read(plan.readings)
        faults = [FAULT] if FAULT in frame.collect_schema() else []
        unit = [label(plan.readings.index(plan.unit))] if plan.unit else []
        frame, found = translation.run(self.engine, frame, plan, registers)
        frame = frame.select(*faults, *unit, **{f"value{i}": found[i] for i in registers})
        if None not in layers:
            wanted = [~nw.col(f"value{index}").is_null() for index in positions]
            wanted += [nw.col(name) > 0 for name in faults]
            frame = frame.filter(nw.any_horizontal(wanted, ignore_nulls=True))
        rows = self.engine.collect(frame)
        check_size(len(rows))
        known = {index: _values(rows, f"value{index}") for index in registers}
        return Loaded(plan, known, _values(rows, unit[0], plan.unit) if unit else None).rows()

    def _load(self, plan: ReadPlan) -> dict[ColumnReading, Values]:
        rows = self.engine.collect(self.engine.read(plan.readings))
        check_size(len(rows))
        return _table(plan, rows)


def _add_up(
    plan: ReadPlan, starts: Sequence[int], names: Sequence[str], batch: Eager
) -> dict[str, Floats]:
    """What `query.sums` would make of a batch, by the NumPy path."""
    # The first slot is nobody's, and only carries the number of rows.
    slots, parts = [np.array([-1.0])], [np.zeros((len(names), 1))]
    for start, totals in zip(starts, Loaded.of(plan, _table(plan, batch)).totals(), strict=False):
        held = np.flatnonzero(totals[0])
        slots.append(held + float(start))
        parts.append(np.zeros((len(names), len(held))))
        parts[-1][: len(totals)] = totals[:, held]
    slot = np.concatenate(slots)
    rows = np.where(slot < 0, float(len(batch) * len(plan.jobs)), 0)
    return {"slot": slot, "rows": rows} | dict(zip(names, np.hstack(parts), strict=True))


def _table(plan: ReadPlan, rows: Eager) -> dict[ColumnReading, Values]:
    return {each: _values(rows, label(i), each) for i, each in enumerate(plan.readings)}


def _floats(frame: Eager, name: str) -> Floats:
    """A column of sums, in which a sum of nothing is 0."""
    return np.nan_to_num(np.asarray(frame[name].cast(nw.Float64).to_numpy(), dtype=np.float64))


def _values(rows: Eager, name: str, reading: ColumnReading | None = None) -> Values:
    if isinstance(reading, Identity):
        return arrays.read(arrays.as_cells(rows[name].to_native(), reading.column), reading)
    if isinstance(reading, Time):
        return np.asarray(rows[name].fill_null(NO_TIME).to_numpy(), dtype=np.int64)
    column = rows[name]
    if column.implementation.is_polars() and column.null_count():
        column = column.fill_null(np.nan)  # which is far quicker than leaving it to to_numpy
    return np.asarray(column.to_numpy(), dtype=np.float64)
