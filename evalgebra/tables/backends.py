"""Choose the engine (back end) that reads a data source. Each is imported only when used."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Protocol

from evalgebra.data.requested_sums import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.engines import fork_check
from evalgebra.tables.engines.numpy_engine import NumpyEngine
from evalgebra.tables.io.paths import paths_of
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.parsing.recoding import without_recoding
from evalgebra.tables.parsing.values import Values
from evalgebra.tables.plan.read_plan import ReadPlan
from evalgebra.tables.sources import DataSource, File, check_source, library_of


class Backend(Protocol):
    def header(self) -> tuple[str, ...]: ...  # the names of the columns

    def load(self, plan: ReadPlan) -> Mapping[ColumnParser, Values]:
        """Run the plan's parsers on every row, and return the parsed columns in memory."""
        ...

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]: ...


def as_file(source: DataSource) -> File | None:
    source = without_recoding(source)
    if isinstance(source, str | os.PathLike):
        return File(source)
    return source if isinstance(source, File) else None


def last_modified(file: File) -> float:
    """The latest modification time of the files, in seconds since 1970, or 0 if they are gone."""
    try:
        return max(path.stat().st_mtime for path in paths_of(file))
    except (DataError, OSError):
        return 0


def backend_for(source: DataSource) -> Backend:
    source = without_recoding(source)
    check_source(source)
    if isinstance(source, Mapping):
        return NumpyEngine.of_mapping(source)
    if file := as_file(source):
        fork_check.register_use("Polars")
        from evalgebra.tables.io.file_engine import FileEngine

        return FileEngine(file)
    frame: Any = source
    match library_of(frame):
        case "pandas" | "polars" | "arrow":
            return NumpyEngine.of_frame(frame)
        case "lazy polars":
            fork_check.register_use("Polars")
            from evalgebra.tables.engines.polars_engine import FrameEngine

            return FrameEngine(frame)
        case "dask":
            from evalgebra.tables.engines.dask_engine import DaskEngine

            fork_check.register_use("Dask")
            return DaskEngine(frame)
        case "duckdb":
            from evalgebra.tables.engines.duckdb_engine import DuckDBEngine

            return DuckDBEngine(frame)
        case "spark":
            from evalgebra.tables.engines.spark_engine import SparkEngine

            fork_check.register_use("Spark")
            return SparkEngine(frame)
