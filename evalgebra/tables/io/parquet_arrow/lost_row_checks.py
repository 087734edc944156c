"""Refuse Parquet and Arrow files from which Polars or pyarrow would silently drop rows."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.io.decompression import memory_mapped

_SEVERAL = "the file holds several {} tables, end to end; save each as its own file in one folder"


def refuse_joined_parquet(data: Path | bytes, last_column: Any) -> None:
    """In files that were joined end to end, the last footer would be applied to the first file."""
    start = last_column.dictionary_page_offset or last_column.data_page_offset
    with memory_mapped(data) as content:
        if content.find(b"\0PAR1PAR1", start + last_column.total_compressed_size) >= 0:
            raise DataError(_SEVERAL.format("Parquet"))


def refuse_joined_streams(data: Path | bytes) -> None:
    """Readers stop after the first stream. Skip through its messages, and check what follows."""
    with memory_mapped(data) as content:

        def integer(offset: int, size: int) -> int:
            return int.from_bytes(content[offset : offset + size], "little")

        offset = 0
        while offset < len(content) and (length := integer(offset + 4, 4)):
            # The metadata is a FlatBuffers table, whose fourth field is the length of the body.
            message = offset + 8 + integer(offset + 8, 4)
            vtable = (message - integer(message, 4)) % 2**32
            body = integer(vtable + 10, 2) if integer(vtable, 2) > 10 else 0
            offset += 8 + length + (integer(message + body, 8) if body else 0)
        if content[offset + 8 :].strip():
            raise DataError(_SEVERAL.format("Arrow stream"))


def refuse_uncounted_rows(data: Path | bytes) -> None:
    """Polars reads nothing if the footer claims 0 rows. Change that to 1, and look for rows."""
    content = data.read_bytes() if isinstance(data, Path) else data
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    # In Thrift, this is a count of 0 or of 1, followed by the list of row groups.
    footer = content[start:].replace(b"\x16\x00\x19", b"\x16\x02\x19", 1)
    if pl.read_parquet(content[:start] + footer).height:
        raise DataError("the Parquet file's footer miscounts its rows; install pyarrow to read it")
