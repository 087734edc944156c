"""The rules for parsing one raw value of any Python type.

This is the reference implementation. The engines apply the same rules to whole columns.
"""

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
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from evalgebra.data.keys import TRUTH_WORDS, microseconds, parse_text_key
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import (
    NOT_A_TIME,
    NOT_UTF8,
    ROUNDED_IDENTIFIER,
    UNSUPPORTED_TYPE,
    UnreadableValue,
)
from evalgebra.tables.parsing.column_parsers import (
    DAY_MICROS,
    FARTHEST_TIME,
    UNMATCHED,
    ColumnParser,
    Identifier,
    IsTime,
    KeyPosition,
    Kind,
    NumberOrTime,
    Time,
    required_kind,
    wrong_kind_error,
)
from evalgebra.tables.parsing.recoding import Recode, case_table

WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""The characters that `str.strip` removes, for engines that define white space differently."""

ALWAYS_MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "#null!", "\\n", "n.a.", "?"}
    | {"unk", "nask", "asku", "navu"}  # health records: HL7 and REDCap
    | {f".{letter}" for letter in ("", *"._", *string.ascii_lowercase)}  # SAS and Stata
    | {"0000-00-00", "0000-00-00 00:00:00"}  # MySQL
)
"""Words that mean a missing value in any column and letter case, unless they are listed as keys."""

_DASHES = frozenset({"-", "--", "–", "—"})

MISSING_WORDS = ALWAYS_MISSING | _DASHES | {"none", "nil", "nat"}
"""Words that mean a missing number, date or identifier. Text keys use `missing_words_for_keys`."""

EXTRA_MISSING_WORDS = tuple(sorted(MISSING_WORDS - ALWAYS_MISSING - {"none", "nil"}))
"""The dashes and NaT, which a formula's ``is_missing`` also counts as missing in any column."""

NUMBER_WORDS = TRUTH_WORDS | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}

# These patterns mean the same to Python, Rust, RE2 and Java.
DECIMAL_NUMBER = "[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]+)?"
ISO_TIME = (
    "([0-9]{4}-[0-9]{2}-[0-9]{2})"
    "(?:[T ]([01][0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:[.]([0-9]{1,6})[0-9]*)?)?"
    "(?:Z|([+-])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?)?)?"
)
INTEGER = "-?(?:0|[1-9][0-9]*)"
WHOLE_AS_FLOAT = f"({INTEGER})[.]0+"
SCIENTIFIC = "-?[0-9](?:[.][0-9]+[eE][+]?|[eE][+])[0-9]{1,3}"
"""A float as R, NumPy and Java write it. Unlike 1e5, it cannot be a hexadecimal code."""
TRUNCATED_NUMBER = "-?[0-9](?:[.][0-9]{1,5})?E[+](?:1[1-9]|[2-9][0-9])"
"""A long number that a spreadsheet has cut to its first digits."""
CONTROL_CHARACTER = "[\\x00-\\x1f]"

_NUMBER, _ISO_TIME, _WHOLE_AS_FLOAT, _SCIENTIFIC = map(
    re.compile, (DECIMAL_NUMBER, ISO_TIME, WHOLE_AS_FLOAT, SCIENTIFIC)
)

NO_TIME = int(np.iinfo(np.int64).min)
"""A missing time in an array, as NumPy's NaT is stored."""

NO_UNIT = -1
"""A missing identifier, in an array that numbers the people."""

Integers: TypeAlias = NDArray[np.int64]
Values: TypeAlias = Floats | Integers
"""A parsed column. Missing is NaN in numbers, `NO_TIME` in times and `NO_UNIT` in identifiers."""


class TextFormat:
    """How numbers and dates are written as text. This base class takes decimals and ISO 8601.

    The two attributes tell an engine which text it may convert to numbers in bulk.
    """

    decimal_comma = False  # whether a comma may serve as the decimal point
    ambiguous_pattern: str | None = None
    """A pattern for text that looks like a simple decimal, but must be left to `number`."""

    def number(self, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise wrong_kind_error("number")
        return float(text)

    def time(self, text: str) -> dt.datetime:
        if _ISO_TIME.fullmatch(text):
            with contextlib.suppress(ValueError):
                return dt.datetime.fromisoformat(text)
        raise wrong_kind_error("time")


STANDARD_FORMAT = TextFormat()


def kind_of(raw: object) -> Kind | None:
    """The kind of a raw value, or None for any library's null."""
    if isinstance(raw, str):
        return "text"
    if raw is None or type(raw).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(raw, Decimal):
        return None if raw.is_nan() else "number"
    if isinstance(raw, dt.date | np.datetime64):
        return "time" if raw == raw else None
    if isinstance(raw, numbers.Real | np.bool_) and not isinstance(raw, np.timedelta64):
        return "number" if raw == raw else None
    raise UnreadableValue(UNSUPPORTED_TYPE)


def parse_function(
    parser: ColumnParser, text_format: TextFormat = STANDARD_FORMAT
) -> Callable[[object], float | str | None]:
    """A function that recodes and parses one raw value, and returns None if it is missing."""
    convert, recode, profile = _converter(parser, text_format), parser.recode, parser.profile

    def parse(raw: object) -> float | str | None:
        if isinstance(raw, bytes | uuid.UUID):
            raw = _as_text(raw, parser)
        recoded = _recoded(raw, recode, text_format) if recode else raw
        value = convert(recoded)
        if profile:
            profile.record(parser, recoded, value, _is_blank(raw) and _is_blank(recoded))
        return value

    return parse


def _is_blank(raw: object) -> bool:
    return not raw.strip() if isinstance(raw, str) else kind_of(raw) is None


def _converter(
    parser: ColumnParser, text_format: TextFormat
) -> Callable[[object], float | str | None]:
    if isinstance(parser, Identifier):
        return identifier_of
    if isinstance(parser, KeyPosition):
        missing = missing_words_for_keys(parser)
        return lambda raw: _key_position(raw, parser, missing, text_format)
    if isinstance(parser, IsTime):
        return lambda raw: _number_or_time(raw, text_format)[1]
    if isinstance(parser, NumberOrTime):
        return lambda raw: _number_or_time(raw, text_format)[0]
    convert = time_of if isinstance(parser, Time) else number_of
    return lambda raw: convert(raw, text_format)


def _as_text(raw: bytes | uuid.UUID, parser: ColumnParser) -> str:
    if isinstance(raw, uuid.UUID):
        return str(raw)
    with contextlib.suppress(UnicodeDecodeError):
        # Bytes with control characters are a binary identifier. Trimming them as text could merge
        # two people.
        if not (isinstance(parser, Identifier) and re.search(CONTROL_CHARACTER.encode(), raw)):
            return raw.decode()
    if isinstance(parser, Identifier):
        return f"0x{raw.hex()}"
    raise UnreadableValue(NOT_UTF8)


def _recoded(raw: object, recode: Recode, text_format: TextFormat) -> object:
    if _is_blank(raw):
        raw = recode.blank
    elif _is_missing_code(raw, recode, text_format):
        return None
    return raw.translate(case_table(recode.case)) if recode.case and isinstance(raw, str) else raw


def _is_missing_code(raw: object, recode: Recode, text_format: TextFormat) -> bool:
    if isinstance(raw, str) and raw.strip().lower() in recode.words:
        return True
    with contextlib.suppress(UnreadableValue):
        if recode.numbers and number_of(raw, text_format) in recode.numbers:
            return True
    with contextlib.suppress(UnreadableValue):
        if recode.days and (time := time_of(raw, text_format)) is not None:
            return time // DAY_MICROS in recode.days
    return False


def number_of(raw: object, text_format: TextFormat = STANDARD_FORMAT) -> float | None:
    if kind_of(raw) is None:
        return None
    if isinstance(raw, str):
        text = raw.strip()
        word = text.lower()
        if word in MISSING_WORDS:
            return None
        return NUMBER_WORDS[word] if word in NUMBER_WORDS else text_format.number(text)
    if not isinstance(raw, numbers.Real | Decimal | np.bool_):
        raise wrong_kind_error("number")
    try:
        return float(raw)
    except OverflowError:
        return -math.inf if raw < 0 else math.inf


def time_of(raw: object, text_format: TextFormat = STANDARD_FORMAT) -> int | None:
    if kind_of(raw) is None:
        return None
    if isinstance(raw, str):
        text = raw.strip()
        return None if text.lower() in MISSING_WORDS else time_of(text_format.time(text))
    if isinstance(raw, np.datetime64):
        return int(times_of(np.array(raw)))
    if isinstance(raw, dt.datetime):
        offset = (raw.utcoffset() or dt.timedelta()) // dt.timedelta(microseconds=1)
        return microseconds(dt.datetime.combine(raw.date(), raw.time())) - offset
    if isinstance(raw, dt.date):
        return microseconds(dt.datetime.combine(raw, dt.time.min))
    raise wrong_kind_error("time")


def times_of(column: NDArray[np.generic]) -> NDArray[np.int64]:
    """NumPy's times as microseconds since 1970. Extreme times are clamped to `FARTHEST_TIME`."""
    ticks, limit = column.view(np.int64), np.array(np.iinfo(np.int64).max)
    if np.can_cast(column.dtype, "datetime64[us]"):
        limit = np.array(FARTHEST_TIME, "datetime64[us]").astype(column.dtype).view(np.int64)
    far = np.abs(ticks) >= limit  # NaT is the least integer, whose absolute value stays negative.
    if far.any():
        near = times_of(np.where(far, 0, ticks).view(column.dtype))
        return np.where(far, np.sign(ticks) * FARTHEST_TIME, near)
    return column.astype("datetime64[us]").view(np.int64)


def _number_or_time(raw: object, text_format: TextFormat) -> tuple[float | None, float | None]:
    """The value as a number or else as a time, and a flag that is 1 if it is a time."""
    try:
        number = number_of(raw, text_format)
    except UnreadableValue as error:
        number_error = error
    else:
        return number, None if number is None else 0.0
    try:
        time = time_of(raw, text_format)
    except UnreadableValue as time_error:
        # The more specific error names the option that is needed.
        raise (number_error if time_error.args == (NOT_A_TIME,) else time_error) from None
    return (None, None) if time is None else (float(time), 1.0)


def missing_words_for_keys(parser: KeyPosition) -> frozenset[str]:
    """The words that count as missing, not as another answer, in a column with these text keys.

    "None" is an answer if a key is "Bleeding", but missing if the only key is "Yes". A dash is an
    answer only if the keys are signs too, such as "+".
    """
    keys = list(map(str, parser.keys))
    if all(parse_text_key(key) is not None or key.lower() in ("y", "n") for key in keys):
        return MISSING_WORDS
    return ALWAYS_MISSING | _DASHES if any(map(str.isalnum, "".join(keys))) else ALWAYS_MISSING


def _key_position(
    raw: object, parser: KeyPosition, missing: frozenset[str], text_format: TextFormat
) -> float | None:
    kind = kind_of(raw)
    if kind is None:
        return None
    if (wanted := required_kind(parser, kind)) == "number":
        number = number_of(raw, text_format)
        return None if number is None else parser.numbers.get(number, UNMATCHED)
    if wanted == "time":
        time = time_of(raw, text_format)
        return None if time is None else parser.days.get(time // DAY_MICROS, UNMATCHED)
    text = str(raw).strip()
    if text not in parser.texts and (whole := _WHOLE_AS_FLOAT.fullmatch(text)):
        text = whole[1]
    return parser.texts.get(text, None if text.lower() in missing else UNMATCHED)


def identifier_of(raw: object) -> str | None:
    """A person's identifier in a canonical spelling, which depends on this value alone.

    Splitting one person in two doubles their privacy loss. So does merging two people, since adding
    the second then replaces a unit. Only the changes that programs make to a value are therefore
    undone: 7.0 and 7e+00 become 7, and accents are composed. The values 07, 7.10 and 1e5 could be
    codes in their own right, and stay as they are.
    """
    kind = kind_of(raw)
    if isinstance(raw, str):
        return _text_identifier(raw.strip())
    if kind != "number":
        return None if kind is None else f"@{time_of(raw)}"
    if isinstance(raw, numbers.Integral):
        return str(int(raw))
    if isinstance(raw, float | np.floating) and abs(float(raw)) >= exact_integer_limit(type(raw)):
        raise UnreadableValue(ROUNDED_IDENTIFIER)
    exact = raw if isinstance(raw, Decimal) else Decimal(repr(number_of(raw)))
    return str(int(exact)) if exact == int(exact) else format(exact, "f").rstrip("0")


def exact_integer_limit(dtype: DTypeLike) -> float:
    """The magnitude from which a float of this type stands for more than one whole number."""
    return float(2 ** (np.finfo(np.dtype(dtype).name).nmant + 1))


def may_be_rounded(number: float) -> bool:
    """True if the number may have lost digits in a program that keeps 15, such as Excel or R."""
    return abs(number) >= 2**53 or (abs(number) >= 1e15 and number % 10 == 0)


def _text_identifier(text: str) -> str | None:
    if text.lower() in MISSING_WORDS:
        return None
    if whole := _WHOLE_AS_FLOAT.fullmatch(text):
        return whole[1]
    if not _SCIENTIFIC.fullmatch(text):
        return unicodedata.normalize("NFC", text)
    if may_be_rounded(number := float(text)) or re.fullmatch(TRUNCATED_NUMBER, text):
        raise UnreadableValue(ROUNDED_IDENTIFIER)
    return str(int(number)) if number.is_integer() else text
