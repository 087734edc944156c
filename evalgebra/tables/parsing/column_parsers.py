"""The ways to read a column. A reading of a cell depends on that cell alone.

Every back end supplies these, and all the rest of a tally is arithmetic on them.
"""

from __future__ import annotations

import datetime as dt
import functools
import itertools
import unicodedata
from typing import TYPE_CHECKING, Literal, TypeAlias

import attrs

from evalgebra.data.columns import Binary, Bounded, Categorical, Column
from evalgebra.data.keys import TRUTH_SPELLINGS, Key, epoch_day, parse_text_key
from evalgebra.tables.diagnostics.errors import NOT_A_NUMBER, NOT_A_TIME, UnreadableValue
from evalgebra.tables.parsing.recoding import Recode

if TYPE_CHECKING:
    from evalgebra.tables.diagnostics.column_profile import ColumnProfile

Kind: TypeAlias = Literal["number", "time", "text"]
"""What a cell holds. Truth values are numbers, and dates are times."""

DAY = 86_400_000_000
"""In microseconds."""

FARTHEST_TIME = 50_000_000 * DAY
"""A time farther from 1970 than this, such as a database's ``infinity``, is read as this far."""

UNMATCHED = -1.0


@attrs.frozen
class _OfColumn:
    column: str
    # A plan leaves these out, and a `ReadOptions` fills them in.
    recode: Recode | None = attrs.field(default=None, kw_only=True, eq=False)
    profile: ColumnProfile | None = attrs.field(default=None, kw_only=True, eq=False, repr=False)


@attrs.frozen
class Number(_OfColumn):
    """The cell as a float64."""

    within: tuple[float, float] | None = None
    """The bounds to which it will be clamped, which can settle a cell such as <0.5."""


@attrs.frozen
class Time(_OfColumn):
    """The cell as whole microseconds since 1970, in UTC if it has a zone."""


@attrs.frozen
class NumberOrTime(_OfColumn):
    """A float64 that orders rows: the cell as a `Number` if it is one, and else as a `Time`."""


@attrs.frozen
class IsTime(NumberOrTime):
    """1 if the cell's `NumberOrTime` is a time, and 0 if it is a number."""

    alike: tuple[str, ...]
    """The columns that must all hold times or all hold numbers, since a formula combines them."""


@attrs.frozen
class Identifier(_OfColumn):
    """A value that is equal for the rows of one person."""


@attrs.frozen(cache_hash=True)
class Match(_OfColumn):
    """The position of the key that the cell matches, or `UNMATCHED`.

    The keys have one type, and no two can match one cell. The three tables below are the whole of
    the rules in `evalgebra.data.keys`: a back end only looks a cell up in one of them.
    """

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
            epoch_day(key): float(position)
            for position, key in enumerate(self._typed())
            if isinstance(key, dt.date)
        }

    def _typed(self) -> list[float | dt.date | None]:
        return [parse_text_key(key) if isinstance(key, str) else key for key in self.keys]


ColumnParser: TypeAlias = Number | Time | NumberOrTime | Identifier | Match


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


def parser_for(column: Column) -> Number | Match:
    """For a column that is given by its name, and not by a formula."""
    name = str(column.name)
    if isinstance(column, Categorical):
        return Match(name, column.categories)
    if isinstance(column, Binary) and column.true is not None:
        return Match(name, (column.true,))
    return Number(name, (column.low, column.high) if isinstance(column, Bounded) else None)


def target_kind(parser: ColumnParser, kind: Kind) -> Kind:
    """What a reading takes a cell of this kind for. Only text can be taken for something else."""
    if isinstance(parser, Match):
        return parser.compares(kind)
    if isinstance(parser, Identifier) or (isinstance(parser, NumberOrTime) and kind == "time"):
        return kind
    return "time" if isinstance(parser, Time) else "number"


def wrong_kind(wanted: Kind) -> UnreadableValue:
    return UnreadableValue(NOT_A_NUMBER if wanted == "number" else NOT_A_TIME)
