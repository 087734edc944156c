"""The reader for each table that a `File` names."""

from __future__ import annotations

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.warnings import Doubts
from evalgebra.tables.io import parquet_and_arrow as columnar
from evalgebra.tables.io import spss_stata_sas as statistical
from evalgebra.tables.io.base_reader import Reader
from evalgebra.tables.io.csv.reader import Delimited
from evalgebra.tables.io.decompression import Stored
from evalgebra.tables.io.format_detection import format_of
from evalgebra.tables.io.json_records import JsonRecords
from evalgebra.tables.io.parquet_and_arrow import Columnar
from evalgebra.tables.sources import File, options_set

_OF_ROWS = {
    *("header_row", "names", "extra_header_rows", "footer_rows", "totals", "summaries"),
    *("delimiter", "quotes", "short_rows", "row_names", "backslash_escapes", "sheet", "merged"),
}


def open_table(stored: Stored, file: File, raised: Doubts) -> Reader | Columnar:
    kind, options = format_of(stored.start(), file), options_set(file).keys()
    if kind == "delimited":
        return Delimited(stored, file, raised)
    if kind == "Excel":
        from evalgebra.tables.io.excel.reader import Workbook

        return Workbook(stored, file, raised)
    typed = kind in columnar.FORMATS
    if idle := sorted(options - {"missing", "member"} if typed else options & _OF_ROWS):
        raise DataError(f"the option {idle[0]} does not apply to a file in the {kind} format")
    if typed:
        return Columnar(stored, kind)
    if kind == "JSON":
        return JsonRecords(stored, file, raised)
    return statistical.Statistical(stored, file, raised, kind)
