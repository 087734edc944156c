"""The engine that reads all the files of a path, folder or glob as one table."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import check_row_count, redact_errors
from evalgebra.tables.engines.polars_engine import PolarsEngine, TablePiece
from evalgebra.tables.engines.polars_parsing import Text, dtype_of, parse
from evalgebra.tables.io.base_reader import Reader, lazy_frame_from
from evalgebra.tables.io.csv.reader import CsvReader
from evalgebra.tables.io.decompression import InputFile, input_files
from evalgebra.tables.io.format_detection import format_of
from evalgebra.tables.io.json_records import JsonReader
from evalgebra.tables.io.parquet_arrow import ColumnarFile
from evalgebra.tables.io.paths import folder_columns, paths_of
from evalgebra.tables.io.spss_stata_sas import SpssStataSasReader
from evalgebra.tables.parsing.column_names import locate, normalise_name
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.parsing.recoding import Recode
from evalgebra.tables.parsing.values import STANDARD_FORMAT
from evalgebra.tables.plan.read_plan import parsed_name
from evalgebra.tables.sources import File, declared_options

_CHUNK_ROWS = 2**17
"""Small chunks are merged until they have this many rows, since each has a fixed cost."""

_CSV_AND_WORKBOOK_OPTIONS = {
    *("header_row", "names", "extra_header_rows", "footer_rows", "totals", "summaries"),
    *("delimiter", "quotes", "short_rows", "row_names", "backslash_escapes", "sheet", "merged"),
}


class FileEngine(PolarsEngine):
    failure = "a file is damaged, or changed while it was read"

    def __init__(self, file: File) -> None:
        super().__init__()
        self._file = file

    def open_files(self) -> Iterator[Reader | ColumnarFile]:
        for path in paths_of(self._file):
            with self.saving_errors(f"{path}: "):
                members = input_files(path, self._file.member)
            for input_file in members:
                with self.saving_errors(f"{input_file}: "):
                    table = _open(input_file, self._file)
                yield table

    def column_names(self) -> tuple[str, ...]:
        table = next(self.open_files())
        with self.saving_errors(f"{table.input_file}: "):
            names = table.names()
        folders = folder_columns(table.input_file.path)
        return tuple(dict.fromkeys([*names, *folders])) if names else ()

    def scan(self, parsers: Sequence[ColumnParser]) -> list[TablePiece]:
        tables = list(self.open_files())
        if os.path.isdir(os.path.expanduser(self._file.path)):
            _check_one_format(tables)
        pieces: list[TablePiece] = []
        rows = 0
        for table in (each for each in tables if isinstance(each, ColumnarFile)):
            with self.saving_errors(f"{table.input_file}: "):
                frame = table.frame([parser.column for parser in parsers])
                rows += redact_errors(frame.select(pl.len()).collect, self.failure).item()
                check_row_count(rows)
                pieces.append(self._scan_columnar(table, frame, parsers))
        if readers := [each for each in tables if isinstance(each, Reader)]:
            schema = pl.Schema({parsed_name(i): dtype_of(p) for i, p in enumerate(parsers)})
            frame = lazy_frame_from(lambda: _merge_small(self._chunks(readers, parsers)), schema)
            pieces.append(TablePiece(frame, schema))
        return pieces

    def concat(self, frames: list[pl.LazyFrame], parsers: Sequence[ColumnParser]) -> pl.LazyFrame:
        try:
            for position, parser in enumerate(parsers):
                frames = _with_common_type(frames, parsed_name(position), parser)
            return pl.concat(frames)
        finally:
            # Polars may have wrapped our error about a value in an exception of its own.
            if self._saved_errors:
                raise self._saved_errors[0]

    def _scan_columnar(
        self, table: ColumnarFile, frame: pl.LazyFrame, parsers: Sequence[ColumnParser]
    ) -> TablePiece:
        in_file = set(map(normalise_name, frame.collect_schema()))
        folders = folder_columns(table.input_file.path).items()
        frame = frame.with_columns(
            pl.lit(v).alias(n) for n, v in folders if normalise_name(n) not in in_file
        )
        if self._file.missing:
            parsers = [_with_missing_codes(parser, self._file.missing) for parser in parsers]
        return self.scan_frame(frame, parsers, f"{table.input_file}: ")

    def _chunks(
        self, readers: Sequence[Reader], parsers: Sequence[ColumnParser]
    ) -> Iterator[pl.DataFrame]:
        not_seen, rows = {parser.column for parser in parsers}, 0
        # Each reader is copied, so that its caches are freed before the next file is read.
        for reader in map(attrs.evolve, readers):
            with self.saving_errors(f"{reader.input_file}: "):
                from_path = _values_from_path(reader, parsers)
                in_file = [parser for parser in parsers if parser not in from_path]
                for row_numbers, values in reader.parsed_chunks(in_file):
                    rows += len(row_numbers)
                    columns = dict(zip(in_file, values, strict=True))
                    for parser, value in from_path.items():
                        columns[parser] = value.new_from_index(0, len(row_numbers))
                    yield pl.DataFrame({parsed_name(i): columns[p] for i, p in enumerate(parsers)})
            # Spark and others leave nulls out of JSON, so one file may never mention a column.
            not_seen &= reader.columns_not_seen
        if rows and not_seen:
            with self.saving_errors(f"{self._file.path}: "):
                raise DataError(
                    f"no record has a column {min(not_seen)!r}; check its spelling, and that it "
                    "does not lie inside a nested object or array"
                )


def _open(input_file: InputFile, options: File) -> Reader | ColumnarFile:
    """Choose the reader for a file, and refuse options that do not apply to its format."""
    kind, declared = format_of(input_file.first_bytes(), options), set(declared_options(options))
    if kind == "delimited":
        return CsvReader(input_file, options)
    if kind == "Excel":
        from evalgebra.tables.io.excel.reader import WorkbookReader

        return WorkbookReader(input_file, options)
    columnar = kind in ("Parquet", "Feather", "Arrow stream")
    unused = declared - {"missing", "member"} if columnar else declared & _CSV_AND_WORKBOOK_OPTIONS
    if unused:
        raise DataError(f"the option {min(unused)} does not apply to a file in the {kind} format")
    if columnar:
        return ColumnarFile(input_file, kind)
    if kind == "JSON":
        return JsonReader(input_file, options)
    return SpssStataSasReader(input_file, options, kind)


def _check_one_format(tables: Sequence[Reader | ColumnarFile]) -> None:
    """A folder with several formats may hold the same table twice, or a table and its codebook."""
    first = tables[0]
    for table in tables:
        if type(table) is not type(first):
            raise DataError(
                f"{first.input_file} and {table.input_file} differ in format, so the folder may "
                "not be one table; name its parts with a glob such as **/*.csv or **/*.parquet"
            )


def _with_missing_codes(parser: ColumnParser, codes: tuple[str, ...]) -> ColumnParser:
    recode = parser.recode or Recode()
    return attrs.evolve(parser, recode=attrs.evolve(recode, missing=recode.missing + codes))


def _values_from_path(
    reader: Reader, parsers: Sequence[ColumnParser]
) -> dict[ColumnParser, pl.Series]:
    """Parse the columns that come from folder names such as ``sex=F``, and not from the file."""
    folders = folder_columns(reader.input_file.path)
    names, parsed = list(folders), {}
    in_path = [p for p in parsers if normalise_name(p.column) in map(normalise_name, names)]
    others = dict.fromkeys(parser.column for parser in parsers if parser not in in_path)
    for parser in in_path:
        if not reader.has_column(parser.column, others):
            text = Text(pl.Series([folders[names[locate(parser.column, names)]]]))
            parsed[parser] = reader.parse_text(text, pl.Series([1]), parser)
    return parsed


def _merge_small(chunks: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    pending: list[pl.DataFrame] = []
    for chunk in chunks:
        pending.append(chunk)
        if sum(map(len, pending)) >= _CHUNK_ROWS or len(pending) > 1_000:
            yield pl.concat(pending)
            pending = []
    if pending:
        yield pl.concat(pending)


def _with_common_type(
    frames: list[pl.LazyFrame], name: str, parser: ColumnParser
) -> list[pl.LazyFrame]:
    """Give a column the same type in every file. Only a column of identifiers can differ.

    Numbers of different types are compared exactly, as text if need be. Text is never mixed with
    numbers, since a file that holds 7 may have lost the zero of 07.
    """
    column, types = pl.col(name), {frame.collect_schema()[name] for frame in frames}
    if len(types) == 1:
        return frames
    if not all(dtype.is_numeric() for dtype in types):
        # A file in which the column is empty says nothing about its type.
        filled = [f for f in frames if f.select(column.count()).collect(engine="streaming").item()]
        types = {frame.collect_schema()[name] for frame in filled} or {pl.String()}

    def as_text(values: pl.Series) -> pl.Series:
        row_numbers = pl.int_range(len(values), eager=True)
        without_options = attrs.evolve(parser, recode=None, profile=None)
        return parse(Text(values), row_numbers, without_options, STANDARD_FORMAT)

    if len(types) == 1:
        converted = column.cast(types.pop())
    elif all(dtype.is_integer() for dtype in types):
        converted = column.cast(pl.String if pl.UInt64() in types else pl.Int64)
    elif all(dtype.is_numeric() for dtype in types):
        converted = column.map_batches(as_text, pl.String, is_elementwise=True)
    else:
        raise DataError(
            f"column {parser.column!r} holds numbers in some files and text in others, so "
            "one person could be taken for two; save it as one type"
        )
    return [frame.with_columns(converted) for frame in frames]
