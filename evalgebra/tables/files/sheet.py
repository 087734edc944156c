"""What delimited text and workbooks have in common."""

from __future__ import annotations

import abc
import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.cells import PLAIN_NUMBER, SPACE, Notation
from evalgebra.tables.faults import Unreadable
from evalgebra.tables.files.headers import SEARCHED_ROWS, Header
from evalgebra.tables.readings import ColumnReading
from evalgebra.tables.sources import File


@attrs.frozen
class Sheet(abc.ABC):
    """A file whose columns have no types."""

    path: Path
    file: File

    @abc.abstractmethod
    def guess_header(self) -> Header: ...

    @abc.abstractmethod
    def batches(self, readings: Sequence[ColumnReading]) -> Iterator[list[pl.Series]]:
        """The readings of some rows at a time."""

    @property
    def header_rows(self) -> range:
        """The rows, counted from 1, that could be the header."""
        declared = self.file.header_row
        return range(declared or 1, (declared or SEARCHED_ROWS) + 1)

    def totals(self, starts: pl.Series, numbers: pl.Series, end: str) -> pl.Series:
        """Which rows to drop as totals, by their first cell with text, which ``end`` follows."""
        found = starts.str.contains(
            f"(?i)^\\W*(grand |sub ?)?(totals?|sum) *(\\(.*?\\))?[ :]*{end}"
        )
        if self.file.totals is None and found.any():
            raise DataError(
                f"row {numbers.filter(found)[0]} looks like a total of other rows; "
                "say what to do with File(totals='drop') or File(totals='keep')"
            )
        return found.fill_null(False) & (self.file.totals == "drop")

    def declared_missing(self, cells: pl.Series, notation: Notation) -> pl.Series:
        """Which cells spell one of the file's own marks for missing, or the same number."""
        words = {word.lower() for word in self.file.missing}
        text = cells.str.strip_chars(SPACE).str.to_lowercase()
        if numbers := {float(word) for word in words if re.fullmatch(PLAIN_NUMBER, word)}:
            # Only a cell with the same significant digits can be the same number.
            digits = [re.sub(r"\D", "", f"{number:f}").strip("0") for number in numbers]
            alike = text.str.replace_all(r"e.*|\D", "").str.strip_chars("0").is_in(digits)
            for spelling in text.filter(alike).unique():
                with contextlib.suppress(Unreadable):
                    words |= {spelling} if notation.number(spelling) in numbers else set()
        return text.is_in(pl.Series(list(words), dtype=pl.String).implode()).fill_null(False)
