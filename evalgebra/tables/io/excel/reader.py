"""Excel workbooks. Each cell keeps its own type, whatever the others in its column hold."""

from __future__ import annotations

import datetime as dt
import functools
import importlib.util
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Literal

import attrs
import fastexcel
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import UnreadableValue, redact_errors
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.diagnostics.sniffing import SAMPLE_ROWS, Row
from evalgebra.tables.io.base_reader import Batch
from evalgebra.tables.io.excel.sheet_xml import (
    FailedAndMergedCells,
    find_failed_and_merged_cells,
    loadable,
)
from evalgebra.tables.io.header_search import (
    Header,
    find_header,
    guess_header,
    header_names,
    naming_any,
)
from evalgebra.tables.io.sheet_reader import SheetReader, refuse_rounded
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    NumberOrTime,
    target_kind,
)
from evalgebra.tables.parsing.values import MISSING, may_be_rounded

_Forced = Literal["string", "float", "boolean", "datetime", "duration"]
_TIMES = ("datetime", "duration")

_DAMAGED = "the file is not a workbook that can be read: it is damaged, or has a password"
_ERROR_CODE = r"#(DIV/0|NUM|REF|VALUE|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY)!|#NAME\?"
_LONGEST_DURATION = dt.timedelta(days=366)
"""Excel stores a duration as a time in its first year."""


@attrs.frozen
class WorkbookReader(SheetReader):
    def candidates(self) -> Sequence[Header]:
        return next(iter(self.sheets().values()), [])

    def has(self, column: str, others: Collection[str]) -> bool:
        rows = [row for rows in self.sheets().values() for row in rows]
        return header_names(column, self.find_header(others), rows)

    def rows_below(self, header: Header) -> Sequence[Row]:
        return self._text(header.sheet).slice(header.row, SAMPLE_ROWS).rows()

    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]:
        wanted = dict.fromkeys(parser.column for parser in parsers)
        header = self.find_header(wanted)
        with self.doubting(header, self.rows_below(header)):
            numbers = self._people(header)
            marks = redact_errors(lambda: self._marks(header.sheet), _DAMAGED)
            values = [self._column(header, numbers, marks, parser) for parser in parsers]
        yield numbers, values

    def sheets(self) -> dict[str, list[Header]]:
        """The rows that could be the header in each sheet that may be meant, the fullest first."""
        names = self._book.sheet_names
        if self.file.sheet is not None:
            chosen = [name for name in names if fold(name) == fold(self.file.sheet)]
            if not chosen:
                raise DataError(f"there is no sheet {self.file.sheet!r}, only {names}")
            names = [self.file.sheet] if self.file.sheet in chosen else chosen
        sizes = {name: sum(row.named for row in self._top(name)) for name in names}
        filled = sorted(filter(sizes.get, names), key=lambda name: -sizes[name])
        if self.file.names:
            row = self.file.header_row or 0
            return {name: [Header(row, self.file.names, sheet=name)] for name in filled}
        return {name: self._top(name) for name in filled}

    def find_header(self, wanted: Collection[str]) -> Header:
        """Runs that share a column must share a sheet, so `find_header`'s order spans them all."""
        sheets = self.sheets()
        fitting = [name for name, rows in sheets.items() if any(not r.lacks(wanted) for r in rows)]
        if not fitting:
            return find_header([row for rows in sheets.values() for row in rows], wanted)
        width = max(row.width for row in sheets[fitting[0]] if not row.lacks(wanted))
        # A header that is also its sheet's guess stops any rival run by that, whatever the widths.
        is_plain = not guess_header(sheets[fitting[0]]).lacks(wanted)
        near = [
            name
            for name, rows in sheets.items()
            if name in fitting
            or naming_any([guess_header(rows)], wanted)
            or (not is_plain and any(row.width >= width for row in naming_any(rows, wanted)))
        ]
        if len(near) > 1:
            raise DataError(
                f"the sheets {near} could all be meant; choose one, as in "
                + file_options(sheet=near[0])
            )
        return find_header(sheets[fitting[0]], wanted)

    def _top(self, sheet: str) -> list[Header]:
        first = self.header_rows.start
        rows = self._text(sheet).slice(first - 1, len(self.header_rows)).rows()
        return [Header(number, row, sheet=sheet) for number, row in enumerate(rows, start=first)]

    def _people(self, header: Header) -> pl.Series:
        """The numbers of the rows that are neither blank, nor titles, nor asides."""
        text, last_title = self._text(header.sheet), header.row + (self.file.extra_header_rows or 0)
        if len(header.names) != text.width and self.file.names:
            raise DataError(f"the sheet has {text.width} columns, and {len(header.names)} names")
        starts = text.select(pl.coalesce(pl.all().replace("", None))).to_series()
        numbers = pl.int_range(1, len(text) + 1, eager=True)
        kept = starts.is_not_null() & (numbers > last_title)
        kept &= kept.cum_sum(reverse=True) > (self.file.footer_rows or 0)
        for title in text[max(header.row - 1, 0) : last_title].rows() if header.named > 1 else ():
            # Tables that were pasted end to end repeat their header.
            same = (pl.nth(position) == name for position, name in enumerate(title))
            kept &= ~text.select(pl.all_horizontal(same)).to_series()
        return numbers.filter(kept & ~self.asides(starts.set(~kept, None), numbers, "$"))

    def _column(
        self,
        header: Header,
        numbers: pl.Series,
        marks: FailedAndMergedCells,
        parser: ColumnParser,
    ) -> pl.Series:
        sheet, position = header.sheet, header.position(parser.column)
        cells, people = self._cells(sheet, position, parser), set(numbers)
        columns = self._columns[sheet]
        column, broken = columns[position], dict(marks.broken)
        for (left, top), (right, bottom) in marks.merged if self.file.merged != "first" else ():
            spanned = range(top + (left == column), min(bottom, len(cells)) + 1)
            rows = [row for row in spanned if row in people] if left <= column <= right else []
            # A note or a heading, alone in its row, is nobody's value.
            is_note = rows == [top] and sum(map(bool, self._text(sheet).row(top - 1))) == 1
            if not rows or left not in columns or (is_note and self.file.merged is None):
                continue
            value = self._cells(sheet, columns.index(left), parser, slice(top - 1, top))[0]
            if value is None and (left, top) not in broken:
                continue
            if self.file.merged is None or top not in people:
                raise UnreadableValue(_merged(top in people)).at(parser.column, rows[0])
            for row in rows:
                cells[row - 1] = value
            if (left, top) in broken:
                broken |= {(column, row): broken[left, top] for row in rows}
        errors = {row: code for (at, row), code in broken.items() if at == column}
        excused = MISSING - {""} | {word.lower() for word in self.file.missing}
        for row, code in errors.items():
            # A row of nothing but errors looks blank.
            seems_blank = row > header.row + (self.file.extra_header_rows or 0) and (
                row > len(cells) or not any(self._text(sheet).row(row - 1))
            )
            if code.lower() not in excused and (row in people or seems_blank):
                raise UnreadableValue(_failed(code)).at(parser.column, row)
        absent = numbers.is_in(pl.Series(list(errors), dtype=pl.Int64).implode())
        kept = [cells[row - 1] for row in numbers]
        values = self.read(kept, numbers, parser, self.notation(parser), absent)
        if isinstance(parser, Identifier):
            refuse_rounded(kept, values, numbers, parser, may_be_rounded)
        return values

    def _cells(
        self, sheet: str, position: int, parser: ColumnParser, rows: slice = slice(None)
    ) -> list[object]:
        """A cell's own type shows in what it can be forced to: only a number has a truth value."""

        def forced(dtype: _Forced) -> list[object]:
            name, text = self._text(sheet).columns[position], self._text(sheet).to_series(position)
            if dtype in _TIMES and name not in self._with_times(sheet):
                return [None] * len(text[rows])
            return self._frame(sheet, dtype)[name][rows].to_list()

        views = zip(
            forced("string"), forced("float"), forced("boolean"), forced("datetime"), strict=True
        )
        cells = [(time or text) if truth is None else number for text, number, truth, time in views]
        # The notation says what a count of days or a duration means, as it does in text.
        if target_kind(parser, "text") == "time":
            return [repr(cell) if isinstance(cell, float) else cell for cell in cells]
        # What only orders rows can take an early date as it is, and so needs no unit of duration.
        timed = isinstance(parser, NumberOrTime) and self.file.durations is None
        numeric = target_kind(parser, "text") == "number" and not timed
        if numeric and any(isinstance(cell, dt.date) for cell in cells):
            return list(map(_as_duration, cells, forced("duration")))
        return cells

    def _marks(self, sheet: str) -> FailedAndMergedCells:
        marks = find_failed_and_merged_cells(self._content, sheet)
        if marks is not None or importlib.util.find_spec("pyarrow") is None:
            return marks or FailedAndMergedCells()
        loaded = self._load(sheet, "string")
        columns, errors = loaded.available_columns(), loaded.to_arrow_with_errors()[1]
        failed = (e for e in (errors.errors if errors else []) if "Error(NA)" not in e.detail)
        return FailedAndMergedCells(
            {(columns[e.position[1]].absolute_index, e.position[0] + 1): "" for e in failed}
        )

    @functools.cached_property
    def _content(self) -> bytes:
        whole = self.stored.whole()
        return redact_errors(
            lambda: whole.read_bytes() if isinstance(whole, Path) else whole, _DAMAGED
        )

    @functools.cached_property
    def _book(self) -> fastexcel.ExcelReader:
        # From a path, the format would be told by the name of the file.
        return redact_errors(
            lambda: fastexcel.read_excel(loadable(self._content, self.file.sheet)), _DAMAGED
        )

    @functools.cached_property
    def _frames(self) -> dict[tuple[str, _Forced | None], pl.DataFrame]:
        return {}

    @functools.cached_property
    def _columns(self) -> dict[str, list[int]]:
        """Where in its sheet each column of a frame lies."""
        return {}

    def _load(self, sheet: str, dtype: _Forced) -> fastexcel.ExcelSheet:
        # fastexcel fails on taking a number below about -10**11 for a time, in any column.
        names = self._with_times(sheet) if dtype in _TIMES else None
        return self._book.load_sheet(
            sheet,
            header_row=None,
            skip_rows=0,
            dtypes=dtype,
            use_columns=None if names is None else lambda column: column.name in names,
        )

    def _with_times(self, sheet: str) -> set[str]:
        """The names of the columns in which some cell may be a time."""
        if sheet not in self._timed:
            found = self._text(sheet).select(pl.all().str.contains(r"^\W?\d{4,}-\d\d-|^PT").any())
            self._timed[sheet] = {column.name for column in found if column.item()}
        return self._timed[sheet]

    @functools.cached_property
    def _timed(self) -> dict[str, set[str]]:
        return {}

    def _frame(self, sheet: str, dtype: _Forced) -> pl.DataFrame:
        """A sheet with every cell forced to one type, and null where that fails."""
        if (sheet, dtype) not in self._frames:
            loaded = redact_errors(lambda: self._load(sheet, dtype), _DAMAGED)
            self._columns[sheet] = [each.absolute_index for each in loaded.available_columns()]
            self._frames[sheet, dtype] = redact_errors(loaded.to_polars, _DAMAGED)
        return self._frames[sheet, dtype]

    def _text(self, sheet: str) -> pl.DataFrame:
        if (sheet, None) not in self._frames:
            trimmed = pl.all().str.strip_chars().fill_null("")
            self._frames[sheet, None] = self._frame(sheet, "string").select(trimmed)
        return self._frames[sheet, None]


def _as_duration(cell: object, elapsed: object) -> object:
    if isinstance(elapsed, dt.timedelta) and dt.timedelta() <= elapsed < _LONGEST_DURATION:
        minutes, seconds = divmod(elapsed.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell


def _merged(with_data: bool) -> str:
    if not with_data:
        return "is merged with a cell that is no data; to leave it blank, set " + file_options(
            merged="first"
        )
    return (
        "is merged with other cells; give each of them the value with "
        + file_options(merged="fill")
        + ", or leave all but the first blank with "
        + file_options(merged="first")
    )


def _failed(code: str) -> str:
    if re.fullmatch(_ERROR_CODE, code):
        return (
            "holds a formula that failed; correct it, or take its error for a missing value with "
            + file_options(missing=[code])
        )
    return (
        "holds a formula that failed or was never calculated; open, correct and save the workbook"
    )
