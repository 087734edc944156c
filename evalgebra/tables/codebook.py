"""Checking a table against what its custodian has published about each column."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TypeAlias

import attrs

from evalgebra._checks import show
from evalgebra.data.columns import Binary, Bounded, Categorical, Numeric
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Moments, Request, Shares, Tallies, slice_of
from evalgebra.data.steps import Between
from evalgebra.tables.messages import column_options
from evalgebra.tables.readings import ColumnReading, Notes, value_reading

Declared: TypeAlias = Bounded | Binary | Categorical | Between
"""A column's bounds or values. `Between` is for a column of dates."""

Probes: TypeAlias = Mapping[Declared, Sequence[Request]]


def probes_for(codebook: Collection[Declared], requests: Collection[Request]) -> Probes:
    """Requests that show any breach, on the same table as the others."""
    table = table_of(slice_of(next(iter(requests)))) if requests else Dataset("table")
    return {each: _probes(each, table) for each in codebook}


def _probes(declared: Declared, table: Dataset) -> list[Request]:
    if isinstance(declared, Between):
        name, low, high = str(declared.column), declared.low, declared.high
        beyond = [Between(name, dt.datetime.min, low), Between(name, high, dt.datetime.max)]
        # Any key makes a column count the cells that are present.
        slices = (attrs.evolve(table, _steps=(step,)) for step in beyond if step.low != step.high)
        return [Moments(part.binary(name, true=dt.date.min)) for part in slices]
    if isinstance(declared, Bounded):
        edges = declared.low, math.nextafter(declared.high, math.inf)
        return [Shares(Numeric(table, declared.name), edges)]
    return [Shares(attrs.evolve(declared, dataset=table))]


def breaches(
    probes: Probes, answers: Tallies, noted: Mapping[ColumnReading, Notes]
) -> Iterator[str]:
    for declared, requests in probes.items():
        if isinstance(declared, Between):
            name, allowed = str(declared.column), "the codebook's dates"
            broken = any(answers[request][0] for request in requests)
        elif isinstance(declared, Bounded):
            name = str(declared.name)
            allowed = f"the codebook's bounds, {show(declared.low)} and {show(declared.high)}"
            broken = any(answers[requests[0]][::2])
        else:
            name, notes = str(declared.name), noted[value_reading(declared)]
            is_binary = isinstance(declared, Binary)
            allowed = "0 and 1" if is_binary else "the codebook's categories"
            if not (notes.any_cell or notes.complete):
                yield f"column {name!r} could not be checked against the codebook"
            broken = bool(notes.strays) and getattr(declared, "true", None) is None
        if broken:
            yield (
                f"column {name!r} holds values outside {allowed}; correct the cells or the "
                "codebook, or declare codes missing with " + column_options(name, missing=[...])
            )
