"""Readings of a column that is held as an array or a list."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables import cells
from evalgebra.tables.cells import NO_TIME
from evalgebra.tables.faults import NOT_A_CELL, Unreadable
from evalgebra.tables.readings import (
    DAY,
    UNMATCHED,
    ColumnReading,
    Identity,
    Kind,
    Match,
    Number,
    Time,
    read_as,
)

T = TypeVar("T")
Integers: TypeAlias = NDArray[np.int64]
Cells: TypeAlias = NDArray[np.generic]
Values: TypeAlias = Floats | Integers
"""A reading. Missing is NaN in numbers and positions, `NO_TIME` in times and `NOBODY` in people."""

NOBODY = -1

_ALIKE_IF_EQUAL = frozenset({str, int, float, bool, dt.date, type(None)})
"""Not times: where clocks go back, two that are an hour apart compare equal."""


def as_cells(column: object, name: str) -> Cells:
    """A column as an array, with no cell converted to suit its neighbours."""
    if isinstance(column, np.ma.MaskedArray) and column.ndim == 1:
        return np.where(np.ma.getmaskarray(column), np.array(None), as_objects(list(column.data)))
    if isinstance(column, np.ndarray):
        if column.ndim != 1:
            raise DataError(f"column {name!r} must have one dimension, not {column.ndim}")
        return column
    if isinstance(column, Sequence):
        floats = set(map(type, column)) == {float}
        return np.array(column, dtype=np.float64) if floats else as_objects(column)
    from evalgebra.tables.memory.frames import series_cells

    return as_cells(series_cells(column, name), name)


def as_objects(column: Sequence[object]) -> Cells:
    return np.fromiter(column, dtype=object, count=len(column))


def read(column: Cells, reading: ColumnReading) -> Values:
    """One reading of every cell."""
    if isinstance(reading, Identity):
        return _people(column, reading)
    kind: Kind = "number" if column.dtype.kind in "biuf" else "time"
    if column.dtype.kind not in "biufM" or read_as(reading, kind) != kind:
        return _read_each(column, reading)
    if kind == "number":
        numbers = column.astype(np.float64, copy=False)
        if isinstance(reading, Match):
            return _look_up(numbers, reading.numbers, np.isnan(numbers))
        return numbers
    times = column.astype("datetime64[us]").view(np.int64)
    if isinstance(reading, Match):
        return _look_up((times // DAY).astype(np.float64), reading.days, times == NO_TIME)
    return times


def _look_up(
    values: Floats, positions: dict[float, float] | dict[int, float], missing: NDArray[np.bool_]
) -> Floats:
    # NaN sorts last and equals nothing, so it catches whatever lies beyond the keys.
    keys, places = np.array([*sorted(positions.items()), (np.nan, UNMATCHED)]).T
    nearest = np.searchsorted(keys, values)
    found = np.where(keys[nearest] == values, places[nearest], UNMATCHED)
    found[missing] = np.nan
    return found


def _read_each(column: Cells, reading: Number | Time | Match) -> Values:
    values = each(listed(column), cells.reader_for(reading), reading.column)
    if isinstance(reading, Time):
        return np.array([NO_TIME if time is None else time for time in values], dtype=np.int64)
    return np.array(values, dtype=np.float64)


def listed(column: Cells) -> list[object]:
    # tolist() is the faster, but it turns fine times and durations into bare integers.
    return list(column if column.dtype.kind in "mM" else column.tolist())


def each(
    column: Sequence[object],
    reader: Callable[[object], T],
    name: str,
    row_at: Callable[[int], int] = lambda position: position + 1,
) -> list[T]:
    """Apply a reader to every cell, calling it only once for cells that are alike."""
    known: dict[object, T] = {}
    values: list[T] = []
    try:
        for cell in column:
            if type(cell) not in _ALIKE_IF_EQUAL:
                values.append(reader(cell))
            elif cell in known:
                values.append(known[cell])
            else:
                values.append(known.setdefault(cell, reader(cell)))
    except Unreadable as error:
        problem = Unreadable(*error.args)
    except (ValueError, OverflowError):
        problem = Unreadable(NOT_A_CELL)
    else:
        return values
    raise problem.at(name, row_at(len(values)))


def _people(column: Cells, reading: Identity) -> Integers:
    """A number for each person."""
    if column.dtype.kind in "biufM":
        people = np.unique(column, return_inverse=True)[1]
        return np.where(column == column, people, NOBODY)
    numbers: dict[str | None, int] = {None: NOBODY}

    def number(cell: object) -> int:
        return numbers.setdefault(cells.identity_of(cell), len(numbers))

    return np.array(each(listed(column), number, reading.column), dtype=np.int64)
