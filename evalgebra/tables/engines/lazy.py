"""A lazy frame as a table."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import attrs
import narwhals as nw
import numpy as np

from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import Request, Rows
from evalgebra.stats.arrays import Floats
from evalgebra.tables.cells import NO_TIME
from evalgebra.tables.engines import query
from evalgebra.tables.engines.engine import FAULT, Eager, Engine, Lazy, label
from evalgebra.tables.engines.jobs import assemble, jobs_for
from evalgebra.tables.engines.layers import Place, add_layers, arrange
from evalgebra.tables.faults import NOT_A_CELL, Unreadable, check_size, shielded
from evalgebra.tables.memory import arrays
from evalgebra.tables.memory.answers import answers
from evalgebra.tables.memory.arrays import Values
from evalgebra.tables.read_plan import Cut, ReadPlan, Summed, plan_for
from evalgebra.tables.readings import (
    ColumnReading,
    Identity,
    Number,
    Time,
    misfit,
    read_as,
    value_reading,
)


class _Layer(Number):
    """A layer's column, which equals no reading of the table's own."""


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

    def _sum(self, requests: Sequence[Summed]) -> dict[Request, Floats]:
        plan = plan_for([request.column for request in requests])
        frame, places = self._sliced(plan)
        jobs, labels = jobs_for(requests, places), _labels(plan)
        unit = labels[plan.unit] if plan.unit else ""
        sums = self._collect(query.sums(self.engine, frame, jobs, labels, unit), plan)
        check_size(_floats(sums, "rows").sum() / len(jobs))
        return assemble(jobs, np.column_stack([_floats(sums, name) for name in query.SUMS]))

    def _list(self, requests: Sequence[Rows]) -> dict[Request, Floats]:
        """Fetch the rows that lie in any of the slices, and share them out in memory."""
        plan = plan_for([column for request in requests for column in request.columns])
        frame, places = self._sliced(plan)
        layers = {place.layer for place in places.values()}
        names = [layer.name for layer in layers if layer]
        if None not in layers:
            wanted = [~nw.col(name).is_null() for name in names]
            wanted += [nw.col(FAULT) > 0] if FAULT in frame.collect_schema() else []
            frame = frame.filter(nw.any_horizontal(wanted, ignore_nulls=True))
        readings: list[ColumnReading] = [value_reading(c) for r in requests for c in r.columns]
        readings += [plan.unit] if plan.unit else []
        table, rows = self._fetch(frame, plan, readings, names)
        # In memory a layer is one more column of numbers, and a slice is one range of it.
        cuts: dict[Dataset, tuple[Cut, ...]] = dict.fromkeys(places, ())
        for dataset, place in places.items():
            if place.layer:
                cuts[dataset] = (Cut(_Layer(place.layer.name), place.position, place.position + 1),)
        table |= {_Layer(name): _values(rows, name, _Layer(name)) for name in names}
        return answers(requests, attrs.evolve(plan, cuts=cuts), table)

    def _sliced(self, plan: ReadPlan) -> tuple[Lazy, Mapping[Dataset, Place]]:
        depths, places = arrange(plan)
        frame, labels = self.engine.read(plan.readings), _labels(plan)
        unit = labels[plan.unit] if plan.unit else ""
        for layers in depths:
            frame = add_layers(self.engine, frame, layers, labels, unit)
        return frame, places

    def _load(self, plan: ReadPlan) -> dict[ColumnReading, Values]:
        return self._fetch(self.engine.read(plan.readings), plan, plan.readings, [])[0]

    def _fetch(
        self,
        frame: Lazy,
        plan: ReadPlan,
        readings: Collection[ColumnReading],
        others: Collection[str],
    ) -> tuple[dict[ColumnReading, Values], Eager]:
        labels = _labels(plan)
        kept = {FAULT, *others, *(labels[reading] for reading in readings)}
        rows = self._collect(frame.select(n for n in frame.collect_schema() if n in kept), plan)
        check_size(len(rows))
        return {r: _values(rows, labels[r], r) for r in dict.fromkeys(readings)}, rows

    def _collect(self, frame: Lazy, plan: ReadPlan) -> Eager:
        collected = self.engine.collect(frame)
        if fault := int(_floats(collected, FAULT).max(initial=0)):
            reading = plan.readings[fault - 1]
            wanted = read_as(reading, "text")
            raise (Unreadable(NOT_A_CELL) if wanted == "text" else misfit(wanted)).at(
                reading.column
            )
        return collected


def _labels(plan: ReadPlan) -> dict[ColumnReading, str]:
    return {reading: label(position) for position, reading in enumerate(plan.readings)}


def _floats(frame: Eager, name: str) -> Floats:
    """A column of sums. One that the query had no need of is 0, and so is a sum of nothing."""
    if name not in frame.columns:
        return np.zeros(len(frame))
    return np.nan_to_num(np.asarray(frame[name].cast(nw.Float64).to_numpy(), dtype=np.float64))


def _values(rows: Eager, name: str, reading: ColumnReading) -> Values:
    if isinstance(reading, Identity):
        return arrays.read(arrays.as_cells(rows[name].to_native(), reading.column), reading)
    if isinstance(reading, Time):
        return np.asarray(rows[name].fill_null(NO_TIME).to_numpy(), dtype=np.int64)
    return np.asarray(rows[name].to_numpy(), dtype=np.float64)
