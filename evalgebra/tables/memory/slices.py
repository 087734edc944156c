"""Finding the rows of many slices, in about the time that it takes to list them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from evalgebra.data.dataset import Dataset
from evalgebra.tables.memory.arrays import NOBODY, Integers, Values
from evalgebra.tables.read_plan import Cut, ReadPlan
from evalgebra.tables.readings import ColumnReading

Selection: TypeAlias = Integers | slice
"""Row numbers in the table's order. The whole table is a slice, so that it is never copied."""

_WORTH_SORTING = 16


def selections(
    plan: ReadPlan, table: Mapping[ColumnReading, Values]
) -> Iterator[tuple[Dataset, Selection]]:
    """The rows of each slice, including those that have no unit identifier."""

    def descend(
        slices: Sequence[Dataset], rows: Selection, depth: int
    ) -> Iterator[tuple[Dataset, Selection]]:
        branches: dict[tuple[ColumnReading, bool], dict[Cut, list[Dataset]]] = {}
        for dataset in slices:
            if depth == len(plan.cuts[dataset]):
                yield dataset, rows
            else:
                cut = plan.cuts[dataset][depth]
                siblings = branches.setdefault((cut.reading, cut.of_people), {})
                siblings.setdefault(cut, []).append(dataset)
        for (reading, of_people), siblings in branches.items():
            values = table[reading][rows]
            if of_people and plan.unit:
                values = _first_parts(values, table[plan.unit][rows])
            for cut, kept in zip(siblings, _ranges(values, list(siblings)), strict=True):
                narrowed = kept if isinstance(rows, slice) else rows[kept]
                yield from descend(siblings[cut], narrowed, depth + 1)

    return descend(list(plan.cuts), slice(None), 0)


def _ranges(values: Values, cuts: Sequence[Cut]) -> Iterator[Integers]:
    if len(cuts) < _WORTH_SORTING:
        return (np.flatnonzero((cut.low <= values) & (values < cut.high)) for cut in cuts)
    order = np.argsort(values)
    ends = np.searchsorted(values[order], [(cut.low, cut.high) for cut in cuts])
    return (np.sort(order[start:stop]) for start, stop in ends)


def _first_parts(positions: Values, people: Values) -> Values:
    """Blank the rows of each person that lie outside the first part to hold any of them."""
    known, person = np.unique(people, return_inverse=True)
    first = np.full(len(known), np.inf)
    matched = positions >= 0
    np.minimum.at(first, person[matched], positions[matched])
    return np.where((positions == first[person]) | (people == NOBODY), positions, np.nan)
