"""Readings of a Polars series whose cells must be parsed."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from evalgebra.tables.cells import MISSING, SPACE, Notation, reader_for
from evalgebra.tables.memory.arrays import each
from evalgebra.tables.readings import ColumnReading, Identity, Number, Time


def dtype_of(reading: ColumnReading) -> pl.DataType:
    if isinstance(reading, Identity):
        return pl.String()
    return pl.Int64() if isinstance(reading, Time) else pl.Float64()


def identities(text: pl.Expr) -> pl.Expr:
    trimmed = text.str.strip_chars(SPACE)
    return pl.when(~trimmed.str.to_lowercase().is_in(MISSING)).then(trimmed)


def parse(
    cells: pl.Series, rows: pl.Series, reading: ColumnReading, notation: Notation
) -> pl.Series:
    """Polars reads the plain numbers. Every other distinct cell is read once, in Python."""
    if cells.dtype != pl.String:
        return parse_each(cells.to_list(), rows, reading, notation)
    if isinstance(reading, Identity):
        return pl.select(identities(pl.lit(cells))).to_series()
    values = pl.repeat(None, len(cells), dtype=dtype_of(reading), eager=True)
    if isinstance(reading, Number):
        values = _plain_numbers(cells, notation)
    left = values.is_null() & cells.is_not_null()
    if not left.any():
        return values
    first = left & cells.is_first_distinct()
    distinct = cells.filter(first)
    parsed = parse_each(distinct.to_list(), rows.filter(first), reading, notation)
    return cells.replace_strict(distinct, parsed, default=values, return_dtype=values.dtype)


def parse_each(
    cells: Sequence[object], rows: pl.Series, reading: ColumnReading, notation: Notation
) -> pl.Series:
    values = each(cells, reader_for(reading, notation), reading.column, rows.item)
    return pl.Series(values, dtype=dtype_of(reading))


def _plain_numbers(cells: pl.Series, notation: Notation) -> pl.Series:
    """The cells that need no judgement, and null for the others."""
    text = cells.str.strip_chars(" ")
    commas = notation.commas and text.str.contains(",", literal=True).any()
    pointed = text.str.replace(",", ".", literal=True) if commas else text
    numbers = pointed.cast(pl.Float64, strict=False).fill_nan(None)
    if notation.doubtful is None:
        return numbers
    return numbers.set(text.str.contains(notation.doubtful).fill_null(False), None)
