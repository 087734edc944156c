"""Find the header and the total rows, in the same way for CSV files and workbooks."""

from __future__ import annotations

import abc
import re
from collections.abc import Collection, Sequence

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import file_messages, sniffing
from evalgebra.tables.diagnostics.header_hints import guess_header
from evalgebra.tables.diagnostics.sniffing import Row
from evalgebra.tables.io.base_reader import Reader
from evalgebra.tables.io.header import Header
from evalgebra.tables.io.header_search import SEARCHED_ROWS, find_header, header_has_column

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


class SheetReader(Reader):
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
        show = self.file.names or sniffing.looks_like_header(header.names, self.rows_below(header))
        return tuple(filter(None, header.names)) if show else ()

    def has(self, column: str, others: Collection[str]) -> bool:
        # The search omits this column, so that a data row with its name cannot become the header.
        candidates = self.candidates()
        return header_has_column(column, find_header(candidates, others), candidates)

    @property
    def header_rows(self) -> range:
        """The numbers of the rows that could be the header, counted from 1."""
        declared = self.file.header_row
        return range(declared or 1, (declared or SEARCHED_ROWS) + 1)

    def summary_rows(self, first_fields: pl.Series, row_numbers: pl.Series, end: str) -> pl.Series:
        """Mark the totals and summaries to drop. The regex ``end`` follows a word like Total."""

        def starts_with(words: str) -> pl.Series:
            pattern = f"(?i)^\\W*({words}) *(\\(.*?\\))?[ :]*{end}"
            return first_fields.str.contains(pattern).fill_null(False)

        totals = starts_with(_TOTALS)
        summaries = starts_with(f"{_SUMMARIES}|{_AMBIGUOUS_SUMMARIES}")
        if self.file.totals is None and totals.any():
            raise DataError(file_messages.total_row(row_numbers.filter(totals)[0]))
        if self.file.summaries is None and starts_with(_SUMMARIES).any():
            file_messages.warn_of_summary_rows(
                self.diagnostics, str(self.stored), row_numbers.filter(summaries)
            )
        dropped_totals = totals & (self.file.totals == "drop")
        return dropped_totals | (summaries & (self.file.summaries == "drop"))
