"""Requests that differ only in their slice of one layer are one job.

A job gives each row a *group*, which stands for a slice, a cell and a bin, and up to two whole
numbers from 0 to `ONE`. A back end does just one thing with them. It drops the rows in which any
is missing, rounds the average of each person's rows in each group, and adds up `terms` by group.
Where the bin depends on that average, it is added to the group just before the last step.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol, Self, TypeAlias, TypeVar

import attrs
import numpy as np

from evalgebra.data.classifiers import Classifier, Ranges
from evalgebra.data.columns import Binary, Categorical, Column, Numeric, Scaled
from evalgebra.data.requests import (
    ONE,
    Binned,
    Grouped,
    Histogram,
    Joint,
    Moments,
    Request,
    Shares,
)
from evalgebra.stats.arrays import Floats, floats
from evalgebra.tables.parsing.column_parsers import UNMATCHED, parser_for
from evalgebra.tables.plan.compiler import Compiler, unique_position
from evalgebra.tables.plan.disjoint_slices import SliceSet, compiler_for, renumbered
from evalgebra.tables.plan.program import Program, Register, StepFunction

Summed: TypeAlias = Moments | Binned | Histogram | Shares | Joint | Grouped
"""A request that is answered by sums over units."""


class _Numbers(Protocol):
    def __mul__(self, other: Self | float, /) -> Self: ...


N = TypeVar("N", bound=_Numbers)


def terms(values: Sequence[N], ceil: Callable[[N], N], floor: Callable[[N], N]) -> list[N]:
    """What a unit adds after the 1 that counts it. A second value only adds terms at the end."""
    powers = [term for q in values for term in (q, ceil(q * q * (1 / ONE)))]
    return powers + [floor(a * b * (1 / ONE)) for a, b in itertools.combinations(values, 2)]


@attrs.frozen
class Aggregation:
    request: Summed
    """What is asked of each slice, written for the whole table."""
    slice_set: SliceSet | None
    asked: Mapping[int, Request]
    """By the ascending position of its slice in the layer."""
    group: Register | None
    """None if there is only one, which holds the whole table."""
    values: tuple[Register, ...]
    size: int
    """The number of groups."""
    binning: StepFunction | None = None
    """A person's bin, from their average."""

    @property
    def outputs(self) -> list[Register]:
        return [self.group, *self.values] if self.group else list(self.values)

    @property
    def sums(self) -> int:
        return (1, 3, 6)[len(self.values)]

    def answers(self, totals: Floats) -> Iterator[tuple[Request, Floats]]:
        """From an array with a row for each sum, and a column for each group."""
        request = self.request.request if isinstance(self.request, Grouped) else self.request
        if isinstance(request, Binned):
            found = _knots(request.bins, totals)
        elif isinstance(request, Shares):
            found = self._shares(totals)
        elif isinstance(request, Joint):
            found = totals[[0, 1, 3, 2, 4, 5]].T
        else:
            found = totals[0] if isinstance(request, Histogram) else totals.T
        return zip(self.asked.values(), found.reshape(len(self.asked), -1), strict=True)

    def _shares(self, totals: Floats) -> Floats:
        if not self.values:
            return floats(totals[0] * ONE)
        if not isinstance(self.request, Grouped):
            return floats(totals[1])
        shares, people = totals[[1, 3]].reshape(2, len(self.asked) * self.request.cells, -1)
        shares[:, -1] = ONE * people.sum(axis=1) - shares[:, :-1].sum(axis=1)
        return floats(shares)


def aggregation_for(
    program: Program, request: Summed, slice_set: SliceSet | None, asked: Mapping[int, Request]
) -> Aggregation:
    group = renumbered(slice_set.position, asked, slice_set.size) if slice_set else None
    compiler, size, inner = compiler_for(program, slice_set), len(asked), request
    values: tuple[Register, ...]
    if isinstance(inner, Grouped):
        group = _refined(group, _cell(compiler, inner), inner.cells)
        size, inner = size * inner.cells, inner.request
    if isinstance(inner, Moments | Joint):
        values = tuple(_fixed(compiler, column) for column in _scaled(inner))
        return Aggregation(request, slice_set, asked, group, values, size)
    if isinstance(inner, Binned | Histogram) and inner.column.dataset.unit is not None:
        binning, q = _binning(inner), _fixed(compiler, inner.column)
        bins = len(binning.levels)
        return Aggregation(
            request, slice_set, asked, _refined(group, q * 0, bins), (q,), size * bins, binning
        )
    if isinstance(inner, Binned):
        bins, q = inner.bins + 1, _fixed(compiler, inner.column)
        place = (q * (inner.bins / ONE)).floor()
        return Aggregation(
            request, slice_set, asked, _refined(group, place, bins), (q,), size * bins
        )
    place, bins = _class(compiler, inner)
    refined, values = _refined(group, place, bins), ()
    if inner.column.dataset.unit is not None:
        # A person's share in a class is the same in all those rows, and so is its own average.
        counted = place.present()
        values = ((counted.person_sum(refined) * ONE / counted.person_sum(group)).floor(),)
        if isinstance(request, Grouped):
            # A cell's people are counted, each in the first class that holds any of their rows.
            values += (place.equals(place.person_min(group)),)
    return Aggregation(request, slice_set, asked, refined, values, size * bins)


def parsed_value(compiler: Compiler, column: Column) -> Register:
    """A column's number before it is clamped, or the position of the key that it matches."""
    if isinstance(column.name, str):
        return compiler.program.read(parser_for(column))
    if isinstance(column, Categorical):
        return compiler.match(column.name, column.categories)
    if isinstance(column, Binary) and column.true is not None:
        return compiler.match(column.name, (column.true,))
    return compiler.number(column.name)


def value_of(compiler: Compiler, column: Column) -> Register:
    """A column's clamped value, or the position of its category."""
    value = _unclamped(compiler, column)
    if isinstance(column, Categorical):
        return value.matched()
    return value if isinstance(column, Numeric) else value.clip(column.low, column.high)


def _unclamped(compiler: Compiler, column: Column) -> Register:
    parser = parsed_value(compiler, column)
    by_key = isinstance(column, Binary) and column.true is not None
    return parser - UNMATCHED if by_key else parser


def _fixed(compiler: Compiler, column: Scaled) -> Register:
    return _unclamped(compiler, column).fixed_point(column.low, column.high)


def _scaled(request: Moments | Joint) -> tuple[Scaled, ...]:
    return (request.column,) if isinstance(request, Moments) else (request.first, request.second)


def _refined(group: Register | None, place: Register, places: int) -> Register:
    return group * places + place if group else place


def _cell(compiler: Compiler, request: Grouped) -> Register:
    cell = _level(compiler, request.by[0])
    for classifier in request.by[1:]:
        cell = _refined(cell, _level(compiler, classifier), len(classifier))
    return cell.keep(cell.equals(unique_position(cell, compiler.within))) if request.rule else cell


def _level(compiler: Compiler, classifier: Classifier) -> Register:
    column, levels = classifier.column, classifier.levels
    if isinstance(levels, Ranges):
        return compiler.range_position(column, list(itertools.pairwise(levels.edges)))
    return compiler.match(column, levels).matched()


def _class(compiler: Compiler, request: Histogram | Shares) -> tuple[Register, int]:
    """Each row's class, and the number of classes."""
    value = value_of(compiler, request.column)
    if isinstance(request.column, Categorical):
        return value, len(request.column.categories)
    return value.apply_steps(StepFunction.counting(request.edges)), len(request.edges) + 1


def _binning(request: Binned | Histogram) -> StepFunction:
    """Each edge is the least ``q`` of a person who is in a higher bin."""
    if isinstance(request, Binned):
        return StepFunction.counting(j * ONE / request.bins for j in range(1, request.bins + 1))
    low, step = request.column.low, (request.column.high - request.column.low) / ONE
    return StepFunction.counting(
        float(bisect.bisect_left(range(ONE + 1), edge, key=lambda q: low + q * step))
        for edge in request.edges
    )


def _knots(bins: int, totals: Floats) -> Floats:
    units, q = totals[:2].astype(np.int64).reshape(2, -1, bins + 1)
    # The sum of q * bins - bin * ONE, in an order that cannot overflow.
    knot, rest = np.divmod(np.arange(bins + 1) * ONE, bins)
    upper = (q - units * knot) * bins - units * rest
    knots = (units * ONE - upper).astype(np.float64)
    knots[:, 1:] += upper[:, :-1]
    return knots
