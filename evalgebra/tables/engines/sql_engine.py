"""What DuckDB and Spark share. Columns are taken by position, so no name is parsed as SQL."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypeAlias

import attrs
import numpy as np

from evalgebra.data.requests import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import (
    NOT_UTF8,
    ROUNDED_IDENTIFIER,
    UNSUPPORTED_TYPE,
    UnreadableValue,
    redact_errors,
)
from evalgebra.tables.engines.engine import (
    ERROR_CODE,
    ColumnStepFunction,
    Eager,
    Engine,
    Lazy,
    label,
)
from evalgebra.tables.engines.lazy_table import LazyTable
from evalgebra.tables.engines.memory.parsing import each
from evalgebra.tables.engines.sql_parsing import NULL, Dialect, branch, literal
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    Identifier,
    IsTime,
    Kind,
    Match,
    Number,
    NumberOrTime,
    target_kind,
    wrong_kind,
)
from evalgebra.tables.parsing.values import NO_VALUE, first_gap, parse_function

Storage: TypeAlias = Literal[Kind, "bytes", "float32", "float64"]

_MOST_SURVEYED = 100_000

_UNCOMPOSED = (
    "holds an identifier with a combining accent, which this engine cannot compose, so one person "
    "could count as two; bring the column to Unicode's form NFC, or hash it"
)


@attrs.define
class _Query:
    """Selections, each of which can use the columns of those before it, and what can go wrong."""

    stages: list[dict[str, str]] = attrs.field(factory=lambda: [{}, {}, {}])
    faults: list[tuple[str, DataError]] = attrs.field(factory=list)

    def let(self, stage: int, sql: str) -> str:
        name = f"step{stage}_{len(self.stages[stage])}"
        self.stages[stage][name] = sql
        return name


class SqlEngine(Engine, Dialect):
    _faults: Sequence[DataError] = ()

    @abc.abstractmethod
    def start(self, columns: Mapping[str, str]) -> Lazy:
        """Select from the user's frame."""

    @abc.abstractmethod
    def select(self, frame: Lazy, columns: Mapping[str, str]) -> Lazy: ...

    @abc.abstractmethod
    def cell(self, position: int, exact: bool) -> tuple[str, Storage | None]:
        """A column as text, bytes, a double or microseconds, and how it was stored.

        Numbers that must stay ``exact`` keep their type. A column of any other kind is left as is.
        """

    @abc.abstractmethod
    def distinct(self, frame: Lazy, names: Sequence[str], most: int) -> Sequence[Sequence[object]]:
        """A row for each distinct cell of each column: the columns, then 0 for that one, else 1."""

    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        query = _Query()
        results = {
            label(i): self._reading(self.read_options.configure(r), query)
            for i, r in enumerate(parsers)
        }
        self._faults = [error for _, error in query.faults]
        if query.faults:
            whens = (f"WHEN {sql} THEN {i}" for i, (sql, _) in enumerate(query.faults, start=1))
            results[ERROR_CODE] = f"CASE {' '.join(whens)} ELSE 0 END"
        frame, names = self.start(query.stages[0]), list(query.stages[0])
        for stage in filter(None, query.stages[1:]):
            frame = self.select(frame, {name: name for name in names} | stage)
            names += stage
        return self.select(frame, results)

    def collect(self, frame: Lazy) -> Eager:
        collected = frame.collect()
        if ERROR_CODE in collected.columns and (fault := collected[ERROR_CODE].max()):
            raise self._faults[int(fault) - 1]
        return collected

    def apply_steps(self, frame: Lazy, step_functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        columns = {
            name: _staircase(step_function) for name, step_function in step_functions.items()
        }
        kept = {name: name for name in frame.collect_schema()}
        return self.select(frame, kept | columns) if columns else frame

    def survey(self, parsers: Sequence[ColumnParser]) -> None:
        """Take the lens's notes, by showing the distinct cells to the readers in Python."""
        places = [locate(parser.column, self.header()) for parser in parsers]
        cells = {place: self.cell(place, exact=True) for place in places}
        columns = {
            label(place): self.encoded(sql) if storage == "text" else sql
            for place, (sql, storage) in cells.items()
        }
        rows = self.distinct(self.start(columns), list(columns), _MOST_SURVEYED)
        for parser, place in zip(parsers, places, strict=True):
            at = list(cells).index(place)
            found = [row[at] for row in rows if row[len(cells) + at] == 0]
            if (kind := _KINDS.get(cells[place][1])) in ("number", "time"):
                found = list(np.array(found, "float64" if kind == "number" else "datetime64[us]"))
            each(
                found,
                parse_function(self.read_options.configure(parser)),
                parser.column,
                lambda _: None,
            )
            self.read_options.profiles[parser].complete = len(rows) < _MOST_SURVEYED

    def _reading(self, parser: ColumnParser, query: _Query) -> str:
        def refuse(condition: str, problem: UnreadableValue) -> None:
            query.faults.append((condition, problem.at(parser.column)))

        is_unit = isinstance(parser, Identifier)
        sql, storage = self.cell(locate(parser.column, self.header()), exact=is_unit)
        if storage == "bytes" and not is_unit:
            garbled = f"{sql} IS NOT NULL AND {self.decoded(sql)} IS NULL"
            refuse(query.let(0, garbled), UnreadableValue(NOT_UTF8))
        if storage == "bytes":
            sql = self.packed(sql) if is_unit else self.decoded(sql)
        kind = _KINDS.get(storage)
        stored = cell = query.let(0, self.trimmed(sql) if kind == "text" else sql)
        if parser.recode:
            cell = query.let(1, self.recoded(stored, kind, parser.recode))
        present = f"NOT {self.among(cell, NO_VALUE)}" if kind == "text" else f"{cell} IS NOT NULL"

        wanted = target_kind(parser, kind or "text")
        if kind is None:
            refuse(present, UnreadableValue(UNSUPPORTED_TYPE))
            value = self.convert(cell, kind, wanted)
        elif is_unit and kind == "text":
            value = query.let(2, self.identity(cell))
            lost = f"{value} IS NULL AND {present}"
            refuse(f"{lost} AND {self.is_rounded(cell)}", UnreadableValue(ROUNDED_IDENTIFIER))
            refuse(lost, UnreadableValue(_UNCOMPOSED))
        elif kind == wanted:
            value = cell
            if is_unit and storage in ("float32", "float64"):
                large = f"abs({cell}) >= {literal(first_gap(storage))}"
                refuse(large, UnreadableValue(ROUNDED_IDENTIFIER))
        else:
            value = self.convert(cell, kind, wanted)
            if isinstance(parser, NumberOrTime):
                value = f"COALESCE({value}, CAST({self.convert(cell, kind, 'time')} AS DOUBLE))"
            value = query.let(2, value)
            refuse(f"{value} IS NULL AND {present}", wrong_kind(wanted))

        if isinstance(parser, Match):
            value = self.position(value, wanted, parser) if kind else NULL
        elif isinstance(parser, IsTime):
            is_time = f"{self.convert(cell, kind, 'number')} IS NULL"
            value = f"CASE WHEN {value} IS NOT NULL THEN CAST({is_time} AS DOUBLE) END"
        elif isinstance(parser, NumberOrTime):
            value = f"CAST({value} AS DOUBLE)"
        if parser.recode is None or parser.recode.blank is None:
            return value
        blank = f"COALESCE(length({stored}), 0) = 0" if kind == "text" else f"{stored} IS NULL"
        try:
            filled = parse_function(attrs.evolve(parser, profile=None))(None)
        except UnreadableValue as problem:
            refuse(blank, problem)
            return value
        assert not isinstance(filled, str)
        return (
            value
            if filled is None
            else f"CASE WHEN {blank} THEN {literal(filled)} ELSE {value} END"
        )


_KINDS: dict[Storage | None, Kind] = {
    "text": "text",
    "bytes": "text",
    "time": "time",
    "number": "number",
    "float32": "number",
    "float64": "number",
}


@attrs.frozen
class SqlTable(LazyTable):
    engine: SqlEngine

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]:
        answers = super().tally(requests)
        noted = self.engine.read_options.profiles
        if parsers := list(filter(_has_few_cells, noted)):
            for parser in parsers:
                noted[parser].complete = False
            # A stream cannot be scanned again, and its notes stay incomplete.
            with contextlib.suppress(DataError):
                redact_errors(lambda: self.engine.survey(parsers), self.engine.failure)
        return answers


def _has_few_cells(parser: ColumnParser) -> bool:
    """Amounts and times have too many distinct cells to be worth a second scan."""
    return isinstance(parser, Match) or (isinstance(parser, Number) and not parser.within)


def _staircase(step_function: ColumnStepFunction) -> str:
    value, edges = step_function.column, list(map(literal, step_function.edges))
    level = branch(value, edges, list(map(literal, step_function.levels)))
    return f"CASE WHEN {value} IS NOT NULL THEN CAST({level} AS DOUBLE) END"
