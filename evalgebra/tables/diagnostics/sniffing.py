"""Heuristics that tell headers from data. They can warn or refuse, but never change a tally."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.parsing.values import MISSING_WORDS

Row: TypeAlias = Sequence[str]

SAMPLE_ROWS = 50  # examined below the header

MAX_VALUE_LENGTH = 1_000
"""Longer text is never parsed as a number or a date, since that could take quadratic time."""

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NUMBER_OR_DATE = re.compile(
    rf"[\W_]*\d[\d\W]*(e[+-]?\d+|t[\d\W]+z?| ?[ap]m)?|(\d+\W*)?{_MONTH}\W*\d[\d\W]*", re.IGNORECASE
)
_YEAR = re.compile(r"(19|20)\d\d")
_ANSWERS = {"yes", "no", "true", "false", "male", "female"}
_NON_ANSWERS = MISSING_WORDS | {
    "unknown", "unk", "missing", "refused", "declined", "not known", "other",
}  # fmt: skip
_COMMON_NAME = re.compile(
    r"((user|person|patient|subject|record|participant|response|respondent) ?)?id"
    r"|name|age|sex|gender|diagnosis"
)
"""Common column names that are unlikely to be anyone's answer."""
_SECOND_HEADERS = {"Response", "Open-Ended Response"}
"""SurveyMonkey writes these in a second header row."""

UNAMBIGUOUS_NUMBERS = {
    ".": r"[+-]?(\d+\.(\d\d?|\d{4,})|0\.\d+|[\d,]+,\d{3}\.\d+|\d+(,\d{3}){2,})",
    ",": r"[+-]?(\d+,(\d\d?|\d{4,})|0,\d+|[\d.]+\.\d{3},\d+|\d+(\.\d{3}){2,})",
}
"""Numbers that can be read with one decimal mark only."""


def _matches(pattern: str | re.Pattern[str], field: str) -> bool:
    return len(field) <= MAX_VALUE_LENGTH and bool(re.fullmatch(pattern, field))


def _looks_like_value(field: str) -> bool:
    return _matches(_NUMBER_OR_DATE, field) or field.lower() in _ANSWERS


def looks_like_data(row: Row, below: Sequence[Row] = ()) -> bool:
    """Return whether a row holds a number, a date or an answer such as "yes".

    A year can be a column name, and so can an answer such as "female" that stands above numbers.
    """
    columns = _answers_by_column(below)
    for position, field in enumerate(row):
        column = columns[position] if position < len(columns) else []
        above_numbers = bool(column) and all(_matches(_NUMBER_OR_DATE, each) for each in column)
        is_name = _YEAR.fullmatch(field) or (field.lower() in _ANSWERS and above_numbers)
        if _looks_like_value(field) and not is_name:
            return True
    return False


def _answers_by_column(rows: Iterable[Row]) -> list[list[str]]:
    columns = itertools.zip_longest(*rows, fillvalue="")
    return [[field for field in column if field.lower() not in _NON_ANSWERS] for column in columns]


def _mostly_data(column: Sequence[str]) -> bool:
    return sum(map(_looks_like_value, column)) > len(column) / 2


def looks_like_header(names: Row, below: Sequence[Row]) -> bool:
    """Return whether a row clearly differs from those below, by having words above numbers.

    If every field is a word, only a common name such as id distinguishes a header from data.
    """
    columns = _answers_by_column(
        row for row in below[count_extra_header_rows(below) :] if tuple(row) != tuple(names)
    )
    pairs = list(zip(names, columns, strict=False))
    if looks_like_data(names, below):
        return False
    if any(name in column or "@" in name[1:] for name, column in pairs):
        return False
    evidence = sum(
        bool(re.match(r"\W*[^\W\d]", name))
        and name.lower() not in _NON_ANSWERS
        and _mostly_data(column)
        for name, column in pairs
    )
    # One word above numbers may be an answer like "pending". If a column may hold people's names,
    # which must not be shown as a header, two such words are required.
    has_free_text = any(len(set(c)) > len(c) / 2 and not _mostly_data(c) for _, c in pairs)
    return evidence >= (2 if has_free_text else 1) or any(
        _COMMON_NAME.fullmatch(normalise_name(name)) for name in names
    )


def count_extra_header_rows(below: Sequence[Row]) -> int:
    for count in (3, 2, 1):
        if len(below) >= count and _ends_a_header(below[count - 1]):
            return count
    for count in (1, 2, 3):
        # Words, such as questions or units, stand over the columns of numbers.
        head, columns = below[:count], _answers_by_column(below[count:])
        if len(below) <= count or any(map(looks_like_data, head)):
            break
        paired = [zip(row, columns, strict=False) for row in head]
        if all(any(_is_label(field, column[:20]) for field, column in row) for row in paired):
            return count
    return 0


def _is_label(field: str, column: Sequence[str]) -> bool:
    """Return whether a field describes the values below it, and is not one of them."""
    above_values = bool(column) and all(map(_looks_like_value, column))
    if not above_values or field.lower() in _NON_ANSWERS or field[0] in "<>≤≥":
        return False
    return not (_YEAR.fullmatch(field) and _YEAR.fullmatch(column[0]))


def _ends_a_header(row: Row) -> bool:
    """Recognise the last header row of Qualtrics or SurveyMonkey, or a line of dashes."""
    if any(re.match(r"""\{["']ImportId["']""", field) for field in row):
        return True
    if _SECOND_HEADERS & set(row) and not row[0] and not looks_like_data(row):
        return True
    return bool(re.fullmatch("[-=+: ]+", "".join(row))) and max(map(len, row)) > 2


def other_decimal_mark(fields: Iterable[str], others: Collection[str], default: str) -> str | None:
    """Return the non-default mark if ``others`` use only it, and some field is like 1.250."""

    def is_used(mark: str) -> bool:
        return any(_matches(UNAMBIGUOUS_NUMBERS[mark], field) for field in others)

    other = ".,".replace(default, "")
    grouped = any(
        re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{default}]\d{{3}}", field) for field in fields
    )
    return other if grouped and is_used(other) and not is_used(default) else None
