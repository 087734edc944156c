"""The SQL dialect and the column types of PySpark."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import narwhals.stable.v2 as nw
from narwhals.stable.v2.typing import IntoLazyFrame

from evalgebra.tables.engines.narwhals_program import ColumnStepFunction, Lazy
from evalgebra.tables.engines.sql_engine import SqlEngine, SqlType
from evalgebra.tables.engines.sql_parsing import microseconds
from evalgebra.tables.parsing.column_parsers import DAY_MICROS

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_MAX_BRANCHES = 128
"""Thousands of nested CASEs exhaust the memory of Spark's parser."""

_FLOAT_WIDTH = 24  # the greatest length of a float as text


class SparkEngine(SqlEngine):
    TRIM = "btrim"

    def __init__(self, frame: DataFrame) -> None:
        self._frame = frame

    def column_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self._frame.dtypes)

    def table(self) -> Lazy:
        names = (f"column{i}" for i in range(len(self._frame.columns)))
        return nw.from_native(cast(IntoLazyFrame, self._frame.toDF(*names)))

    def project(self, frame: Lazy, expressions: Sequence[str]) -> Lazy:
        return nw.from_native(cast(IntoLazyFrame, _native(frame).selectExpr(*expressions)))

    def step_function_sql(self, function: ColumnStepFunction) -> str:
        if len(function.edges) > _MAX_BRANCHES:
            return _packed_search(function)
        return super().step_function_sql(function)

    def raw_column(self, position: int, keep_type: bool) -> tuple[str, SqlType | None]:
        column, name = f"column{position}", self._frame.dtypes[position][1]
        if name.startswith(("string", "char", "varchar")):
            return f"CAST(CAST({column} AS BINARY) AS STRING)", "text"
        if name == "binary":
            return column, "bytes"
        if name == "date":
            return microseconds(f"unix_date({column})", DAY_MICROS), "time"
        if name == "timestamp":
            return microseconds(f"unix_micros({column})", 1), "time"
        if name == "timestamp_ntz":
            # Use its fields, since a difference of two such times depends on the session's zone.
            minutes = f"hour({column}) * 60 + minute({column})"
            micro = f"CAST(extract(SECOND FROM {column}) * 1000000 AS BIGINT)"
            midnight = microseconds(f"unix_date(CAST({column} AS DATE))", DAY_MICROS)
            time = f"{midnight} + CAST({minutes} AS BIGINT) * 60000000 + {micro}"
            return microseconds(f"({time})", 1), "time"
        if name in ("float", "double"):
            number = f"CASE WHEN NOT isnan({column}) THEN CAST({column} AS DOUBLE) END"
            return number, "float32" if name == "float" else "float64"
        is_whole = name in ("boolean", "tinyint", "smallint", "int", "bigint")
        if is_whole or name.startswith("decimal"):
            return column if keep_type else f"CAST({column} AS DOUBLE)", "number"
        return column, None

    def distinct(self, frame: Lazy, names: Sequence[str], most: int) -> Sequence[Sequence[object]]:
        from pyspark.sql.functions import grouping

        groups = _native(frame).groupingSets([[n] for n in names], *names)
        rows = groups.agg(*map(grouping, names)).limit(most).collect()
        return [[bytes(c) if isinstance(c, bytearray) else c for c in row] for row in rows]

    def text(self, value: str) -> str:
        return f"CAST({self.blob(value)} AS STRING)"

    def blob(self, value: str) -> str:
        return f"X'{value.encode().hex()}'"

    def as_bytes(self, text: str) -> str:
        return f"CAST({text} AS BINARY)"

    def decoded(self, blob: str) -> str:
        return f"try_validate_utf8(CAST({blob} AS STRING))"

    def contains(self, text: str, pattern: str) -> str:
        return f"regexp_like({text}, {self.text(pattern)})"

    def to_nfc(self, text: str) -> str:
        is_ascii = f"length({text}) = octet_length({text})"
        may_change = self.contains(text, _maybe_uncomposed())
        return f"CASE WHEN {is_ascii} OR NOT {may_change} THEN {text} END"

    def epoch_days(self, date: str) -> str:
        return f"CAST(unix_date(TRY_CAST({date} AS DATE)) AS BIGINT)"


@functools.cache
def _maybe_uncomposed() -> str:
    """A pattern that matches any text that NFC normalisation changes. Spark cannot normalise.

    As in Unicode's quick check, such text has a letter that NFC replaces, one that can join the
    letter before it, or two marks that may be out of order.
    """
    marks: list[str] = []
    unstable: set[str] = set()
    for letter in map(chr, range(0x80, 0x30000)):
        if unicodedata.combining(letter):
            marks.append(letter)
        if unicodedata.is_normalized("NFC", letter):
            unstable.update(unicodedata.normalize("NFD", letter)[1:])
        else:
            unstable.add(letter)
    return f"[{''.join(sorted(unstable))}]|[{''.join(marks)}]{{2}}"


def _packed_search(step_function: ColumnStepFunction) -> str:
    """A binary search in a string of fixed-width numbers. Spark would rebuild an array per row."""

    def entry(values: Sequence[float | None], index: str) -> str:
        """The value at an index, or null if it is None or the index is past the end."""
        packed = "".join(("" if x is None else repr(float(x))).ljust(_FLOAT_WIDTH) for x in values)
        text = f"substr(X'{packed.encode().hex()}', ({index}) * {_FLOAT_WIDTH} + 1, {_FLOAT_WIDTH})"
        return f"TRY_CAST(CAST({text} AS STRING) AS DOUBLE)"

    value, powers = step_function.column, reversed(range(len(step_function.edges).bit_length()))
    steps = ", ".join(str(2**power) for power in powers)
    passed = f"{entry(step_function.edges, 'i + step - 1')} <= {value}"
    index = f"aggregate(array({steps}), 0, (i, step) -> IF({passed}, i + step, i))"
    return f"IF({value} IS NULL, NULL, {entry(step_function.levels, index)})"


def _native(frame: Lazy) -> DataFrame:
    return cast("DataFrame", frame.to_native())
