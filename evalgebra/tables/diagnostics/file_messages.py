"""The wording of errors and warnings about the rows and values of a file.

A message that starts with a verb lacks its subject: the caller puts "row 7" or the like before it.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import (
    RowNumber,
    either_option,
    file_options,
    message_of,
    parts_of,
    row,
)
from evalgebra.tables.diagnostics.sniffing import Row, count_extra_header_rows
from evalgebra.tables.diagnostics.warnings import Diagnostic, Diagnostics
from evalgebra.tables.sources import File

_ERROR_CODE = r"#(DIV/0|NUM|REF|VALUE|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY)!|#NAME\?"

_MAX_ROWS_LISTED = 10

_ROW_NAMES = (
    "has one more field than the header; if each row starts with its name, as R writes it, set "
    + file_options(row_names=True)
)
_SET_ESCAPES = "set " + file_options(backslash_escapes=True)
ROW_NAME_OR_TRAILING_DELIMITER = (
    _ROW_NAMES + ", and if it only ends with a delimiter, " + file_options(row_names=False)
)


class _SummaryRowsWarning(Diagnostic):
    """A warning that is given only once in a scan, however many files the table has."""


def warn_of_summary_rows(diagnostics: Diagnostics, file_name: str, row_numbers: pl.Series) -> None:
    if not any(isinstance(each, _SummaryRowsWarning) for each in diagnostics):
        message = (
            f"{file_name}: {_rows_look(row_numbers)} like a summary of other rows, which would be "
            "counted as a person; say what to do with " + either_option("summaries", "drop", "keep")
        )
        diagnostics.append(_SummaryRowsWarning(message))


def total_row(number: int) -> str:
    remedy = either_option("totals", "drop", "keep")
    return row(number) + " looks like a total of other rows; say what to do with " + remedy


@contextlib.contextmanager
def extra_header_hint(
    file: File, header_row: int, rows_below: Sequence[Row], warn: Callable[[str], None]
) -> Iterator[None]:
    """Warn if the first rows look like part of the header, and reword any error about them."""
    count = count_extra_header_rows(rows_below) if file.extra_header_rows is None else 0
    if not count:
        yield
        return
    rows = range(header_row + 1, header_row + 1 + count)
    problem = (
        f"{_rows_look(rows)} like more of the header, such as questions or units; if so, set "
        + file_options(extra_header_rows=count)
        + ", and if not, "
        + file_options(extra_header_rows=0)
    )
    warn(problem)
    try:
        yield
    except DataError as error:
        if any(RowNumber(each) in parts_of(message_of(error)) for each in rows):
            error.args = (problem,)
        raise


def _rows_look(row_numbers: Iterable[int]) -> str:
    """Begin a sentence, as in "rows 2 and 3 look"."""
    *first, last = map(str, itertools.islice(row_numbers, _MAX_ROWS_LISTED + 1))
    if not first:
        return f"row {last} looks"
    return f"rows {', '.join(first)} and {last if len(first) < _MAX_ROWS_LISTED else 'others'} look"


def misread_decimal_mark(column: str, mark: str, default: str) -> str:
    return (
        f"column {column!r} holds numbers whose mark is read as decimal, but other values suggest "
        "that it groups thousands; say which is decimal with "
        + either_option("decimal", mark, default)
    )


def merged_cell(with_data: bool) -> str:
    if not with_data:
        return "is merged with a cell outside the data; to leave it blank, set " + file_options(
            merged="first"
        )
    return (
        "is merged with other cells; give each of them the value with "
        + file_options(merged="fill")
        + ", or leave all but the first blank with "
        + file_options(merged="first")
    )


def failed_formula(code: str) -> str:
    if re.fullmatch(_ERROR_CODE, code):
        return (
            "holds a formula that failed; correct it, or take its error for a missing value with "
            + file_options(missing=[code])
        )
    return (
        "holds a formula that failed or was never calculated; open, correct and save the workbook"
    )


def stray_quote(line: str, file: File) -> str:
    if '\\"' in line and not file.backslash_escapes:
        return "has a backslash before a quote; " + _SET_ESCAPES
    return (
        "has a quote that is not closed or is out of place; correct it, or read quotes as "
        "ordinary characters with " + file_options(quotes=False)
    )


def too_many_fields(line: str, all_have_one_more: bool, delimiter: str, file: File) -> str:
    if file.row_names is None and all_have_one_more:
        return _ROW_NAMES
    if f"\\{delimiter}" in line and not file.backslash_escapes:
        return "has a backslash before a delimiter; " + _SET_ESCAPES
    return (
        "has more fields than the header; put quotes around a field that holds the delimiter, "
        "or set " + file_options(delimiter=..., header_row=...)
    )


def too_few_fields(line: str, field_counts: pl.Series, file: File) -> str:
    """Suggest the likelier remedy first. ``field_counts`` starts at the short row."""
    footer_rows = len(field_counts) + (file.footer_rows or 0)
    footer = "if it starts a footer, set " + file_options(footer_rows=footer_rows)
    short = "if its last fields were left off for being blank, set " + file_options(short_rows=True)
    if footer_rows > 20 or line[0].isdigit():
        remedies = short
    elif (field_counts == 1).all():
        remedies = footer + "; " + short
    else:
        remedies = short + "; " + footer
    return "has fewer fields than the header; " + remedies + "; otherwise correct the row"
