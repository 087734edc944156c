"""Means and frequencies in cells and margins, pooled from the tally of a cross-classification.

An *axis* is a column's position in ``by``. A ``place`` selects cells by (axis, level) pairs.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Container, Hashable, Iterable

import attrs
import numpy as np

from evalgebra.algebra.nodes import node
from evalgebra.algebra.quantity_wording import Description, in_a_list
from evalgebra.algebra.releases import Observed, ObservedValue, Source
from evalgebra.data.columns import Binary, ColumnWithBounds
from evalgebra.data.requested_sums import relative_rounding_error
from evalgebra.data.slice_wording import Selection
from evalgebra.estimands.base import PseudoSamples, Quantities
from evalgebra.estimands.frequencies import AnyFit, Fit
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import FixedLevels, GroupingColumns
from evalgebra.estimands.grouped.tallies import ByCell, cell_tally_of
from evalgebra.estimands.mean import MeanOf
from evalgebra.stats.arrays import Floats, floats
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
    """Which proportion to take from counts: the index of a category, or of a life table's edge."""

    def __attrs_post_init__(self) -> None:
        cell_selection.check_axes(self.by, range(len(self.by)), self.axes)
        if self.category is not None and self.category not in self.statistic.proportion_indices:
            raise ValueError("a share names a category that its cells do not have")

    @classmethod
    def whole(cls, source: Source, category: int | None = None) -> Margin:
        return cls(source, tuple(range(len(cell_tally_of(source).by))), category)

    @property
    def statistic(self) -> ByCell:
        return cell_tally_of(self.source)

    @property
    def by(self) -> GroupingColumns:
        return self.statistic.by

    @property
    def factors(self) -> tuple[int, ...]:
        """The axes of its discrete columns. A table pools over the continuous ones."""
        return tuple(axis for axis in self.axes if not self.by[axis].is_continuous)

    def other_axes(self, axes: Container[int]) -> list[int]:
        return [axis for axis in self.axes if axis not in axes]

    @property
    def rows(self) -> list[FixedLevels]:
        """The levels of each cell of the `factors`, in the order of a table's rows."""
        levels = ([(axis, i) for i in range(len(self.by[axis]))] for axis in self.factors)
        return list(itertools.product(*levels))

    @property
    def per_proportion(self) -> list[Margin]:
        """A margin for each proportion in the tally, or only this one if it has a single mean."""
        categories = self.statistic.proportion_indices
        if self.category is not None or not categories:
            return [self]
        return [Margin(self.source, self.axes, each) for each in categories]

    @property
    def column(self) -> ColumnWithBounds:
        """The column that is averaged. For a proportion it is binary."""
        return self.statistic.averaged_column(self.category)

    @property
    def why_approximate(self) -> str | None:
        weighted = self.statistic.weight_column is not None
        return "weighted cells have no exact method" if weighted else None

    def describe(self, place: FixedLevels = (), shown: Container[int] = ()) -> Description:
        """What is averaged, and over whom. ``shown`` are the columns whose levels are stated."""
        described, keys = (
            self.statistic.describe(self.category),
            cell_selection.selections(self.by, place),
        )
        notes = described.notes + cell_selection.left_out_note(self.by, shown)
        if self.statistic.all_cells_request.drops_people_in_several_cells:
            notes += ("people seen in several cells are left out",)
        return attrs.evolve(described, keys=keys, notes=notes)

    def quantity_identity_at(self, place: FixedLevels) -> Hashable:
        return self.statistic.outcome_definition, self.by, self.category, place

    def names(self, axes: Iterable[int]) -> str:
        return in_a_list(self.by[axis].name for axis in axes)

    def same_across_in_words(self, axis: int) -> str:
        """The predicate of the null that one column has no effect, given the others."""
        strata = self.other_axes([axis])
        within = f", within each stratum of {self.names(strata)}" if strata else ""
        return f"is the same at every level of {self.names([axis])}{within}"

    def tally(self, observed: Observed) -> NoisyTally:
        """The noisy sums, with one axis for each of its own columns, in its own order."""
        (values, noise, draws), statistic = observed[self.source], self.statistic
        sums = values.reshape(*map(len, self.by), statistic.all_cells_request.outcome_sum_count)
        if self.category is None:
            cells = NoisyTally(
                sums, noise, (draws,) * sums.shape[-1], relative_rounding_error(self.column)
            )
        else:
            counted = sums[..., statistic.numerator_positions(self.category)]
            ones, others = counted.sum(axis=-1), sums.shape[-1] - counted.shape[-1]
            each = others * draws, counted.shape[-1] * draws
            sums = np.stack([sums.sum(axis=-1) - ones, ones], axis=-1)
            cells = NoisyTally(sums, noise, each, statistic.proportion_rounding_error())
        cells = cells.pooled(tuple(a for a in range(len(self.by)) if a not in self.axes))
        order = [*map(sorted(self.axes).index, self.axes), len(self.axes)]
        return cells.with_sums(cells.sums.transpose(order))

    def index(self, place: FixedLevels) -> tuple[int | slice, ...]:
        return tuple(dict(place).get(axis, slice(None)) for axis in self.axes)

    def tally_at(self, place: FixedLevels, observed: Observed) -> NoisyTally:
        """The sums of the cells that ``place`` selects, with one row for each cell."""
        tally = self.tally(observed)
        return tally.with_sums(tally.sums[self.index(place)].reshape(-1, len(tally.draws)))

    def outcomes_in(self, sample: PseudoSample) -> Outcomes:
        """The outcome and the survey weight at each point of the tally's pseudo-sample."""
        statistic, column = self.statistic, self.column
        if self.category is None:
            values = sample.values(sample.sums.ndim - 1, column.low, column.high)
        else:
            counted = np.zeros(sample.sums.shape[-1])
            counted[statistic.numerator_positions(self.category)] = 1
            values = sample.along(-1, counted)
        weights = sample.ones
        if (bounds := statistic.weight_column) is not None:
            weights = sample.values(len(self.by), bounds.low / bounds.high, 1)
        return Outcomes(sample, values, weights, isinstance(column, Binary))

    @property
    def description(self) -> Description:
        by = self.names(self.factors) if self.factors else ""
        return attrs.evolve(self.describe(shown=self.factors), by=by)

    @property
    def terms(self) -> list[str]:
        labels = [cell_selection.label(self.by, place) for place in self.rows]
        if self.per_proportion == [self]:
            return [label or "all" for label in labels]
        names = AnyFit(self.source).terms
        return [f"{label}, {name}" if label else name for label in labels for name in names]

    @property
    def _overall_mean(self) -> CellMean:
        """The mean of everyone. It has the limits, the scale and the assumptions of each row."""
        return CellMean(self.source, category=self.per_proportion[0].category)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._overall_mean.estimate_assumptions

    def exact_estimates(self, observed: Observed, level: float) -> Iterable[ExactEstimate]:
        margins, mean = self.per_proportion, self._overall_mean
        zero_one, limits = mean.is_zero_one, mean.limits
        tallies = [attrs.evolve(each, axes=self.factors).tally(observed) for each in margins]
        for index in np.ndindex(tallies[0].sums.shape[:-1]):
            for cells in tallies:
                sample = attrs.evolve(cells, sums=cells.sums[index], zero_one=zero_one)
                yield estimate_mean(sample, level).in_column_units(*limits)

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        margins, mean = self.per_proportion, self._overall_mean
        for place in self.rows:
            sample = samples[self.source].within(dict(place))
            for each in margins:
                expansion = each.outcomes_in(sample).mean(sample.ones)
                yield Inference(expansion, mean.scale, mean.limits).approximation(level)

    def __repr__(self) -> str:
        text = repr(self.source)
        if self.category is not None:
            text += self.statistic.format_proportion_call(self.category)
        if self.axes == tuple(range(len(self.by))):
            return text
        return text + cell_selection.format_margin(self.by, self.axes)


@node
class CellMean(MeanOf):
    """The mean in the cells that ``place`` selects. Pooling them adds up their noise draws."""

    place: FixedLevels = ()
    category: int | None = None

    def __attrs_post_init__(self) -> None:
        cell_selection.check_levels(self.cells.by, self.cells.axes, self.place)

    @functools.cached_property
    def cells(self) -> Margin:
        return Margin.whole(self.source, self.category)

    @property
    def column(self) -> ColumnWithBounds:
        return self.cells.column

    @property
    def description(self) -> Description:
        return self.cells.describe(self.place, shown=dict(self.place))

    @property
    def quantity_identity(self) -> Hashable:
        return "cell", self.cells.quantity_identity_at(self.place)

    def tally(self, observed: Observed) -> NoisyTally:
        return self.cells.tally_at(self.place, observed).all_cells_pooled

    @property
    def why_approximate(self) -> str | None:
        return self.cells.why_approximate

    def expansion(self, samples: PseudoSamples) -> Expansion:
        sample = samples[self.source]
        return self.cells.outcomes_in(sample).mean(sample.indicator(dict(self.place)))

    def __repr__(self) -> str:
        return f"{self.cells!r}.cell({cell_selection.format_keys(self.cells.by, self.place)})"


@node
class CellShares(AnyFit):
    """The frequencies in the cells that ``place`` selects."""

    place: FixedLevels = ()

    def __attrs_post_init__(self) -> None:
        by = cell_tally_of(self.source).by
        cell_selection.check_levels(by, range(len(by)), self.place)

    def counts(self, observed: Observed) -> ObservedValue:
        (values, noise, draws), cells = observed[self.source], Margin.whole(self.source)
        chosen = values.reshape(*cells.statistic.all_cells_request.shape, -1)[
            cells.index(self.place)
        ]
        pooled = math.prod(chosen.shape[:-1])
        return ObservedValue(floats(chosen.reshape(pooled, -1).sum(axis=0)), noise, draws * pooled)

    def denominator(self, sample: PseudoSample) -> Floats:
        return sample.indicator(dict(self.place))

    @property
    def keys_and_notes(self) -> tuple[tuple[Selection, ...], tuple[str, ...]]:
        by = cell_tally_of(self.source).by
        return cell_selection.selections(by, self.place), cell_selection.left_out_note(
            by, dict(self.place)
        )

    def against(self, probabilities: tuple[float, ...]) -> Fit:
        return CellFit(self.source, probabilities, self.place)

    def __repr__(self) -> str:
        keys = cell_selection.format_keys(cell_tally_of(self.source).by, self.place)
        return f"{self.source!r}.cell({keys})"


@node
class CellFit(Fit):
    """The test of goodness of fit in the cells that ``place`` selects."""

    place: FixedLevels = ()

    @property
    def family(self) -> AnyFit:
        return CellShares(self.source, self.place)
