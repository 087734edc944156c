"""Detect a file's format from its first bytes, since an extension such as .csv is often wrong."""

from __future__ import annotations

import json
import re
from typing import Literal, TypeAlias

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.io.text_decoding import CONTROL_CHARACTER, known_encoding
from evalgebra.tables.sources import File

FileFormat: TypeAlias = Literal[
    "delimited", "JSON", "Excel", "Parquet", "Feather", "Arrow stream",
    "SPSS", "SPSS portable", "Stata", "SAS", "SAS transport",
]  # fmt: skip

_SIGNATURES: dict[FileFormat, bytes] = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    # The control character distinguishes the signature from a CSV column that is named PAR1.
    "Parquet": rb"PAR1[\x00-\x08\x0b\x0c\x0e-\x1f]",
    "Feather": rb"ARROW1\x00\x00",
    "Arrow stream": rb"\xff\xff\xff\xff",
    "SPSS": rb"\$FL[23]@\(#\)|\$FL[23].{60}(\x02|\x03|\x00)\x00\x00",
    "SPSS portable": rb".{0,200}ASCII SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_UNSUPPORTED_BINARY = {
    "an R data file": rb"RD[XAB][23]\n|[XB]\n\x00\x00|A\n[23]\n\d+\n\d+\n",
    "a SAS file from PROC CPORT": rb"\*\*COMPRESSED\*\*|LIB CONTROL",
    "a Feather file of version 1": rb"FEA1[\x00-\x08]",
    "an encrypted Parquet file": rb"PARE[\x00-\x08\x0b\x0c\x0e-\x1f]",
    "an SQLite database": rb"SQLite format 3\x00",
    "a DuckDB database": rb".{8}DUCK[\x00-\xff]\x00",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
    "an HDF5 or MATLAB file": rb"\x89HDF|MATLAB \d\.\d MAT-file",
    "a NumPy file": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an Avro or ORC file": rb"Obj\x01|ORC[\x00-\x08\x0b\x0c\x0e-\x1f]",
    "a PDF or RTF document": rb"%PDF-|\{\\rtf",
    "a tar, 7z, RAR or LZ4 archive": rb".{257}ustar[\x00 ]|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18",
    "an archive inside an archive": rb"\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd",
}
_UNSUPPORTED_TEXT = {
    "an HTML or XML document": r"<(\?xml|!doctype|!--|(html|head|meta|style|body|div|table)[\s>])"
    r"|<([\w:]+)(\s[^<>]*)?>\s*<|MIME-Version:",
    "an SQL script": r"(insert into|create table|drop table) [^\n,;]*[(;]|begin transaction;"
    r"|pragma \w+=|(--\s*)+\w+ (database )?dump",
    "a Git LFS pointer, not the file itself": r"version https://git-lfs",
}
_JSON = r'((//|```).*\s+)?(\[\s*)?\{\s*("|\}|$)|\[\s*(\[|\]\s*$)'
"""The start of an object or array. A comment may precede it, which the JSON reader refuses."""


def format_of(start: bytes, file: File) -> FileFormat:
    """Name the format, or refuse a file that is neither text nor in a supported format."""
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    text = start.decode(known_encoding(start, file.encoding) or "utf-8", "replace").lstrip()
    kinds = [name for name, each in _UNSUPPORTED_BINARY.items() if re.match(each, start, re.DOTALL)]
    kinds += [name for name, each in _UNSUPPORTED_TEXT.items() if re.match(each, text, re.I)]
    if kinds:
        raise DataError(f"this is {kinds[0]}, which is not read; save its table as CSV or Parquet")
    if re.match(_JSON, text) or _second_line_is_record(text):
        return "JSON"
    if CONTROL_CHARACTER.search(re.split("[\r\n]", text)[0].replace(file.delimiter or "\n", "")):
        raise DataError(
            "this is no text, and in no format that is read; save its table as CSV or Parquet. "
            "If it is text, describe it with "
            + file_options(encoding=...)
            + " or "
            + file_options(delimiter=...)
        )
    return "delimited"


def _second_line_is_record(text: str) -> bool:
    """In JSON Lines, a malformed first line must not be taken for a CSV header."""
    second = text.partition("\n")[2].lstrip().partition("\n")[0]
    try:
        return second.startswith('{"') and bool(json.loads(second))
    except (ValueError, RecursionError):
        return False
