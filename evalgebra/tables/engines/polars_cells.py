"""Readings of a Polars series. Polars does only what needs no judgement, and Python the rest."""

from __future__ import annotations

import re
from collections.abc import Sequence

import polars as pl

from evalgebra.tables.cells import (
    NO_TIME,
    NO_VALUE,
    PLAIN,
    POINT_ZERO,
    SCIENTIFIC,
    SPACE,
    Notation,
    reader_for,
)
from evalgebra.tables.memory import arrays
from evalgebra.tables.memory.noting import take_notes
from evalgebra.tables.readings import ColumnReading, Identity, Instant, Number, Time
from evalgebra.tables.recoding import Recode

_NO_VALUE = "|".join(re.sub(r"[.?\\]", r"\\\g<0>", word) for word in sorted(NO_VALUE))
_ODD_IDENTIFIER = f"^(?:(?i:{_NO_VALUE})|{SCIENTIFIC})$"


def dtype_of(reading: ColumnReading) -> pl.DataType:
    if isinstance(reading, Identity):
        return pl.String()
    return pl.Int64() if isinstance(reading, Time) else pl.Float64()


def parse(
    cells: pl.Series, rows: pl.Series, reading: ColumnReading, notation: Notation
) -> pl.Series:
    """The readings of text, in which a blank cell is empty and a null is missing for good."""
    if cells.dtype != pl.String:
        return parse_each(cells.to_list(), rows, reading, notation)
    values = _plain(cells, reading, notation)
    if values.null_count() == cells.null_count():
        return values
    # Every other distinct cell is read once, in Python.
    left = cells if values.null_count() == len(cells) else cells.filter(values.is_null())
    distinct = left.unique(maintain_order=True).drop_nulls().to_list()
    parsed = arrays.each(
        distinct,
        reader_for(reading, notation),
        reading.column,
        lambda position: rows.item(cells.index_of(distinct[position])),
    )
    places = left.cast(pl.Enum(distinct)).to_physical()
    found = pl.Series(parsed, dtype=values.dtype).gather(places)
    return found if left is cells else values.scatter(values.is_null().arg_true(), found)


def parse_each(
    cells: Sequence[object], rows: pl.Series, reading: ColumnReading, notation: Notation
) -> pl.Series:
    read = reader_for(reading, notation)
    values = arrays.each(
        cells, lambda cell: None if cell is None else read(cell), reading.column, rows.item
    )
    return pl.Series(values, dtype=dtype_of(reading))


def read_typed(cells: pl.Series, rows: pl.Series, reading: ColumnReading) -> pl.Series:
    """The readings of a column of any type, in which a null is a blank cell."""
    if cells.dtype == pl.String:
        return parse(cells.fill_null(""), rows, reading, PLAIN)
    if isinstance(reading, Identity) and keeps_type(cells.dtype):
        column = (cells if cells.dtype.is_float() else cells.fill_null(0)).to_numpy()
        return cells.set(pl.Series(~arrays.has_identifier(column, reading, rows.item)), None)
    if isinstance(reading, Identity):
        return parse_each(cells.to_list(), rows, reading, PLAIN)
    if cells.dtype == pl.Boolean:
        cells = cells.cast(pl.Int8)
    # An integer may become a float here, since it is read as one.
    column = cells.to_numpy() if keeps_type(cells.dtype) else arrays.as_cells(cells, reading.column)
    values = arrays.read(column, reading, rows.item)
    if isinstance(reading, Time):
        return pl.Series(values).replace(NO_TIME, None)
    return pl.Series(values, nan_to_null=True)


def keeps_type(dtype: pl.DataType) -> bool:
    """Whether NumPy has this type of number. Such identifiers are grouped as they are."""
    return dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128"))


def _plain(cells: pl.Series, reading: ColumnReading, notation: Notation) -> pl.Series:
    """The readings of the cells that need no judgement, and null for the others."""
    recode = reading.recode or Recode()
    if isinstance(reading, Identity) and not reading.recode:
        return _plain_identities(cells)
    if not isinstance(reading, Number | Instant):
        return pl.repeat(None, len(cells), dtype=dtype_of(reading), eager=True)
    numbers = _plain_numbers(cells, notation)
    if recode.missing:
        # As a code, inf is only a word.
        numbers = numbers.set(
            (numbers.is_in(list(recode.numbers)) | numbers.is_infinite()).fill_null(False), None
        )
    if reading.notes:
        plain = numbers.drop_nulls().to_numpy()
        take_notes(plain, reading, plain)
    return numbers


def _plain_identities(cells: pl.Series) -> pl.Series:
    if cells.cast(pl.UInt64, strict=False).null_count() == cells.null_count():
        return cells
    text = cells.str.strip_chars(SPACE)
    if (odd := text.str.contains(_ODD_IDENTIFIER)).any():
        text = text.set(odd.fill_null(False), None)
    if text.str.contains(".0", literal=True).any():
        text = text.str.replace(f"^{POINT_ZERO}$", "${1}")
    is_ascii = text.str.len_bytes().sum() == text.str.len_chars().sum()
    return text if is_ascii else text.str.normalize("NFC")


def _plain_numbers(cells: pl.Series, notation: Notation) -> pl.Series:
    text, numbers = cells, cells.cast(pl.Float64, strict=False)
    if numbers.has_nulls() and cells.filter(numbers.is_null()).str.contains("[ ,]").any():
        text = cells.str.strip_chars(" ")
        pointed = text.str.replace(",", ".", literal=True) if notation.commas else text
        numbers = pointed.cast(pl.Float64, strict=False)
    numbers = numbers.fill_nan(None)
    if notation.doubtful is None:
        return numbers
    return numbers.set(text.str.contains(notation.doubtful).fill_null(False), None)
