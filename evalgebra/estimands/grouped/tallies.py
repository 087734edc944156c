"""The release of a cross-classification, and what is read from it by pooling cells."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Container, Hashable, Iterable

import attrs
import numpy as np

from evalgebra.algebra.descriptions import Description, values_in_prose
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Side, unsliced
from evalgebra.algebra.releases import Blocks, Observed, Source, Statistic, statistic_of
from evalgebra.algebra.terms import LogE
from evalgebra.data.columns import Binary, Categorical, Scaled, zero_or_one
from evalgebra.data.descriptions import key_text
from evalgebra.data.keys import show_key
from evalgebra.data.requests import ONE, Grouped, Moments, Request, Shares, Tallies, rounding
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Estimand, Quantities, private_first
from evalgebra.estimands.frequencies import AnyFit, Counts
from evalgebra.estimands.grouped import classification
from evalgebra.estimands.grouped.classification import Classifiers, Place
from evalgebra.estimands.mean import MeanOf, bernstein
from evalgebra.stats.arrays import Floats
from evalgebra.stats.betting.payoffs import NoisyTally
from evalgebra.stats.betting.strategies import Bets
from evalgebra.stats.cell_tally import CellTally
from evalgebra.stats.concentration.mean_intervals import ExactEstimate, of_mean
from evalgebra.stats.concentration.nuisance_bounds import NoisySample

MOST_SUMS = 1_000_000


class ByCell(Statistic):
    """A tally for each cell, end to end. A unit adds to one cell at most, and what it adds there is
    at least 0 and sums to 1, so the whole has the sensitivity of one tally."""

    is_tally = True
    by: Classifiers

    @property
    def grouped(self) -> Grouped:
        raise NotImplementedError

    @property
    def features(self) -> int:
        raise NotImplementedError

    def __attrs_post_init__(self) -> None:
        if self.grouped.cells * self.features > MOST_SUMS:
            raise ValueError(
                f"{self.grouped.cells:,} cells of {self.features} categories are more than "
                f"{MOST_SUMS:,} counts; use fewer columns or fewer categories"
            )

    @property
    def requests(self) -> tuple[Request, ...]:
        return (self.grouped,)

    @functools.cached_property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * (self.grouped.cells * self.features)

    @property
    def assumptions(self) -> tuple[str, ...]:
        names = classification.in_a_list(each.name for each in self.by)
        listed = f"Only those with a listed key or range of {names} are counted."
        return listed, *filter(None, [self.grouped.rule])


@node
class CellSums(ByCell):
    column: Scaled
    by: Classifiers

    @functools.cached_property
    def grouped(self) -> Grouped:
        return Grouped(Moments(self.column), self.by)

    @property
    def features(self) -> int:
        """People's averages of zeros and ones get the third, which shows their variance."""
        return 2 if _zero_one(self.column) else 3

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return bernstein(tallies[self.grouped].reshape(-1, 3), self.features).ravel()

    def __repr__(self) -> str:
        return f"mean({self.column!r}){classification.spell_by(self.by)}"


@node
class CellCounts(ByCell, Counts):
    column: Categorical
    by: Classifiers

    @functools.cached_property
    def grouped(self) -> Grouped:
        return Grouped(Shares(self.column), self.by)

    @property
    def features(self) -> int:
        return len(self.column.categories)

    def __repr__(self) -> str:
        return super().__repr__() + classification.spell_by(self.by)


def _zero_one(column: Scaled) -> bool:
    return isinstance(column, Binary) and zero_or_one(column) != "averaged"


def cells_of(source: Source) -> CellSums | CellCounts:
    if not isinstance(statistic := statistic_of(source), CellSums | CellCounts):
        raise TypeError(f"{statistic!r} has no cells")
    return statistic


@node
class Margin(Quantities):
    """The cells of some columns, each pooled over the other columns."""

    source: Source
    axes: tuple[int, ...]
    category: int | None = None
    """Of frequencies, the one category whose share is meant."""

    def __attrs_post_init__(self) -> None:
        classification.check_place(
            self.by, range(len(self.by)), tuple((a, 0) for a in sorted(self.axes))
        )
        if self.category is not None and not 0 <= self.category < len(self.categories):
            raise ValueError("a share names a category that its cells do not have")

    @classmethod
    def whole(cls, source: Source, category: int | None = None) -> Margin:
        return cls(source, tuple(range(len(cells_of(source).by))), category)

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    @property
    def by(self) -> Classifiers:
        return cells_of(self.source).by

    @property
    def categories(self) -> range:
        statistic = cells_of(self.source)
        return range(statistic.features if isinstance(statistic, CellCounts) else 0)

    @property
    def outcomes(self) -> list[Margin]:
        """Itself if it is of one mean, and else the share of each category."""
        if self.category is not None or not self.categories:
            return [self]
        return [Margin(self.source, self.axes, each) for each in self.categories]

    @property
    def column(self) -> Scaled:
        """What is averaged. A category's share is the mean of a binary column."""
        if not isinstance(column := cells_of(self.source).column, Categorical):
            return column
        if self.category is None:
            raise IllTyped(f"{self!r} holds no one mean; choose a category with .share(key)")
        return Binary(column.dataset, column.name, column.categories[self.category])

    def outcome(self, shown: Container[int] = ()) -> Description:
        """What is averaged, and over whom. ``shown`` are the columns whose levels are stated."""
        statistic = cells_of(self.source)
        column, what = statistic.column, "the mean of"
        if isinstance(column, Categorical):
            key = "each category"
            if self.category is not None:
                key = key_text(column.categories[self.category])
            what = f"the share of {key} among the listed categories of"
        notes = classification.left_out(self.by, shown)
        if statistic.grouped.rule:
            notes += ("people seen in several cells are left out",)
        return Description.of(f"{what} {values_in_prose(column)}", column, *notes)

    def outcome_at(self, place: Place, shown: Container[int] = ()) -> Description:
        keys = tuple(classification.label(self.by, [each]) for each in place)
        return attrs.evolve(self.outcome(shown), keys=keys)

    def identity_at(self, place: Place) -> Hashable:
        """What must agree for two quantities on different slices to be the same one."""
        return unsliced(cells_of(self.source).column), self.by, self.category, place

    def names(self, axes: Iterable[int]) -> str:
        return classification.in_a_list(self.by[axis].name for axis in axes)

    def tally(self, observed: Observed) -> CellTally:
        """With one axis for each of its own columns, in its own order."""
        (values, noise, draws), statistic = observed[self.source], cells_of(self.source)
        sums = values.reshape(*statistic.grouped.shape, -1)
        if self.category is None:
            cells = CellTally(sums, noise, (draws,) * statistic.features, rounding(self.column))
        else:
            others, own = statistic.features - 1, sums[..., self.category]
            # A person's shares are rounded down, and the last takes what that leaves.
            slack = 0.0 if statistic.column.dataset.unit is None else others / ONE
            sums = np.stack([sums.sum(axis=-1) - own, own], axis=-1)
            cells = CellTally(sums, noise, (others * draws, draws), slack)
        cells = cells.pooled(tuple(a for a in range(len(self.by)) if a not in self.axes))
        order = [*map(sorted(self.axes).index, self.axes), len(self.axes)]
        return cells.with_sums(cells.sums.transpose(order))

    @property
    def subject(self) -> str:
        return str(self.outcome(self.axes)) + (f", by {self.names(self.axes)}" if self.axes else "")

    @property
    def extra_assumptions(self) -> tuple[str, ...]:
        return CellMean(self.source, category=self.outcomes[0].category).estimate_assumptions

    @property
    def terms(self) -> list[str]:
        levels = (
            [classification.label(self.by, [(a, i)]) for i in range(len(self.by[a]))]
            for a in self.axes
        )
        shares = [] if self.outcomes == [self] else [AnyFit(self.source).terms]
        return [", ".join(each) or "all" for each in itertools.product(*levels, *shares)]

    def exact_estimates(self, observed: Observed, level: float) -> Iterable[ExactEstimate]:
        column, tallies = self.outcomes[0].column, [each.tally(observed) for each in self.outcomes]
        for index in np.ndindex(tallies[0].sums.shape[:-1]):
            for cells in tallies:
                sample = NoisySample(cells.with_sums(cells.sums[index]).whole, _zero_one(column))
                yield of_mean(sample, level).stretched(column.low, column.high)

    def __repr__(self) -> str:
        text = repr(self.source)
        if self.category is not None and isinstance(column := self.column, Binary):
            assert column.true is not None
            text += f".share({show_key(column.true)})"
        if self.axes == tuple(range(len(self.by))):
            return text
        return f"{text}.margin({', '.join(repr(self.by[axis].name) for axis in self.axes)})"


def index_of(cells: Margin, place: Place) -> tuple[int | slice, ...]:
    return tuple(dict(place).get(axis, slice(None)) for axis in cells.axes)


def tally_at(cells: Margin, place: Place, observed: Observed) -> CellTally:
    """The cells in a place, as a list."""
    tally = cells.tally(observed)
    return tally.with_sums(tally.sums[index_of(cells, place)].reshape(-1, len(tally.draws)))


@node
class CellMean(MeanOf):
    """The mean of those with some keys. It is one slice's mean, with more draws of noise."""

    source: Source
    expected_size: int | None = None
    place: Place = ()
    category: int | None = None

    def __attrs_post_init__(self) -> None:
        classification.check_place(self.cells.by, self.cells.axes, self.place)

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

    def apart_from(self, other: Estimand) -> bool:
        return super().apart_from(other) or in_other_cells(self, other)

    def statistic(self, side: Side, at: float, bets: Bets | None) -> LogE:
        raise private_first(self)

    def __repr__(self) -> str:
        return f"{self.cells!r}.cell({classification.spell_place(self.cells.by, self.place)})"


def in_other_cells(first: Estimand, second: Estimand) -> bool:
    """Whether both read one cross-classification, in places that share no cell."""
    places = [getattr(each, "place", ()) for each in (first, second)]
    return classification.apart(*places) and (
        statistic_of(first.sources[0]) == statistic_of(second.sources[0])
    )
