"""The requests of one call, in terms of readings."""

from __future__ import annotations

import collections
import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import attrs

from evalgebra.data.columns import Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.keys import Key, microseconds
from evalgebra.data.requests import Binned, Histogram, Moments, Shares
from evalgebra.data.steps import Between, Part, Step, Where
from evalgebra.tables.readings import ColumnReading, Identity, Match, Number, Time, value_reading


@attrs.frozen(cache_hash=True)
class Cut:
    """A step as a range: the rows with ``low <= reading < high``."""

    reading: Number | Time | Match
    low: float
    high: float
    of_people: bool = False
    """Whether a row must also have the lowest position among its person's rows."""


@attrs.frozen
class ReadPlan:
    """What must be read, and how each slice is cut from it."""

    readings: tuple[ColumnReading, ...]
    unit: Identity | None
    cuts: Mapping[Dataset, tuple[Cut, ...]]


def plan_for(columns: Collection[Column]) -> ReadPlan:
    """The plan for one or more columns on slices of one table."""
    slices = dict.fromkeys(column.dataset for column in columns)
    cuts = _cuts(dict.fromkeys(step for dataset in slices for step in dataset.steps))
    name = next(iter(slices)).unit
    unit = None if name is None else Identity(name)
    readings: list[ColumnReading] = [value_reading(column) for column in columns]
    readings += [cut.reading for cut in cuts.values()]
    readings += [unit] if unit else []
    return ReadPlan(
        tuple(dict.fromkeys(readings)),
        unit,
        {dataset: tuple(cuts[step] for step in dataset.steps) for dataset in slices},
    )


def _cuts(steps: Collection[Step]) -> dict[Step, Cut]:
    cuts = _keyed(step for step in steps if isinstance(step, Where))
    for step in steps:
        if isinstance(step, Part):
            match = Match(step.column, step.keys)
            cuts[step] = Cut(match, step.index, step.index + 1, of_people=True)
        elif isinstance(step, Between):
            low, high = (
                microseconds(end) if isinstance(end, dt.datetime) else end
                for end in (step.low, step.high)
            )
            reading = Number if isinstance(step.low, float) else Time
            cuts[step] = Cut(reading(step.column), low, high)
    return cuts


def _keyed(steps: Iterable[Where]) -> dict[Step, Cut]:
    """One look-up serves all the keys of a column, except those that could match the same cell."""
    rivals: collections.Counter[object] = collections.Counter()
    groups: dict[tuple[str, int], list[Where]] = {}
    for step in steps:
        mark = step.mark
        groups.setdefault((mark.axis, rivals[mark]), []).append(step)
        rivals[mark] += 1
    cuts: dict[Step, Cut] = {}
    for group in groups.values():
        keys: tuple[Key, ...] = tuple(step.key for step in group)
        match = Match(group[0].column, keys)
        cuts.update((step, Cut(match, i, i + 1)) for i, step in enumerate(group))
    return cuts


Summed: TypeAlias = Moments | Binned | Histogram | Shares
"""A request that is answered by sums over units."""


def classes_of(request: Histogram | Shares) -> int:
    column = request.column
    return len(column.categories) if isinstance(column, Categorical) else len(request.edges) + 1
