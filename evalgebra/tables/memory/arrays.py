"""Readings of a column that is held as an array or a list."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from evalgebra.errors import DataError
from evalgebra.tables import cells
from evalgebra.tables.cells import NO_TIME
from evalgebra.tables.faults import NOT_A_CELL, Unreadable
from evalgebra.tables.readings import (
    DAY,
    UNMATCHED,
    Identity,
    Kind,
    Match,
    Number,
    Reading,
    Time,
    read_as,
)

T = TypeVar("T")
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Cells: TypeAlias = NDArray[np.generic]
Values: TypeAlias = Floats | Integers
"""A reading. Missing is NaN in numbers and positions, `NO_TIME` in times and `NOBODY` in people."""

NOBODY = -1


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

    return as_cells(series_cells(column), name)


def as_objects(column: Sequence[object]) -> Cells:
    return np.fromiter(column, dtype=object, count=len(column))


def read(column: Cells, reading: Reading, numbered: bool = True) -> Values:
    """One reading of every cell. An error names the row if the rows are ``numbered``."""
    if isinstance(reading, Identity):
        return _people(column, reading, numbered)
    kind: Kind = "number" if column.dtype.kind in "biuf" else "time"
    if column.dtype.kind not in "biufM" or read_as(reading, kind) != kind:
        return _read_each(column, reading, numbered)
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


def _read_each(column: Cells, reading: Number | Time | Match, numbered: bool) -> Values:
    if isinstance(reading, Time):
        return np.array(each(column, cells.time_of, reading, numbered), dtype=np.int64)
    if isinstance(reading, Number):
        return np.array(each(column, cells.number_of, reading, numbered), dtype=np.float64)
    position = functools.partial(cells.position_of, match=reading)
    return np.array(each(column, position, reading, numbered), dtype=np.float64)


def each(column: Cells, reader: Callable[[object], T], reading: Reading, numbered: bool) -> list[T]:
    """Apply a reader to every cell, calling it once for each distinct one."""
    # tolist() is the faster, but it turns fine times and durations into bare integers.
    listed: list[Hashable] = list(column) if column.dtype.kind in "mM" else column.tolist()
    known: dict[Hashable, T] = {}
    answers: list[T] = []
    try:
        for cell in listed:
            if cell not in known:
                known[cell] = reader(cell)
            answers.append(known[cell])
    except Unreadable as error:
        problem = Unreadable(*error.args)
    except (TypeError, ValueError):
        problem = Unreadable(NOT_A_CELL)
    else:
        return answers
    raise problem.at(reading.column, len(answers) + 1 if numbered else None)


def _people(column: Cells, reading: Identity, numbered: bool) -> Integers:
    """A number for each person."""
    if column.dtype.kind in "biufM":
        people = np.unique(column, return_inverse=True)[1]
        return np.where(column == column, people, NOBODY)
    numbers: dict[str | None, int] = {None: NOBODY}

    def number(cell: object) -> int:
        return numbers.setdefault(cells.identity_of(cell), len(numbers))

    return np.array(each(column, number, reading, numbered), dtype=np.int64)
