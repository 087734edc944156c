"""Means of cells and of margins, which are read from a cross-classified tally by pooling."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Container, Hashable, Iterable

import attrs
import numpy as np

from evalgebra.algebra.descriptions import Description
from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Observed, Source
from evalgebra.data.columns import Binary, Scaled, zero_or_one
from evalgebra.data.descriptions import Selection
from evalgebra.data.requests import rounding
from evalgebra.estimands.base import PseudoSamples, Quantities
from evalgebra.estimands.frequencies import AnyFit
from evalgebra.estimands.grouped import columns_and_keys
from evalgebra.estimands.grouped.columns_and_keys import Classifiers, FixedLevels
from evalgebra.estimands.grouped.tallies import cells_of
from evalgebra.estimands.mean import MeanOf
from evalgebra.stats.concentration.mean_intervals import ExactEstimate, estimate_mean
from evalgebra.stats.large_sample.delta_method import Approximation, Expansion, Inference
from evalgebra.stats.large_sample.means import Outcomes
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample
from evalgebra.stats.noisy_tally import NoisyTally


@node
class Margin(Quantities):
    """The cells of some columns, each pooled over the other columns."""

    source: Source
    axes: tuple[int, ...]
    category: int | None = None
    """Of a tally of counts, the rate that is meant: a category's share, or the risk by an edge."""

    def __attrs_post_init__(self) -> None:
        columns_and_keys.check_levels(
            self.by, range(len(self.by)), tuple((a, 0) for a in sorted(self.axes))
        )
        if self.category is not None and self.category not in cells_of(self.source).categories:
            raise ValueError("a share names a category that its cells do not have")

    @classmethod
    def whole(cls, source: Source, category: int | None = None) -> Margin:
        return cls(source, tuple(range(len(cells_of(source).by))), category)

    @property
    def by(self) -> Classifiers:
        return cells_of(self.source).by

    @property
    def factors(self) -> tuple[int, ...]:
        """Its columns that have levels. A table pools over the continuous ones."""
        return tuple(axis for axis in self.axes if not self.by[axis].is_continuous)

    @property
    def places(self) -> list[FixedLevels]:
        """Each cell of the `factors`, in the order of a table's rows."""
        levels = ([(axis, i) for i in range(len(self.by[axis]))] for axis in self.factors)
        return list(itertools.product(*levels))

    @property
    def outcomes(self) -> list[Margin]:
        """Itself if it is of one mean, and otherwise the share of each category."""
        categories = cells_of(self.source).categories
        if self.category is not None or not categories:
            return [self]
        return [Margin(self.source, self.axes, each) for each in categories]

    @property
    def column(self) -> Scaled:
        """What is averaged. A rate is the mean of a binary column."""
        return cells_of(self.source).averaged(self.category)

    @property
    def why_approximate(self) -> str | None:
        weighted = cells_of(self.source).weight_column is not None
        return "weighted cells have no exact method" if weighted else None

    def outcome(self, shown: Container[int] = ()) -> Description:
        """What is averaged, and over whom. ``shown`` are the columns whose levels are stated."""
        statistic = cells_of(self.source)
        described = statistic.describe(self.category)
        notes = described.notes + columns_and_keys.left_out(self.by, shown)
        if statistic.grouped.exclusion_note:
            notes += ("people seen in several cells are left out",)
        return attrs.evolve(described, notes=notes)

    def identity_at(self, place: FixedLevels) -> Hashable:
        """What must agree for two quantities on different slices to be the same one."""
        return cells_of(self.source).identity_of_outcome, self.by, self.category, place

    def outcome_at(self, place: FixedLevels, shown: Container[int] = ()) -> Description:
        return attrs.evolve(self.outcome(shown), keys=selections_at(self.by, place))

    def names(self, axes: Iterable[int]) -> str:
        return columns_and_keys.in_a_list(self.by[axis].name for axis in axes)

    def tally(self, observed: Observed) -> NoisyTally:
        """The noisy sums, with one axis for each of its own columns, in its own order."""
        (values, noise, draws), statistic = observed[self.source], cells_of(self.source)
        sums = values.reshape(*map(len, self.by), statistic.grouped.outcome_sums)
        if self.category is None:
            cells = NoisyTally(sums, noise, (draws,) * sums.shape[-1], rounding(self.column))
        else:
            counted = sums[..., statistic.counted_as_one(self.category)]
            ones, others = counted.sum(axis=-1), sums.shape[-1] - counted.shape[-1]
            each = others * draws, counted.shape[-1] * draws
            sums = np.stack([sums.sum(axis=-1) - ones, ones], axis=-1)
            cells = NoisyTally(sums, noise, each, statistic.share_rounding())
        cells = cells.pooled(tuple(a for a in range(len(self.by)) if a not in self.axes))
        order = [*map(sorted(self.axes).index, self.axes), len(self.axes)]
        return cells.with_sums(cells.sums.transpose(order))

    def outcomes_in(self, sample: PseudoSample) -> Outcomes:
        """The outcome and the survey weight at each point of the tally's pseudo-sample."""
        statistic, column = cells_of(self.source), self.column
        if self.category is None:
            values = sample.values(sample.sums.ndim - 1, column.low, column.high)
        else:
            counted = np.zeros(sample.sums.shape[-1])
            counted[statistic.counted_as_one(self.category)] = 1
            values = sample.along(-1, counted)
        weights = sample.ones
        if (bounds := statistic.weight_column) is not None:
            weights = sample.values(len(self.by), bounds.low / bounds.high, 1)
        return Outcomes(sample, values, weights, isinstance(column, Binary))

    @property
    def description(self) -> Description:
        return attrs.evolve(self.outcome(self.factors), by=self.grouping)

    @property
    def grouping(self) -> str:
        return self.names(self.factors) if self.factors else ""

    @property
    def terms(self) -> list[str]:
        labels = [columns_and_keys.label(self.by, place) for place in self.places]
        if self.outcomes == [self]:
            return [label or "all" for label in labels]
        shares = AnyFit(self.source).terms
        return [f"{label}, {share}" if label else share for label in labels for share in shares]

    def exact_estimates(self, observed: Observed, level: float) -> Iterable[ExactEstimate]:
        column = self.outcomes[0].column
        is_zero_one = isinstance(column, Binary) and zero_or_one(column) != "averaged"
        tallies = [attrs.evolve(each, axes=self.factors).tally(observed) for each in self.outcomes]
        for index in np.ndindex(tallies[0].sums.shape[:-1]):
            for cells in tallies:
                sample = attrs.evolve(cells, sums=cells.sums[index], zero_one=is_zero_one)
                yield estimate_mean(sample, level).in_column_units(column.low, column.high)

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        outcomes = self.outcomes
        mean = CellMean(self.source, category=outcomes[0].category)
        for place in self.places:
            sample = samples[self.source].within(dict(place))
            for each in outcomes:
                expansion = each.outcomes_in(sample).mean(sample.ones)
                yield Inference(expansion, mean.scale, mean.limits).approximation(level)

    def __repr__(self) -> str:
        text = repr(self.source)
        if self.category is not None:
            text += cells_of(self.source).format_category(self.category)
        if self.axes == tuple(range(len(self.by))):
            return text
        return f"{text}.margin({', '.join(repr(self.by[axis].name) for axis in self.axes)})"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return CellMean(self.source, category=self.outcomes[0].category).estimate_assumptions


def selections_at(by: Classifiers, place: FixedLevels) -> tuple[Selection, ...]:
    return tuple(
        Selection(columns_and_keys.column_label(by[axis]), by[axis].labels[level])
        for axis, level in place
    )


def index_of(cells: Margin, place: FixedLevels) -> tuple[int | slice, ...]:
    return tuple(dict(place).get(axis, slice(None)) for axis in cells.axes)


def tally_at(cells: Margin, place: FixedLevels, observed: Observed) -> NoisyTally:
    """The tallies of the cells in a place, along one axis."""
    tally = cells.tally(observed)
    return tally.with_sums(tally.sums[index_of(cells, place)].reshape(-1, len(tally.draws)))


@node
class CellMean(MeanOf):
    """The mean of those with some keys. It is one slice's mean, with more draws of noise."""

    source: Source
    expected_size: int | None = None
    place: FixedLevels = ()
    category: int | None = None

    def __attrs_post_init__(self) -> None:
        columns_and_keys.check_levels(self.cells.by, self.cells.axes, self.place)

    @functools.cached_property
    def cells(self) -> Margin:
        return Margin.whole(self.source, self.category)

    @property
    def column(self) -> Scaled:
        return self.cells.column

    @property
    def description(self) -> Description:
        return self.cells.outcome_at(self.place, shown=dict(self.place))

    @property
    def quantity(self) -> Hashable:
        return "cell", self.cells.identity_at(self.place)

    def tally(self, observed: Observed) -> NoisyTally:
        return tally_at(self.cells, self.place, observed).whole

    @property
    def why_approximate(self) -> str | None:
        return self.cells.why_approximate

    def expansion(self, samples: PseudoSamples) -> Expansion:
        sample = samples[self.source]
        return self.cells.outcomes_in(sample).mean(sample.indicator(dict(self.place)))

    def __repr__(self) -> str:
        return f"{self.cells!r}.cell({columns_and_keys.format_keys(self.cells.by, self.place)})"
