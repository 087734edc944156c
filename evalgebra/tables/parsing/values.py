"""Reading one cell of any Python type. The other back ends do the same to whole columns."""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import numbers
import re
import string
import unicodedata
import uuid
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from evalgebra.data.keys import TRUTH_WORDS, microseconds, parse_text_key
from evalgebra.tables.diagnostics.errors import (
    NOT_A_TIME,
    NOT_UTF8,
    ROUNDED_IDENTIFIER,
    UNSUPPORTED_TYPE,
    UnreadableValue,
)
from evalgebra.tables.parsing.column_parsers import (
    DAY,
    FARTHEST_TIME,
    UNMATCHED,
    ColumnParser,
    Identifier,
    IsTime,
    Kind,
    Match,
    NumberOrTime,
    Time,
    wrong_kind,
)
from evalgebra.tables.parsing.recoding import Recode, letters

SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""What `str.strip` removes, for engines that have another idea of space."""

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "#null!", "\\n", "n.a.", "?"}
    | {"unk", "nask", "asku", "navu"}  # HL7 and REDCap
    | {f".{letter}" for letter in ("", *"._", *string.ascii_lowercase)}  # SAS and Stata
    | {"0000-00-00", "0000-00-00 00:00:00"}  # MySQL
)
"""Missing in any column, without regard to case, unless a key spells it."""

_DASHES = frozenset({"-", "--", "–", "—"})

NO_VALUE = MISSING | _DASHES | {"none", "nil", "nat"}
"""Missing where a number, a date or an identifier belongs. For keys, see `missing_under`."""

NO_ANSWER = tuple(sorted(NO_VALUE - MISSING - {"none", "nil"}))
"""``is_missing`` cannot know if a column holds numbers or text. These are no answer in either."""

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
WHOLE = "-?(?:0|[1-9][0-9]*)"
POINT_ZERO = f"({WHOLE})[.]0+"
"""A whole number that was written as a float."""
SCIENTIFIC = "-?[0-9](?:[.][0-9]+[eE][+]?|[eE][+])[0-9]{1,3}"
"""As R, NumPy and Java write a float. Unlike 1e5, it cannot be a hexadecimal code."""
SHORTENED = "-?[0-9](?:[.][0-9]{1,5})?E[+](?:1[1-9]|[2-9][0-9])"
"""As a spreadsheet writes a long number, with only its first digits."""
CONTROL = "[\\x00-\\x1f]"

_NUMBER, _ISO_TIME, _POINT_ZERO, _SCIENTIFIC = map(
    re.compile, (PLAIN_NUMBER, ISO_TIME, POINT_ZERO, SCIENTIFIC)
)

NO_TIME = int(np.iinfo(np.int64).min)
"""A missing time in an array, as NumPy's NaT is stored."""


class Notation:
    """How text spells numbers and dates: plain decimals and ISO 8601. Files allow more."""

    # For reading many numbers at once. A cell that is a plain decimal stands for that number,
    commas = False
    """also with a comma for its point, if this is set,"""
    ambiguous: str | None = None
    """unless this pattern is found in it."""

    def number(self, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise wrong_kind("number")
        return float(text)

    def time(self, text: str) -> dt.datetime:
        try:
            if _ISO_TIME.fullmatch(text):
                return dt.datetime.fromisoformat(text)
        except ValueError:
            pass
        raise wrong_kind("time")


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
    raise UnreadableValue(UNSUPPORTED_TYPE)


def parse_function(
    parser: ColumnParser, notation: Notation = PLAIN
) -> Callable[[object], float | str | None]:
    """A function that recodes and parses one raw value, and returns None if it is missing."""
    convert, recode, profile = _converter(parser, notation), parser.recode, parser.profile

    def parse(raw: object) -> float | str | None:
        if isinstance(raw, bytes | uuid.UUID):
            raw = _as_text(raw, parser)
        recoded = _recoded(raw, recode, notation) if recode else raw
        value = convert(recoded)
        if profile:
            profile.record(parser, recoded, value, _is_blank(raw) and _is_blank(recoded))
        return value

    return parse


def _is_blank(cell: object) -> bool:
    return not cell.strip() if isinstance(cell, str) else kind_of(cell) is None


def _converter(parser: ColumnParser, notation: Notation) -> Callable[[object], float | str | None]:
    if isinstance(parser, Identifier):
        return identity_of
    if isinstance(parser, Match):
        missing = missing_under(parser)
        return lambda cell: _position_of(cell, parser, missing, notation)
    if isinstance(parser, NumberOrTime):
        return lambda cell: _instant_of(cell, notation)[isinstance(parser, IsTime)]
    read = time_of if isinstance(parser, Time) else number_of
    return lambda cell: read(cell, notation)


def _as_text(cell: bytes | uuid.UUID, parser: ColumnParser) -> str:
    if isinstance(cell, uuid.UUID):
        return str(cell)
    with contextlib.suppress(UnicodeDecodeError):
        # A packed number is no text: trimming it would merge people.
        if not (isinstance(parser, Identifier) and re.search(CONTROL.encode(), cell)):
            return cell.decode()
    if isinstance(parser, Identifier):
        return f"0x{cell.hex()}"
    raise UnreadableValue(NOT_UTF8)


def _recoded(cell: object, recode: Recode, notation: Notation) -> object:
    if _is_blank(cell):
        cell = recode.blank
    elif _is_code(cell, recode, notation):
        return None
    return cell.translate(letters(recode.case)) if recode.case and isinstance(cell, str) else cell


def _is_code(cell: object, recode: Recode, notation: Notation) -> bool:
    if isinstance(cell, str) and cell.strip().lower() in recode.words:
        return True
    with contextlib.suppress(UnreadableValue):
        if recode.numbers and number_of(cell, notation) in recode.numbers:
            return True
    with contextlib.suppress(UnreadableValue):
        if recode.days and (time := time_of(cell, notation)) is not None:
            return time // DAY in recode.days
    return False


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
        raise wrong_kind("number")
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
        return int(times_of(np.array(cell)))
    if isinstance(cell, dt.datetime):
        offset = (cell.utcoffset() or dt.timedelta()) // dt.timedelta(microseconds=1)
        return microseconds(dt.datetime.combine(cell.date(), cell.time())) - offset
    if isinstance(cell, dt.date):
        return microseconds(dt.datetime.combine(cell, dt.time.min))
    raise wrong_kind("time")


def times_of(column: NDArray[np.generic]) -> NDArray[np.int64]:
    """NumPy's times as microseconds since 1970. The largest count of any unit is infinite."""
    ticks, last = column.view(np.int64), np.array(np.iinfo(np.int64).max)
    if np.can_cast(column.dtype, "datetime64[us]"):
        last = np.array(FARTHEST_TIME, "datetime64[us]").astype(column.dtype).view(np.int64)
    far = np.abs(ticks) >= last  # NaT is the least integer, whose absolute value stays negative.
    if far.any():
        near = times_of(np.where(far, 0, ticks).view(column.dtype))
        return np.where(far, np.sign(ticks) * FARTHEST_TIME, near)
    return column.astype("datetime64[us]").view(np.int64)


def _instant_of(cell: object, notation: Notation) -> tuple[float | None, float | None]:
    """The cell as a number or else as a time, and 1 if it is a time."""
    try:
        number = number_of(cell, notation)
    except UnreadableValue as error:
        as_number = error
    else:
        return number, None if number is None else 0.0
    try:
        time = time_of(cell, notation)
    except UnreadableValue as as_time:
        # The more specific error names the option that is needed.
        raise (as_number if as_time.args == (NOT_A_TIME,) else as_time) from None
    return (None, None) if time is None else (float(time), 1.0)


def missing_under(match: Match) -> frozenset[str]:
    """The words that are missing, and not just another answer, beside these text keys.

    None is an answer beside Bleeding but not beside Yes, and a dash is one only beside a sign.
    """
    keys = list(map(str, match.keys))
    if all(parse_text_key(key) is not None or key.lower() in ("y", "n") for key in keys):
        return NO_VALUE
    return MISSING | _DASHES if any(map(str.isalnum, "".join(keys))) else MISSING


def _position_of(
    cell: object, match: Match, missing: frozenset[str], notation: Notation
) -> float | None:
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
    if text not in match.texts and (whole := _POINT_ZERO.fullmatch(text)):
        text = whole[1]
    return match.texts.get(text, None if text.lower() in missing else UNMATCHED)


def identity_of(cell: object) -> str | None:
    """A person's identifier in one spelling, which depends on this cell alone.

    Splitting one person doubles their loss, and so does merging two, since adding the second then
    replaces a unit. So only what programs do to a value is undone: 7.0 and 7e+00 are 7, and accents
    are composed. 07, 7.10 and 1e5 can be codes of their own, and stay as they are.
    """
    kind = kind_of(cell)
    if isinstance(cell, str):
        return _text_identity(cell.strip())
    if kind != "number":
        return None if kind is None else f"@{time_of(cell)}"
    if isinstance(cell, numbers.Integral):
        return str(int(cell))
    if isinstance(cell, float | np.floating) and abs(float(cell)) >= first_gap(type(cell)):
        raise UnreadableValue(ROUNDED_IDENTIFIER)
    exact = cell if isinstance(cell, Decimal) else Decimal(repr(number_of(cell)))
    return str(int(exact)) if exact == int(exact) else format(exact, "f").rstrip("0")


def first_gap(dtype: DTypeLike) -> float:
    """From here on, a float of this type stands for more than one whole number."""
    return float(2 ** (np.finfo(np.dtype(dtype).name).nmant + 1))


def may_be_rounded(number: float) -> bool:
    """Whether it may have lost digits in a program that keeps 15, as Excel does and R writes."""
    return abs(number) >= 2**53 or (abs(number) >= 1e15 and number % 10 == 0)


def _text_identity(text: str) -> str | None:
    if text.lower() in NO_VALUE:
        return None
    if whole := _POINT_ZERO.fullmatch(text):
        return whole[1]
    if not _SCIENTIFIC.fullmatch(text):
        return unicodedata.normalize("NFC", text)
    if may_be_rounded(number := float(text)) or re.fullmatch(SHORTENED, text):
        raise UnreadableValue(ROUNDED_IDENTIFIER)
    return str(int(number)) if number.is_integer() else text
