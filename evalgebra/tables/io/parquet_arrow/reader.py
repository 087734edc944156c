"""Open a Parquet, Feather or Arrow file as a lazy Polars frame."""

from __future__ import annotations

import glob
import importlib.util
from collections.abc import Collection
from pathlib import Path

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.io.decompression import StoredFile, as_source
from evalgebra.tables.io.format_detection import Format
from evalgebra.tables.io.parquet_arrow.lost_row_checks import (
    refuse_joined_streams,
    refuse_uncounted_rows,
)
from evalgebra.tables.io.parquet_arrow.pyarrow_fallback import scan_if_needed
from evalgebra.tables.parsing.column_names import fold


@attrs.frozen
class ColumnarFile:
    stored: StoredFile
    format: Format

    def names(self) -> tuple[str, ...]:
        return tuple(self.frame(()).collect_schema())

    def frame(self, used: Collection[str]) -> pl.LazyFrame:
        """Return every column, although those that are not ``used`` may hold only nulls."""
        problem = f"the {self.format} file is damaged"
        if not _has_pyarrow():
            problem += ", or has a type that needs pyarrow, which is not installed"
        data = self.stored.whole()
        frame = redact_errors(lambda: self._scan(data, set(map(fold, used))), problem)
        redact_errors(frame.collect_schema, problem)
        return frame

    def _scan(self, data: Path | bytes, used: Collection[str]) -> pl.LazyFrame:
        if self.format == "Arrow stream":
            refuse_joined_streams(data)
        if _has_pyarrow() and (frame := scan_if_needed(data, self.format, used)) is not None:
            return frame
        if self.format == "Arrow stream":
            return pl.read_ipc_stream(as_source(data)).lazy()
        if self.format == "Feather":
            source = glob.escape(str(data)) if isinstance(data, Path) else data
            return pl.scan_ipc(source, hive_partitioning=False)
        frame = pl.scan_parquet(data, glob=False, hive_partitioning=False)
        if _has_pyarrow():
            return frame
        if not frame.select(pl.len()).collect().item():
            refuse_uncounted_rows(data)
        schema = frame.collect_schema()
        ns_times = [
            n for n, dtype in schema.items() if dtype == pl.Datetime("ns") and fold(n) in used
        ]
        if not ns_times:
            return frame
        # These may be INT96 timestamps, which can lie outside the range of 64-bit nanoseconds.
        if pl.__version__.startswith("1."):
            raise DataError(
                f"column {ns_times[0]!r} holds times that need Polars 2, or else pyarrow"
            )
        return pl.scan_parquet(
            data,
            glob=False,
            hive_partitioning=False,
            schema=schema | dict.fromkeys(ns_times, pl.Datetime("us")),
            cast_options=pl.ScanCastOptions(datetime_cast="nanosecond-downcast"),
        )


def _has_pyarrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None
