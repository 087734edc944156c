"""Dask. Each partition is read and tallied as a table in memory, and the tallies are added."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from evalgebra.data.requests import Request, Rows, slice_of
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_profile import ColumnProfile
from evalgebra.tables.diagnostics.errors import check_size, redact_errors
from evalgebra.tables.engines import numpy_parsing as parsing
from evalgebra.tables.engines.numpy_engine import answers
from evalgebra.tables.engines.numpy_parsing import as_array, identifier_texts, map_values
from evalgebra.tables.engines.query_engine import QueryEngine
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier
from evalgebra.tables.parsing.values import Values
from evalgebra.tables.plan.read_plan import ReadPlan, output_name

T = TypeVar("T")

Untyped: TypeAlias = Any
"""An object of Dask or pandas, whose annotations are partial."""

dask: Untyped = importlib.import_module("dask")
pd: Untyped = importlib.import_module("pandas")


@attrs.frozen
class _Report:
    """The result of parsing one partition, apart from its parsed columns."""

    rows: int
    profiles: Sequence[ColumnProfile]
    """The partition's own profile for each parser."""
    error_message: str | None


@attrs.frozen
class DaskEngine:
    frame: Untyped

    def header(self) -> tuple[str, ...]:
        return tuple(map(str, self.frame.columns))

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        return _in_memory(plan, pd.concat(self._map_partitions(plan, _unchanged)))

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        parts = self._map_partitions(plan, functools.partial(_answer, plan))
        return {each: _combined(each, [part[each] for part in parts]) for each in parts[0]}

    def _map_partitions(self, plan: ReadPlan, work: Callable[[Untyped], T]) -> list[T]:
        """Apply ``work`` to each parsed partition, once all of a person's rows are in one."""
        reports, results = redact_errors(lambda: self._compute(plan, work), QueryEngine.failure)
        check_size(sum(report.rows for report in reports))
        for report in reports:
            if report.error_message is not None:
                raise DataError(report.error_message)
            for parser, profile in zip(plan.parsers, report.profiles, strict=True):
                if parser.profile:
                    parser.profile.merge(profile)
        return results

    def _compute(
        self, plan: ReadPlan, work: Callable[[Untyped], T]
    ) -> tuple[list[_Report], list[T]]:
        names = [self.frame.columns[locate(r.column, self.header())] for r in plan.parsers]
        used = self.frame[list(dict.fromkeys(names))]
        read = functools.partial(_read, plan.parsers, names)
        pairs = [dask.delayed(read, nout=2)(part) for part in used.to_delayed()]
        pieces, reports = (list(each) for each in zip(*pairs, strict=True))
        if plan.unit and len(pieces) > 1:
            joined = dask.dataframe.from_delayed(pieces, read(used._meta)[0], verify_meta=False)
            person = plan.unit_names
            pieces = joined.shuffle(person, ignore_index=True).to_delayed()
        reports, results = dask.compute(reports, list(map(dask.delayed(work), pieces)))
        return reports, results


def _read(
    parsers: Sequence[ColumnParser], names: Sequence[object], partition: Untyped
) -> tuple[Untyped, _Report]:
    profiles, error_message = [ColumnProfile() for _ in parsers], None
    try:
        columns = [
            _read_column(partition[name], attrs.evolve(parser, profile=parser.profile and profile))
            for name, parser, profile in zip(names, parsers, profiles, strict=True)
        ]
    except DataError as error:
        # An exception would put the partition's values into the worker's log.
        columns, error_message = [_read_column([], parser) for parser in parsers], str(error)
    parsed = pd.DataFrame({output_name(i): column for i, column in enumerate(columns)})
    return parsed, _Report(len(partition), profiles, error_message)


def _read_column(column: object, parser: ColumnParser) -> object:
    raw = as_array(column, parser.column)
    if isinstance(parser, Identifier):
        # pandas compares and hashes text only up to a zero character, and Arrow refuses a lone
        # surrogate. Escaping keeps different identifiers different, and removes both problems.
        people = identifier_texts(raw, parser, lambda _: None)
        return pd.array(map_values(people.tolist(), _escaped, parser.column), dtype="string")
    return parsing.read(raw, parser, lambda _: None)


def _escaped(person: object) -> str | None:
    return None if person is None else ascii(person)


def _in_memory(plan: ReadPlan, piece: Untyped) -> dict[ColumnParser, Values]:
    # pandas gives a null the code -1, which equals `NO_UNIT`.
    columns = ((parser, piece[output_name(i)]) for i, parser in enumerate(plan.parsers))
    return {r: c.factorize()[0] if isinstance(r, Identifier) else c.to_numpy() for r, c in columns}


def _unchanged(piece: Untyped) -> Untyped:
    return piece


def _answer(plan: ReadPlan, piece: Untyped) -> dict[Request, Floats]:
    with np.errstate(all="ignore"):
        return answers(plan, _in_memory(plan, piece))


def _combined(request: Request, parts: Sequence[Floats]) -> Floats:
    if not isinstance(request, Rows):
        return functools.reduce(np.add, parts)
    rows = np.hstack(parts)
    if slice_of(request).unit is not None:
        # Each piece numbers its people from 0.
        people = [part[-1].max(initial=-1) + 1 for part in parts]
        rows[-1] += np.repeat(np.cumsum(people) - people, [part.shape[1] for part in parts])
    return rows
