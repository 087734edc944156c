"""Readings of a Polars series. Polars does only what needs no judgement, and Python the rest."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence
from typing import cast

import polars as pl

from evalgebra.tables.diagnostics.column_profile import update_profile
from evalgebra.tables.engines.memory import parsing as arrays
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    IsTime,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.parsing.recoding import Recode
from evalgebra.tables.parsing.values import (
    NO_TIME,
    NO_VALUE,
    PLAIN,
    POINT_ZERO,
    SCIENTIFIC,
    SPACE,
    Notation,
    parse_function,
)

_NO_VALUE = "|".join(re.sub(r"[.?\\]", r"\\\g<0>", word) for word in sorted(NO_VALUE))
_ODD_IDENTIFIER = f"^(?:(?i:{_NO_VALUE})|{SCIENTIFIC})$"

_TEXT = pl.String, pl.Categorical
"""The second is only ever matched with keys."""

_FIRST = 1_000
"""Cells that mostly show all the keys of a column, so that one pass over the rest will do."""


def dtype_of(parser: ColumnParser) -> pl.DataType:
    if isinstance(parser, Identifier):
        return pl.String()
    return pl.Int64() if isinstance(parser, Time) else pl.Float64()


class Text:
    """Some cells of text, and the two slow passes over them, which all their readings share."""

    def __init__(self, cells: pl.Series) -> None:
        self.cells = cells
        # Before Python 3.12, a cached_property would make the threads take turns.
        self.floats = functools.cache(functools.partial(_floats, cells))
        self.coded = functools.cache(functools.partial(_coded, cells))

    def with_blanks(self, parser: ColumnParser) -> Text:
        """Where null stands for a blank cell. It can stay null if the reading makes it missing."""
        if self.cells.has_nulls() and (parser.recode or parse_function(parser)("") is not None):
            return Text(self.cells.cast(pl.String).fill_null(""))
        return self


def _floats(cells: pl.Series) -> pl.Series:
    numbers = cells.cast(pl.Float64, strict=False)
    return numbers.fill_nan(None) if math.isnan(numbers.sum()) else numbers


def _coded(cells: pl.Series) -> tuple[list[str], pl.Series]:
    """The distinct cells in the order in which they first appear, and each cell's place there."""
    distinct = cells.head(_FIRST).unique(maintain_order=True).drop_nulls()
    places = _places(cells, distinct)
    if places.null_count() > cells.null_count():
        late = cells.gather(rows := places.is_null().arg_true())
        distinct = pl.concat([distinct, late.unique(maintain_order=True).drop_nulls()])
        found = _places(late, distinct)
        places = places.cast(found.dtype).scatter(rows, found)
    return distinct.to_list(), places


def _places(cells: pl.Series, distinct: pl.Series) -> pl.Series:
    """Null for a cell that is not among them."""
    if cells.dtype == pl.String:
        return cells.cast(pl.Enum(distinct), strict=False).to_physical()
    # Codes come from all the batches of a column, so either series may hold the largest.
    codes, listed = cells.to_physical(), distinct.to_physical()
    largest = max(cast(int, each.max() or 0) for each in (codes, listed))
    by_code = pl.Series(dtype=pl.UInt32).clear(largest + 1)
    return by_code.scatter(listed, range(len(listed))).gather(codes)


def parse(text: Text, rows: pl.Series, parser: ColumnParser, notation: Notation) -> pl.Series:
    """The readings of text, in which a blank cell is empty and a null is missing for good."""
    cells = text.cells
    if not isinstance(cells.dtype, _TEXT):
        return parse_each(cells.to_list(), rows, parser, notation)

    def by_python(distinct: list[str], places: pl.Series) -> pl.Series:
        parsed = arrays.each(
            distinct,
            parse_function(parser, notation),
            parser.column,
            lambda position: rows.item(cells.cast(pl.String).index_of(distinct[position])),
        )
        return pl.Series(parsed, dtype=dtype_of(parser)).gather(places)

    if (values := _plain(text, parser, notation)) is None:
        return by_python(*text.coded())
    if values.null_count() == cells.null_count():
        return values
    left = values.is_null().arg_true()
    # A copy is changed, since other readings may hold the same series.
    return values.clone().scatter(left, by_python(*_coded(cells.gather(left))))


def parse_each(
    cells: Sequence[object], rows: pl.Series, parser: ColumnParser, notation: Notation
) -> pl.Series:
    read = parse_function(parser, notation)
    values = arrays.each(
        cells, lambda cell: None if cell is None else read(cell), parser.column, rows.item
    )
    return pl.Series(values, dtype=dtype_of(parser))


def read_typed(cells: pl.Series, rows: pl.Series, parser: ColumnParser) -> pl.Series:
    """The readings of a column of any type, in which a null is a blank cell. NaN is missing too."""
    if isinstance(cells.dtype, _TEXT):
        return parse(Text(cells).with_blanks(parser), rows, parser, PLAIN)
    if isinstance(parser, Identifier) and keeps_type(cells.dtype):
        column = (cells if cells.dtype.is_float() else cells.fill_null(0)).to_numpy()
        return cells.set(pl.Series(~arrays.has_identifier(column, parser, rows.item)), None)
    if isinstance(parser, Identifier):
        return parse_each(cells.to_list(), rows, parser, PLAIN)
    if cells.dtype == pl.Boolean:
        cells = cells.cast(pl.Int8)
    # An integer may become a float here, since it is read as one.
    column = cells.to_numpy() if keeps_type(cells.dtype) else arrays.as_array(cells, parser.column)
    values = arrays.read(column, parser, rows.item)
    if isinstance(parser, Time):
        return pl.Series(values).replace(NO_TIME, None)
    return pl.Series(values)


def keeps_type(dtype: pl.DataType) -> bool:
    """Whether NumPy has this type of number. Such identifiers are grouped as they are."""
    return dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128"))


def _plain(text: Text, parser: ColumnParser, notation: Notation) -> pl.Series | None:
    """The readings of the cells that need no judgement, if any do, and null for the others."""
    recode = parser.recode or Recode()
    if isinstance(parser, Identifier) and not parser.recode:
        return _plain_identities(text.cells)
    if not isinstance(parser, Number | NumberOrTime):
        return None
    numbers = _plain_numbers(text.cells, text.floats(), notation)
    if recode.missing:
        # As a code, inf is only a word.
        numbers = numbers.set(
            (numbers.is_in(list(recode.numbers)) | numbers.is_infinite()).fill_null(False), None
        )
    if parser.profile:
        plain = numbers.drop_nulls().to_numpy()
        update_profile(plain, parser, plain)
    return numbers.clip(0, 0) if isinstance(parser, IsTime) else numbers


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


def _plain_numbers(cells: pl.Series, numbers: pl.Series, notation: Notation) -> pl.Series:
    text, failed = cells, numbers.null_count() > cells.null_count()
    if failed and cells.filter(numbers.is_null()).str.contains("[ ,]").any():
        text = cells.str.strip_chars(" ")
        numbers = _floats(text.str.replace(",", ".", literal=True) if notation.commas else text)
    if notation.ambiguous is None:
        return numbers
    return numbers.set(text.str.contains(notation.ambiguous).fill_null(False), None)
