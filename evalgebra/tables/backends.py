"""The interface of a back end, and the choice of one. Engines are imported only when used."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Protocol, cast

from evalgebra.data.requests import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.engines import fork_check
from evalgebra.tables.engines.memory.parsing import Values
from evalgebra.tables.engines.memory.table import MemoryTable
from evalgebra.tables.io.paths import paths_of
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.parsing.read_options import ReadOptions, read_options_for
from evalgebra.tables.parsing.recoding import without_recoding
from evalgebra.tables.plan.read_plan import ReadPlan
from evalgebra.tables.sources import DataSource, File, check_source, library_of

if TYPE_CHECKING:
    from evalgebra.tables.engines.lazy_table import LazyTable


class Backend(Protocol):
    def header(self) -> tuple[str, ...]:
        """The names of the columns."""
        ...

    def load(self, plan: ReadPlan) -> Mapping[ColumnParser, Values]:
        """Run the plan's parsers on every row, and return the parsed columns in memory."""
        ...

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]: ...


def as_file(source: DataSource) -> File | None:
    source = without_recoding(source)
    if isinstance(source, str | os.PathLike):
        return File(source)
    return source if isinstance(source, File) else None


def last_change(file: File) -> float:
    """The latest modification time of the files, in seconds since 1970, or 0 if they are gone."""
    try:
        return max(path.stat().st_mtime for path in paths_of(file))
    except (DataError, OSError):
        return 0


def table_for(source: DataSource, read_options: ReadOptions | None = None) -> Backend:
    read_options, source = read_options or read_options_for(source), without_recoding(source)
    check_source(source)
    if isinstance(source, Mapping):
        return MemoryTable.of_mapping(source, read_options)
    library = "lazy polars" if as_file(source) else library_of(source)
    if library in ("pandas", "polars", "arrow"):
        from evalgebra.tables.engines.memory.frames import columns_in

        return MemoryTable(*columns_in(source), read_options)
    if library == "dask":
        from evalgebra.tables.engines.dask_engine import DaskTable

        fork_check.register_use("Dask")
        return DaskTable(source, read_options)
    table = _polars_table(source) if library == "lazy polars" else _sql_table(source)
    table.engine.read_options = read_options
    return table


def _polars_table(source: DataSource) -> LazyTable:
    fork_check.register_use("Polars")
    from polars import LazyFrame

    from evalgebra.tables.engines.lazy_table import LazyTable
    from evalgebra.tables.engines.polars_engine import FrameEngine
    from evalgebra.tables.io.file_engine import FileEngine

    file = as_file(source)
    return LazyTable(FileEngine(file) if file else FrameEngine(cast(LazyFrame, source)))


def _sql_table(source: DataSource) -> LazyTable:
    from evalgebra.tables.engines.duckdb_engine import DuckDBEngine, Relation
    from evalgebra.tables.engines.spark_engine import SparkEngine, SparkFrame
    from evalgebra.tables.engines.sql_engine import SqlTable

    if library_of(source) == "duckdb":
        return SqlTable(DuckDBEngine(cast(Relation, source)))
    fork_check.register_use("Spark")
    return SqlTable(SparkEngine(cast(SparkFrame, source)))
