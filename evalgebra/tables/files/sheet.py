"""What delimited text and workbooks have in common."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.cells import SPACE
from evalgebra.tables.files.headers import SEARCHED_ROWS, Header
from evalgebra.tables.readings import Reading
from evalgebra.tables.sources import File


@attrs.frozen
class Sheet(abc.ABC):
    """A file whose columns have no types."""

    path: Path
    file: File

    @abc.abstractmethod
    def guess_header(self) -> Header: ...

    @abc.abstractmethod
    def batches(self, readings: Sequence[Reading]) -> Iterator[list[pl.Series]]:
        """The readings of some rows at a time."""

    @property
    def header_rows(self) -> range:
        """The rows, counted from 1, that could be the header."""
        declared = self.file.header_row
        return range(declared or 1, (declared or SEARCHED_ROWS) + 1)

    def totals(self, starts: pl.Series, numbers: pl.Series, end: str) -> pl.Series:
        """Which rows to drop as totals, by their first cell with text, which ``end`` follows."""
        found = starts.str.contains(f"(?i)^\\W*(grand |sub ?)?(totals?|sum)[ :]*{end}")
        if self.file.totals is None and found.any():
            raise DataError(
                f"row {numbers.filter(found)[0]} looks like a total of other rows; "
                "say what to do with File(totals='drop') or File(totals='keep')"
            )
        return found.fill_null(False) & (self.file.totals == "drop")

    def declared_missing(self, cells: pl.Series) -> pl.Series:
        """Which cells spell one of the file's own marks for missing, or the same number."""
        words = pl.Series(self.file.missing, dtype=pl.String).str.to_lowercase()
        text = cells.str.strip_chars(SPACE).str.to_lowercase()
        number = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        numbers = words.cast(pl.Float64, strict=False).drop_nulls()
        return (text.is_in(words.to_list()) | number.is_in(numbers.to_list())).fill_null(False)
