"""Parquet and Arrow files, whose columns have types."""

from __future__ import annotations

import contextlib
import glob
import importlib.util
import io
import mmap
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.io.batch_streams import streamed
from evalgebra.tables.io.decompression import StoredFile
from evalgebra.tables.io.format_detection import Format
from evalgebra.tables.parsing.column_names import fold, locate

FORMATS: tuple[Format, ...] = ("Parquet", "Feather", "Arrow stream")

_USUAL = re.compile(
    r"null|bool|u?int\d|(half)?float|double|decimal128|date|time|duration|dictionary|struct|map"
    r"|(large_)?(string|binary|list<)|fixed_size_binary\[(?!12\])|extension<arrow\.(uuid|json)>"
)
"""Types as pyarrow names them. Twelve bytes may be a Parquet interval."""

_SEVERAL = "the file holds several {} tables, end to end; save each as its own file in one folder"


@attrs.frozen
class ColumnarFile:
    stored: StoredFile
    format: Format

    def names(self) -> tuple[str, ...]:
        return tuple(self.frame(()).collect_schema())

    def frame(self, used: Collection[str]) -> pl.LazyFrame:
        """It has every column, though only the ``used`` ones are sure to hold their cells."""
        problem = f"the {self.format} file is damaged"
        if not _has_arrow():
            problem += ", or has a type that needs pyarrow, which is not installed"
        whole = self.stored.whole()
        frame = redact_errors(lambda: self._scan(whole, set(map(fold, used))), problem)
        redact_errors(frame.collect_schema, problem)
        return frame

    def _scan(self, whole: Path | bytes, used: Collection[str]) -> pl.LazyFrame:
        is_stream = self.format == "Arrow stream"
        if is_stream:
            _refuse_second_stream(whole)
        if _has_arrow():
            contents = _parquet(whole, used) if self.format == "Parquet" else _ipc(whole, is_stream)
            if contents and (frame := _by_arrow(contents, used)) is not None:
                return frame
        if is_stream:
            return pl.read_ipc_stream(_opened(whole)).lazy()
        if self.format == "Feather":
            source = glob.escape(str(whole)) if isinstance(whole, Path) else whole
            return pl.scan_ipc(source, hive_partitioning=False)
        frame = pl.scan_parquet(whole, glob=False, hive_partitioning=False)
        if not _has_arrow() and not frame.select(pl.len()).collect().item():
            _refuse_uncounted_rows(whole)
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


@contextlib.contextmanager
def mapped(whole: Path | bytes) -> Iterator[bytes | mmap.mmap]:
    """The bytes of a file, of which only those that are looked at are read."""
    if isinstance(whole, bytes):
        yield whole
        return
    with whole.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


def _refuse_second_stream(whole: Path | bytes) -> None:
    """Readers stop at the end of the first. Each message gives its length and that of its body."""
    with mapped(whole) as content:

        def number(at: int, size: int) -> int:
            return int.from_bytes(content[at : at + size], "little")

        at = 0
        while at < len(content) and (length := number(at + 4, 4)):
            message = at + 8 + number(at + 8, 4)
            fields = (message - number(message, 4)) % 2**32
            body = number(fields + 10, 2) if number(fields, 2) > 10 else 0
            at += 8 + length + (number(message + body, 8) if body else 0)
        if content[at + 8 :].strip():
            raise DataError(_SEVERAL.format("Arrow stream"))


def _refuse_uncounted_rows(whole: Path | bytes) -> None:
    """Polars skips the row groups if the footer counts no rows, and reads them if it counts one."""
    content = whole.read_bytes() if isinstance(whole, Path) else whole
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    # In Thrift, this is a count of 0 or of 1, followed by the list of row groups.
    footer = content[start:].replace(b"\x16\x00\x19", b"\x16\x02\x19", 1)
    if pl.read_parquet(content[:start] + footer).height:
        raise DataError("the Parquet file's footer miscounts its rows; install pyarrow to read it")


class _Contents(NamedTuple):
    """What pyarrow, which has no type annotations, finds in a file."""

    schema: Any
    batches: Callable[[list[int]], Iterator[Any]]
    """Of the columns at these positions."""
    suits_polars: bool = True


def _parquet(whole: Path | bytes, used: Collection[str]) -> _Contents:
    parquet = importlib.import_module("pyarrow.parquet")
    options = {"coerce_int96_timestamp_unit": "us"}
    with parquet.ParquetFile(_opened(whole), **options) as file:
        schema, columns, footer = file.schema_arrow, list(file.schema), file.metadata
        is_new = re.search(r"\((Variant|Geometry|Geography|Undefined)", str(file.schema))
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    if groups and columns:
        # Of files that were joined end to end, the last footer is taken to describe the first.
        with mapped(whole) as content:
            last = groups[-1].column(len(columns) - 1)
            start = last.dictionary_page_offset or last.data_page_offset
            if content.find(b"\0PAR1PAR1", start + last.total_compressed_size) >= 0:
                raise DataError(_SEVERAL.format("Parquet"))

    def batches(positions: list[int]) -> Iterator[Any]:
        names = [schema.names[position] for position in positions]
        with parquet.ParquetFile(_opened(whole), **options) as file:
            for rows in file.iter_batches(2**18, columns=names):
                yield rows.select([rows.schema.names.index(name) for name in names])

    int96 = any(c.physical_type == "INT96" and fold(c.path) in used for c in columns)
    miscounted = footer.num_rows != sum(group.num_rows for group in groups)
    return _Contents(schema, batches, not (is_new or int96 or miscounted))


def _ipc(whole: Path | bytes, is_stream: bool) -> _Contents | None:
    """None if pyarrow cannot open it, as with the 128-bit integers that Polars writes."""
    ipc = importlib.import_module("pyarrow.ipc")
    opened = ipc.open_stream if is_stream else ipc.open_file

    def batches(positions: list[int]) -> Iterator[Any]:
        with opened(_opened(whole), options=ipc.IpcReadOptions(included_fields=positions)) as file:
            yield from file if is_stream else map(file.get_batch, range(file.num_record_batches))

    with contextlib.suppress(NotImplementedError, ValueError), opened(_opened(whole)) as file:
        return _Contents(file.schema, batches)
    return None


def _by_arrow(contents: _Contents, used: Collection[str]) -> pl.LazyFrame | None:
    """The used columns of a file that Polars would refuse or misread, and None for any other."""
    arrow, fields = importlib.import_module("pyarrow"), list(contents.schema)
    names = [field.name for field in fields]
    usual = all(_is_usual(field.type) for field in fields) and len(set(names)) == len(names)
    if usual and contents.suits_polars:
        return None
    positions = [position for position, name in enumerate(names) if fold(name) in used]
    for position in positions:
        locate(names[position], names)  # It refuses a name that two columns have.
    types = {names[position]: _plain(fields[position]) for position in positions}
    unread = {name: pl.lit(None) for name in names if name not in types}

    def as_frame(rows: Any) -> pl.DataFrame:
        cells = pl.DataFrame(rows.cast(arrow.schema(types))) if types else _blank(rows.num_rows)
        return cells.with_columns(**unread)[list(dict.fromkeys(names))]

    schema = as_frame(arrow.schema(types).empty_table()).schema
    return streamed(lambda: map(as_frame, contents.batches(positions or [0])), schema)


def _is_usual(dtype: Any) -> bool:
    """Whether Polars has this type. It refuses a whole file for one column of any other."""
    if hasattr(dtype, "tz") and dtype.tz not in (None, "UTC"):
        with contextlib.suppress(pl.exceptions.ComputeError):
            return not pl.Series([0], dtype=pl.Datetime("us", dtype.tz)).is_empty()
        return False
    children = (dtype.field(position).type for position in range(dtype.num_fields))
    return _USUAL.match(str(dtype)) is not None and all(map(_is_usual, children))


def _plain(field: Any) -> Any:
    """A type that Polars has, for a column that is used."""
    arrow, dtype = (
        importlib.import_module("pyarrow"),
        getattr(field.type, "storage_type", field.type),
    )
    if arrow.types.is_timestamp(dtype):
        return arrow.timestamp(dtype.unit)  # A time is stored in UTC, so its zone changes nothing.
    if arrow.types.is_decimal(dtype):
        return arrow.decimal128(38, dtype.scale)
    if not (_is_usual(dtype) or arrow.types.is_fixed_size_binary(dtype)):
        raise DataError(
            f"column {field.name!r} has the type {dtype}, which is not read; convert it"
        )
    return dtype


def _blank(rows: int) -> pl.DataFrame:
    return pl.repeat(None, rows, eager=True).to_frame()
