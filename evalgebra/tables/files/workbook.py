"""Excel workbooks. Each cell keeps its own type, whatever the others in its column hold."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Literal

import fastexcel
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.engines.polars_cells import parse_each
from evalgebra.tables.faults import shielded
from evalgebra.tables.files.headers import Header, find_header, guess_header
from evalgebra.tables.files.notation import FileNotation
from evalgebra.tables.files.sheet import Sheet
from evalgebra.tables.names import fold, locate
from evalgebra.tables.readings import Reading

_DAMAGED = "the file is not a workbook that can be read"


class Workbook(Sheet):
    def guess_header(self) -> Header:
        return guess_header(next(iter(self.sheets().values()), []))

    def batches(self, readings: Sequence[Reading]) -> Iterator[list[pl.Series]]:
        wanted = dict.fromkeys(reading.column for reading in readings)
        sheet, header = self._find(wanted)
        text, number, truth, time = (
            self._load(sheet, dtype)[header.row :]
            for dtype in ("string", "float", "boolean", "datetime")
        )
        filled = text.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
        numbers = filled.arg_true() + header.row + 1
        cells: dict[str, list[object]] = {}
        for name in wanted:
            position = locate(name, header.names)
            views = [
                view.to_series(position).filter(filled) for view in (text, number, truth, time)
            ]
            cells[name] = list(map(_cell, self.declared_missing(views[0]), *views))
        notation = FileNotation(self.file)
        yield [parse_each(cells[r.column], numbers, r, notation) for r in readings]

    def sheets(self) -> dict[str, list[Header]]:
        """The rows that could be the header, in the declared sheet or in each that has any."""
        names = shielded(lambda: self._open().sheet_names, _DAMAGED)
        if self.file.sheet is not None:
            chosen = [name for name in names if fold(name) == fold(self.file.sheet)]
            if not chosen:
                raise DataError(f"there is no sheet {self.file.sheet!r}, only {names}")
            names = [self.file.sheet] if self.file.sheet in chosen else chosen
        found = {name: self._candidates(name) for name in names}
        return {name: rows for name, rows in found.items() if any(row.named for row in rows)}

    def _find(self, wanted: Collection[str]) -> tuple[str, Header]:
        sheets = self.sheets()
        fitting = [name for name, rows in sheets.items() if any(not r.lacks(wanted) for r in rows)]
        if len(fitting) > 1:
            raise DataError(f"the sheets {fitting} all fit; choose one with File(sheet=...)")
        header = find_header([row for name in fitting or sheets for row in sheets[name]], wanted)
        return fitting[0], header

    def _candidates(self, sheet: str) -> list[Header]:
        first, last = self.header_rows[0], self.header_rows[-1]
        rows = self._load(sheet, "string")[first - 1 : last].fill_null("").rows()
        return [Header(n, tuple(map(str.strip, row))) for n, row in enumerate(rows, start=first)]

    def _open(self) -> fastexcel.ExcelReader:
        # From a path, the format would be told by the name of the file.
        return fastexcel.read_excel(self.path.read_bytes())

    def _load(
        self, sheet: str, dtype: Literal["string", "float", "boolean", "datetime"]
    ) -> pl.DataFrame:
        """A sheet with every cell forced to one type, and null where that fails."""
        return shielded(
            lambda: (
                self._open()
                .load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
                .to_polars()
            ),
            _DAMAGED,
        )


def _cell(missing: bool, text: object, number: object, truth: object, time: object) -> object:
    """A cell's own type shows in what it can be forced to: only a number has a truth value."""
    if missing:
        return None
    if truth is not None:
        return number
    return text if time is None else time
