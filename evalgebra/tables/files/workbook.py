"""Excel workbooks. Each cell keeps its own type, whatever the others in its column hold."""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection, Iterator, Sequence
from typing import Literal

import fastexcel
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.cells import MISSING
from evalgebra.tables.engines.polars_cells import parse_each
from evalgebra.tables.faults import Unreadable, shielded
from evalgebra.tables.files.formulas import broken_cells
from evalgebra.tables.files.headers import Header, find_header, guess_header
from evalgebra.tables.files.notation import FileNotation
from evalgebra.tables.files.sheet import Sheet
from evalgebra.tables.names import fold, locate
from evalgebra.tables.readings import ColumnReading

_Forced = Literal["string", "float", "boolean", "datetime"]

_DAMAGED = "the file is not a workbook that can be read"
_BROKEN = (
    "holds a formula that failed or was never calculated; open and save the workbook, or declare "
    "the error with File(missing=[...])"
)


class Workbook(Sheet):
    def guess_header(self) -> Header:
        return guess_header(next(iter(self.sheets().values()), []))

    def batches(self, readings: Sequence[ColumnReading]) -> Iterator[list[pl.Series]]:
        wanted = dict.fromkeys(reading.column for reading in readings)
        sheet, header = self._find(wanted)
        positions = {name: locate(name, header.names) for name in wanted}
        self._check_formulas(sheet, header, positions)
        views = [
            self._load(sheet, dtype)[header.row :]
            for dtype in ("string", "float", "boolean", "datetime")
        ]
        trimmed = pl.all().str.strip_chars().replace("", None)
        labels = views[0].select(pl.coalesce(trimmed)).to_series()
        numbers = pl.int_range(len(labels), eager=True) + header.row + 1
        kept = labels.is_not_null() & ~self.totals(labels, numbers, "$")
        if header.named > 1:
            # Tables that were pasted end to end repeat their header.
            texts = (view.str.strip_chars().fill_null("") for view in views[0])
            repeats = [column == name for column, name in zip(texts, header.names, strict=True)]
            kept &= ~functools.reduce(operator.and_, repeats)
        notation = FileNotation(self.file)
        cells: dict[str, list[object]] = {}
        for name, position in positions.items():
            text, *typed = (view.to_series(position).filter(kept) for view in views)
            cells[name] = list(map(_cell, self.declared_missing(text, notation), text, *typed))
        numbers = numbers.filter(kept)
        yield [parse_each(cells[r.column], numbers, r, notation) for r in readings]

    def sheets(self) -> dict[str, list[Header]]:
        """The rows that could be the header in each sheet that may be meant, the fullest first."""
        names = shielded(lambda: self._open().sheet_names, _DAMAGED)
        if self.file.sheet is not None:
            chosen = [name for name in names if fold(name) == fold(self.file.sheet)]
            if not chosen:
                raise DataError(f"there is no sheet {self.file.sheet!r}, only {names}")
            names = [self.file.sheet] if self.file.sheet in chosen else chosen
        found = {name: self._candidates(name) for name in names}
        sizes = {name: sum(row.named for row in rows) for name, rows in found.items()}
        return {name: found[name] for name in sorted(names, key=lambda n: -sizes[n]) if sizes[name]}

    def _find(self, wanted: Collection[str]) -> tuple[str, Header]:
        sheets = self.sheets()
        fitting = [name for name, rows in sheets.items() if any(not r.lacks(wanted) for r in rows)]
        # If each run took the sheet that suits it, one person could be in two disjoint slices.
        near = [
            name
            for name, rows in sheets.items()
            if name in fitting or len(guess_header(rows).lacks(wanted)) < len(wanted)
        ]
        if fitting and len(near) > 1:
            raise DataError(
                f"the sheets {near} could all be meant; choose one with File(sheet=...)"
            )
        header = find_header([row for name in fitting or sheets for row in sheets[name]], wanted)
        return fitting[0], header

    def _candidates(self, sheet: str) -> list[Header]:
        first, last = self.header_rows[0], self.header_rows[-1]
        rows = self._load(sheet, "string")[first - 1 : last].fill_null("").rows()
        return [Header(n, tuple(map(str.strip, row))) for n, row in enumerate(rows, start=first)]

    def _check_formulas(self, sheet: str, header: Header, positions: dict[str, int]) -> None:
        excused = MISSING - {""} | {word.lower() for word in self.file.missing}
        broken = shielded(lambda: broken_cells(self.path, sheet), _DAMAGED)
        places = [p for p, error in broken.items() if error.lower() not in excused]
        if places:
            columns = self._sheet(sheet, "string").available_columns()
            names = {columns[position].absolute_index: name for name, position in positions.items()}
            for column, row in places:
                if column in names and row > header.row:
                    raise Unreadable(_BROKEN).at(names[column], row)

    def _open(self) -> fastexcel.ExcelReader:
        # From a path, the format would be told by the name of the file.
        return fastexcel.read_excel(self.path.read_bytes())

    def _sheet(self, name: str, dtype: _Forced) -> fastexcel.ExcelSheet:
        return self._open().load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)

    def _load(self, sheet: str, dtype: _Forced) -> pl.DataFrame:
        """A sheet with every cell forced to one type, and null where that fails."""
        return shielded(lambda: self._sheet(sheet, dtype).to_polars(), _DAMAGED)


def _cell(missing: bool, text: object, number: object, truth: object, time: object) -> object:
    """A cell's own type shows in what it can be forced to: only a number has a truth value."""
    if missing:
        return None
    if truth is not None:
        return number
    return text if time is None else time
