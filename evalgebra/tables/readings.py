"""The four ways to read a column. A reading of a cell depends on that cell alone.

Every back end supplies these, and all the rest of a tally is arithmetic on them.
"""

from __future__ import annotations

import datetime as dt
import functools
import itertools
import unicodedata
from typing import Literal, TypeAlias

import attrs

from evalgebra.data.columns import Binary, Categorical, Column
from evalgebra.data.keys import TRUTH_SPELLINGS, Key, typed_reading
from evalgebra.tables.faults import NOT_A_NUMBER, NOT_A_TIME, Unreadable

Kind: TypeAlias = Literal["number", "time", "text"]
"""What a cell holds. Truth values are numbers, and dates are times."""

DAY = 86_400_000_000
"""In microseconds."""

UNMATCHED = -1.0


@attrs.frozen
class Number:
    """The cell as a float64."""

    column: str


@attrs.frozen
class Time:
    """The cell as whole microseconds since 1970, in UTC if it has a zone."""

    column: str


@attrs.frozen
class Identity:
    """A value that is equal for the rows of one person."""

    column: str


@attrs.frozen(cache_hash=True)
class Match:
    """The position of the key that the cell matches, or `UNMATCHED`.

    The keys have one type, and no two can match one cell. The three tables below are the whole of
    the rules in `evalgebra.data.keys`: a back end only looks a cell up in one of them.
    """

    column: str
    keys: tuple[Key, ...]

    def compares(self, kind: Kind) -> Kind:
        """What a cell of this kind is read as, before it is looked up."""
        if isinstance(self.keys[0], str):
            return kind
        return "number" if isinstance(self.keys[0], float) else "time"

    @functools.cached_property
    def texts(self) -> dict[str, float]:
        """Positions by trimmed text."""
        return {
            spelling: float(position)
            for position, key in enumerate(self.keys)
            if isinstance(key, str)
            for spelling in _spellings(key)
        }

    @functools.cached_property
    def numbers(self) -> dict[float, float]:
        """Positions by number."""
        return {key: float(i) for i, key in enumerate(self._typed()) if isinstance(key, float)}

    @functools.cached_property
    def days(self) -> dict[int, float]:
        """Positions by whole days since 1970."""
        return {
            (key - dt.date(1970, 1, 1)).days: float(position)
            for position, key in enumerate(self._typed())
            if isinstance(key, dt.date)
        }

    def _typed(self) -> list[float | dt.date | None]:
        return [typed_reading(key) if isinstance(key, str) else key for key in self.keys]


ColumnReading: TypeAlias = Number | Time | Identity | Match


def _spellings(key: str) -> list[str]:
    """Every spelling is listed, because engines differ on case and cannot all compose Unicode."""
    meaning = TRUTH_SPELLINGS.get(key.lower())
    if meaning is None:
        return [key, unicodedata.normalize("NFD", key)]
    return [
        "".join(letters)
        for word, value in TRUTH_SPELLINGS.items()
        if value == meaning
        for letters in itertools.product(*zip(word, word.upper(), strict=True))
    ]


def value_reading(column: Column) -> Number | Match:
    """For a column that is given by its name, and not by a formula."""
    name = str(column.name)
    if isinstance(column, Categorical):
        return Match(name, column.categories)
    if isinstance(column, Binary) and column.true is not None:
        return Match(name, (column.true,))
    return Number(name)


def read_as(reading: ColumnReading, kind: Kind) -> Kind:
    """What a reading takes a cell of this kind for. Only text can be taken for something else."""
    if isinstance(reading, Match):
        return reading.compares(kind)
    if isinstance(reading, Identity):
        return kind
    return "number" if isinstance(reading, Number) else "time"


def misfit(wanted: Kind) -> Unreadable:
    return Unreadable(NOT_A_NUMBER if wanted == "number" else NOT_A_TIME)
