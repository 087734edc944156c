"""PySpark."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol, cast

import narwhals as nw
from narwhals.typing import IntoLazyFrame

from evalgebra.tables.engines.engine import Lazy
from evalgebra.tables.engines.sql import SqlEngine
from evalgebra.tables.readings import DAY, Kind


class SparkFrame(Protocol):
    @property
    def dtypes(self) -> Sequence[tuple[str, str]]: ...

    def toDF(self, *names: str) -> SparkFrame: ...

    def selectExpr(self, *columns: str) -> IntoLazyFrame: ...


class SparkEngine(SqlEngine):
    TRIM = "btrim"

    def __init__(self, frame: SparkFrame) -> None:
        self._frame = frame

    def header(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self._frame.dtypes)

    def start(self, columns: Mapping[str, str]) -> Lazy:
        numbered = self._frame.toDF(*(f"column{i}" for i in range(len(self.header()))))
        return _select(numbered, columns)

    def select(self, frame: Lazy, columns: Mapping[str, str]) -> Lazy:
        return _select(cast(SparkFrame, frame.to_native()), columns)

    def cell(self, position: int, exact: bool) -> tuple[str, Kind | None]:
        column, name = f"column{position}", self._frame.dtypes[position][1]
        if name.startswith(("string", "char", "varchar")):
            return f"CAST(CAST({column} AS BINARY) AS STRING)", "text"
        if name == "date":
            return f"CAST(unix_date({column}) AS BIGINT) * {DAY}", "time"
        if name == "timestamp":
            return f"unix_micros({column})", "time"
        if name == "timestamp_ntz":
            epoch = "TIMESTAMP_NTZ '1970-01-01 00:00:00'"
            return f"timestampdiff(MICROSECOND, {epoch}, {column})", "time"
        if name in ("float", "double"):
            return f"CASE WHEN NOT isnan({column}) THEN CAST({column} AS DOUBLE) END", "number"
        if name in ("boolean", "tinyint", "smallint", "int", "bigint") or name.startswith(
            "decimal"
        ):
            return column if exact else f"CAST({column} AS DOUBLE)", "number"
        return column, None

    def text(self, value: str) -> str:
        return f"CAST(X'{value.encode().hex()}' AS STRING)"

    def days(self, date: str) -> str:
        return f"CAST(unix_date(TRY_CAST({date} AS DATE)) AS BIGINT)"


def _select(frame: SparkFrame, columns: Mapping[str, str]) -> Lazy:
    return nw.from_native(frame.selectExpr(*(f"{v} AS `{n}`" for n, v in columns.items())))
