"""Explain why a row of a CSV file is malformed. Each message follows the row's number."""

from __future__ import annotations

import polars as pl

from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.sources import File

_ROW_NAMES = (
    "has one more field than the header; if each row starts with its name, as R writes it, set "
    + file_options(row_names=True)
)
_SET_ESCAPES = "set " + file_options(backslash_escapes=True)
ROW_NAME_OR_TRAILING_DELIMITER = (
    _ROW_NAMES + ", and if it only ends with a delimiter, " + file_options(row_names=False)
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


def too_few_fields(line: str, lengths: pl.Series, file: File) -> str:
    """Suggest the likelier remedy first. ``lengths`` counts the fields of each row from here."""
    footer_rows = len(lengths) + (file.footer_rows or 0)
    footer = "if it starts a footer, set " + file_options(footer_rows=footer_rows)
    short = "if its last fields were left off for being blank, set " + file_options(short_rows=True)
    if footer_rows > 20 or line[0].isdigit():
        remedies = short
    elif (lengths == 1).all():
        remedies = footer + "; " + short
    else:
        remedies = short + "; " + footer
    return "has fewer fields than the header; " + remedies + "; otherwise correct the row"
