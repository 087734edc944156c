"""The reader for workbooks. Each cell keeps its own type, whatever the rest of its column is."""

from __future__ import annotations

import datetime as dt
import functools
import importlib.util
from collections.abc import Collection, Iterator, Sequence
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
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.diagnostics.sniffing import SAMPLE_ROWS, Row
from evalgebra.tables.io.base_reader import HeaderRowReader, ParsedRows, refuse_rounded
from evalgebra.tables.io.excel.xml_checks import (
    FailedAndMergedCells,
    find_failed_and_merged_cells,
    prepare_workbook,
)
from evalgebra.tables.io.header import (
    Header,
    find_header,
    guess_header,
    header_has_column,
    naming_any,
)
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    NumberOrTime,
    target_kind,
)
from evalgebra.tables.parsing.values import MISSING, may_be_rounded

_CellType = Literal["string", "float", "boolean", "datetime", "duration"]
_TIMES = ("datetime", "duration")

_DAMAGED = "the file is not a workbook that can be read: it is damaged, or has a password"
_LONGEST_DURATION = dt.timedelta(days=366)
"""Excel stores a duration as a time in its first year."""


@attrs.frozen
class WorkbookReader(HeaderRowReader):
    # These are caches, by the name of the sheet.
    _frames: dict[tuple[str, _CellType | None], pl.DataFrame] = attrs.field(
        init=False, factory=dict, eq=False
    )
    _time_columns: dict[str, set[str]] = attrs.field(init=False, factory=dict, eq=False)
    _columns: dict[str, list[int]] = attrs.field(init=False, factory=dict, eq=False)
    """The position in the sheet of each column of its frame."""

    def candidates(self) -> Sequence[Header]:
        return next(iter(self.sheets().values()), [])

    def has_column(self, column: str, others: Collection[str]) -> bool:
        rows = [row for rows in self.sheets().values() for row in rows]
        return header_has_column(column, self.find_header(others), rows)

    def rows_below(self, header: Header) -> Sequence[Row]:
        return self._text(header.sheet).slice(header.row, SAMPLE_ROWS).rows()

    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[ParsedRows]:
        wanted = dict.fromkeys(parser.column for parser in parsers)
        header = self.find_header(wanted)
        with extra_header_hint(self.options, header.row, self.rows_below(header), self._warn):
            row_numbers = self._data_rows(header)
            special = redact_errors(lambda: self._failed_and_merged(header.sheet), _DAMAGED)
            values = [self._column(header, row_numbers, special, parser) for parser in parsers]
        yield row_numbers, values

    def sheets(self) -> dict[str, list[Header]]:
        """List the possible headers of each eligible sheet, starting with the fullest sheet."""
        names = self._book.sheet_names
        if self.options.sheet is not None:
            chosen = [name for name in names if fold(name) == fold(self.options.sheet)]
            if not chosen:
                raise DataError(f"there is no sheet {self.options.sheet!r}, only {names}")
            names = [self.options.sheet] if self.options.sheet in chosen else chosen
        sizes = {name: sum(row.name_count for row in self._top_rows(name)) for name in names}
        nonempty = sorted(filter(sizes.get, names), key=lambda name: -sizes[name])
        if self.options.names:
            row = self.options.header_row or 0
            return {name: [Header(row, self.options.names, sheet=name)] for name in nonempty}
        return {name: self._top_rows(name) for name in nonempty}

    def find_header(self, wanted: Collection[str]) -> Header:
        """Choose the sheet and its header. Runs that share a column must choose the same sheet."""
        sheets = self.sheets()
        complete = [name for name, rows in sheets.items() if any(not r.lacks(wanted) for r in rows)]
        if not complete:
            return find_header([row for rows in sheets.values() for row in rows], wanted)
        width = max(row.width for row in sheets[complete[0]] if not row.lacks(wanted))
        # If the sheet's guessed header has the wanted columns, then a run that shares one of them
        # and chooses another sheet is refused below, whatever the widths.
        matches_guess = not guess_header(sheets[complete[0]]).lacks(wanted)
        plausible = [
            name
            for name, rows in sheets.items()
            if name in complete
            or naming_any([guess_header(rows)], wanted)
            or (not matches_guess and any(row.width >= width for row in naming_any(rows, wanted)))
        ]
        if len(plausible) > 1:
            raise DataError(
                f"the sheets {plausible} could all be meant; choose one, as in "
                + file_options(sheet=plausible[0])
            )
        return find_header(sheets[complete[0]], wanted)

    def _top_rows(self, sheet: str) -> list[Header]:
        first = self._searched_rows.start
        rows = self._text(sheet).slice(first - 1, len(self._searched_rows)).rows()
        return [Header(number, row, sheet=sheet) for number, row in enumerate(rows, start=first)]

    def _data_rows(self, header: Header) -> pl.Series:
        """List the row numbers, except those of blanks, headers, footers and dropped summaries."""
        text, last_header_row = (
            self._text(header.sheet),
            header.row + (self.options.extra_header_rows or 0),
        )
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
        return row_numbers.filter(
            kept & ~self.summary_rows(first_cells.set(~kept, None), row_numbers, "$")
        )

    def _column(
        self,
        header: Header,
        row_numbers: pl.Series,
        special: FailedAndMergedCells,
        parser: ColumnParser,
    ) -> pl.Series:
        sheet, position = header.sheet, header.position(parser.column)
        cells, data_rows = self._cells(sheet, position, parser), set(row_numbers)
        column = self._columns[sheet][position]
        errors = {row: code for (at, row), code in special.failed.items() if at == column}
        if self.options.merged != "first":
            for row, value, error in self._merged_cells(sheet, column, data_rows, special, parser):
                cells[row - 1] = value
                if error is not None:
                    errors[row] = error
        self._refuse_failed_formulas(header, errors, data_rows, parser.column)
        missing = [position for position, row in enumerate(row_numbers) if row in errors]
        kept = [cells[row - 1] for row in row_numbers]
        values = self.parse_values(kept, row_numbers, parser, missing)
        if isinstance(parser, Identifier):
            refuse_rounded(kept, values, row_numbers, parser, may_be_rounded)
        return values

    def _merged_cells(
        self,
        sheet: str,
        column: int,
        data_rows: set[int],
        special: FailedAndMergedCells,
        parser: ColumnParser,
    ) -> Iterator[tuple[int, object, str | None]]:
        """Yield each data row that a merged range fills in this column, its value and any error."""
        columns, text = self._columns[sheet], self._text(sheet)
        for (left, top), (right, bottom) in special.merged:
            if not left <= column <= right or left not in columns:
                continue
            first = top + 1 if left == column else top
            rows = [row for row in range(first, min(bottom, len(text)) + 1) if row in data_rows]
            # A note or a heading that is alone in its row is not a person's value.
            is_note = rows == [top] and sum(map(bool, text.row(top - 1))) == 1
            if not rows or (is_note and self.options.merged is None):
                continue
            value = self._cells(sheet, columns.index(left), parser, slice(top - 1, top))[0]
            error = special.failed.get((left, top))
            if value is None and error is None:
                continue
            if self.options.merged is None or top not in data_rows:
                raise UnreadableValue(merged_cell(top in data_rows)).at(parser.column, rows[0])
            yield from ((row, value, error) for row in rows)

    def _refuse_failed_formulas(
        self, header: Header, errors: dict[int, str], data_rows: set[int], column: str
    ) -> None:
        text = self._text(header.sheet)
        last_header_row = header.row + (self.options.extra_header_rows or 0)
        means_missing = MISSING - {""} | {word.lower() for word in self.options.missing}
        for row, code in errors.items():
            # A row that holds only errors looks blank, so it is not among the data rows.
            seems_blank = row > last_header_row and (row > len(text) or not any(text.row(row - 1)))
            if code.lower() not in means_missing and (row in data_rows or seems_blank):
                raise UnreadableValue(failed_formula(code)).at(column, row)

    def _cells(
        self, sheet: str, position: int, parser: ColumnParser, rows: slice = slice(None)
    ) -> list[object]:
        """Recover each cell's type from its conversions: only a number converts to a boolean."""

        def converted(dtype: _CellType) -> list[object]:
            name, text = self._text(sheet).columns[position], self._text(sheet).to_series(position)
            if dtype in _TIMES and name not in self._possible_times(sheet):
                return [None] * len(text[rows])
            return self._frame(sheet, dtype)[name][rows].to_list()

        views = zip(
            converted("string"),
            converted("float"),
            converted("boolean"),
            converted("datetime"),
            strict=True,
        )
        cells = [(time or text) if truth is None else number for text, number, truth, time in views]
        # A number in a date column is passed on as text, to which `File.serial_dates` applies.
        if target_kind(parser, "text") == "time":
            return [repr(cell) if isinstance(cell, float) else cell for cell in cells]
        # A column that only orders rows can treat a duration as a date, and so needs no unit.
        only_orders = isinstance(parser, NumberOrTime) and self.options.durations is None
        numeric = target_kind(parser, "text") == "number" and not only_orders
        if numeric and any(isinstance(cell, dt.date) for cell in cells):
            return list(map(_as_duration, cells, converted("duration")))
        return cells

    def _failed_and_merged(self, sheet: str) -> FailedAndMergedCells:
        from_xml = find_failed_and_merged_cells(self._content, sheet)
        if from_xml is not None or importlib.util.find_spec("pyarrow") is None:
            return from_xml or FailedAndMergedCells()
        loaded = self._load(sheet, "string")
        columns, errors = loaded.available_columns(), loaded.to_arrow_with_errors()[1]
        failed = (e for e in (errors.errors if errors else []) if "Error(NA)" not in e.detail)
        return FailedAndMergedCells(
            {(columns[e.position[1]].absolute_index, e.position[0] + 1): "" for e in failed}
        )

    @functools.cached_property
    def _content(self) -> bytes:
        whole = self.input_file.whole()
        return redact_errors(
            lambda: whole.read_bytes() if isinstance(whole, Path) else whole, _DAMAGED
        )

    @functools.cached_property
    def _book(self) -> fastexcel.ExcelReader:
        # Given a path, fastexcel would infer the format from the file's extension.
        return redact_errors(
            lambda: fastexcel.read_excel(prepare_workbook(self._content, self.options.sheet)),
            _DAMAGED,
        )

    def _load(self, sheet: str, dtype: _CellType) -> fastexcel.ExcelSheet:
        # fastexcel fails if it converts a number below about -10**11 to a time, in any column.
        names = self._possible_times(sheet) if dtype in _TIMES else None
        return self._book.load_sheet(
            sheet,
            header_row=None,
            skip_rows=0,
            dtypes=dtype,
            use_columns=None if names is None else lambda column: column.name in names,
        )

    def _possible_times(self, sheet: str) -> set[str]:
        """Name the columns in which some cell may be a date or a duration."""
        if sheet not in self._time_columns:
            flags = self._text(sheet).select(pl.all().str.contains(r"^\W?\d{4,}-\d\d-|^PT").any())
            self._time_columns[sheet] = {column.name for column in flags if column.item()}
        return self._time_columns[sheet]

    def _frame(self, sheet: str, dtype: _CellType) -> pl.DataFrame:
        """Load a sheet with every cell converted to one type, and null where that fails."""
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
