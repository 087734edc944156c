"""Translate each request into sums by group, the only operation that an engine must implement.

Requests that differ only in their slice, within one set of disjoint slices, share an aggregation.
An aggregation gives each row some integer values from 0 to `ONE`, and a *group*: one number that
encodes its slice, cell and bin. An engine drops the rows that lack a value or a group, averages
each person's values in each group, rounds those averages, and adds up the `summands` by group. If
the bin depends on a person's average, rows start in bin 0, and move to their bin after averaging.

A register's ``keep`` makes it missing wherever a condition fails.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from evalgebra.data.columns import Binary, Categorical, Column, ColumnWithBounds, Numeric
from evalgebra.data.grouping_columns import Classifier, Ranges
from evalgebra.data.requested_sums import (
    ONE,
    FractionalCounts,
    Histogram,
    LifeTableCounts,
    LinearBinning,
    Moments,
    PairedMoments,
    PerCellRequest,
    Request,
    SumRequest,
)
from evalgebra.stats.arrays import Floats, floats
from evalgebra.tables.parsing.column_parsers import UNMATCHED, parser_for
from evalgebra.tables.plan.compiler import Compiler, persons_only_position
from evalgebra.tables.plan.disjoint_slices import SliceSet, compiler_for, renumbered
from evalgebra.tables.plan.program import Program, Register, StepFunction
from evalgebra.tables.plan.summands import BernsteinSummands, MomentSummands


@attrs.frozen(eq=False)
class Aggregation:
    request: SumRequest
    """The request that the slices share, with their filters removed."""
    slice_set: SliceSet | None
    asked: Mapping[int, Request]
    """Each slice's own request, by the position of that slice in the set."""
    group: Register | None
    """Each row's group, or None if the whole table is one group."""
    values: tuple[Register, ...]
    group_count: int
    binning: StepFunction | None = None
    """The function that gives a person's bin from their average."""

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(self.asked)

    @property
    def outputs(self) -> list[Register]:
        return [self.group, *self.values] if self.group else list(self.values)

    @property
    def summands(self) -> MomentSummands | BernsteinSummands:
        """The terms that a unit adds to its group's sums, apart from the count of units."""
        if not (isinstance(grouped := self.request, PerCellRequest) and grouped.covariates):
            return MomentSummands(len(self.values))
        outcome_degree = (
            0 if isinstance(grouped.request, LifeTableCounts) else grouped.outcome_sum_count - 1
        )
        return BernsteinSummands(outcome_degree, tuple(each.degree for each in grouped.covariates))

    @property
    def sum_count(self) -> int:
        """The number of sums in each group. The first counts its units."""
        return 1 + self.summands.count

    def answers(self, totals: Floats) -> Iterator[tuple[Request, Floats]]:
        """Answer each request, from totals with a row for each sum and a column for each group."""
        request = self.request.request if isinstance(self.request, PerCellRequest) else self.request
        if isinstance(self.summands, BernsteinSummands):
            tallies = totals[1:].T
        elif isinstance(request, LinearBinning):
            tallies = _knot_weights(request.bins, totals)
        elif isinstance(request, FractionalCounts | LifeTableCounts):
            tallies = self._fractional_counts(totals)
        elif isinstance(request, PairedMoments):
            tallies = totals[[0, 1, 3, 2, 4, 5]].T  # count, a, b, a², b², ab
        else:
            tallies = totals[0] if isinstance(request, Histogram) else totals.T
        return zip(self.asked.values(), tallies.reshape(len(self.asked), -1), strict=True)

    def _fractional_counts(self, totals: Floats) -> Floats:
        if not self.values:
            return floats(totals[0] * ONE)
        if not isinstance(self.request, PerCellRequest):
            return floats(totals[1])
        counts, people = totals[[1, 3]].reshape(2, len(self.asked) * self.request.cell_count, -1)
        counts[:, -1] = ONE * people.sum(axis=1) - counts[:, :-1].sum(axis=1)
        return floats(counts)


def aggregation_for(
    program: Program, request: SumRequest, slice_set: SliceSet | None, asked: Mapping[int, Request]
) -> Aggregation:
    if isinstance(request, LifeTableCounts):
        request = PerCellRequest(request, by=())
    group = renumbered(slice_set.position, asked, slice_set.size) if slice_set else None
    compiler, size = compiler_for(program, slice_set), len(asked)
    inner = request.request if isinstance(request, PerCellRequest) else request
    aggregation = functools.partial(Aggregation, request, slice_set, asked)
    values: tuple[Register, ...] = ()
    if isinstance(request, PerCellRequest):
        cell, cells = _cell(compiler, request)
        group, size = group if cell is None else _split(group, cell, cells), size * cells
        values = tuple(_fixed_point(compiler, each.column) for each in request.covariates)
    if isinstance(inner, LifeTableCounts):
        return aggregation(group, values, size)
    if isinstance(inner, Moments | PairedMoments):
        columns = (
            [inner.column] if isinstance(inner, Moments) else [inner.numerator, inner.denominator]
        )
        return aggregation(group, (*(_fixed_point(compiler, c) for c in columns), *values), size)
    if isinstance(inner, LinearBinning | Histogram) and inner.column.dataset.unit is not None:
        binning, q = _binning(inner), _fixed_point(compiler, inner.column)
        bins = len(binning.levels)
        return aggregation(_split(group, q * 0, bins), (q,), size * bins, binning)
    if isinstance(inner, LinearBinning):
        bins, q = inner.bins + 1, _fixed_point(compiler, inner.column)
        subgroup = (q * (inner.bins / ONE)).floor()
        return aggregation(_split(group, subgroup, bins), (q,), size * bins)
    subgroup, bins = _category(compiler, inner)
    split_group, values = _split(group, subgroup, bins), ()
    if inner.column.dataset.unit is not None:
        # The value is the fraction of a person's rows in this category, the same on each such row.
        counted = subgroup.present()
        values = ((counted.person_sum(split_group) * ONE / counted.person_sum(group)).floor(),)
        if isinstance(request, PerCellRequest):
            # Count each person once in their cell, in the first category among their rows.
            values += (subgroup.equals(subgroup.person_min(group)),)
    return aggregation(split_group, values, size * bins)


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
    value = parsed_value(compiler, column)
    if isinstance(column, Categorical):
        return value.drop_unmatched()
    if isinstance(column, Binary) and column.true is not None:
        return value - UNMATCHED  # The one key has position 0, so this is 1 or 0.
    return value if isinstance(column, Numeric) else value.clip(column.low, column.high)


def _fixed_point(compiler: Compiler, column: ColumnWithBounds) -> Register:
    """The clamped value, rescaled and rounded to an integer ``q`` from 0 to `ONE`."""
    value = value_of(compiler, column)
    above_low = value - column.low if column.low else value
    return above_low.scale_and_round(ONE / (column.high - column.low))


def _split(group: Register | None, subgroup: Register, count: int) -> Register:
    """Split each group into ``count`` subgroups, and put each row in the given one."""
    return group * count + subgroup if group else subgroup


def _cell(compiler: Compiler, request: PerCellRequest) -> tuple[Register | None, int]:
    """Each row's cell, and their number. A life table splits each cell by how follow-up ends."""
    cell, cells = None, request.cell_count
    for classifier in request.by:
        cell = _split(cell, _key_or_range(compiler, classifier), len(classifier))
    if isinstance(request.request, LifeTableCounts):
        cell = _split(cell, _end_of_follow_up(compiler, request.request), request.outcome_sum_count)
        cells *= request.outcome_sum_count
    if cell is not None and request.drops_people_in_several_cells:
        cell = cell.keep(cell.equals(persons_only_position(cell, compiler.slice_position)))
    return cell, cells


def _end_of_follow_up(compiler: Compiler, request: LifeTableCounts) -> Register:
    """The code is 2k for censoring in interval k, 2k + 1 for an event, and 2K for surviving K."""
    (start, *ends), survived = request.edges, 2 * len(request.edges) - 2
    time, event = value_of(compiler, request.column), value_of(compiler, request.event).above(0.5)
    just_after = (math.nextafter(end, math.inf) for end in ends)
    earliest_event = math.nextafter(start, math.inf) if start > 0 else start
    if_event = StepFunction((earliest_event, *just_after), (None, *range(1, survived, 2), survived))
    if_censored = StepFunction(request.edges, (None, *range(0, survived + 1, 2)))
    censored = time.apply(if_censored).keep(1 - event)
    return time.apply(if_event).keep(event).fill_missing(censored)


def _key_or_range(compiler: Compiler, classifier: Classifier) -> Register:
    column, levels = classifier.column, classifier.levels
    if isinstance(levels, Ranges):
        return compiler.range_position(column, list(itertools.pairwise(levels.edges)))
    assert isinstance(levels, tuple)  # a continuous column is asked for as a covariate
    return compiler.match(column, levels).drop_unmatched()


def _category(compiler: Compiler, request: Histogram | FractionalCounts) -> tuple[Register, int]:
    """Each row's category or histogram bin, and how many there are."""
    value = value_of(compiler, request.column)
    if isinstance(request.column, Categorical):
        return value, len(request.column.categories)
    return value.apply(StepFunction.bin_index(request.edges)), len(request.edges) + 1


def _binning(request: LinearBinning | Histogram) -> StepFunction:
    """Map a person's fixed-point average ``q`` to their bin. A bin starts at its smallest ``q``."""
    if isinstance(request, LinearBinning):
        return StepFunction.bin_index(j * ONE / request.bins for j in range(1, request.bins + 1))
    low, step = request.column.low, (request.column.high - request.column.low) / ONE
    return StepFunction.bin_index(
        float(bisect.bisect_left(range(ONE + 1), edge, key=lambda q: low + q * step))
        for edge in request.edges
    )


def _knot_weights(bins: int, totals: Floats) -> Floats:
    """The weight at each knot of `LinearBinning`, from the count and the total in each bin."""
    units, q = totals[:2].astype(np.int64).reshape(2, -1, bins + 1)
    # The sum of q * bins - bin * ONE, in an order that cannot overflow.
    knot, remainder = np.divmod(np.arange(bins + 1) * ONE, bins)
    to_next_knot = (q - units * knot) * bins - units * remainder
    knots = (units * ONE - to_next_knot).astype(np.float64)
    knots[:, 1:] += to_next_knot[:, :-1]
    return knots
