"""What every back end offers, and the choice of one. An engine is imported only when it is used."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Protocol, cast

from evalgebra.data.requests import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.memory.arrays import Values
from evalgebra.tables.memory.eager import MemoryTable
from evalgebra.tables.read_plan import ReadPlan
from evalgebra.tables.readings import ColumnReading
from evalgebra.tables.sources import DataSource, File, check_source, library_of

if TYPE_CHECKING:
    from evalgebra.tables.engines.engine import Engine


class Backend(Protocol):
    def header(self) -> tuple[str, ...]:
        """The names of the columns."""
        ...

    def load(self, plan: ReadPlan) -> Mapping[ColumnReading, Values]:
        """The plan's readings of every row, in memory."""
        ...

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]: ...


def as_file(source: DataSource) -> File | None:
    if isinstance(source, str | os.PathLike):
        return File(source)
    return source if isinstance(source, File) else None


def last_change(file: File) -> float:
    """When any of the files was last written, in seconds since 1970, or 0 if they are gone."""
    from evalgebra.tables.files.engine import paths_of

    try:
        return max(path.stat().st_mtime for path in paths_of(file))
    except (DataError, OSError):
        return 0


def table_for(source: DataSource) -> Backend:
    check_source(source)
    if isinstance(source, Mapping):
        return MemoryTable.of_mapping(source)
    if as_file(source) is None and library_of(source) in ("pandas", "polars", "arrow"):
        from evalgebra.tables.memory.frames import columns_in

        return MemoryTable(*columns_in(source))
    from evalgebra.tables.engines.lazy import LazyTable

    return LazyTable(_engine_for(source))


def _engine_for(source: DataSource) -> Engine:
    if file := as_file(source):
        from evalgebra.tables.files.engine import FileEngine

        return FileEngine(file)
    match library_of(source):
        case "duckdb":
            from evalgebra.tables.engines.duckdb_engine import DuckDBEngine, Relation

            return DuckDBEngine(cast(Relation, source))
        case "dask":
            from evalgebra.tables.engines.dask_engine import DaskEngine, DaskFrame

            return DaskEngine(cast(DaskFrame, source))
        case "spark":
            from evalgebra.tables.engines.spark_engine import SparkEngine, SparkFrame

            return SparkEngine(cast(SparkFrame, source))
        case _:
            from polars import LazyFrame

            from evalgebra.tables.engines.polars_engine import FrameEngine

            return FrameEngine(cast(LazyFrame, source))
