"""Reading one cell of any Python type. The other back ends do the same to whole columns."""

from __future__ import annotations

import datetime as dt
import math
import numbers
import re
import uuid
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from evalgebra.data.keys import TRUTH_WORDS, microseconds
from evalgebra.tables.faults import NOT_A_CELL, Unreadable
from evalgebra.tables.readings import (
    DAY,
    UNMATCHED,
    ColumnReading,
    Identity,
    Kind,
    Match,
    Time,
    misfit,
)

SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""What `str.strip` removes, for engines that have another idea of space."""

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
"""Missing in any column, without regard to case, unless a key spells it."""

NO_VALUE = MISSING | {"none", "nil", "nat", "-nan", "n.a.", ".", "..", "?", "-", "--", "–", "—"}
"""Missing where a number or a date belongs. In text, a word such as None can be an answer."""

NUMBER_WORDS = TRUTH_WORDS | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}

# These patterns mean the same to Python, Rust, RE2 and Java.
PLAIN_NUMBER = "[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]+)?"
ISO_TIME = (
    "([0-9]{4}-[0-9]{2}-[0-9]{2})"
    "(?:[T ]([01][0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:[.]([0-9]{1,6})[0-9]*)?)?"
    "(?:Z|([+-])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?)?)?"
)
_NUMBER, _ISO_TIME = re.compile(PLAIN_NUMBER), re.compile(ISO_TIME)

NO_TIME = int(np.iinfo(np.int64).min)
"""A missing time in an array, as NumPy's NaT is stored."""


class Notation:
    """How text spells numbers and dates: plain decimals and ISO 8601. Files allow more."""

    # For reading many numbers at once. A cell that is a plain decimal stands for that number,
    commas = False
    """also with a comma for its point, if this is set,"""
    doubtful: str | None = None
    """unless this pattern is found in it."""

    def number(self, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise misfit("number")
        return float(text)

    def time(self, text: str) -> dt.datetime:
        try:
            if _ISO_TIME.fullmatch(text):
                return dt.datetime.fromisoformat(text)
        except ValueError:
            pass
        raise misfit("time")


PLAIN = Notation()


def kind_of(cell: object) -> Kind | None:
    """What a cell holds, or None for any library's null."""
    if isinstance(cell, str):
        return "text"
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, Decimal):
        return None if cell.is_nan() else "number"
    if isinstance(cell, dt.date | np.datetime64):
        return "time" if cell == cell else None
    if isinstance(cell, numbers.Real | np.bool_) and not isinstance(cell, np.timedelta64):
        return "number" if cell == cell else None
    raise Unreadable(NOT_A_CELL)


def reader_for(
    reading: ColumnReading, notation: Notation = PLAIN
) -> Callable[[object], float | str | None]:
    """A function from a cell to its reading, which is None where the cell is missing."""
    if isinstance(reading, Identity):
        return identity_of
    if isinstance(reading, Match):
        return lambda cell: position_of(cell, reading, notation)
    read = time_of if isinstance(reading, Time) else number_of
    return lambda cell: read(cell, notation)


def number_of(cell: object, notation: Notation = PLAIN) -> float | None:
    if kind_of(cell) is None:
        return None
    if isinstance(cell, str):
        text = cell.strip()
        word = text.lower()
        if word in NO_VALUE:
            return None
        return NUMBER_WORDS[word] if word in NUMBER_WORDS else notation.number(text)
    if not isinstance(cell, numbers.Real | Decimal | np.bool_):
        raise misfit("number")
    try:
        return float(cell)
    except OverflowError:
        return -math.inf if cell < 0 else math.inf


def time_of(cell: object, notation: Notation = PLAIN) -> int | None:
    if kind_of(cell) is None:
        return None
    if isinstance(cell, str):
        text = cell.strip()
        return None if text.lower() in NO_VALUE else time_of(notation.time(text))
    if isinstance(cell, np.datetime64):
        return int(cell.astype("datetime64[us]").astype(np.int64))
    if isinstance(cell, dt.datetime):
        offset = (cell.utcoffset() or dt.timedelta()) // dt.timedelta(microseconds=1)
        return microseconds(dt.datetime.combine(cell.date(), cell.time())) - offset
    if isinstance(cell, dt.date):
        return microseconds(dt.datetime.combine(cell, dt.time.min))
    raise misfit("time")


def position_of(cell: object, match: Match, notation: Notation) -> float | None:
    kind = kind_of(cell)
    if kind is None:
        return None
    if match.compares(kind) == "number":
        number = number_of(cell, notation)
        return None if number is None else match.numbers.get(number, UNMATCHED)
    if match.compares(kind) == "time":
        time = time_of(cell, notation)
        return None if time is None else match.days.get(time // DAY, UNMATCHED)
    text = str(cell).strip()
    return match.texts.get(text, None if text.lower() in MISSING else UNMATCHED)


def identity_of(cell: object) -> str | None:
    """A person's identifier as text, so that 7, 7.0 and "7" in one column are one person."""
    if isinstance(cell, bytes | uuid.UUID):
        return cell.hex() if isinstance(cell, bytes) else str(cell)
    kind = kind_of(cell)
    if kind is None:
        return None
    if isinstance(cell, str):
        return None if cell.strip().lower() in MISSING else cell.strip()
    if kind == "time":
        return f"@{time_of(cell)}"
    if isinstance(cell, numbers.Integral):
        return str(int(cell))
    exact = cell if isinstance(cell, Decimal) else Decimal(number_of(cell) or 0)
    whole = exact.is_finite() and exact == int(exact)
    return str(int(exact)) if whole else format(exact, "f").rstrip("0")
