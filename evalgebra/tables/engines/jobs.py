"""Requests that differ only in their slice of one layer are one job.

A query gives each row a *slot*, which stands for a job and a slice, and a whole number ``q``: the
fixed-point value, or the class where that is all that is asked. It returns sums by slot and bin.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import ONE, Binned, Histogram, Moments, Request, Shares
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.engines.layers import Layer, Place, size_of
from evalgebra.tables.read_plan import Summed, classes_of

SPAN = 2 * ONE
"""More than any ``q``, so that ``slot * SPAN + q`` holds both."""

_MAX_SLOTS = 2**53 // SPAN


@attrs.frozen
class Job:
    request: Summed
    """What is asked of each slice, written for the whole table."""
    layer: Layer | None
    first_slot: int
    slots: Mapping[Request, int]

    @property
    def classifies_rows(self) -> bool:
        """Whether a row's ``q`` is its class."""
        if isinstance(self.request, Histogram):
            return self.request.column.dataset.unit is None
        return isinstance(self.request, Shares)

    @property
    def last_bin(self) -> int:
        if isinstance(self.request, Moments):
            return 0
        return (
            self.request.bins if isinstance(self.request, Binned) else classes_of(self.request) - 1
        )

    @property
    def bins_per_q(self) -> float:
        """A unit's bin is the floor of its ``q`` times this, unless it is a person's class."""
        if isinstance(self.request, Binned):
            return self.request.bins / ONE
        return float(self.classifies_rows and self.request.column.dataset.unit is None)


def jobs_for(requests: Iterable[Summed], places: Mapping[Dataset, Place]) -> list[Job]:
    """The jobs in the order of their slots, with those for `Shares` last."""
    groups: dict[tuple[Summed, Layer | None], dict[Request, int]] = {}
    for request in sorted(requests, key=lambda request: isinstance(request, Shares)):
        place = places[request.column.dataset]
        groups.setdefault((_unsliced(request), place.layer), {})[request] = place.position
    jobs, first = [], 0
    for (request, layer), positions in groups.items():
        jobs.append(Job(request, layer, first, {r: first + p for r, p in positions.items()}))
        first += size_of(layer)
    if first > _MAX_SLOTS:
        raise DataError("one scan cannot serve so many different requests; use several runs")
    return jobs


def _unsliced(request: Summed) -> Summed:
    table = table_of(request.column.dataset)
    column = attrs.evolve(request.column, dataset=table)
    # The column keeps its type, which the checker cannot follow through two unions.
    return attrs.evolve(request, column=column)  # type: ignore[arg-type]


def least_q(request: Histogram) -> list[int]:
    """For each edge, the least ``q`` of a person whose value is at or above it."""
    low, step = request.column.low, (request.column.high - request.column.low) / ONE
    return [
        bisect.bisect_left(range(ONE + 1), edge, key=lambda q: low + q * step)
        for edge in sorted(request.edges)
    ]


def assemble(jobs: Iterable[Job], sums: Floats) -> dict[Request, Floats]:
    """The answers, from rows of slot, bin, units, sum of ``q`` and sum of squares."""
    sums = sums[sums[:, 2] > 0]
    sums = sums[np.argsort(sums[:, 0])]
    slots = np.ascontiguousarray(sums[:, 0])
    return {
        request: _answer(job.request, sums[slice(*np.searchsorted(slots, [slot, slot + 1]))])
        for job in jobs
        for request, slot in job.slots.items()
    }


def _answer(request: Summed, sums: Floats) -> Floats:
    if isinstance(request, Moments):
        return np.asarray(sums[:, 2:].sum(axis=0), dtype=np.float64)
    bins, units, q = sums[:, 1:4].astype(np.int64).T
    if isinstance(request, Binned):
        # The sum of q * bins - bin * ONE, in an order that cannot overflow.
        knot, rest = np.divmod(bins * ONE, request.bins)
        upper = (q - units * knot) * request.bins - units * rest
        knots = np.zeros(request.bins + 2)
        knots[bins] = units * ONE - upper
        knots[bins + 1] += upper
        return knots[:-1]
    classes = np.zeros(classes_of(request))
    if isinstance(request, Histogram):
        classes[bins] = units
    else:
        classes[bins] = units * ONE if request.column.dataset.unit is None else q
    return classes
