"""Parquet and Arrow files, whose columns have types."""

from __future__ import annotations

import glob
import importlib.util
import io
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.faults import shielded
from evalgebra.tables.files.formats import Format
from evalgebra.tables.files.stored import Stored
from evalgebra.tables.files.streams import streamed
from evalgebra.tables.names import fold

FORMATS: tuple[Format, ...] = ("Parquet", "Feather", "Arrow stream")

_BEYOND_POLARS = re.compile(r"fixed_size_binary\[12\]|tz=[+-]")
"""An interval, and a time zone that is only an offset. Polars then refuses the whole file."""


@attrs.frozen
class Columnar:
    stored: Stored
    format: Format

    def names(self) -> tuple[str, ...]:
        return tuple(self.frame(()).collect_schema())

    def frame(self, used: Collection[str]) -> pl.LazyFrame:
        """It has every column, though only the ``used`` ones are sure to hold their cells."""
        problem = f"the {self.format} file is damaged"
        if self.format == "Parquet" and not _has_arrow():
            problem += ", or has a type that needs pyarrow, which is not installed"
        whole = self.stored.whole()
        frame = shielded(lambda: self._scan(whole, set(map(fold, used))), problem)
        shielded(frame.collect_schema, problem)
        return frame

    def _scan(self, whole: Path | bytes, used: Collection[str]) -> pl.LazyFrame:
        if self.format == "Arrow stream":
            return pl.read_ipc_stream(_opened(whole)).lazy()
        if self.format == "Feather":
            source = glob.escape(str(whole)) if isinstance(whole, Path) else whole
            return pl.scan_ipc(source, hive_partitioning=False)
        if _has_arrow() and (frame := _by_arrow(whole, used)) is not None:
            return frame
        frame = pl.scan_parquet(whole, glob=False, hive_partitioning=False)
        schema = frame.collect_schema()
        fine = [n for n, dtype in schema.items() if dtype == pl.Datetime("ns") and fold(n) in used]
        if not fine or _has_arrow():
            return frame
        # These may be INT96, whose years pass the range of nanoseconds.
        if pl.__version__.startswith("1."):
            raise DataError(f"column {fine[0]!r} holds times that need Polars 2, or else pyarrow")
        return pl.scan_parquet(
            whole,
            glob=False,
            hive_partitioning=False,
            schema=schema | dict.fromkeys(fine, pl.Datetime("us")),
            cast_options=pl.ScanCastOptions(datetime_cast="nanosecond-downcast"),
        )


def _has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def _opened(whole: Path | bytes) -> Path | io.BytesIO:
    return whole if isinstance(whole, Path) else io.BytesIO(whole)


def _by_arrow(whole: Path | bytes, used: Collection[str]) -> pl.LazyFrame | None:
    """A Parquet file that Polars would refuse or misread, and None for any other."""
    arrow, parquet = map(importlib.import_module, ("pyarrow", "pyarrow.parquet"))
    options = {"coerce_int96_timestamp_unit": "us"}
    with parquet.ParquetFile(_opened(whole), **options) as file:
        fields = list(file.schema_arrow)
        int96 = [column.path for column in file.schema if column.physical_type == "INT96"]
    if not any(fold(name) in used for name in int96) and not any(
        _BEYOND_POLARS.search(str(field.type)) for field in fields
    ):
        return None
    # A time is stored in UTC, so dropping its zone changes nothing.
    read = arrow.schema(
        field.with_type(arrow.timestamp(field.type.unit)) if hasattr(field.type, "tz") else field
        for field in fields
        if fold(field.name) in used
    )
    unread = {field.name: pl.lit(None) for field in fields if fold(field.name) not in used}
    empty = pl.DataFrame(read.empty_table()).with_columns(**unread).select(f.name for f in fields)

    def batches() -> Iterator[pl.DataFrame]:
        with parquet.ParquetFile(_opened(whole), **options) as file:
            for rows in file.iter_batches(2**18, columns=read.names or [fields[0].name]):
                cells = pl.DataFrame(rows.cast(read)) if read.names else _blank(rows.num_rows)
                yield cells.with_columns(**unread).select(empty.columns)

    return streamed(batches, empty.schema)


def _blank(rows: int) -> pl.DataFrame:
    return pl.repeat(None, rows, eager=True).to_frame()
