"""Code shared by DuckDB and Spark. Columns are taken by position, so no name is parsed as SQL."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import attrs
import numpy as np

from evalgebra.data.requested_sums import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_profile import ColumnProfile
from evalgebra.tables.diagnostics.errors import (
    NOT_UTF8,
    ROUNDED_IDENTIFIER,
    UNSUPPORTED_TYPE,
    UnreadableValue,
    redact_errors,
)
from evalgebra.tables.engines.lazy_engine_base import Eager, QueryEngine
from evalgebra.tables.engines.narwhals_program import ERROR_CODE, ColumnStepFunction, Lazy
from evalgebra.tables.engines.numpy_parsing import map_values
from evalgebra.tables.engines.sql_parsing import NULL, Dialect, binary_search, literal
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    IsTime,
    KeyPosition,
    Kind,
    Number,
    NumberOrTime,
    required_kind,
    wrong_kind_error,
)
from evalgebra.tables.parsing.values import MISSING_WORDS, exact_integer_limit, parse_function
from evalgebra.tables.plan.read_plan import ReadPlan, parsed_name

SqlType: TypeAlias = Literal[Kind, "bytes", "float32", "float64"]
"""The type of a column, as far as parsing cares. Floats are separate, as they lose digits."""

_KINDS: dict[SqlType | None, Kind] = {
    "text": "text",
    "bytes": "text",
    "time": "time",
    "number": "number",
    "float32": "number",
    "float64": "number",
}

_MAX_PROFILED = 100_000

_NOT_NFC = (
    "holds an identifier with a combining accent, which this engine cannot normalise, so one "
    "person could count as two; bring the column to Unicode's form NFC, or hash it"
)


@attrs.define
class _Query:
    """Three SELECTs, which clean, recode and convert columns, and the conditions for errors."""

    stages: list[dict[str, str]] = attrs.field(factory=lambda: [{}, {}, {}])
    errors: list[tuple[str, DataError]] = attrs.field(factory=list)

    def add(self, stage: int, sql: str) -> str:
        """Add a column to a stage, and return its name."""
        name = f"stage{stage}_{len(self.stages[stage])}"
        self.stages[stage][name] = sql
        return name

    def refuse(self, condition: str, parser: ColumnParser, problem: UnreadableValue) -> None:
        self.errors.append((condition, problem.at(parser.column)))


class SqlEngine(QueryEngine, Dialect):
    _errors: Sequence[DataError] = ()
    """The errors that the codes 1, 2, ... in the column `ERROR_CODE` stand for."""

    @abc.abstractmethod
    def table(self) -> Lazy:
        """The user's table, whose columns `raw_column` refers to."""

    @abc.abstractmethod
    def project(self, frame: Lazy, expressions: Sequence[str]) -> Lazy:
        """Apply a SELECT with these expressions."""

    @abc.abstractmethod
    def raw_column(self, position: int, keep_type: bool) -> tuple[str, SqlType | None]:
        """SQL for a column, and its type. Numbers become doubles, and times microseconds.

        With ``keep_type``, integers and decimals stay exact. An unsupported type is given as None.
        """

    @abc.abstractmethod
    def distinct(self, frame: Lazy, names: Sequence[str], most: int) -> Sequence[Sequence[object]]:
        """One row for each distinct value of each column, up to ``most`` rows.

        A row has n values and then n flags, as with SQL's GROUPING. Flag i is 0 if the row gives a
        distinct value of column i.
        """

    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        query = _Query()
        results = {parsed_name(i): self._parsed(parser, query) for i, parser in enumerate(parsers)}
        self._errors = [error for _, error in query.errors]
        if query.errors:
            whens = (f"WHEN {sql} THEN {i}" for i, (sql, _) in enumerate(query.errors, start=1))
            results[ERROR_CODE] = f"CASE {' '.join(whens)} ELSE 0 END"
        frame = self.project(self.table(), _named(query.stages[0]))
        for stage in filter(None, query.stages[1:]):
            frame = self.project(frame, ["*", *_named(stage)])
        return self.project(frame, _named(results))

    def collect(self, frame: Lazy) -> Eager:
        collected = frame.collect()
        if ERROR_CODE in collected.columns and (code := collected[ERROR_CODE].max()):
            raise self._errors[int(code) - 1]
        return collected

    def add_step_functions(self, frame: Lazy, functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        columns = {name: self.step_function_sql(each) for name, each in functions.items()}
        return self.project(frame, ["*", *_named(columns)])

    def step_function_sql(self, function: ColumnStepFunction) -> str:
        value, edges = function.column, list(map(literal, function.edges))
        level = binary_search(value, edges, list(map(literal, function.levels)))
        return f"CASE WHEN {value} IS NOT NULL THEN CAST({level} AS DOUBLE) END"

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        answers = super().tally(plan)
        profiles = {p: p.profile for p in plan.parsers if p.profile and _has_few_values(p)}
        for profile in profiles.values():
            profile.complete = False
        if profiles:
            # A one-pass source cannot be scanned again, so its profiles stay incomplete.
            with contextlib.suppress(DataError):
                redact_errors(lambda: self._fill_profiles(profiles), self.failure_message)
        return answers

    def _fill_profiles(self, profiles: Mapping[ColumnParser, ColumnProfile]) -> None:
        positions = [locate(parser.column, self.column_names()) for parser in profiles]
        raw = {position: self.raw_column(position, keep_type=True) for position in positions}
        columns = {
            parsed_name(position): self.as_bytes(sql) if sql_type == "text" else sql
            for position, (sql, sql_type) in raw.items()
        }
        frame = self.project(self.table(), _named(columns))
        rows = self.distinct(frame, list(columns), _MAX_PROFILED)
        for parser, position in zip(profiles, positions, strict=True):
            index = list(raw).index(position)
            values = [row[index] for row in rows if row[len(raw) + index] == 0]
            if (kind := _KINDS.get(raw[position][1])) in ("number", "time"):
                values = list(np.array(values, "float64" if kind == "number" else "datetime64[us]"))
            map_values(values, parse_function(parser), parser.column)
            profiles[parser].complete = len(rows) < _MAX_PROFILED

    def _parsed(self, parser: ColumnParser, query: _Query) -> str:
        """The SQL for one parser. Its intermediate columns and errors are added to the query."""
        original, sql_type = self._cleaned(parser, query)
        raw, kind = original, _KINDS.get(sql_type)
        if parser.recode:
            raw = query.add(1, self.recoded(original, kind, parser.recode))
        value = self._checked_conversion(raw, sql_type, parser, query)
        if isinstance(parser, KeyPosition):
            value = self.key_position(value, required_kind(parser, kind), parser) if kind else NULL
        elif isinstance(parser, IsTime):
            is_time = f"{self.convert(raw, kind, 'number')} IS NULL"
            value = f"CASE WHEN {value} IS NOT NULL THEN CAST({is_time} AS DOUBLE) END"
        elif isinstance(parser, NumberOrTime):
            value = f"CAST({value} AS DOUBLE)"
        if parser.recode is None or parser.recode.blank is None:
            return value
        blank = f"COALESCE(length({original}), 0) = 0" if kind == "text" else f"{original} IS NULL"
        try:
            filled = parse_function(attrs.evolve(parser, profile=None))(None)
        except UnreadableValue as problem:
            query.refuse(blank, parser, problem)
            return value
        assert not isinstance(filled, str)
        if filled is None:
            return value
        return f"CASE WHEN {blank} THEN {literal(filled)} ELSE {value} END"

    def _cleaned(self, parser: ColumnParser, query: _Query) -> tuple[str, SqlType | None]:
        """The parser's column with bytes decoded and text trimmed, and its type."""
        is_id = isinstance(parser, Identifier)
        sql, sql_type = self.raw_column(locate(parser.column, self.column_names()), keep_type=is_id)
        if sql_type == "bytes" and is_id:
            sql = self.bytes_identifier(sql)
        elif sql_type == "bytes":
            garbled = query.add(0, f"{sql} IS NOT NULL AND {self.decoded(sql)} IS NULL")
            query.refuse(garbled, parser, UnreadableValue(NOT_UTF8))
            sql = self.decoded(sql)
        return query.add(0, self.trimmed(sql) if _KINDS.get(sql_type) == "text" else sql), sql_type

    def _checked_conversion(
        self, raw: str, sql_type: SqlType | None, parser: ColumnParser, query: _Query
    ) -> str:
        """Convert raw values to the kind that the parser needs, and refuse any that do not fit."""
        kind, is_id = _KINDS.get(sql_type), isinstance(parser, Identifier)
        wanted = required_kind(parser, kind or "text")
        present = (
            f"NOT {self.is_one_of(raw, MISSING_WORDS)}" if kind == "text" else f"{raw} IS NOT NULL"
        )
        if kind is None:
            query.refuse(present, parser, UnreadableValue(UNSUPPORTED_TYPE))
            return self.convert(raw, kind, wanted)
        if is_id and kind == "text":
            value = query.add(2, self.identifier(raw))
            unparsed = f"{value} IS NULL AND {present}"
            rounded = f"{unparsed} AND {self.is_rounded(raw)}"
            query.refuse(rounded, parser, UnreadableValue(ROUNDED_IDENTIFIER))
            query.refuse(unparsed, parser, UnreadableValue(_NOT_NFC))
            return value
        if is_id and sql_type in ("float32", "float64"):
            large = f"abs({raw}) >= {literal(exact_integer_limit(sql_type))}"
            query.refuse(large, parser, UnreadableValue(ROUNDED_IDENTIFIER))
        if kind == wanted:
            return raw
        value = self.convert(raw, kind, wanted)
        if isinstance(parser, NumberOrTime):
            value = f"COALESCE({value}, CAST({self.convert(raw, kind, 'time')} AS DOUBLE))"
        value = query.add(2, value)
        query.refuse(f"{value} IS NULL AND {present}", parser, wrong_kind_error(wanted))
        return value


def _has_few_values(parser: ColumnParser) -> bool:
    """Bounded columns and times have too many distinct values to be worth a second scan."""
    return isinstance(parser, KeyPosition) or (isinstance(parser, Number) and not parser.bounds)


def _named(columns: Mapping[str, str]) -> list[str]:
    return [f"{sql} AS {name}" for name, sql in columns.items()]
