"""What delimited text and workbooks have in common: rows that are not people."""

from __future__ import annotations

import abc
import contextlib
import re
from collections.abc import Callable, Collection, Iterator, Sequence

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import sniffing
from evalgebra.tables.diagnostics.errors import ROUNDED_IDENTIFIER, UnreadableValue
from evalgebra.tables.diagnostics.messages import (
    RowNumber,
    either,
    file_options,
    message_of,
    parts_of,
    row,
)
from evalgebra.tables.diagnostics.sniffing import Row
from evalgebra.tables.io.base_reader import Reader
from evalgebra.tables.io.header_search import (
    SEARCHED_ROWS,
    Header,
    find_header,
    guess_header,
    header_names,
)
from evalgebra.tables.parsing.column_parsers import Identifier

_TOTALS = "grand total|grand totals|grand sum|sub ?total|sub ?totals|sub ?sum|total|totals|sum"
_SUMMARIES = (
    "average|averages|avg|mean|means|median|standard deviation|std\\.? ?dev\\.?|stdev|variance|"
    "minimum|maximum|overall|gesamt|gesamtergebnis|summe|mittelwert|moyenne|promedio|totale|totaal"
)
_MINOR_SUMMARIES = "sd|std|se|sem|min|max|count|range|iqr"
"""These can be names or codes too, so they raise no doubt alone."""

_A_SUMMARY = "like a summary of other rows, which would be counted as a person"

SUMMARY_WORDS = tuple(re.findall(r"(?:^|\|)([a-z]+)", f"{_TOTALS}|{_SUMMARIES}|{_MINOR_SUMMARIES}"))
"""`SheetReader.asides` finds no row whose first word starts with none of these."""


class SheetReader(Reader):
    """A file whose columns have no types, and whose header must be found."""

    @abc.abstractmethod
    def candidates(self) -> Sequence[Header]:
        """The rows that could be the header."""

    @abc.abstractmethod
    def rows_below(self, header: Header) -> Sequence[Row]:
        """The first few, as text."""

    def guess_header(self) -> Header:
        return guess_header(self.candidates())

    def names(self) -> tuple[str, ...]:
        header = self.guess_header()
        sure = self.file.names or sniffing.looks_like_header(header.names, self.rows_below(header))
        return tuple(filter(None, header.names)) if sure else ()

    def has(self, column: str, others: Collection[str]) -> bool:
        # The header is found without this column, or a record that spells it could be chosen.
        candidates = self.candidates()
        return header_names(column, find_header(candidates, others), candidates)

    @property
    def header_rows(self) -> range:
        """The rows, counted from 1, that could be the header."""
        declared = self.file.header_row
        return range(declared or 1, (declared or SEARCHED_ROWS) + 1)

    @contextlib.contextmanager
    def doubting(self, header: Header, below: Sequence[Row]) -> Iterator[None]:
        """Warn of first rows that look like more of the header, and so explain an error in them."""
        count = (
            sniffing.count_extra_header_rows(below) if self.file.extra_header_rows is None else 0
        )
        rows = range(header.row + 1, header.row + 1 + count)
        problem = (
            f"{_rows_look(list(map(str, rows)))} like more of the header, such as questions or "
            "units; if so, set "
            + file_options(extra_header_rows=count)
            + ", and if not, "
            + file_options(extra_header_rows=0)
        )
        if count:
            self.doubt(problem)
        try:
            yield
        except DataError as error:
            if not any(RowNumber(each) in parts_of(message_of(error)) for each in rows):
                raise
            error.args = (problem,)
            raise

    def asides(self, starts: pl.Series, numbers: pl.Series, end: str) -> pl.Series:
        """Which rows to drop as totals or summaries, by their first text, which ``end`` follows."""

        def led_by(words: str) -> pl.Series:
            pattern = f"(?i)^\\W*({words}) *(\\(.*?\\))?[ :]*{end}"
            return starts.str.contains(pattern).fill_null(False)

        totals, summaries = led_by(_TOTALS), led_by(f"{_SUMMARIES}|{_MINOR_SUMMARIES}")
        if self.file.totals is None and totals.any():
            raise DataError(
                row(numbers.filter(totals)[0])
                + " looks like a total of other rows; say what to do with "
                + either("totals", "drop", "keep")
            )
        told = any(_A_SUMMARY in doubt.message for doubt in self.raised)
        if self.file.summaries is None and not told and led_by(_SUMMARIES).any():
            self.doubt(
                f"{_rows_look(numbers.filter(summaries).head(11).cast(pl.String).to_list())} "
                f"{_A_SUMMARY}; say what to do with " + either("summaries", "drop", "keep")
            )
        return (totals & (self.file.totals == "drop")) | (
            summaries & (self.file.summaries == "drop")
        )


def refuse_rounded(
    cells: Sequence[object],
    identities: pl.Series,
    rows: pl.Series,
    parser: Identifier,
    is_rounded: Callable[[float], bool],
) -> None:
    """Refuse identifiers that the file's format may have rounded, unless they are missing."""
    for position, cell in enumerate(cells):
        if isinstance(cell, float) and is_rounded(cell) and identities[position] is not None:
            raise UnreadableValue(ROUNDED_IDENTIFIER).at(parser.column, rows[position])


def _rows_look(rows: Sequence[str]) -> str:
    if len(rows) < 2:
        return f"row {''.join(rows)} looks"
    return f"rows {', '.join(rows[:-1])} and {'others' if len(rows) > 10 else rows[-1]} look"
