"""Notes on an array of numbers or times, for a small share of the time that its tally takes.

The reader of single cells takes the notes. All that is done here is to find the few cells that
could tell it something new.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from evalgebra.tables.parsing.readings import (
    FEW,
    UNMATCHED,
    ColumnReading,
    Instant,
    Match,
    Notes,
    Number,
)
from evalgebra.tables.parsing.values import reader_for

_SAMPLE = 256


def take_notes(
    column: NDArray[np.generic], reading: ColumnReading, values: NDArray[np.generic]
) -> None:
    """``values`` are the readings of the cells, or for a `Number` may be the cells again."""
    if reading.notes is None or not len(column):
        return
    read = reader_for(reading)
    read(column[0])
    for telling in _telling(column, values, reading, reading.notes):
        for cell in np.unique(telling):
            read(cell)


def _telling(
    column: NDArray[np.generic], values: NDArray[np.generic], reading: ColumnReading, notes: Notes
) -> Iterator[NDArray[np.generic]]:
    """Each search is made after the notes of the last, and only if it could add to them."""
    if isinstance(reading, Number) and reading.within:
        low, high = reading.within
        if 1 not in notes.matched:
            yield column[[np.argmax(np.greater_equal(values, low) & np.less_equal(values, high))]]
        if low >= 0 and len(notes.strays) <= FEW and np.fmin.reduce(column) < 0:
            yield from _new_strays(column, np.less(values, 0))
        return
    if isinstance(reading, Instant):
        if 1 not in notes.matched:
            yield column[:: len(column) // _SAMPLE + 1]
        return
    if isinstance(reading, Match):
        if column.dtype.kind == "f" or not notes.matched:
            # A float can nearly match a key, and such faults are all over a column.
            yield column[:: len(column) // _SAMPLE + 1]
        if unseen := [i for i in range(len(reading.keys)) if i not in notes.matched]:
            notes.matched.update(np.unique(values[np.isin(values, unseen)]).tolist())
        if len(notes.strays) <= FEW:
            yield from _new_strays(column, values == UNMATCHED)
    else:
        if len(notes.matched) < 2 and not notes.strays:
            yield column[:_SAMPLE]
        for value in {0.0, 1.0} - notes.matched:
            yield column[[np.argmax(column == value)]]
        # Without its sign, a negative whole number is above 1.
        if not notes.strays and (
            column.dtype.kind == "f" or column.view(f"u{column.itemsize}").max() > 1
        ):
            yield from _new_strays(column, (values != 0) & (values != 1))
    if not (notes.strays or notes.any_blank) and column.dtype.kind in "fM":
        yield column[[np.argmax(column != column)]]


def _new_strays(
    column: NDArray[np.generic], astray: NDArray[np.bool_]
) -> Iterator[NDArray[np.generic]]:
    if column.dtype.kind == "f" and astray.any():
        astray &= column == column
    for _ in range(FEW + 1):
        if not astray[first := astray.argmax()]:
            return
        yield column[[first]]
        astray &= column != column[first]
