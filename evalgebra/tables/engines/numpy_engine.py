"""The engine for tables in memory. Polars and Dask also use it, for one chunk of rows at a time.

A plan is a list of instructions, whose results (*registers*) have a value for each row. An
*aggregation* is one group-by of them, and a `SliceSet` numbers some slices that share no row.
Integers are held as float64 throughout. All of them are below 2**53, so the arithmetic is exact.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Protocol, TypeVar, cast

import attrs
import numpy as np

from evalgebra.data.columns import Column
from evalgebra.data.requested_sums import Request, Rows
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_row_count
from evalgebra.tables.engines.numpy_parsing import as_array, parse_array
from evalgebra.tables.engines.numpy_program import Interpreter, RowIndex, person_group_ids
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.parsing.values import NO_UNIT, Integers, Values
from evalgebra.tables.plan.aggregations import Aggregation
from evalgebra.tables.plan.disjoint_slices import SliceSet
from evalgebra.tables.plan.program import Register
from evalgebra.tables.plan.read_plan import ReadPlan, RowRequest, Totals, answers_from
from evalgebra.tables.plan.summands import Arithmetic
from evalgebra.tables.sources import library_of

_CHUNK = 2**16
"""Rows that are worked on together, few enough to stay in the processor's cache."""

_MAX_SUMMANDS = 2**20
"""The most terms that are held in memory at once, since a unit may add to many sums."""

_MIN_SELECTIONS_TO_SORT = 16
"""A selection is some slices of a set. For this many, one sort is quicker than a pass for each."""

_ARITHMETIC = Arithmetic[Floats](lambda values: np.ceil(values, out=values), np.floor)

_Task = TypeVar("_Task", Aggregation, RowRequest)


class _Frame(Protocol):
    """The methods used of each library. Narwhals would refuse a frame with a repeated name."""

    columns: Sequence[object]
    column_names: Sequence[str]

    def items(self) -> Iterable[tuple[object, object]]: ...
    def to_series(self, position: int) -> object: ...
    def column(self, position: int) -> object: ...


@attrs.frozen
class NumpyEngine:
    names: tuple[str, ...]
    column_at: Callable[[int], object]

    @classmethod
    def of_mapping(cls, columns: Mapping[str, object]) -> NumpyEngine:
        names = tuple(columns)
        return cls(names, lambda position: columns[names[position]])

    @classmethod
    def of_frame(cls, frame: _Frame) -> NumpyEngine:
        if library_of(frame) == "arrow":
            return cls(tuple(frame.column_names), frame.column)
        names = tuple(map(str, frame.columns))
        if library_of(frame) == "polars":
            return cls(names, frame.to_series)
        return cls(names, [column for _, column in frame.items()].__getitem__)

    def header(self) -> tuple[str, ...]:
        return self.names

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        wanted = dict.fromkeys(parser.column for parser in plan.parsers)
        columns = {name: self.column_at(locate(name, self.names)) for name in wanted}
        (first, rows), *others = ((name, len(cast(Sized, c))) for name, c in columns.items())
        check_row_count(rows)
        for name, length in others:
            if length != rows:
                raise DataError(f"columns {first!r} and {name!r} have different lengths")
        arrays = {name: as_array(column, name) for name, column in columns.items()}
        return {
            parser: parse_array(arrays[parser.column], parser, lambda position: position + 1)
            for parser in plan.parsers
        }

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        return answers(plan, self.load(plan))


def answers(plan: ReadPlan, table: Mapping[ColumnParser, Values]) -> dict[Request, Floats]:
    rows = RowsInMemory.of(plan, table)
    return answers_from(rows.add_to(plan.empty_totals())) | rows.row_answers()


class RowsInMemory:
    """Runs a plan on some rows. ``known`` holds the registers already computed, by index."""

    def __init__(self, plan: ReadPlan, known: Mapping[int, Values], people: Values | None) -> None:
        self._plan, self._known = plan, dict(known)
        self._people = None if people is None else np.asarray(people, dtype=np.int64)
        self._length = len(next(iter(known.values())))
        self._interpreter = self._interpreter_on(slice(None))

    @classmethod
    def of(cls, plan: ReadPlan, table: Mapping[ColumnParser, Values]) -> RowsInMemory:
        known = {index: table[each] for each, index in plan.program.reads.items() if each in table}
        return cls(plan, known, table[plan.unit] if plan.unit else None)

    def add_to(self, totals: Totals) -> Totals:
        for rows, aggregations in self._by_slices(self._plan.aggregations):
            for chunk in self._chunks(rows, max(each.group_count for each in aggregations)):
                interpreter, groups = self._interpreter_on(chunk), _GroupCache()
                for aggregation in aggregations:
                    _add_up(aggregation, interpreter, groups, totals[aggregation])
        return totals

    def row_answers(self) -> dict[Request, Floats]:
        found: dict[Request, Floats] = {}
        for request, values, people in self.requested_rows():
            assert isinstance(request, Rows)
            rows = np.array(values)
            complete = ~np.isnan(rows).any(axis=0)
            if people is None:
                found[request] = rows[:, complete]
            else:
                complete &= people != NO_UNIT
                numbers = np.unique(people[complete], return_inverse=True)[1]
                found[request] = np.vstack([rows[:, complete], numbers.astype(np.float64)])
        return found

    def requested_rows(self) -> Iterator[tuple[Rows | Column, list[Floats], Integers | None]]:
        """Yield each `Rows` or column requested, its values in its slice, and each row's person."""
        for rows, row_requests in self._by_slices(self._plan.row_requests):
            interpreter = self._interpreter_on(rows)
            for row_request in row_requests:
                yield row_request.wanted, interpreter.run(row_request.values), interpreter.people

    def _interpreter_on(self, rows: RowIndex) -> Interpreter:
        return Interpreter(self._plan.program, self._known, self._people, rows)

    def _by_slices(self, asked: Sequence[_Task]) -> Iterator[tuple[RowIndex, list[_Task]]]:
        """Gather what is asked of the same slices, so that their rows are selected only once."""
        by_set: dict[SliceSet | None, dict[tuple[int, ...], list[_Task]]] = {}
        for each in asked:
            by_set.setdefault(each.slice_set, {}).setdefault(each.positions, []).append(each)
        for slice_set, selections in by_set.items():
            rows = self._selected_rows(slice_set, selections)
            yield from zip(rows, selections.values(), strict=True)

    def _selected_rows(
        self, slice_set: SliceSet | None, selections: Collection[tuple[int, ...]]
    ) -> Iterator[RowIndex]:
        """Yield the rows of each selection, which lists positions of slices in the set."""
        if slice_set is None:
            yield slice(0, self._length)
            return
        was_known, positions = slice_set.position.index in self._known, self._positions(slice_set)
        if len(selections) >= _MIN_SELECTIONS_TO_SORT:
            order = np.argsort(positions, kind="stable")
            ends = np.searchsorted(positions[order], np.arange(slice_set.size + 1))
            for chosen in selections:
                yield np.concatenate([order[ends[each] : ends[each + 1]] for each in chosen])
        else:
            for chosen in selections:
                takes_all = len(chosen) == slice_set.size
                inside = positions >= 0 if takes_all else np.isin(positions, chosen)
                yield slice(0, self._length) if inside.all() else np.flatnonzero(inside)
        # There may be thousands of sets, so only those that are subdivided stay cached.
        if not was_known:
            del self._known[slice_set.position.index]

    def _positions(self, slice_set: SliceSet) -> Values:
        if slice_set.position.index not in self._known:
            if slice_set.parent:
                self._positions(slice_set.parent)
            (self._known[slice_set.position.index],) = self._interpreter.run([slice_set.position])
        return self._known[slice_set.position.index]

    def _chunks(self, rows: RowIndex, groups: int) -> list[RowIndex]:
        if self._people is not None:
            return [rows]
        # With fewer rows in a chunk than groups, adding up the totals would take most of the time.
        size, length = max(_CHUNK, groups), self._length if isinstance(rows, slice) else len(rows)
        if length <= 2 * size:  # Small chunks would make the threads that read a file wait.
            return [rows]
        runs = [slice(start, start + size) for start in range(0, length, size)]
        return [run if isinstance(rows, slice) else rows[run] for run in runs]


class _GroupCache(dict[tuple[Register | None, int], tuple[Integers, Integers]]):
    """A cache of each row's group and the groups' sizes, for aggregations that drop no row."""


def _add_up(
    aggregation: Aggregation, interpreter: Interpreter, cache: _GroupCache, totals: Floats
) -> None:
    columns, people = interpreter.run(aggregation.outputs), interpreter.people
    # A sum is the quickest way to see that nothing is missing.
    complete = people is None and not any(np.isnan(column.sum()) for column in columns)
    if not complete:
        kept = ~functools.reduce(np.logical_or, map(np.isnan, columns))
        kept &= True if people is None else people != NO_UNIT
        if not kept.all():
            columns = [column[kept] for column in columns]
            people = None if people is None else people[kept]
    if people is not None:
        columns = _averages(columns, people, bool(aggregation.group))
        if aggregation.binning:
            columns[0] += aggregation.binning(columns[1])
    values, groups = columns[bool(aggregation.group) :], None
    if aggregation.group_count == 1:
        totals[0] += len(columns[0])
    else:
        known = cache if complete else _GroupCache()
        if (key := (aggregation.group, aggregation.group_count)) not in known:
            groups = columns[0].astype(np.int64)
            known[key] = groups, np.bincount(groups, minlength=aggregation.group_count)
        groups, units = known[key]
        totals[0] += units
    step = _MAX_SUMMANDS // aggregation.sum_count
    for rows in (slice(start, start + step) for start in range(0, len(columns[0]), step)):
        summands = aggregation.summands([each[rows] for each in values], _ARITHMETIC)
        for total, each in zip(totals[1:], summands, strict=True):
            if groups is None:
                total += each.sum()
            else:
                np.add.at(total, groups[rows], each)


def _averages(columns: Sequence[Floats], people: Integers, has_groups: bool) -> list[Floats]:
    """Average each column by person and group. That leaves a column of group numbers unchanged."""
    pairs, size = person_group_ids(people, columns[0] if has_groups else None)
    rows = np.bincount(pairs, minlength=size)
    used = np.flatnonzero(rows)
    return [np.floor(np.bincount(pairs, each, size)[used] / rows[used] + 0.5) for each in columns]
