"""Notes on an array of numbers or times, for a small share of the time that its tally takes.

The reader of single cells takes the notes. All that is done here is to find the few cells that
could tell it something new.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from evalgebra.tables.parsing.column_parsers import (
    FEW,
    UNMATCHED,
    ColumnParser,
    ColumnProfile,
    Match,
    Number,
    NumberOrTime,
)
from evalgebra.tables.parsing.values import parse_function

_SAMPLE = 256


def update_profile(
    column: NDArray[np.generic], parser: ColumnParser, values: NDArray[np.generic]
) -> None:
    """``values`` are the readings of the cells, or for a `Number` may be the cells again."""
    if parser.profile is None or not len(column):
        return
    read = parse_function(parser)
    read(column[0])
    for telling in _telling(column, values, parser, parser.profile):
        for cell in np.unique(telling):
            read(cell)


def _telling(
    column: NDArray[np.generic],
    values: NDArray[np.generic],
    parser: ColumnParser,
    profile: ColumnProfile,
) -> Iterator[NDArray[np.generic]]:
    """Each search is made after the notes of the last, and only if it could add to them."""
    if isinstance(parser, Number) and parser.within:
        low, high = parser.within
        if 1 not in profile.matched:
            yield column[[np.argmax(np.greater_equal(values, low) & np.less_equal(values, high))]]
        if low >= 0 and len(profile.strays) <= FEW and np.fmin.reduce(column) < 0:
            yield from _new_strays(column, np.less(values, 0))
        return
    if isinstance(parser, NumberOrTime):
        if 1 not in profile.matched:
            yield column[:: len(column) // _SAMPLE + 1]
        return
    if isinstance(parser, Match):
        if column.dtype.kind == "f" or not profile.matched:
            # A float can nearly match a key, and such faults are all over a column.
            yield column[:: len(column) // _SAMPLE + 1]
        if unseen := [i for i in range(len(parser.keys)) if i not in profile.matched]:
            profile.matched.update(np.unique(values[np.isin(values, unseen)]).tolist())
        if len(profile.strays) <= FEW:
            yield from _new_strays(column, values == UNMATCHED)
    else:
        if len(profile.matched) < 2 and not profile.strays:
            yield column[:_SAMPLE]
        for value in {0.0, 1.0} - profile.matched:
            yield column[[np.argmax(column == value)]]
        # Without its sign, a negative whole number is above 1.
        if not profile.strays and (
            column.dtype.kind == "f" or column.view(f"u{column.itemsize}").max() > 1
        ):
            yield from _new_strays(column, (values != 0) & (values != 1))
    if not (profile.strays or profile.any_blank) and column.dtype.kind in "fM":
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
