"""Read with pyarrow the Parquet and Arrow files that Polars would refuse or misread."""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.io.batch_streams import streamed
from evalgebra.tables.io.decompression import as_source
from evalgebra.tables.io.format_detection import Format
from evalgebra.tables.io.parquet_arrow.lost_row_checks import refuse_joined_parquet
from evalgebra.tables.parsing.column_names import fold, locate

_POLARS_TYPES = re.compile(
    r"null|bool|u?int\d|(half)?float|double|decimal128|date|time|duration|dictionary|struct|map"
    r"|(large_)?(string|binary|list<)|fixed_size_binary\[(?!12\])|extension<arrow\.(uuid|json)>"
)
"""The types that Polars reads, by their pyarrow names. A 12-byte binary may be an interval."""


class _PyarrowFile(NamedTuple):
    """A file as pyarrow sees it. The types are `Any`, since pyarrow has no annotations."""

    schema: Any
    batches: Callable[[list[int]], Iterator[Any]]
    """Yields record batches of the columns at the given positions."""
    suits_polars: bool = True


def _open_parquet(data: Path | bytes, used: Collection[str]) -> _PyarrowFile:
    parquet = importlib.import_module("pyarrow.parquet")
    options = {"coerce_int96_timestamp_unit": "us"}
    with parquet.ParquetFile(as_source(data), **options) as file:
        schema, columns, footer = file.schema_arrow, list(file.schema), file.metadata
        has_new_types = re.search(r"\((Variant|Geometry|Geography|Undefined)", str(file.schema))
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    if groups and columns:
        refuse_joined_parquet(data, groups[-1].column(len(columns) - 1))

    def batches(positions: list[int]) -> Iterator[Any]:
        names = [schema.names[position] for position in positions]
        with parquet.ParquetFile(as_source(data), **options) as file:
            for rows in file.iter_batches(2**18, columns=names):
                yield rows.select([rows.schema.names.index(name) for name in names])

    int96 = any(c.physical_type == "INT96" and fold(c.path) in used for c in columns)
    miscounted = footer.num_rows != sum(group.num_rows for group in groups)
    return _PyarrowFile(schema, batches, not (has_new_types or int96 or miscounted))


def _open_ipc(data: Path | bytes, is_stream: bool) -> _PyarrowFile | None:
    """Return None if pyarrow cannot open the file, as with Polars' 128-bit integers."""
    ipc = importlib.import_module("pyarrow.ipc")
    opener = ipc.open_stream if is_stream else ipc.open_file

    def batches(positions: list[int]) -> Iterator[Any]:
        with opener(as_source(data), options=ipc.IpcReadOptions(included_fields=positions)) as file:
            yield from file if is_stream else map(file.get_batch, range(file.num_record_batches))

    with contextlib.suppress(NotImplementedError, ValueError), opener(as_source(data)) as file:
        return _PyarrowFile(file.schema, batches)
    return None


def scan_if_needed(
    data: Path | bytes, format: Format, used: Collection[str]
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
    if supported and contents.suits_polars and len(set(names)) == len(names):
        return None
    positions = [position for position, name in enumerate(names) if fold(name) in used]
    for position in positions:
        locate(names[position], names)  # This raises an error if two columns share the name.
    types = {names[position]: _supported_type(fields[position]) for position in positions}
    unread = {name: pl.lit(None) for name in names if name not in types}

    def as_frame(rows: Any) -> pl.DataFrame:
        if types:
            frame = pl.DataFrame(rows.cast(arrow.schema(types)))
        else:
            frame = pl.repeat(None, rows.num_rows, eager=True).to_frame()
        return frame.with_columns(**unread)[list(dict.fromkeys(names))]

    schema = as_frame(arrow.schema(types).empty_table()).schema
    return streamed(lambda: map(as_frame, contents.batches(positions or [0])), schema)


def _polars_supports(dtype: Any) -> bool:
    """Polars refuses a whole file if one column has a type that it does not support."""
    if hasattr(dtype, "tz") and dtype.tz not in (None, "UTC"):
        with contextlib.suppress(pl.exceptions.ComputeError):
            return not pl.Series([0], dtype=pl.Datetime("us", dtype.tz)).is_empty()
        return False
    children = (dtype.field(position).type for position in range(dtype.num_fields))
    return _POLARS_TYPES.match(str(dtype)) is not None and all(map(_polars_supports, children))


def _supported_type(field: Any) -> Any:
    """Choose a type that Polars supports, to which a used column is cast."""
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
