"""The engine for Dask. It tallies each Dask partition (chunk of rows) in memory, and adds up."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from evalgebra.data.requested_sums import Request, Rows, slice_of
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_profile import ColumnProfile
from evalgebra.tables.diagnostics.errors import check_row_count, redact_errors
from evalgebra.tables.engines.lazy_engine_base import QueryEngine
from evalgebra.tables.engines.numpy_engine import answers
from evalgebra.tables.engines.numpy_parsing import as_array, identifier_texts, parse_array
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier
from evalgebra.tables.parsing.values import Values
from evalgebra.tables.plan.read_plan import ReadPlan, parsed_name

T = TypeVar("T")

Untyped: TypeAlias = Any
"""An object of Dask or pandas, whose annotations are partial."""

dask: Untyped = importlib.import_module("dask")
pd: Untyped = importlib.import_module("pandas")


@attrs.frozen
class _PartitionReport:
    """The result of parsing one partition, apart from its parsed columns."""

    rows: int
    profiles: Sequence[ColumnProfile]
    error_message: str | None


@attrs.frozen
class DaskEngine:
    frame: Untyped

    def header(self) -> tuple[str, ...]:
        return tuple(map(str, self.frame.columns))

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        return _in_memory(plan, pd.concat(self._map_partitions(plan, _unchanged)))

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        tallies = self._map_partitions(plan, functools.partial(_answer, plan))
        return {asked: _combined(asked, [each[asked] for each in tallies]) for asked in tallies[0]}

    def _map_partitions(self, plan: ReadPlan, work: Callable[[Untyped], T]) -> list[T]:
        """Apply ``work`` to each parsed partition, once all of a person's rows are in one."""
        reports, results = redact_errors(
            lambda: self._compute(plan, work), QueryEngine.failure_message
        )
        check_row_count(sum(report.rows for report in reports))
        for report in reports:
            if report.error_message is not None:
                raise DataError(report.error_message)
            for parser, profile in zip(plan.parsers, report.profiles, strict=True):
                if parser.profile:
                    parser.profile.merge(profile)
        return results

    def _compute(
        self, plan: ReadPlan, work: Callable[[Untyped], T]
    ) -> tuple[list[_PartitionReport], list[T]]:
        names = [self.frame.columns[locate(each.column, self.header())] for each in plan.parsers]
        used = self.frame[list(dict.fromkeys(names))]
        parse = functools.partial(_parse_partition, plan.parsers, names)
        pairs = [dask.delayed(parse, nout=2)(each) for each in used.to_delayed()]
        partitions, reports = (list(each) for each in zip(*pairs, strict=True))
        if plan.unit and len(partitions) > 1:
            empty, _ = parse(used._meta)
            combined = dask.dataframe.from_delayed(partitions, empty, verify_meta=False)
            partitions = combined.shuffle(plan.unit_columns, ignore_index=True).to_delayed()
        reports, results = dask.compute(reports, list(map(dask.delayed(work), partitions)))
        return reports, results


def _parse_partition(
    parsers: Sequence[ColumnParser], names: Sequence[object], partition: Untyped
) -> tuple[Untyped, _PartitionReport]:
    profiles, error_message = [ColumnProfile() for _ in parsers], None
    try:
        columns = [
            _parse_column(partition[name], attrs.evolve(parser, profile=parser.profile and profile))
            for name, parser, profile in zip(names, parsers, profiles, strict=True)
        ]
    except DataError as error:
        # An exception would put the partition's values into the worker's log.
        columns, error_message = [_parse_column([], parser) for parser in parsers], str(error)
    parsed = pd.DataFrame({parsed_name(i): column for i, column in enumerate(columns)})
    return parsed, _PartitionReport(len(partition), profiles, error_message)


def _parse_column(column: object, parser: ColumnParser) -> object:
    raw = as_array(column, parser.column)
    if isinstance(parser, Identifier):
        # pandas compares and hashes text only up to a zero character, and Arrow refuses a lone
        # surrogate. Escaping keeps different identifiers different, and removes both problems.
        people = identifier_texts(raw, parser)
        return pd.array([None if each is None else ascii(each) for each in people], dtype="string")
    return parse_array(raw, parser)


def _in_memory(plan: ReadPlan, partition: Untyped) -> dict[ColumnParser, Values]:
    # pandas gives a null the code -1, which equals `NO_UNIT`.
    columns = {parser: partition[parsed_name(i)] for i, parser in enumerate(plan.parsers)}
    return {
        parser: column.factorize()[0] if isinstance(parser, Identifier) else column.to_numpy()
        for parser, column in columns.items()
    }


def _unchanged(partition: Untyped) -> Untyped:
    return partition


def _answer(plan: ReadPlan, partition: Untyped) -> dict[Request, Floats]:
    with np.errstate(all="ignore"):
        return answers(plan, _in_memory(plan, partition))


def _combined(request: Request, tallies: Sequence[Floats]) -> Floats:
    if not isinstance(request, Rows):
        return functools.reduce(np.add, tallies)
    rows = np.hstack(tallies)
    if slice_of(request).unit is not None:
        # Each partition numbers its people from 0.
        people = [each[-1].max(initial=-1) + 1 for each in tallies]
        rows[-1] += np.repeat(np.cumsum(people) - people, [each.shape[1] for each in tallies])
    return rows
