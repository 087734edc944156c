"""The ways to parse a column. Each parsed value depends on one raw value alone.

A parser here is only a description. Every engine implements all of them, and the rest of a tally is
arithmetic on their results.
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
"""The type of a raw value. Truth values count as numbers, and dates as times."""

DAY_MICROS = 86_400_000_000

FARTHEST_TIME = 50_000_000 * DAY_MICROS
"""A time farther from 1970 than this, such as a database's ``infinity``, is clamped to it."""

UNMATCHED = -1.0
"""The position of a value that is present but matches no key."""


@attrs.frozen
class _BaseParser:
    column: str
    # Set for each scan: the column's recoding options, and a profile that serves only warnings.
    recode: Recode | None = attrs.field(default=None, kw_only=True, eq=False)
    profile: ColumnProfile | None = attrs.field(default=None, kw_only=True, eq=False, repr=False)


@attrs.frozen
class Number(_BaseParser):
    """Parses a value as a float64."""

    bounds: tuple[float, float] | None = None
    """The clamping bounds. Text such as <0.5 is accepted if it must clamp to a bound."""


@attrs.frozen
class Time(_BaseParser):
    """Parses a value as whole microseconds since 1970, in UTC if it has a time zone."""


@attrs.frozen
class NumberOrTime(_BaseParser):
    """Parses a value as a `Number`, or failing that as a `Time`. It serves to order rows."""


@attrs.frozen
class IsTime(NumberOrTime):
    """Gives 1 where `NumberOrTime` finds a time, and 0 where it finds a number."""

    compared_columns: tuple[str, ...]
    """The columns that must all hold times or all hold numbers, since a formula combines them."""


@attrs.frozen
class Identifier(_BaseParser):
    """Gives a value that is equal for all the rows of one person."""


@attrs.frozen(cache_hash=True)
class KeyPosition(_BaseParser):
    """Gives the position of the key that a value matches, or `UNMATCHED`.

    The keys have one type, and no two can match the same value. The tables `texts`, `numbers` and
    `days` encode all the rules of `evalgebra.data.keys`, so an engine only has to look a value up.
    """

    keys: tuple[Key, ...]

    @functools.cached_property
    def texts(self) -> dict[str, float]:
        """The position of the key that each trimmed text matches."""
        return {
            spelling: float(position)
            for position, key in enumerate(self.keys)
            if isinstance(key, str)
            for spelling in _spellings(key)
        }

    @functools.cached_property
    def numbers(self) -> dict[float, float]:
        return {
            key: float(i) for i, key in enumerate(self._parsed_keys()) if isinstance(key, float)
        }

    @functools.cached_property
    def days(self) -> dict[int, float]:
        """The position of the key that each date matches, in whole days since 1970."""
        return {
            epoch_day(key): float(position)
            for position, key in enumerate(self._parsed_keys())
            if isinstance(key, dt.date)
        }

    def _parsed_keys(self) -> list[float | dt.date | None]:
        return [parse_text_key(key) if isinstance(key, str) else key for key in self.keys]


ColumnParser: TypeAlias = Number | Time | NumberOrTime | Identifier | KeyPosition


def _spellings(key: str) -> list[str]:
    """All spellings of a key. Engines differ on case, and some cannot normalise Unicode."""
    meaning = TRUTH_SPELLINGS.get(key.lower())
    if meaning is None:
        return [key, unicodedata.normalize("NFD", key)]
    return [
        "".join(letters)
        for word, value in TRUTH_SPELLINGS.items()
        if value == meaning
        for letters in itertools.product(*zip(word, word.upper(), strict=True))
    ]


def parser_for(column: Column) -> Number | KeyPosition:
    """The parser of a column that is given by its name, not by a formula."""
    name = str(column.name)
    if isinstance(column, Categorical):
        return KeyPosition(name, column.categories)
    if isinstance(column, Binary) and column.true is not None:
        return KeyPosition(name, (column.true,))
    return Number(name, (column.low, column.high) if isinstance(column, Bounded) else None)


def required_kind(parser: ColumnParser, kind: Kind) -> Kind:
    """The kind that the parser requires, given a raw value's kind. Only text can be converted."""
    if isinstance(parser, KeyPosition):
        if isinstance(parser.keys[0], str):
            return kind
        return "number" if isinstance(parser.keys[0], float) else "time"
    if isinstance(parser, Identifier) or (isinstance(parser, NumberOrTime) and kind == "time"):
        return kind
    return "time" if isinstance(parser, Time) else "number"


def wrong_kind_error(wanted: Kind) -> UnreadableValue:
    return UnreadableValue(NOT_A_NUMBER if wanted == "number" else NOT_A_TIME)
