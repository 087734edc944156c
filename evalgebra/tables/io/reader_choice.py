"""Choose the reader for a file, and refuse options that do not apply to its format."""

from __future__ import annotations

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.warnings import Diagnostics
from evalgebra.tables.io.base_reader import Reader
from evalgebra.tables.io.csv.reader import CsvReader
from evalgebra.tables.io.decompression import StoredFile
from evalgebra.tables.io.format_detection import format_of
from evalgebra.tables.io.json_records import JsonReader
from evalgebra.tables.io.parquet_arrow.reader import ColumnarFile
from evalgebra.tables.io.spss_stata_sas import SpssStataSasReader
from evalgebra.tables.sources import File, declared_options

_SHEET_OPTIONS = {
    *("header_row", "names", "extra_header_rows", "footer_rows", "totals", "summaries"),
    *("delimiter", "quotes", "short_rows", "row_names", "backslash_escapes", "sheet", "merged"),
}


def open_table(stored: StoredFile, file: File, diagnostics: Diagnostics) -> Reader | ColumnarFile:
    kind, options = format_of(stored.start(), file), declared_options(file).keys()
    if kind == "delimited":
        return CsvReader(stored, file, diagnostics)
    if kind == "Excel":
        from evalgebra.tables.io.excel.reader import WorkbookReader

        return WorkbookReader(stored, file, diagnostics)
    is_columnar = kind in ("Parquet", "Feather", "Arrow stream")
    unused = options - {"missing", "member"} if is_columnar else options & _SHEET_OPTIONS
    if unused:
        raise DataError(f"the option {min(unused)} does not apply to a file in the {kind} format")
    if is_columnar:
        return ColumnarFile(stored, kind)
    if kind == "JSON":
        return JsonReader(stored, file, diagnostics)
    return SpssStataSasReader(stored, file, diagnostics, kind)
