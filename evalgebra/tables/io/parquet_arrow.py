"""Open a Parquet, Feather or Arrow file as a lazy Polars frame.

pyarrow reads the files that Polars would refuse or misread. A file from which either library would
silently drop rows is refused.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import importlib.util
import io
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.io.base_reader import lazy_frame_from
from evalgebra.tables.io.decompression import InputFile, memory_mapped
from evalgebra.tables.io.format_detection import FileFormat
from evalgebra.tables.parsing.column_names import locate, normalise_name

_POLARS_TYPES = re.compile(
    r"null|bool|u?int\d|(half)?float|double|decimal128|date|time|duration|dictionary|struct|map"
    r"|(large_)?(string|binary|list<)|fixed_size_binary\[(?!12\])|extension<arrow\.(uuid|json)>"
)
"""The types that Polars reads, by their pyarrow names. A 12-byte binary may be an interval."""

_SEVERAL = "the file holds several {} tables, end to end; save each as its own file in one folder"


@attrs.frozen
class ColumnarFile:
    """A Parquet, Feather or Arrow file. Its columns have types, so Polars scans it directly."""

    input_file: InputFile
    format: FileFormat

    def names(self) -> tuple[str, ...]:
        return tuple(self.frame(()).collect_schema())

    def frame(self, used: Collection[str]) -> pl.LazyFrame:
        """Return every column, although those that are not ``used`` may hold only nulls."""
        problem = f"the {self.format} file is damaged"
        if not _has_pyarrow():
            problem += ", or has a type that needs pyarrow, which is not installed"
        data = self.input_file.path_or_bytes()
        frame = redact_errors(lambda: self._scan(data, set(map(normalise_name, used))), problem)
        redact_errors(frame.collect_schema, problem)
        return frame

    def _scan(self, data: Path | bytes, used: Collection[str]) -> pl.LazyFrame:
        if self.format == "Arrow stream":
            _refuse_joined_streams(data)
        frame = _scan_with_pyarrow(data, self.format, used) if _has_pyarrow() else None
        if frame is not None:
            return frame
        if self.format == "Arrow stream":
            return pl.read_ipc_stream(_as_source(data)).lazy()
        if self.format == "Feather":
            source = glob.escape(str(data)) if isinstance(data, Path) else data
            return pl.scan_ipc(source, hive_partitioning=False)
        scan = functools.partial(pl.scan_parquet, data, glob=False, hive_partitioning=False)
        frame = scan()
        if _has_pyarrow():
            return frame
        if not frame.select(pl.len()).collect().item():
            _refuse_uncounted_rows(data)
        # Times in nanoseconds may be INT96 timestamps, which can lie outside the range of 64 bits.
        schema, nanoseconds = frame.collect_schema(), pl.Datetime("ns")
        times = [n for n in schema if schema[n] == nanoseconds and normalise_name(n) in used]
        if not times:
            return frame
        if pl.__version__.startswith("1."):
            raise DataError(f"column {times[0]!r} holds times that need Polars 2, or else pyarrow")
        return scan(
            schema=schema | dict.fromkeys(times, pl.Datetime("us")),
            cast_options=pl.ScanCastOptions(datetime_cast="nanosecond-downcast"),
        )


def _as_source(data: Path | bytes) -> Path | io.BytesIO:
    return data if isinstance(data, Path) else io.BytesIO(data)


def _has_pyarrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


class _PyarrowFile(NamedTuple):
    """A file as pyarrow sees it. The types are `Any`, since pyarrow has no annotations."""

    schema: Any
    chunks: Callable[[list[int]], Iterator[Any]]
    """Yields the columns at the given positions, some rows at a time."""
    polars_can_read: bool = True


def _open_parquet(data: Path | bytes, used: Collection[str]) -> _PyarrowFile:
    parquet = importlib.import_module("pyarrow.parquet")
    options = {"coerce_int96_timestamp_unit": "us"}
    with parquet.ParquetFile(_as_source(data), **options) as file:
        schema, columns, footer = file.schema_arrow, list(file.schema), file.metadata
        has_new_types = re.search(r"\((Variant|Geometry|Geography|Undefined)", str(file.schema))
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    if groups and columns:
        _refuse_joined_parquet(data, groups[-1].column(len(columns) - 1))

    def chunks(positions: list[int]) -> Iterator[Any]:
        names = [schema.names[position] for position in positions]
        with parquet.ParquetFile(_as_source(data), **options) as file:
            for rows in file.iter_batches(2**18, columns=names):
                yield rows.select([rows.schema.names.index(name) for name in names])

    int96 = any(c.physical_type == "INT96" and normalise_name(c.path) in used for c in columns)
    miscounted = footer.num_rows != sum(group.num_rows for group in groups)
    return _PyarrowFile(schema, chunks, not (has_new_types or int96 or miscounted))


def _open_ipc(data: Path | bytes, is_stream: bool) -> _PyarrowFile | None:
    """Return None if pyarrow cannot open the file, as with Polars' 128-bit integers."""
    ipc = importlib.import_module("pyarrow.ipc")
    opener = ipc.open_stream if is_stream else ipc.open_file

    def chunks(positions: list[int]) -> Iterator[Any]:
        options = ipc.IpcReadOptions(included_fields=positions)
        with opener(_as_source(data), options=options) as file:
            yield from file if is_stream else map(file.get_batch, range(file.num_record_batches))

    with contextlib.suppress(NotImplementedError, ValueError), opener(_as_source(data)) as file:
        return _PyarrowFile(file.schema, chunks)
    return None


def _scan_with_pyarrow(
    data: Path | bytes, format: FileFormat, used: Collection[str]
) -> pl.LazyFrame | None:
    """Read the used columns with pyarrow, or return None if Polars should read the file."""
    if format == "Parquet":
        contents: _PyarrowFile | None = _open_parquet(data, used)
    else:
        contents = _open_ipc(data, is_stream=format == "Arrow stream")
    if contents is None:
        return None
    arrow, fields = importlib.import_module("pyarrow"), list(contents.schema)
    names = [field.name for field in fields]
    supported = all(_polars_supports(field.type) for field in fields)
    if supported and contents.polars_can_read and len(set(names)) == len(names):
        return None
    positions = [position for position, name in enumerate(names) if normalise_name(name) in used]
    for position in positions:
        locate(names[position], names)  # raises if two columns share the name
    types = {names[position]: _supported_type(fields[position]) for position in positions}
    unread = {name: pl.lit(None) for name in names if name not in types}

    def as_frame(rows: Any) -> pl.DataFrame:
        if types:
            frame = pl.DataFrame(rows.cast(arrow.schema(types)))
        else:
            frame = pl.repeat(None, rows.num_rows, eager=True).to_frame()
        return frame.with_columns(**unread)[list(dict.fromkeys(names))]

    schema = as_frame(arrow.schema(types).empty_table()).schema
    return lazy_frame_from(lambda: map(as_frame, contents.chunks(positions or [0])), schema)


def _polars_supports(dtype: Any) -> bool:
    """Polars refuses a whole file if one column has a type that it does not support."""
    if hasattr(dtype, "tz") and dtype.tz not in (None, "UTC"):
        with contextlib.suppress(pl.exceptions.ComputeError):
            return not pl.Series([0], dtype=pl.Datetime("us", dtype.tz)).is_empty()
        return False
    children = (dtype.field(position).type for position in range(dtype.num_fields))
    return _POLARS_TYPES.match(str(dtype)) is not None and all(map(_polars_supports, children))


def _supported_type(field: Any) -> Any:
    arrow = importlib.import_module("pyarrow")
    dtype = getattr(field.type, "storage_type", field.type)
    if arrow.types.is_timestamp(dtype):
        return arrow.timestamp(dtype.unit)  # A time is stored in UTC, so its zone changes nothing.
    if arrow.types.is_decimal(dtype):
        return arrow.decimal128(38, dtype.scale)
    if not (_polars_supports(dtype) or arrow.types.is_fixed_size_binary(dtype)):
        raise DataError(
            f"column {field.name!r} has the type {dtype}, which is not read; convert it"
        )
    return dtype


def _refuse_joined_parquet(data: Path | bytes, last_column: Any) -> None:
    """In files that were joined end to end, the last footer would be applied to the first file."""
    start = last_column.dictionary_page_offset or last_column.data_page_offset
    with memory_mapped(data) as content:
        if content.find(b"\0PAR1PAR1", start + last_column.total_compressed_size) >= 0:
            raise DataError(_SEVERAL.format("Parquet"))


def _refuse_joined_streams(data: Path | bytes) -> None:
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


def _refuse_uncounted_rows(data: Path | bytes) -> None:
    """Polars reads nothing if the footer claims 0 rows. Change that to 1, and look for rows."""
    content = data.read_bytes() if isinstance(data, Path) else data
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    # In Thrift, this is a count of 0 or of 1, followed by the list of row groups.
    footer = content[start:].replace(b"\x16\x00\x19", b"\x16\x02\x19", 1)
    if pl.read_parquet(content[:start] + footer).height:
        raise DataError("the Parquet file's footer miscounts its rows; install pyarrow to read it")
