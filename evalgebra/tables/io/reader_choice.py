"""The reader for each table that a `File` names."""

from __future__ import annotations

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.warnings import Diagnostics
from evalgebra.tables.io import parquet_and_arrow
from evalgebra.tables.io.base_reader import Reader
from evalgebra.tables.io.csv.reader import CsvReader
from evalgebra.tables.io.decompression import StoredFile
from evalgebra.tables.io.format_detection import format_of
from evalgebra.tables.io.json_records import JsonReader
from evalgebra.tables.io.parquet_and_arrow import ColumnarFile
from evalgebra.tables.io.spss_stata_sas import SpssStataSasReader
from evalgebra.tables.sources import File, declared_options

_OF_ROWS = {
    *("header_row", "names", "extra_header_rows", "footer_rows", "totals", "summaries"),
    *("delimiter", "quotes", "short_rows", "row_names", "backslash_escapes", "sheet", "merged"),
}


def open_table(stored: StoredFile, file: File, raised: Diagnostics) -> Reader | ColumnarFile:
    kind, options = format_of(stored.start(), file), declared_options(file).keys()
    if kind == "delimited":
        return CsvReader(stored, file, raised)
    if kind == "Excel":
        from evalgebra.tables.io.excel.reader import WorkbookReader

        return WorkbookReader(stored, file, raised)
    typed = kind in parquet_and_arrow.FORMATS
    if idle := sorted(options - {"missing", "member"} if typed else options & _OF_ROWS):
        raise DataError(f"the option {idle[0]} does not apply to a file in the {kind} format")
    if typed:
        return ColumnarFile(stored, kind)
    if kind == "JSON":
        return JsonReader(stored, file, raised)
    return SpssStataSasReader(stored, file, raised, kind)
