"""A summary of the values that a parser saw, from which `column_checks` makes its warnings.

No tally depends on a profile. When a column is parsed one value at a time, each value is recorded.
For an array that would be slow, so `update_profile` records only the informative values.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.tables.parsing.column_parsers import (
    UNMATCHED,
    ColumnParser,
    KeyPosition,
    Number,
    NumberOrTime,
)
from evalgebra.tables.parsing.values import parse_function

_Array: TypeAlias = NDArray[np.generic]

MAX_CODES = 5
"""Up to this many distinct unexpected values may be missing-value codes, such as -9 and -99."""
_MAX_UNEXPECTED = 5_000
_SAMPLE_SIZE = 256

_YEAR_LAST = re.compile(r"(?!(19|20)\d\d(0\d|1[0-2]))([0-2]\d|3[01]){2}(19|20)\d\d\.0")
"""A number that spells a date, such as 01032024, but does not sort in the order of time."""


@attrs.define
class ColumnProfile:
    any_value: bool = False
    any_blank: bool = False
    matched: set[float] = attrs.field(factory=set)
    """The positions of the keys that matched or, in a binary column, which of 0 and 1 occur."""
    plausibility_seen: set[bool] = attrs.field(factory=set)
    """Holds True if some value was plausible, and False if some was not. An implausible value lies
    outside the column's bounds or, in a column that orders rows, is a date with the year last."""
    unexpected: set[object] = attrs.field(factory=set)
    """Raw values that matched no key, numbers other than 0 and 1 in a binary column, or negative
    numbers in a column bounded at 0 or above. Beyond `MAX_CODES`, this is only a sample."""
    complete: bool = True
    """False if some distinct values were not examined."""

    def record(self, parser: ColumnParser, raw: object, value: object, is_blank: bool) -> None:
        self.any_value = True
        self.any_blank |= is_blank
        if not isinstance(value, float):
            return
        if isinstance(parser, Number) and parser.bounds:
            low, high = parser.bounds
            self.plausibility_seen.add(low <= value <= high)
            if value < 0 <= low:
                self._add_unexpected(value)
        elif isinstance(parser, NumberOrTime):
            self.plausibility_seen.add(not _YEAR_LAST.fullmatch(f"{value:010.1f}"))
        elif isinstance(parser, KeyPosition) and value == UNMATCHED:
            self._add_unexpected(raw)
        elif isinstance(parser, KeyPosition) or value in (0, 1):
            self.matched.add(value)
        else:
            self._add_unexpected(value)

    def merge(self, other: ColumnProfile) -> None:
        self.any_value |= other.any_value
        self.any_blank |= other.any_blank
        self.matched |= other.matched
        self.plausibility_seen |= other.plausibility_seen
        for raw in other.unexpected:
            self._add_unexpected(raw)

    def _add_unexpected(self, raw: object) -> None:
        if len(self.unexpected) < _MAX_UNEXPECTED:
            self.unexpected.add(raw)


def update_profile(column: _Array, parser: ColumnParser, values: _Array) -> None:
    """Profile an array of numbers or times, whose parsed values are ``values``."""
    if parser.profile is None or not len(column):
        return
    parse = parse_function(parser)  # This function records each value in the profile.
    parse(column[0])
    for sample in _informative_values(column, values, parser, parser.profile):
        for raw in np.unique(sample):
            parse(raw)


def _informative_values(
    column: _Array, values: _Array, parser: ColumnParser, profile: ColumnProfile
) -> Iterator[_Array]:
    """Yield values that could change the profile. The caller records each before the next."""
    evenly_spaced = column[:: len(column) // _SAMPLE_SIZE + 1]
    if isinstance(parser, Number) and parser.bounds:
        low, high = parser.bounds
        if True not in profile.plausibility_seen:
            yield _first(column, np.greater_equal(values, low) & np.less_equal(values, high))
        if low >= 0 and len(profile.unexpected) <= MAX_CODES and np.fmin.reduce(column) < 0:
            yield from _few_distinct(column, np.less(values, 0))
        return
    if isinstance(parser, NumberOrTime):
        if True not in profile.plausibility_seen:
            yield evenly_spaced
        return
    if isinstance(parser, KeyPosition):
        if column.dtype.kind == "f" or not profile.matched:
            # A rounding error that makes a float miss its key tends to recur all over a column.
            yield evenly_spaced
        if unseen := [i for i in range(len(parser.keys)) if i not in profile.matched]:
            profile.matched.update(np.unique(values[np.isin(values, unseen)]).tolist())
        if len(profile.unexpected) <= MAX_CODES:
            yield from _few_distinct(column, values == UNMATCHED)
    else:
        if len(profile.matched) < 2 and not profile.unexpected:
            yield column[:_SAMPLE_SIZE]
        for value in {0.0, 1.0} - profile.matched:
            yield _first(column, column == value)
        # Viewed as unsigned, a negative integer is above 1, so one maximum finds any but 0 and 1.
        if not profile.unexpected and (
            column.dtype.kind == "f" or column.view(f"u{column.itemsize}").max() > 1
        ):
            yield from _few_distinct(column, (values != 0) & (values != 1))
    if not (profile.unexpected or profile.any_blank) and column.dtype.kind in "fM":
        yield _first(column, column != column)


def _first(column: _Array, selected: NDArray[np.bool_]) -> _Array:
    """The first selected value, or the column's first if none is selected."""
    return column[[selected.argmax()]]


def _few_distinct(column: _Array, selected: NDArray[np.bool_]) -> Iterator[_Array]:
    """Up to ``MAX_CODES + 1`` distinct selected values, without sorting the column."""
    if column.dtype.kind == "f" and selected.any():
        selected &= column == column
    for _ in range(MAX_CODES + 1):
        if not selected[first := selected.argmax()]:
            return
        yield column[[first]]
        selected &= column != column[first]
