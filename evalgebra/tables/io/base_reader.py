"""What the readers of all formats share, except Parquet and Arrow, which Polars scans itself."""

from __future__ import annotations

import abc
import contextlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TypeAlias

import attrs
import polars as pl
from polars.io.plugins import register_io_source

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import file_messages, sniffing
from evalgebra.tables.diagnostics.errors import ROUNDED_IDENTIFIER, UnreadableValue
from evalgebra.tables.diagnostics.sniffing import Row, other_decimal_mark
from evalgebra.tables.diagnostics.warnings import Diagnostic, Diagnostics
from evalgebra.tables.engines.polars_parsing import Text, parse, parse_each
from evalgebra.tables.io.decompression import InputFile
from evalgebra.tables.io.header import (
    SEARCHED_ROWS,
    Header,
    find_header,
    guess_header,
    header_has_column,
)
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    NumberOrTime,
    target_kind,
)
from evalgebra.tables.parsing.number_formats import FileTextFormat
from evalgebra.tables.parsing.values import DECIMAL_NUMBER, SPACE, TextFormat
from evalgebra.tables.sources import File

Batch: TypeAlias = tuple[pl.Series, list[pl.Series]]
"""The row numbers of some rows, and the column that each parser makes of them."""


@attrs.frozen
class Reader(abc.ABC):
    input_file: InputFile
    options: File
    diagnostics: Diagnostics
    columns_not_seen: set[str] = attrs.field(init=False, factory=set, eq=False)
    """The wanted columns that `batches` found in no row, in a format that has no header."""

    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """The column names, for display. They are withheld if they could be a person's data."""

    @abc.abstractmethod
    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]: ...

    def has(self, column: str, others: Collection[str]) -> bool:
        """Return whether the file has this column. The columns ``others`` locate its header."""
        return fold(column) in map(fold, self.names())

    def warn(self, problem: str) -> None:
        self.diagnostics.append(Diagnostic(f"{self.input_file}: " + problem))

    def check_decimal_mark(
        self, column: str, values: Iterable[str], others: Collection[str], usual: str
    ) -> None:
        if self.options.decimal is None and (mark := other_decimal_mark(values, others, usual)):
            self.warn(file_messages.misread_decimal_mark(column, mark, usual))

    def text_format(self, parser: ColumnParser, delimiter: str | None = None) -> FileTextFormat:
        def warn(problem: str) -> None:
            message = f"{self.input_file}: column {parser.column!r} " + problem
            self.diagnostics.append(Diagnostic(message, about="query"))

        return FileTextFormat(self.options, parser, delimiter, warn)

    def read(
        self,
        raw: Text | Sequence[object],
        row_numbers: pl.Series,
        parser: ColumnParser,
        text_format: FileTextFormat,
        missing: pl.Series | None = None,
    ) -> pl.Series:
        """Parse a column of text, or of values that each have their own type.

        A null is a blank value, which an option may fill. A value that is marked in ``missing``
        stays missing.
        """
        if self.options.missing:
            text = raw.series if isinstance(raw, Text) else _as_text(raw)
            declared = _declared_missing(text, self.options, text_format)
            missing = declared if missing is None else missing | declared
        if isinstance(raw, Text):
            if missing is None:
                return parse(raw.with_blanks(parser), row_numbers, parser, text_format)
            present = Text(raw.series.fill_null("").set(missing, None))
            return parse(present, row_numbers, parser, text_format)
        # Only numeric parsers are checked. The rest may see different text, such as value labels,
        # so the warning would depend on which parser a study chose.
        if target_kind(parser, "text") == "number" and not isinstance(parser, NumberOrTime):
            texts = {value for value in raw if isinstance(value, str)}
            self.check_decimal_mark(parser.column, texts, texts, text_format.default_mark)
        values: list[object] = ["" if value is None else value for value in raw]
        if missing is not None:
            for position in missing.arg_true():
                values[position] = None
        return parse_each(values, row_numbers, parser, text_format)


def refuse_rounded(
    values: Sequence[object],
    identifiers: pl.Series,
    row_numbers: pl.Series,
    parser: Identifier,
    is_rounded: Callable[[float], bool],
) -> None:
    """Refuse identifiers that the file's format may have rounded, unless they are missing."""
    for position, value in enumerate(values):
        if isinstance(value, float) and is_rounded(value) and identifiers[position] is not None:
            raise UnreadableValue(ROUNDED_IDENTIFIER).at(parser.column, row_numbers[position])


def _as_text(values: Sequence[object]) -> pl.Series:
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _declared_missing(values: pl.Series, file: File, text_format: TextFormat) -> pl.Series:
    """Mark the values that `File.missing` lists, either as text or as an equal number."""
    words = {word.lower() for word in file.missing}
    text = values.str.strip_chars(SPACE).str.to_lowercase()
    if codes := {float(word) for word in words if re.fullmatch(DECIMAL_NUMBER, word)}:
        # Only a value with the same significant digits can be the same number.
        digits = [re.sub(r"\D", "", f"{code:f}").strip("0") for code in codes]
        same_digits = text.str.replace_all(r"e.*|\D", "").str.strip_chars("0").is_in(digits)
        for spelling in text.filter(same_digits).unique():
            with contextlib.suppress(UnreadableValue):
                plain = float(spelling) if re.fullmatch(r"-?\d+\.0", spelling) else None
                if plain in codes or text_format.number(spelling) in codes:
                    words.add(spelling)
    return text.is_in(pl.Series(list(words), dtype=pl.String).implode()).fill_null(False)


_TOTALS = "grand total|grand totals|grand sum|sub ?total|sub ?totals|sub ?sum|total|totals|sum"
_SUMMARIES = (
    "average|averages|avg|mean|means|median|standard deviation|std\\.? ?dev\\.?|stdev|variance|"
    "minimum|maximum|overall|gesamt|gesamtergebnis|summe|mittelwert|moyenne|promedio|totale|totaal"
)
_AMBIGUOUS_SUMMARIES = "sd|std|se|sem|min|max|count|range|iqr"
"""These words can also be names or codes, so alone they cause no warning."""

SUMMARY_WORDS = tuple(
    re.findall(r"(?:^|\|)([a-z]+)", f"{_TOTALS}|{_SUMMARIES}|{_AMBIGUOUS_SUMMARIES}")
)
"""The first word of every total or summary row starts with one of these."""


class HeaderRowReader(Reader):
    """A file whose columns have no types, and whose header must be found."""

    @abc.abstractmethod
    def candidates(self) -> Sequence[Header]:
        """List the rows that could be the header."""

    @abc.abstractmethod
    def rows_below(self, header: Header) -> Sequence[Row]:
        """Return the first few rows below a header, as text."""

    def guess_header(self) -> Header:
        return guess_header(self.candidates())

    def names(self) -> tuple[str, ...]:
        header = self.guess_header()
        show = self.options.names or sniffing.looks_like_header(
            header.names, self.rows_below(header)
        )
        return tuple(filter(None, header.names)) if show else ()

    def has(self, column: str, others: Collection[str]) -> bool:
        # The search omits this column, so that a data row with its name cannot become the header.
        candidates = self.candidates()
        return header_has_column(column, find_header(candidates, others), candidates)

    @property
    def header_rows(self) -> range:
        """The numbers of the rows that could be the header, counted from 1."""
        declared = self.options.header_row
        return range(declared or 1, (declared or SEARCHED_ROWS) + 1)

    def summary_rows(self, first_fields: pl.Series, row_numbers: pl.Series, end: str) -> pl.Series:
        """Mark the totals and summaries to drop. The regex ``end`` follows a word like Total."""

        def starts_with(words: str) -> pl.Series:
            pattern = f"(?i)^\\W*({words}) *(\\(.*?\\))?[ :]*{end}"
            return first_fields.str.contains(pattern).fill_null(False)

        totals = starts_with(_TOTALS)
        summaries = starts_with(f"{_SUMMARIES}|{_AMBIGUOUS_SUMMARIES}")
        if self.options.totals is None and totals.any():
            raise DataError(file_messages.total_row(row_numbers.filter(totals)[0]))
        if self.options.summaries is None and starts_with(_SUMMARIES).any():
            file_messages.warn_of_summary_rows(
                self.diagnostics, str(self.input_file), row_numbers.filter(summaries)
            )
        dropped_totals = totals & (self.options.totals == "drop")
        return dropped_totals | (summaries & (self.options.summaries == "drop"))


def streamed(batches: Callable[[], Iterable[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    def source(
        columns: list[str] | None, predicate: pl.Expr | None, *_: int | None
    ) -> Iterator[pl.DataFrame]:
        for batch in batches():
            batch = batch if predicate is None else batch.filter(predicate)
            yield batch if columns is None else batch.select(columns)

    return register_io_source(source, schema=schema)
