"""DuckDB."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol, cast

import narwhals as nw
from narwhals.typing import IntoLazyFrame

from evalgebra.tables.engines.engine import Lazy
from evalgebra.tables.engines.sql import SqlEngine
from evalgebra.tables.readings import Kind


class ColumnType(Protocol):
    @property
    def id(self) -> str: ...


class Relation(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...

    @property
    def types(self) -> Sequence[ColumnType]: ...

    def project(self, columns: str, /) -> IntoLazyFrame: ...


class DuckDBEngine(SqlEngine):
    TRIM = "trim"

    def __init__(self, relation: Relation) -> None:
        self._relation = relation

    def header(self) -> tuple[str, ...]:
        return tuple(self._relation.columns)

    def start(self, columns: Mapping[str, str]) -> Lazy:
        return _project(self._relation, columns)

    def select(self, frame: Lazy, columns: Mapping[str, str]) -> Lazy:
        return _project(cast(Relation, frame.to_native()), columns)

    def cell(self, position: int, exact: bool) -> tuple[str, Kind | None]:
        column, name = f"#{position + 1}", self._relation.types[position].id
        if name in ("varchar", "enum", "uuid"):
            return f"decode(encode(CAST({column} AS VARCHAR)))", "text"
        if name == "timestamp_ns":
            # epoch_us would round to the nearest, and so could move a time to the next day.
            nano = f"epoch_ns({column})"
            return f"({nano} - ({nano} % 1000 + 1000) % 1000) // 1000", "time"
        if name == "date" or name.startswith("timestamp"):
            return f"epoch_us({column})", "time"
        if name in ("float", "double"):
            return f"CASE WHEN NOT isnan({column}) THEN CAST({column} AS DOUBLE) END", "number"
        if name == "decimal" or name.endswith("hugeint"):
            # Only the way through text is rounded correctly.
            text = f"CAST({column} AS VARCHAR)"
            return text if exact else f"CAST({text} AS DOUBLE)", "number"
        if name == "boolean" or name.endswith(("int", "integer")):
            return column if exact else f"CAST({column} AS DOUBLE)", "number"
        return column, None

    def text(self, value: str) -> str:
        return f"decode(unhex('{value.encode().hex()}'))"

    def days(self, date: str) -> str:
        return f"(TRY_CAST({date} AS DATE) - DATE '1970-01-01')"


def _project(relation: Relation, columns: Mapping[str, str]) -> Lazy:
    return nw.from_native(relation.project(", ".join(f'{v} AS "{n}"' for n, v in columns.items())))
