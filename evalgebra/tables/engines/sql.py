"""What DuckDB and Spark share: readings as SQL expressions.

Columns are taken by position and text is written in hexadecimal, so that no name or key is ever
parsed as SQL.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, TypeVar

from evalgebra.tables.cells import ISO_TIME, MISSING, NO_VALUE, NUMBER_WORDS, PLAIN_NUMBER, SPACE
from evalgebra.tables.engines.engine import FAULT, Engine, Lazy, Staircase, label
from evalgebra.tables.names import locate
from evalgebra.tables.readings import DAY, UNMATCHED, ColumnReading, Identity, Kind, Match, read_as

K = TypeVar("K", str, float, int)

_NULL = "CAST(NULL AS DOUBLE)"


class SqlEngine(Engine):
    TRIM: ClassVar[str]
    """The function that takes text and the characters to trim from it."""

    @abc.abstractmethod
    def start(self, columns: Mapping[str, str]) -> Lazy:
        """Select from the user's frame."""

    @abc.abstractmethod
    def select(self, frame: Lazy, columns: Mapping[str, str]) -> Lazy: ...

    @abc.abstractmethod
    def cell(self, position: int, exact: bool) -> tuple[str, Kind | None]:
        """A column as text without a collation, a double or microseconds, and which of them it is.

        Numbers that must stay ``exact`` keep their type. A column of any other kind is left as is.
        """

    @abc.abstractmethod
    def text(self, value: str) -> str:
        """A literal."""

    @abc.abstractmethod
    def days(self, date: str) -> str:
        """From 1970 to text of the form 2024-01-31, or null where there is no such day."""

    def read(self, readings: Sequence[ColumnReading]) -> Lazy:
        cells: dict[str, str] = {}
        values: dict[str, str] = {}
        results: dict[str, str] = {}
        faults: list[str] = []
        for position, reading in enumerate(readings):
            name, value = label(position), f"value{position}"
            index = locate(reading.column, self.header())
            cell, kind = self.cell(index, exact=isinstance(reading, Identity))
            cells[name] = f"{self.TRIM}({cell}, {self.text(SPACE)})" if kind == "text" else cell
            wanted = read_as(reading, kind or "text")
            if kind == wanted or isinstance(reading, Identity):
                values[value] = name
            else:
                values[value] = self._convert(name, kind, wanted)
                present = self._outside(name, NO_VALUE) if kind == "text" else f"{name} IS NOT NULL"
                faults.append(f"WHEN {value} IS NULL AND {present} THEN {position + 1}")
            results[name] = self._finish(value, wanted if kind else None, reading)
        if faults:
            results[FAULT] = f"CASE {' '.join(faults)} ELSE 0 END"
        frame = self.select(self.start(cells), {name: name for name in cells} | values)
        return self.select(frame, results)

    def climb(self, frame: Lazy, staircases: Mapping[str, Staircase]) -> Lazy:
        columns = {name: _staircase(staircase) for name, staircase in staircases.items()}
        kept = {name: name for name in frame.collect_schema()}
        return self.select(frame, kept | columns) if columns else frame

    def _convert(self, cell: str, kind: Kind | None, wanted: Kind) -> str:
        """A cell as another kind, or null if it cannot be read so."""
        if kind != "text":
            return "CAST(NULL AS BIGINT)" if wanted == "time" else _NULL
        return self._number(cell) if wanted == "number" else self._time(cell)

    def _number(self, text: str) -> str:
        words = " ".join(f"WHEN '{w}' THEN {_literal(n)}" for w, n in NUMBER_WORDS.items())
        digits = f"TRY_CAST(regexp_extract({text}, '^{PLAIN_NUMBER}$', 0) AS DOUBLE)"
        return f"CASE lower({text}) {words} ELSE {digits} END"

    def _time(self, text: str) -> str:
        """By arithmetic on the fields, since an engine's own parser heeds the session's zone."""
        date, hour, minute, second, fraction, sign, zone_hour, zone_minute = (
            f"regexp_extract({text}, '^{ISO_TIME}$', {group})" for group in range(1, 9)
        )

        def whole(digits: str) -> str:
            return f"CAST('0' || {digits} AS BIGINT)"

        zone = f"({whole(zone_hour)} * 60 + {whole(zone_minute)})"
        zone = f"CASE {sign} WHEN '-' THEN -{zone} ELSE {zone} END"
        minutes = f"({self.days(date)} * 24 + {whole(hour)}) * 60 + {whole(minute)} - {zone}"
        micro = whole(f"rpad({fraction}, 6, '0')")
        return f"(({minutes}) * 60 + {whole(second)}) * 1000000 + {micro}"

    def _finish(self, value: str, kind: Kind | None, reading: ColumnReading) -> str:
        if isinstance(reading, Identity) and kind == "text":
            return f"CASE WHEN {self._outside(value, MISSING)} THEN {value} END"
        if not isinstance(reading, Match):
            return value
        if kind is None:
            return _NULL
        present = f"{value} IS NOT NULL"
        if kind == "text":
            found, present = _search(value, reading.texts, self.text), self._outside(value, MISSING)
        elif kind == "number":
            found = _search(value, reading.numbers, _literal)
        else:
            midnight = f"({value} - ({value} % {DAY} + {DAY}) % {DAY})"
            found = _search(midnight, reading.days, lambda day: _literal(day * DAY))
        return f"COALESCE({found}, CASE WHEN {present} THEN {_literal(UNMATCHED)} END)"

    def _outside(self, text: str, words: frozenset[str]) -> str:
        return f"lower({text}) NOT IN ({', '.join(map(self.text, sorted(words)))})"


def _literal(number: float | None) -> str:
    if number is None:
        return _NULL
    # Bare digits with a point would be a decimal.
    return f"({number})" if isinstance(number, int) else f"CAST('{float(number)!r}' AS DOUBLE)"


def _branch(value: str, edges: Sequence[str], leaves: Sequence[str]) -> str:
    """A binary search. The leaf is the one whose position is the number of edges at or below."""
    if not edges:
        return leaves[0]
    half = len(edges) // 2
    below = _branch(value, edges[:half], leaves[: half + 1])
    above = _branch(value, edges[half + 1 :], leaves[half + 1 :])
    return f"CASE WHEN {value} < {edges[half]} THEN {below} ELSE {above} END"


def _staircase(staircase: Staircase) -> str:
    value, edges = staircase.column, list(map(_literal, staircase.edges))
    level = _branch(value, edges, list(map(_literal, staircase.levels)))
    return f"CASE WHEN {value} IS NOT NULL THEN CAST({level} AS DOUBLE) END"


def _search(value: str, positions: Mapping[K, float], literal: Callable[[K], str]) -> str:
    """The position of the key that equals the value, or null. Text sorts by code point."""
    keys = sorted(positions)
    leaves = [f"CASE WHEN {value} = {literal(k)} THEN {_literal(positions[k])} END" for k in keys]
    return _branch(value, [literal(key) for key in keys[1:]], leaves or [_NULL])
