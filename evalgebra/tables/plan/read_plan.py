"""The plan for one scan of a table: the columns to parse, and what to compute from them.

A `Register` is a computed column, an `Aggregation` a group-by, and a `SliceSet` disjoint slices.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requested_sums import BernsteinColumn, Request, Rows, SumRequest, slice_of
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_profile import ColumnProfile
from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier, KeyPosition
from evalgebra.tables.parsing.recoding import recodes_of
from evalgebra.tables.plan.aggregations import Aggregation, aggregation_for, parsed_value, value_of
from evalgebra.tables.plan.disjoint_slices import SliceSet, compiler_for, locate_slices
from evalgebra.tables.plan.program import Program, Register
from evalgebra.tables.sources import DataSource

Totals: TypeAlias = dict[Aggregation, Floats]
"""For each aggregation, a row for each of its sums, with a column for each group."""


@attrs.frozen
class RowRequest:
    """A request for `Rows` or for a bare column, which is answered row by row and not by sums."""

    wanted: Rows | Column
    slice_set: SliceSet | None
    positions: tuple[int]  # of its one slice in the set
    values: tuple[Register, ...]


@attrs.frozen
class ReadPlan:
    parsers: tuple[ColumnParser, ...]
    unit: Identifier | None
    program: Program
    aggregations: Sequence[Aggregation]
    row_requests: Sequence[RowRequest]

    @property
    def unit_columns(self) -> list[str]:
        """The `parsed_name` of the unit's identifiers, in a list that is empty without a unit."""
        return [parsed_name(self.parsers.index(self.unit))] if self.unit else []

    def empty_totals(self) -> Totals:
        return {each: np.zeros((each.sum_count, each.group_count)) for each in self.aggregations}

    def for_source(
        self, source: DataSource, profiled: Collection[ColumnParser] | None = None
    ) -> ReadPlan:
        """The plan for one scan of the source, whose parsers apply the source's recoding options.

        If ``profiled`` is given, then those parsers and every `KeyPosition` get a new profile.
        """
        recodes = {normalise_name(name): recode for name, recode in recodes_of(source).items()}
        parsers = []
        for parser in self.parsers:
            recode, profile = recodes.get(normalise_name(parser.column)), None
            if recode and recode.blank is not None and isinstance(parser, Identifier):
                raise DataError(
                    f"column {parser.column!r} is the unit, so filling its blanks would make one "
                    "person of many; leave out the option blank"
                )
            if profiled is not None and (isinstance(parser, KeyPosition) or parser in profiled):
                profile = ColumnProfile()
            parsers.append(attrs.evolve(parser, recode=recode, profile=profile))
        return attrs.evolve(self, parsers=tuple(parsers))

    def narrowed_to(self, outputs: Iterable[Register]) -> ReadPlan:
        """The same plan, without the columns on which these registers do not depend."""
        needed = set(self.program.needed(each.index for each in outputs))
        columns = {parser.column for parser, index in self.program.reads.items() if index in needed}
        parsers = (each for each in self.parsers if each.column in columns or each == self.unit)
        return attrs.evolve(self, parsers=tuple(parsers))


def parsed_name(position: int) -> str:
    """The name of a parser's output. Queries never use the table's own names, so none collide."""
    return f"parsed{position}"


def answers_from(totals: Totals) -> dict[Request, Floats]:
    return dict(pair for aggregation, sums in totals.items() for pair in aggregation.answers(sums))


def plan_for(wanted: Collection[Request | Column], program: Program | None = None) -> ReadPlan:
    """The plan for requests or columns on slices of one table. It extends ``program``, if given."""
    program = program or Program()
    locations = locate_slices(program, dict.fromkeys(map(_slice, wanted)))
    by_kind: dict[tuple[SumRequest, SliceSet | None], dict[int, Request]] = {}
    row_requests = []
    for each in wanted:
        slice_set, position = locations[_slice(each)]
        compiler = compiler_for(program, slice_set)
        if isinstance(each, Column):
            row_requests.append(
                RowRequest(each, slice_set, (position,), (parsed_value(compiler, each),))
            )
        elif isinstance(each, Rows):
            values = tuple(value_of(compiler, column) for column in each.columns)
            row_requests.append(RowRequest(each, slice_set, (position,), values))
        else:
            by_kind.setdefault((_on_whole_table(each), slice_set), {})[position] = each
    aggregations = [
        aggregation_for(program, request, slice_set, dict(sorted(asked.items())))
        for (request, slice_set), asked in by_kind.items()
    ]
    name = next(iter(locations)).unit
    unit = None if name is None else Identifier(name)
    parsers = (*program.reads, unit) if unit else tuple(program.reads)
    return ReadPlan(parsers, unit, program, aggregations, row_requests)


def _slice(wanted: Request | Column) -> Dataset:
    return wanted.dataset if isinstance(wanted, Column) else slice_of(wanted)


def _on_whole_table(value: Any) -> Any:
    """Copy a request, or a field of one, with every slice replaced by its whole table."""
    if isinstance(value, Dataset):
        return table_of(value)
    if isinstance(value, BernsteinColumn | Request | Column):
        fields = attrs.asdict(value, recurse=False).items()
        return type(value)(**{name: _on_whole_table(field) for name, field in fields})
    return tuple(map(_on_whole_table, value)) if isinstance(value, tuple) else value
