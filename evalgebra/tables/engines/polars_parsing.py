"""Parse a Polars series. Polars converts simply written values in bulk, and Python the rest."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence
from typing import cast

import polars as pl

from evalgebra.tables.diagnostics.column_profile import update_profile
from evalgebra.tables.engines.numpy_parsing import as_array, has_identifier, map_values, parse_array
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
    MISSING_WORDS,
    NO_TIME,
    SCIENTIFIC,
    STANDARD_FORMAT,
    WHITESPACE,
    WHOLE_AS_FLOAT,
    TextFormat,
    parse_function,
)

_MISSING_PATTERN = "|".join(re.sub(r"[.?\\]", r"\\\g<0>", word) for word in sorted(MISSING_WORDS))
_MISSING_OR_SCIENTIFIC = f"^(?:(?i:{_MISSING_PATTERN})|{SCIENTIFIC})$"

_TEXT = pl.String, pl.Categorical
"""The types of text. A column is categorical only if its parser matches keys."""

_LEADING_VALUES = 1_000
"""This many leading values usually include every distinct one, which saves a second pass."""


def dtype_of(parser: ColumnParser) -> pl.DataType:
    if isinstance(parser, Identifier):
        return pl.String()
    return pl.Int64() if isinstance(parser, Time) else pl.Float64()


class Text:
    """A series of text, with a cache of the two slow passes over it that its parsers share."""

    def __init__(self, raw: pl.Series) -> None:
        self.series = raw
        # Before Python 3.12, a cached_property would hold one lock for all threads.
        self.floats = functools.cache(functools.partial(_floats, raw))
        self.dictionary_encoded = functools.cache(functools.partial(_dictionary_encoded, raw))

    def with_blanks(self, parser: ColumnParser) -> Text:
        """Turn nulls into empty text, unless the parser would make them missing anyway."""
        if self.series.has_nulls() and (parser.recode or parse_function(parser)("") is not None):
            return Text(self.series.cast(pl.String).fill_null(""))
        return self


def _floats(raw: pl.Series) -> pl.Series:
    numbers = raw.cast(pl.Float64, strict=False)
    return numbers.fill_nan(None) if math.isnan(numbers.sum()) else numbers


def _dictionary_encoded(raw: pl.Series) -> tuple[list[str], pl.Series]:
    """The distinct values in order of first appearance, and each value's index among them."""
    distinct = raw.head(_LEADING_VALUES).unique(maintain_order=True).drop_nulls()
    indices = _indices(raw, distinct)
    if indices.null_count() > raw.null_count():
        unseen = raw.gather(rows := indices.is_null().arg_true())
        distinct = pl.concat([distinct, unseen.unique(maintain_order=True).drop_nulls()])
        unseen_indices = _indices(unseen, distinct)
        indices = indices.cast(unseen_indices.dtype).scatter(rows, unseen_indices)
    return distinct.to_list(), indices


def _indices(raw: pl.Series, distinct: pl.Series) -> pl.Series:
    """Each value's index in ``distinct``, or null if it is not there."""
    if raw.dtype == pl.String:
        return raw.cast(pl.Enum(distinct), strict=False).to_physical()
    # Codes come from all the chunks of a column, so either series may hold the largest.
    codes, listed = raw.to_physical(), distinct.to_physical()
    largest = max(cast(int, each.max() or 0) for each in (codes, listed))
    by_code = pl.Series(dtype=pl.UInt32).clear(largest + 1)
    return by_code.scatter(listed, range(len(listed))).gather(codes)


def parse(text: Text, rows: pl.Series, parser: ColumnParser, text_format: TextFormat) -> pl.Series:
    """Parse text in which a blank is the empty string. A null is missing, and is not recoded."""
    raw = text.series
    if not isinstance(raw.dtype, _TEXT):
        return parse_each(raw.to_list(), rows, parser, text_format)

    def in_python(distinct: list[str], indices: pl.Series) -> pl.Series:
        parsed = map_values(
            distinct,
            parse_function(parser, text_format),
            parser.column,
            lambda position: rows.item(raw.cast(pl.String).index_of(distinct[position])),
        )
        return pl.Series(parsed, dtype=dtype_of(parser)).gather(indices)

    if (values := _parse_in_bulk(text, parser, text_format)) is None:
        return in_python(*text.dictionary_encoded())
    if values.null_count() == raw.null_count():
        return values
    unparsed = values.is_null().arg_true()
    # A copy is changed, since other parsers may hold the same series.
    return values.clone().scatter(unparsed, in_python(*_dictionary_encoded(raw.gather(unparsed))))


def parse_each(
    raw: Sequence[object], rows: pl.Series, parser: ColumnParser, text_format: TextFormat
) -> pl.Series:
    parse_one = parse_function(parser, text_format)
    values = map_values(
        raw, lambda value: None if value is None else parse_one(value), parser.column, rows.item
    )
    return pl.Series(values, dtype=dtype_of(parser))


def parse_series(raw: pl.Series, rows: pl.Series, parser: ColumnParser) -> pl.Series:
    """Parse a column of any type, in which a null or a NaN is a blank."""
    if isinstance(raw.dtype, _TEXT):
        return parse(Text(raw).with_blanks(parser), rows, parser, STANDARD_FORMAT)
    if isinstance(parser, Identifier) and is_numpy_number(raw.dtype):
        column = (raw if raw.dtype.is_float() else raw.fill_null(0)).to_numpy()
        return raw.set(pl.Series(~has_identifier(column, parser, rows.item)), None)
    if isinstance(parser, Identifier):
        return parse_each(raw.to_list(), rows, parser, STANDARD_FORMAT)
    if raw.dtype == pl.Boolean:
        raw = raw.cast(pl.Int8)
    # An integer may become a float here, since it is read as one.
    column = raw.to_numpy() if is_numpy_number(raw.dtype) else as_array(raw, parser.column)
    values = parse_array(column, parser, rows.item)
    if isinstance(parser, Time):
        return pl.Series(values).replace(NO_TIME, None)
    return pl.Series(values)


def is_numpy_number(dtype: pl.DataType) -> bool:
    """True if NumPy has this type of number. Identifiers of such a type are not converted."""
    return dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128"))


def _parse_in_bulk(text: Text, parser: ColumnParser, text_format: TextFormat) -> pl.Series | None:
    """Parse simply written values, and leave the others null. None if there is no bulk method."""
    recode = parser.recode or Recode()
    if isinstance(parser, Identifier) and not parser.recode:
        return _simple_identifiers(text.series)
    if not isinstance(parser, Number | NumberOrTime):
        return None
    numbers = _simple_numbers(text.series, text.floats(), text_format)
    if recode.missing:
        # A missing-value code such as inf is compared as text, so infinities are left to Python.
        numbers = numbers.set(
            (numbers.is_in(list(recode.numbers)) | numbers.is_infinite()).fill_null(False), None
        )
    if parser.profile:
        present = numbers.drop_nulls().to_numpy()
        update_profile(present, parser, present)
    return numbers.clip(0, 0) if isinstance(parser, IsTime) else numbers


def _simple_identifiers(raw: pl.Series) -> pl.Series:
    if raw.cast(pl.UInt64, strict=False).null_count() == raw.null_count():
        return raw
    text = raw.str.strip_chars(WHITESPACE)
    if (needs_python := text.str.contains(_MISSING_OR_SCIENTIFIC)).any():
        text = text.set(needs_python.fill_null(False), None)
    if text.str.contains(".0", literal=True).any():
        text = text.str.replace(f"^{WHOLE_AS_FLOAT}$", "${1}")
    is_ascii = text.str.len_bytes().sum() == text.str.len_chars().sum()
    return text if is_ascii else text.str.normalize("NFC")


def _simple_numbers(raw: pl.Series, numbers: pl.Series, text_format: TextFormat) -> pl.Series:
    text, failed = raw, numbers.null_count() > raw.null_count()
    if failed and raw.filter(numbers.is_null()).str.contains("[ ,]").any():
        text = raw.str.strip_chars(" ")
        numbers = _floats(
            text.str.replace(",", ".", literal=True) if text_format.decimal_comma else text
        )
    if text_format.ambiguous_pattern is None:
        return numbers
    return numbers.set(text.str.contains(text_format.ambiguous_pattern).fill_null(False), None)
