"""The files that a path or glob names, as one stream of readings."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from evalgebra.errors import DataError
from evalgebra.tables.engines.engine import label
from evalgebra.tables.engines.polars_cells import dtype_of
from evalgebra.tables.engines.polars_engine import PolarsEngine
from evalgebra.tables.faults import check_size, shielded
from evalgebra.tables.files.delimited import Delimited
from evalgebra.tables.files.sheet import Sheet
from evalgebra.tables.readings import ColumnReading
from evalgebra.tables.sources import File

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGED = "the Parquet file is damaged"


def paths_of(file: File) -> list[Path]:
    """The file of exactly this name, or else those that match it as a glob."""
    name = os.path.expanduser(file.path)
    if os.path.isdir(name):
        raise DataError(f"{file.path} is a folder; name its files with a glob such as *.parquet")
    names = [name] if os.path.isfile(name) else shielded(lambda: _matches(name), "bad path")
    if not names:
        raise DataError(f"there is no file {file.path}")
    return [Path(name) for name in names]


def _matches(pattern: str) -> list[str]:
    # A file that is reached twice, as through a link, would count each of its people twice.
    names = filter(os.path.isfile, sorted(glob.glob(pattern, recursive=True)))
    return list({os.path.realpath(name): name for name in names}.values())


def open_file(path: Path, file: File) -> Sheet | pl.LazyFrame:
    """A file's format is told by its first bytes, since names such as .csv are often wrong."""
    start = shielded(lambda: _start(path), "the file cannot be opened")
    if start.startswith(_WORKBOOK_STARTS):
        from evalgebra.tables.files.workbook import Workbook

        return Workbook(path, file)
    # In Parquet the mark is followed by a control character, unlike a column that is named PAR1.
    if not start.startswith(b"PAR1") or start[4:] in b"\t\n\r" or start[4] >= ord(" "):
        return Delimited(path, file)
    if file != File(file.path):
        raise DataError("a Parquet file has types of its own, and takes no options")
    frame = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
    shielded(frame.collect_schema, _DAMAGED)
    return frame


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(5)


class FileEngine(PolarsEngine):
    failure = "a file is damaged, or changed while it was read"

    def __init__(self, file: File) -> None:
        super().__init__()
        self._file = file

    def header(self) -> tuple[str, ...]:
        path = paths_of(self._file)[0]
        with self.reporting(f"{path}: "):
            opened = open_file(path, self._file)
            if isinstance(opened, pl.LazyFrame):
                return tuple(opened.collect_schema())
            return tuple(filter(None, opened.guess_header().names))

    def scan(self, readings: Sequence[ColumnReading]) -> pl.LazyFrame:
        frames: list[pl.LazyFrame] = []
        sheets: list[Sheet] = []
        rows = 0
        for path in paths_of(self._file):
            with self.reporting(f"{path}: "):
                opened = open_file(path, self._file)
                if isinstance(opened, Sheet):
                    sheets.append(opened)
                    continue
                rows += shielded(opened.select(pl.len()).collect, _DAMAGED).item()
                check_size(rows)
                frames.append(self.scan_frame(opened, readings, f"{path}: "))
        frames += [self._scan_sheets(sheets, readings)] if sheets else []
        return pl.concat(_alike(frames, readings))

    def _scan_sheets(
        self, sheets: Sequence[Sheet], readings: Sequence[ColumnReading]
    ) -> pl.LazyFrame:
        schema = {label(position): dtype_of(reading) for position, reading in enumerate(readings)}

        def batches(
            columns: list[str] | None, kept: pl.Expr | None, *_: int | None
        ) -> Iterator[pl.DataFrame]:
            for sheet in sheets:
                with self.reporting(f"{sheet.path}: "):
                    for values in sheet.batches(readings):
                        batch = pl.DataFrame(dict(zip(schema, values, strict=True)))
                        batch = batch if kept is None else batch.filter(kept)
                        yield batch if columns is None else batch.select(columns)

        return register_io_source(batches, schema=schema)


def _alike(frames: list[pl.LazyFrame], readings: Sequence[ColumnReading]) -> list[pl.LazyFrame]:
    """Identifiers keep their type, and converting one file's to suit another could merge people."""
    first, *others = (frame.collect_schema().dtypes() for frame in frames)
    for dtypes in others:
        for reading, ours, theirs in zip(readings, first, dtypes, strict=True):
            if ours != theirs:
                raise DataError(f"column {reading.column!r} differs in type between the files")
    return frames
