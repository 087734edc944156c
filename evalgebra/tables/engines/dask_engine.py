"""Dask. Each partition is read and tallied as a table in memory, and the tallies are added."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from evalgebra.data.requests import Request, Rows, slice_of
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_size, shielded
from evalgebra.tables.engines.engine import Engine, label
from evalgebra.tables.engines.memory import parsing as arrays
from evalgebra.tables.engines.memory.aggregation import answers
from evalgebra.tables.engines.memory.parsing import Values
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.read_options import Lens
from evalgebra.tables.parsing.readings import ColumnReading, Identity, Notes
from evalgebra.tables.plan.read_plan import ReadPlan, plan_for

T = TypeVar("T")

Untyped: TypeAlias = Any
"""An object of Dask or pandas, whose annotations are partial."""

dask: Untyped = importlib.import_module("dask")
pd: Untyped = importlib.import_module("pandas")


@attrs.frozen
class _Report:
    """What reading a partition showed, apart from its readings."""

    rows: int
    notes: Mapping[ColumnReading, Notes]
    fault: str | None


@attrs.frozen
class DaskTable:
    frame: Untyped
    lens: Lens

    def header(self) -> tuple[str, ...]:
        return tuple(map(str, self.frame.columns))

    def load(self, plan: ReadPlan) -> dict[ColumnReading, Values]:
        return _in_memory(plan, pd.concat(self._each(plan, _unchanged)))

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]:
        plan = plan_for(requests, self.lens.parsed)
        parts = self._each(plan, functools.partial(_answer, plan))
        return {r: _together(r, [part[r] for part in parts]) for r in requests}

    def _each(self, plan: ReadPlan, work: Callable[[Untyped], T]) -> list[T]:
        """Work on the readings in pieces, of which each holds all the rows of its people."""
        reports, results = shielded(lambda: self._compute(plan, work), Engine.failure)
        check_size(sum(report.rows for report in reports))
        for report in reports:
            if report.fault is not None:
                raise DataError(report.fault)
            for reading, notes in report.notes.items():
                self.lens.notes.setdefault(reading, Notes()).update(notes)
        return results

    def _compute(
        self, plan: ReadPlan, work: Callable[[Untyped], T]
    ) -> tuple[list[_Report], list[T]]:
        names = [self.frame.columns[locate(r.column, self.header())] for r in plan.readings]
        used = self.frame[list(dict.fromkeys(names))]
        read = functools.partial(_read, plan.readings, names, self.lens)
        pairs = [dask.delayed(read, nout=2)(part) for part in used.to_delayed()]
        pieces, reports = (list(each) for each in zip(*pairs, strict=True))
        if plan.unit and len(pieces) > 1:
            joined = dask.dataframe.from_delayed(pieces, read(used._meta)[0], verify_meta=False)
            person = label(plan.readings.index(plan.unit))
            pieces = joined.shuffle(person, ignore_index=True).to_delayed()
        reports, results = dask.compute(reports, list(map(dask.delayed(work), pieces)))
        return reports, results


def _read(
    readings: Sequence[ColumnReading], names: Sequence[object], lens: Lens, partition: Untyped
) -> tuple[Untyped, _Report]:
    lens, fault = attrs.evolve(lens), None  # with notes of its own

    def columns(cells: Iterable[object], lens: Lens) -> dict[str, object]:
        pairs = enumerate(zip(cells, readings, strict=True))
        return {label(i): _read_column(column, lens(r)) for i, (column, r) in pairs}

    try:
        found = columns((partition[name] for name in names), lens)
    except DataError as error:
        # An exception would put the partition's cells into the worker's log.
        found, fault = columns(([] for _ in names), Lens()), str(error)
    return pd.DataFrame(found), _Report(len(partition), lens.notes, fault)


def _read_column(column: object, reading: ColumnReading) -> object:
    cells = arrays.as_cells(column, reading.column)
    if isinstance(reading, Identity):
        # pandas compares and hashes text only up to a zero character, and Arrow refuses a lone
        # surrogate. Escaping keeps different identifiers different, and leaves neither.
        people = arrays.identities(cells, reading, lambda _: None)
        return pd.array(arrays.each(people.tolist(), _escaped, reading.column), dtype="string")
    return arrays.read(cells, reading, lambda _: None)


def _escaped(person: object) -> str | None:
    return None if person is None else ascii(person)


def _in_memory(plan: ReadPlan, piece: Untyped) -> dict[ColumnReading, Values]:
    # Like `NOBODY`, the code of a null is -1.
    columns = ((reading, piece[label(i)]) for i, reading in enumerate(plan.readings))
    return {r: c.factorize()[0] if isinstance(r, Identity) else c.to_numpy() for r, c in columns}


def _unchanged(piece: Untyped) -> Untyped:
    return piece


def _answer(plan: ReadPlan, piece: Untyped) -> dict[Request, Floats]:
    with np.errstate(all="ignore"):
        return answers(plan, _in_memory(plan, piece))


def _together(request: Request, parts: Sequence[Floats]) -> Floats:
    if not isinstance(request, Rows):
        return functools.reduce(np.add, parts)
    rows = np.hstack(parts)
    if slice_of(request).unit is not None:
        # Each piece numbers its people from 0.
        people = [part[-1].max(initial=-1) + 1 for part in parts]
        rows[-1] += np.repeat(np.cumsum(people) - people, [part.shape[1] for part in parts])
    return rows
