"""What the first rows of a sheet look like. This words messages, and never changes a tally."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.values import NO_VALUE

Row: TypeAlias = Sequence[str]

SAMPLE_ROWS = 50
"""Rows below the header."""

LONGEST_VALUE = 1_000
"""No longer text is tried as a number or a date, since that could take quadratic time."""

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FIGURE = re.compile(
    rf"[\W_]*\d[\d\W]*(e[+-]?\d+|t[\d\W]+z?| ?[ap]m)?|(\d+\W*)?{_MONTH}\W*\d[\d\W]*", re.IGNORECASE
)
_YEAR = re.compile(r"(19|20)\d\d")
_ANSWERS = {"yes", "no", "true", "false", "male", "female"}
_NON_ANSWERS = NO_VALUE | {"unknown", "unk", "missing", "refused", "declined", "not known", "other"}
_USUAL_NAME = re.compile(
    r"((user|person|patient|subject|record|participant|response|respondent) ?)?id"
    r"|name|age|sex|gender|diagnosis"
)
"""Words that name columns, and answer no question."""
_SECOND_HEADERS = {"Response", "Open-Ended Response"}
"""As SurveyMonkey writes them."""

UNAMBIGUOUS_NUMBERS = {
    ".": r"[+-]?(\d+\.(\d\d?|\d{4,})|0\.\d+|[\d,]+,\d{3}\.\d+|\d+(,\d{3}){2,})",
    ",": r"[+-]?(\d+,(\d\d?|\d{4,})|0,\d+|[\d.]+\.\d{3},\d+|\d+(\.\d{3}){2,})",
}
"""Numbers that can be read with one decimal mark only."""


def _spells(pattern: str | re.Pattern[str], cell: str) -> bool:
    return len(cell) <= LONGEST_VALUE and bool(re.fullmatch(pattern, cell))


def _is_value(cell: str) -> bool:
    return _spells(_FIGURE, cell) or cell.lower() in _ANSWERS


def looks_like_data(row: Row, below: Sequence[Row] = ()) -> bool:
    """Whether it holds a number, a date or an answer.

    A year can name a column, and so can an answer such as "female" that stands over figures.
    """
    columns = _columns(below)
    for position, cell in enumerate(row):
        column = columns[position] if position < len(columns) else []
        over_figures = bool(column) and all(_spells(_FIGURE, each) for each in column)
        is_name = _YEAR.fullmatch(cell) or (cell.lower() in _ANSWERS and over_figures)
        if _is_value(cell) and not is_name:
            return True
    return False


def _columns(rows: Iterable[Row]) -> list[list[str]]:
    columns = itertools.zip_longest(*rows, fillvalue="")
    return [[cell for cell in column if cell.lower() not in _NON_ANSWERS] for column in columns]


def _of_values(column: Sequence[str]) -> bool:
    return bool(column) and all(map(_is_value, column))


def _mostly_values(column: Sequence[str]) -> bool:
    return sum(map(_is_value, column)) > len(column) / 2


def looks_like_header(names: Row, below: Sequence[Row]) -> bool:
    """Whether the row is plainly of another kind than those below: a word heads some figures.

    Where every cell is a word, only a usual name such as id tells a header from a record.
    """
    columns = _columns(
        row for row in below[count_extra_header_rows(below) :] if tuple(row) != tuple(names)
    )
    pairs = list(zip(names, columns, strict=False))
    if looks_like_data(names, below):
        return False
    if any(name in column or "@" in name[1:] for name, column in pairs):
        return False
    signs = sum(
        bool(re.match(r"\W*[^\W\d]", name))
        and name.lower() not in _NON_ANSWERS
        and _mostly_values(column)
        for name, column in pairs
    )
    # One such word could be an answer like "pending". That is too little beside people's names.
    named = any(len(set(c)) > len(c) / 2 and not _mostly_values(c) for _, c in pairs)
    return signs > named or any(_USUAL_NAME.fullmatch(fold(name)) for name in names)


def count_extra_header_rows(below: Sequence[Row]) -> int:
    """How many of the rows directly below a header seem to belong to it."""
    for count in (3, 2, 1):
        if len(below) >= count and _ends_a_header(below[count - 1]):
            return count
    for count in (1, 2, 3):
        # Words, such as questions or units, stand over the columns of figures.
        head, columns = below[:count], _columns(below[count:])
        if len(below) <= count or any(map(looks_like_data, head)):
            break
        over = [zip(row, columns, strict=False) for row in head]
        if all(any(_is_label(cell, column[:20]) for cell, column in row) for row in over):
            return count
    return 0


def _is_label(cell: str, column: Sequence[str]) -> bool:
    """Whether the cell describes the values below it, and is not one of them."""
    if not _of_values(column) or cell.lower() in _NON_ANSWERS or cell[0] in "<>≤≥":
        return False
    return not (_YEAR.fullmatch(cell) and _YEAR.fullmatch(column[0]))


def _ends_a_header(row: Row) -> bool:
    """By the marks of Qualtrics and SurveyMonkey, or as a line of dashes."""
    if any(re.match(r"""\{["']ImportId["']""", cell) for cell in row):
        return True
    if _SECOND_HEADERS & set(row) and not row[0] and not looks_like_data(row):
        return True
    return bool(re.fullmatch("[-=+: ]+", "".join(row))) and max(map(len, row)) > 2


def other_decimal_mark(cells: Iterable[str], others: Collection[str], usual: str) -> str | None:
    """The mark that other cells show, if one of these, like 1.250, is read by the ``usual``."""

    def shown(mark: str) -> bool:
        return any(_spells(UNAMBIGUOUS_NUMBERS[mark], cell) for cell in others)

    other = ".,".replace(usual, "")
    grouped = any(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{usual}]\d{{3}}", cell) for cell in cells)
    return other if grouped and shown(other) and not shown(usual) else None
