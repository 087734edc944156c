"""The requests of one call, as the columns to parse and one program on their values."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Covariate, Request, Rows, slice_of
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier
from evalgebra.tables.plan.aggregations import Aggregation, aggregation_for, parsed_value, value_of
from evalgebra.tables.plan.codebook_program import TypedProgram
from evalgebra.tables.plan.disjoint_slices import SliceLocation, SliceSet, arrange, compiler_for
from evalgebra.tables.plan.program import Program, Register

Listed: TypeAlias = Rows | Column
"""A request that is answered row by row. A bare column asks for its values in every row."""


@attrs.frozen
class Listing:
    """The registers to return row by row, for the rows of one slice."""

    place: SliceLocation
    values: tuple[Register, ...]


@attrs.frozen
class ReadPlan:
    """What must be read, and what is computed from it."""

    parsers: tuple[ColumnParser, ...]
    unit: Identifier | None
    program: Program
    aggregations: Sequence[Aggregation]
    listings: Mapping[Listed, Listing]


def plan_for(
    wanted: Collection[Request | Column], parsed: Collection[ColumnParser] | None = None
) -> ReadPlan:
    """The plan for one or more requests or columns, on slices of one table.

    If ``parsed`` is given, then the plan has exactly those parsers and the unit column's.
    """
    program = Program() if parsed is None else TypedProgram(parsed)
    locations = arrange(program, dict.fromkeys(map(_slice, wanted)))
    grouped: dict[tuple[Request, SliceSet | None], dict[int, Request]] = {}
    listings: dict[Listed, Listing] = {}
    for each in wanted:
        location = locations[_slice(each)]
        compiler = compiler_for(program, location.slice_set)
        if isinstance(each, Column):
            listings[each] = Listing(location, (parsed_value(compiler, each),))
        elif isinstance(each, Rows):
            listings[each] = Listing(location, tuple(value_of(compiler, c) for c in each.columns))
        else:
            grouped.setdefault((_unsliced(each), location.slice_set), {})[location.position] = each
    aggregations = [
        aggregation_for(program, request, slice_set, dict(sorted(asked.items())))
        for (request, slice_set), asked in grouped.items()
        if not isinstance(request, Rows)
    ]
    name = next(iter(locations)).unit
    unit = None if name is None else Identifier(name)
    parsers = (*program.reads, unit) if unit else tuple(program.reads)
    return ReadPlan(parsers, unit, program, aggregations, listings)


def _slice(wanted: Request | Column) -> Dataset:
    return wanted.dataset if isinstance(wanted, Column) else slice_of(wanted)


def _unsliced(value: Any) -> Any:
    """The same request, or part of one, on the whole table."""
    if isinstance(value, Dataset):
        return table_of(value)
    if isinstance(value, Covariate | Request | Column):
        fields = attrs.asdict(value, recurse=False).items()
        return type(value)(**{name: _unsliced(field) for name, field in fields})
    return tuple(map(_unsliced, value)) if isinstance(value, tuple) else value
