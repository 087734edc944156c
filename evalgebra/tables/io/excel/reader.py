"""The reader for workbooks. Each cell keeps its own type, whatever the rest of its column is."""

from __future__ import annotations

import datetime as dt
import functools
import importlib.util
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import attrs
import fastexcel
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import UnreadableValue, redact_errors
from evalgebra.tables.diagnostics.file_messages import (
    extra_header_hint,
    failed_formula,
    merged_cell,
)
from evalgebra.tables.diagnostics.sniffing import SAMPLE_ROWS, Row
from evalgebra.tables.io.base_reader import HeaderRowReader, ParsedRows, refuse_rounded_ids
from evalgebra.tables.io.excel.xml_checks import (
    FailedAndMergedCells,
    find_failed_and_merged_cells,
    prepare_workbook,
)
from evalgebra.tables.io.header import Header, find_header
from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    NumberOrTime,
    required_kind,
)
from evalgebra.tables.parsing.values import ALWAYS_MISSING, may_be_rounded

_CellType = Literal["string", "float", "boolean", "datetime", "duration"]
_TIMES = ("datetime", "duration")

_DAMAGED = "the file is not a workbook that can be read: it is damaged, or has a password"
_LONGEST_DURATION = dt.timedelta(days=366)
"""Excel stores a duration as a time in its first year."""


@attrs.frozen(eq=False)
class WorkbookReader(HeaderRowReader):
    def header_candidates(self) -> Sequence[Header]:
        if self.options.names:
            row = self.options.header_row or 0
            return [Header(row, self.options.names, sheet=name) for name in self.sheets]
        return [header for sheet in self.sheets.values() for header in self._top_rows(sheet)]

    def rows_below(self, header: Header) -> Sequence[Row]:
        return self.sheets[header.sheet].text.slice(header.row, SAMPLE_ROWS).rows()

    def parsed_chunks(self, parsers: Sequence[ColumnParser]) -> Iterator[ParsedRows]:
        header = find_header(self.header_candidates(), dict.fromkeys(p.column for p in parsers))
        with extra_header_hint(self.options, header.row, self.rows_below(header), self._warn):
            row_numbers = self._data_rows(header)
            failed_or_merged = redact_errors(
                lambda: self._failed_and_merged(header.sheet), _DAMAGED
            )
            columns = [
                self._column(header, row_numbers, failed_or_merged, parser) for parser in parsers
            ]
        yield row_numbers, columns

    @functools.cached_property
    def sheets(self) -> dict[str, _Sheet]:
        """The sheets that could hold the table, by name, starting with the fullest."""
        declared = self.options.sheet
        # Given a path, fastexcel would infer the format from the file's extension.
        book = redact_errors(
            lambda: fastexcel.read_excel(prepare_workbook(self._content, declared)), _DAMAGED
        )
        names = book.sheet_names
        if declared is not None:
            matching = [name for name in names if normalise_name(name) == normalise_name(declared)]
            if not matching:
                raise DataError(f"there is no sheet {declared!r}, only {names}")
            names = [declared] if declared in matching else matching
        sheets = redact_errors(lambda: [_Sheet(book, name) for name in names], _DAMAGED)
        sizes = {sheet: sum(row.name_count for row in self._top_rows(sheet)) for sheet in sheets}
        nonempty = sorted(filter(sizes.get, sheets), key=lambda sheet: -sizes[sheet])
        return {sheet.name: sheet for sheet in nonempty}

    @functools.cached_property
    def _content(self) -> bytes:
        data = self.input_file.path_or_bytes()
        return redact_errors(data.read_bytes, _DAMAGED) if isinstance(data, Path) else data

    def _top_rows(self, sheet: _Sheet) -> list[Header]:
        first = self._searched_rows.start
        rows = sheet.text.slice(first - 1, len(self._searched_rows)).rows()
        return [Header(number, row, sheet=sheet.name) for number, row in enumerate(rows, first)]

    def _data_rows(self, header: Header) -> pl.Series:
        """List the row numbers, except those of blanks, headers, footers and dropped summaries."""
        text, last_header_row = self.sheets[header.sheet].text, self.last_header_row(header)
        if len(header.names) != text.width and self.options.names:
            raise DataError(f"the sheet has {text.width} columns, and {len(header.names)} names")
        first_cells = text.select(pl.coalesce(pl.all().replace("", None))).to_series()
        row_numbers = pl.int_range(1, len(text) + 1, eager=True)
        kept = first_cells.is_not_null() & (row_numbers > last_header_row)
        kept &= kept.cum_sum(reverse=True) > (self.options.footer_rows or 0)
        if header.name_count > 1:
            # Tables that were pasted end to end repeat their header.
            for names in text[max(header.row - 1, 0) : last_header_row].rows():
                same = (pl.nth(position) == name for position, name in enumerate(names))
                kept &= ~text.select(pl.all_horizontal(same)).to_series()
        kept &= ~self.summary_rows(first_cells.set(~kept, None), row_numbers, "$")
        return row_numbers.filter(kept)

    def _column(
        self,
        header: Header,
        row_numbers: pl.Series,
        failed_or_merged: FailedAndMergedCells,
        parser: ColumnParser,
    ) -> pl.Series:
        sheet, position = self.sheets[header.sheet], header.position(parser.column)
        cells, data_rows = self._cells(sheet, position, parser), set(row_numbers)
        column = sheet.column_numbers[position]
        errors = {row: code for (at, row), code in failed_or_merged.failed.items() if at == column}
        if self.options.merged != "first":
            for row, value, error in self._merged_cells(
                sheet, column, data_rows, failed_or_merged, parser
            ):
                cells[row - 1] = value
                if error is not None:
                    errors[row] = error
        means_missing = ALWAYS_MISSING - {""} | {word.lower() for word in self.options.missing}
        for row, code in errors.items():
            # A row that holds only errors looks blank, so it is not among the data rows.
            seems_blank = row > self.last_header_row(header) and not sheet.count_filled(row)
            if code.lower() not in means_missing and (row in data_rows or seems_blank):
                raise UnreadableValue(failed_formula(code)).at(parser.column, row)
        values = [cells[row - 1] for row in row_numbers]
        missing = [index for index, row in enumerate(row_numbers) if row in errors]
        parsed = self.parse_values(values, row_numbers, parser, missing)
        if isinstance(parser, Identifier):
            refuse_rounded_ids(values, parsed, row_numbers, parser, may_be_rounded)
        return parsed

    def _merged_cells(
        self,
        sheet: _Sheet,
        column: int,
        data_rows: set[int],
        failed_or_merged: FailedAndMergedCells,
        parser: ColumnParser,
    ) -> Iterator[tuple[int, object, str | None]]:
        """Yield each data row that a merged range fills in this column, its value and any error."""
        columns, height = sheet.column_numbers, len(sheet.text)
        for (left, top), (right, bottom) in failed_or_merged.merged:
            if not left <= column <= right or left not in columns:
                continue
            first = top + 1 if left == column else top
            rows = [row for row in range(first, min(bottom, height) + 1) if row in data_rows]
            # A note or a heading that is alone in its row is not a person's value.
            is_note = rows == [top] and sheet.count_filled(top) == 1
            if not rows or (is_note and self.options.merged is None):
                continue
            value = self._cells(sheet, columns.index(left), parser, slice(top - 1, top))[0]
            error = failed_or_merged.failed.get((left, top))
            if value is None and error is None:
                continue
            if self.options.merged is None or top not in data_rows:
                raise UnreadableValue(merged_cell(top in data_rows)).at(parser.column, rows[0])
            yield from ((row, value, error) for row in rows)

    def _cells(
        self, sheet: _Sheet, position: int, parser: ColumnParser, rows: slice = slice(None)
    ) -> list[object]:
        """Recover each cell's type from its conversions: only a number converts to a boolean."""
        dtypes: list[_CellType] = ["string", "float", "boolean", "datetime"]
        views = zip(*(sheet.column_as(dtype, position, rows) for dtype in dtypes), strict=True)
        cells = [(time or text) if truth is None else number for text, number, truth, time in views]
        # A number in a date column is passed on as text, which may be read as a count of days.
        if required_kind(parser, "text") == "time":
            return [repr(cell) if isinstance(cell, float) else cell for cell in cells]
        # A column that only orders rows can treat a duration as a date, so it needs no time unit.
        only_orders = isinstance(parser, NumberOrTime) and self.options.durations is None
        numeric = required_kind(parser, "text") == "number" and not only_orders
        if numeric and any(isinstance(cell, dt.date) for cell in cells):
            return list(map(_as_duration, cells, sheet.column_as("duration", position, rows)))
        return cells

    def _failed_and_merged(self, sheet: str) -> FailedAndMergedCells:
        from_xml = find_failed_and_merged_cells(self._content, sheet)
        if from_xml is not None or importlib.util.find_spec("pyarrow") is None:
            return from_xml or FailedAndMergedCells()
        columns = self.sheets[sheet].column_numbers
        errors = self.sheets[sheet].load("string").to_arrow_with_errors()[1]
        failed = (e for e in (errors.errors if errors else []) if "Error(NA)" not in e.detail)
        return FailedAndMergedCells(
            {(columns[e.position[1]], e.position[0] + 1): "" for e in failed}
        )


class _Sheet:
    """One sheet. fastexcel converts all its cells to one type, and gives null where that fails."""

    def __init__(self, book: fastexcel.ExcelReader, name: str) -> None:
        self._book, self.name = book, name
        loaded = self.load("string")
        self._frames: dict[_CellType, pl.DataFrame] = {"string": loaded.to_polars()}
        self.text = self._frames["string"].select(pl.all().str.strip_chars().fill_null(""))
        self.column_numbers = [column.absolute_index for column in loaded.available_columns()]
        """The position in the sheet of each column of `text`, which omits leading empty ones."""

    def count_filled(self, row: int) -> int:
        return sum(map(bool, self.text.row(row - 1))) if row <= len(self.text) else 0

    def column_as(self, dtype: _CellType, position: int, rows: slice) -> list[object]:
        name = self.text.columns[position]
        if dtype in _TIMES and name not in self._possible_times:
            return [None] * len(self.text[name][rows])
        if dtype not in self._frames:
            self._frames[dtype] = redact_errors(lambda: self.load(dtype).to_polars(), _DAMAGED)
        return self._frames[dtype][name][rows].to_list()

    def load(self, dtype: _CellType) -> fastexcel.ExcelSheet:
        # fastexcel fails if it converts a number below about -10**11 to a time, in any column.
        names = self._possible_times if dtype in _TIMES else None
        return self._book.load_sheet(
            self.name,
            header_row=None,
            skip_rows=0,
            dtypes=dtype,
            use_columns=None if names is None else lambda column: column.name in names,
        )

    @functools.cached_property
    def _possible_times(self) -> set[str]:
        """The columns in which some cell may be a date or a duration."""
        flags = self.text.select(pl.all().str.contains(r"^\W?\d{4,}-\d\d-|^PT").any())
        return {column.name for column in flags if column.item()}


def _as_duration(cell: object, elapsed: object) -> object:
    if isinstance(elapsed, dt.timedelta) and dt.timedelta() <= elapsed < _LONGEST_DURATION:
        minutes, seconds = divmod(elapsed.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell
