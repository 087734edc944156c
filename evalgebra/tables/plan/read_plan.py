"""The requests of one call, as readings and one program on them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Grouped, Joint, Request, Rows, slice_of
from evalgebra.tables.parsing.readings import ColumnReading, Identity
from evalgebra.tables.plan.aggregations import Job, job_for, reading_of, value_of
from evalgebra.tables.plan.codebook_program import TypedProgram
from evalgebra.tables.plan.disjoint_slices import Layer, Seat, arrange, compiler_for
from evalgebra.tables.plan.program import Program, Register

Listed: TypeAlias = Rows | Column
"""What is answered row by row. A column by itself asks for its reading, with nothing dropped."""


@attrs.frozen
class Listing:
    place: Seat
    values: tuple[Register, ...]


@attrs.frozen
class ReadPlan:
    """What must be read, and what is computed from it."""

    readings: tuple[ColumnReading, ...]
    unit: Identity | None
    program: Program
    jobs: Sequence[Job]
    listings: Mapping[Listed, Listing]


def plan_for(
    wanted: Collection[Request | Column], parsed: Collection[ColumnReading] | None = None
) -> ReadPlan:
    """The plan for one or more requests or columns, on slices of one table.

    If ``parsed`` is given, then the plan has exactly those readings, and that of the unit.
    """
    program = Program() if parsed is None else TypedProgram(parsed)
    places = arrange(program, dict.fromkeys(map(_slice, wanted)))
    alike: dict[tuple[Request, Layer | None], dict[int, Request]] = {}
    listings: dict[Listed, Listing] = {}
    for each in wanted:
        place = places[_slice(each)]
        compiler = compiler_for(program, place.layer)
        if isinstance(each, Column):
            listings[each] = Listing(place, (reading_of(compiler, each),))
        elif isinstance(each, Rows):
            listings[each] = Listing(place, tuple(value_of(compiler, c) for c in each.columns))
        else:
            alike.setdefault((_unsliced(each), place.layer), {})[place.position] = each
    jobs = [
        job_for(program, request, layer, dict(sorted(asked.items())))
        for (request, layer), asked in alike.items()
        if not isinstance(request, Rows)
    ]
    name = next(iter(places)).unit
    unit = None if name is None else Identity(name)
    readings = (*program.reads, unit) if unit else tuple(program.reads)
    return ReadPlan(readings, unit, program, jobs, listings)


def _slice(wanted: Request | Column) -> Dataset:
    return wanted.dataset if isinstance(wanted, Column) else slice_of(wanted)


def _unsliced(value: Any) -> Any:
    """The same request, or column, on the whole table."""
    if isinstance(value, Column):
        changes: dict[str, object] = {"dataset": table_of(value.dataset)}
    else:
        names = {Grouped: ["request"], Joint: ["first", "second"]}.get(type(value), ["column"])
        changes = {name: _unsliced(getattr(value, name)) for name in names}
    return attrs.evolve(value, **changes)
