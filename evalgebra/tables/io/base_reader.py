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
from evalgebra.tables.diagnostics import file_messages
from evalgebra.tables.diagnostics.errors import ROUNDED_IDENTIFIER, UnreadableValue
from evalgebra.tables.diagnostics.sniffing import Row, looks_like_header, other_decimal_mark
from evalgebra.tables.diagnostics.warnings import Diagnostic, Diagnostics, current_diagnostics
from evalgebra.tables.engines.polars_parsing import Text, parse, parse_each
from evalgebra.tables.io.decompression import InputFile
from evalgebra.tables.io.header import Header, guess_header, header_has_column
from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    NumberOrTime,
    required_kind,
)
from evalgebra.tables.parsing.text_formats import FileTextFormat
from evalgebra.tables.parsing.values import DECIMAL_NUMBER, WHITESPACE
from evalgebra.tables.sources import File

ParsedRows: TypeAlias = tuple[pl.Series, list[pl.Series]]
"""The row numbers of some rows, and the column that each parser makes of them."""

_SEARCHED_ROWS = 100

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


@attrs.frozen(eq=False)
class Reader(abc.ABC):
    """Reads one file. A subclass finds the rows, and calls `parse_text` or `parse_values`."""

    input_file: InputFile
    options: File
    diagnostics: Diagnostics = attrs.field(factory=current_diagnostics, kw_only=True)
    columns_not_seen: set[str] = attrs.field(init=False, factory=set)
    """The wanted columns that `parsed_chunks` found in no row, in a format that has no header."""
    _text_formats: dict[ColumnParser, FileTextFormat] = attrs.field(init=False, factory=dict)

    @abc.abstractmethod
    def names(self) -> tuple[str, ...]:
        """The column names, for display. They are withheld if they could be a person's data."""

    @abc.abstractmethod
    def parsed_chunks(self, parsers: Sequence[ColumnParser]) -> Iterator[ParsedRows]: ...

    def has_column(self, column: str, others: Collection[str]) -> bool:
        """Return whether the file has this column. ``others`` help to find the header row."""
        return normalise_name(column) in map(normalise_name, self.names())

    def parse_text(
        self, text: Text, row_numbers: pl.Series, parser: ColumnParser, delimiter: str | None = None
    ) -> pl.Series:
        """Parse a column of text. A null is a blank value, which an option may fill."""
        text_format = self._text_format(parser, delimiter)
        if not self.options.missing:
            return parse(text.with_blanks(parser), row_numbers, parser, text_format)
        missing = self._declared_missing(text.series, text_format)
        present = Text(text.series.fill_null("").set(missing, None))
        return parse(present, row_numbers, parser, text_format)

    def parse_values(
        self,
        values: Sequence[object],
        row_numbers: pl.Series,
        parser: ColumnParser,
        missing: Collection[int] = (),
    ) -> pl.Series:
        """Parse values that each have their own type.

        None is a blank value, which an option may fill, except at the positions in ``missing``.
        """
        text_format = self._text_format(parser)
        if self.options.missing:
            text = pl.Series([None if v is None else str(v) for v in values], dtype=pl.String)
            missing = [*missing, *self._declared_missing(text, text_format).arg_true()]
        # Only numeric parsers are checked. The rest may see different text, such as value labels,
        # so the warning would depend on which parser a study chose.
        if required_kind(parser, "text") == "number" and not isinstance(parser, NumberOrTime):
            texts = {value for value in values if isinstance(value, str)}
            self._check_decimal_mark(parser.column, texts, texts, ".")
        with_blanks: list[object] = ["" if value is None else value for value in values]
        for position in missing:
            with_blanks[position] = None
        return parse_each(with_blanks, row_numbers, parser, text_format)

    def _text_format(self, parser: ColumnParser, delimiter: str | None = None) -> FileTextFormat:
        """How the column writes numbers and dates. It is cached, to notice mixed currencies."""
        # If `warn` referred to the reader, that cycle would keep a finished workbook in memory.
        subject, diagnostics = f"{self.input_file}: column {parser.column!r} ", self.diagnostics

        def warn(problem: str) -> None:
            diagnostics.append(Diagnostic(subject + problem, about="query"))

        text_format = FileTextFormat(self.options, parser, delimiter, warn)
        return self._text_formats.setdefault(parser, text_format)

    def _declared_missing(self, values: pl.Series, text_format: FileTextFormat) -> pl.Series:
        """Mark the values that `File.missing` lists, either as text or as an equal number."""
        words = {word.lower() for word in self.options.missing}
        text = values.str.strip_chars(WHITESPACE).str.to_lowercase()
        if codes := {float(word) for word in words if re.fullmatch(DECIMAL_NUMBER, word)}:
            # Only a value with the same significant digits can be the same number.
            digits = [re.sub(r"\D", "", f"{code:f}").strip("0") for code in codes]
            same_digits = text.str.replace_all(r"e.*|\D", "").str.strip_chars("0").is_in(digits)
            for spelling in text.filter(same_digits).unique():
                with contextlib.suppress(UnreadableValue):
                    whole = float(spelling) if re.fullmatch(r"-?\d+\.0", spelling) else None
                    if whole in codes or text_format.number(spelling) in codes:
                        words.add(spelling)
        return text.is_in(pl.Series(list(words), dtype=pl.String).implode()).fill_null(False)

    def _check_decimal_mark(
        self, column: str, values: Iterable[str], others: Collection[str], default: str
    ) -> None:
        """Warn if ``others`` suggest that the default decimal mark misreads one of ``values``."""
        if not self.options.decimal and (mark := other_decimal_mark(values, others, default)):
            self._warn(file_messages.misread_decimal_mark(column, mark, default))

    def _warn(self, problem: str) -> None:
        self.diagnostics.append(Diagnostic(f"{self.input_file}: " + problem))


class HeaderRowReader(Reader):
    """Reads a CSV file or a workbook, where titles and totals may lie around the table."""

    @abc.abstractmethod
    def header_candidates(self) -> Sequence[Header]:
        """List the rows that could be the header, sheet by sheet, from the fullest sheet down."""

    @abc.abstractmethod
    def rows_below(self, header: Header) -> Sequence[Row]:
        """Return the first few rows below a header, as text."""

    def guess_header(self) -> Header:
        """Guess the header of the fullest sheet, for display and for suggesting options."""
        candidates = self.header_candidates()
        return guess_header([each for each in candidates if each.sheet == candidates[0].sheet])

    def names(self) -> tuple[str, ...]:
        header = self.guess_header()
        show = self.options.names or looks_like_header(header.names, self.rows_below(header))
        return tuple(filter(None, header.names)) if show else ()

    def has_column(self, column: str, others: Collection[str]) -> bool:
        return header_has_column(column, others, self.header_candidates())

    @property
    def _searched_rows(self) -> range:
        """The numbers of the rows that could be the header, counted from 1."""
        declared = self.options.header_row
        return range(declared or 1, (declared or _SEARCHED_ROWS) + 1)

    def last_header_row(self, header: Header) -> int:
        return header.row + (self.options.extra_header_rows or 0)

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


def refuse_rounded_ids(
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


def lazy_frame_from(
    chunks: Callable[[], Iterable[pl.DataFrame]], schema: pl.Schema
) -> pl.LazyFrame:
    """Make a lazy frame that asks for its rows as it needs them, so that memory stays bounded."""

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, *_: int | None
    ) -> Iterator[pl.DataFrame]:
        for chunk in chunks():
            chunk = chunk if predicate is None else chunk.filter(predicate)
            yield chunk if columns is None else chunk.select(columns)

    return register_io_source(source, schema=schema)
