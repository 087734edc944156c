"""The SQL dialect and the column types of DuckDB."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import narwhals.stable.v2 as nw

from evalgebra.errors import DataError
from evalgebra.tables.engines.lazy_engine_base import Eager
from evalgebra.tables.engines.narwhals_program import Lazy
from evalgebra.tables.engines.sql_engine import SqlEngine, SqlType
from evalgebra.tables.engines.sql_parsing import microseconds
from evalgebra.tables.parsing.column_parsers import DAY_MICROS, FARTHEST_TIME

if TYPE_CHECKING:
    from duckdb import DuckDBPyRelation


class DuckDBEngine(SqlEngine):
    TRIM = "trim"

    def __init__(self, relation: DuckDBPyRelation) -> None:
        self._given = relation

    @functools.cached_property
    def _relation(self) -> DuckDBPyRelation:
        # In a join, positions count the columns of both sides, including a key that is shown only
        # once. Projecting first makes positions agree with the header.
        return self._given.project("*")

    def column_names(self) -> tuple[str, ...]:
        return tuple(self._given.columns)

    def table(self) -> Lazy:
        return nw.from_native(self._relation)

    def project(self, frame: Lazy, expressions: Sequence[str]) -> Lazy:
        return nw.from_native(_native(frame).project(", ".join(expressions)))

    def collect(self, frame: Lazy) -> Eager:
        collected = super().collect(frame)  # A result of sums counts its input in "rows".
        if not (collected["rows"].sum() if "rows" in collected.columns else len(collected)):
            self._refuse_consumed_stream()
        return collected

    def distinct(self, frame: Lazy, names: Sequence[str], most: int) -> Sequence[Sequence[object]]:
        columns = ", ".join([*names, *(f"grouping({name})" for name in names)])
        groups = f"GROUPING SETS ({', '.join(f'({name})' for name in names)})"
        rows = _native(frame).aggregate(columns, groups).limit(most).fetchall()
        if not rows:
            self._refuse_consumed_stream()
        return rows

    def _refuse_consumed_stream(self) -> None:
        """DuckDB 1 treats an Arrow stream that was already read as empty. Later versions raise."""
        if (
            importlib.import_module("duckdb").__version__.startswith("1.")
            and "ARROW_SCAN" in self._relation.explain()
            and not self._relation.project("1").limit(1).fetchall()
        ):
            raise DataError(
                "the relation has no rows and rests on Arrow, as when a stream was already read; "
                "bind an Arrow table itself, such as the stream's read_all()"
            )

    def raw_column(self, position: int, keep_type: bool) -> tuple[str, SqlType | None]:
        column, name = f"#{position + 1}", self._relation.types[position].id
        if name in ("varchar", "enum", "uuid"):
            return f"decode(encode(CAST({column} AS VARCHAR)))", "text"
        if name == "blob":
            return column, "bytes"
        if name == "date" or name.startswith("timestamp"):
            return _time(column, name), "time"
        if name in ("float", "double"):
            number = f"CASE WHEN NOT isnan({column}) THEN CAST({column} AS DOUBLE) END"
            return number, "float32" if name == "float" else "float64"
        if name == "decimal" or name.endswith("hugeint"):
            # Only a conversion through text is rounded correctly.
            text = f"CAST({column} AS VARCHAR)"
            return text if keep_type else f"CAST({text} AS DOUBLE)", "number"
        if name == "boolean" or name.endswith(("int", "integer")):
            return column if keep_type else f"CAST({column} AS DOUBLE)", "number"
        return column, None

    def text(self, value: str) -> str:
        return f"decode({self.blob(value)})"

    def blob(self, value: str) -> str:
        return f"unhex('{value.encode().hex()}')"

    def as_bytes(self, text: str) -> str:
        return f"encode({text})"

    def decoded(self, blob: str) -> str:
        # Decode a copy, since a failure in DuckDB 1.3 can blank the original value.
        copy = f"COALESCE({blob}, {self.blob('')})"
        return f"CASE WHEN {blob} IS NOT NULL THEN TRY(decode({copy})) END"

    def contains(self, text: str, pattern: str) -> str:
        return f"regexp_matches({text}, {self.text(pattern)})"

    def to_nfc(self, text: str) -> str:
        return f"nfc_normalize({text})"

    def epoch_days(self, date: str) -> str:
        return f"(TRY_CAST({date} AS DATE) - DATE '1970-01-01')"


def _time(column: str, type_name: str) -> str:
    """Microseconds since 1970. DuckDB's own functions give null for infinite times."""
    if type_name in ("timestamp_s", "timestamp_ms"):
        # DuckDB's functions would convert these to nanoseconds, which overflow in the year 2262.
        column = f"CAST({column} AS TIMESTAMP)"
    if type_name == "date":
        finite = microseconds(f"({column} - DATE '1970-01-01')", DAY_MICROS)
    elif type_name.endswith("_ns"):
        # epoch_us would round to the nearest, and so could move a time to the next day.
        finite = f"epoch_ns({column}) // 1000 - CAST(epoch_ns({column}) % 1000 < 0 AS BIGINT)"
    else:
        finite = microseconds(f"epoch_us({column})", 1)
    return (
        f"CASE {column} WHEN 'infinity' THEN {FARTHEST_TIME} "
        f"WHEN '-infinity' THEN -{FARTHEST_TIME} ELSE {finite} END"
    )


def _native(frame: Lazy) -> DuckDBPyRelation:
    return cast("DuckDBPyRelation", frame.to_native())
