"""Questions that hold the other columns fixed: an adjusted mean, and a test of no association."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from evalgebra.algebra.e_value_nodes import Leaf
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim
from evalgebra.algebra.quantity_wording import Description
from evalgebra.algebra.releases import Observed
from evalgebra.data.columns import Binary
from evalgebra.data.slice_wording import describe_slice
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Comparable, PseudoSamples
from evalgebra.estimands.calibrated_e_values import PToECalibrated
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import FixedLevels
from evalgebra.estimands.grouped.marginal_tables import Margin
from evalgebra.stats.arrays import floats, log_sum_exp
from evalgebra.stats.betting.homogeneity import log_e_against_equal_means
from evalgebra.stats.concentration.linear_statistic_bounds import NUISANCE_SHARE, LinearisedEstimate
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.large_sample.delta_method import Expansion
from evalgebra.stats.models.standardisation import standardised_mean


@node
class AdjustedMean(PToECalibrated, Comparable):
    """One group's mean, directly standardised to everyone's distribution of the other columns."""

    cells: Margin
    place: FixedLevels
    """The (axis, level) pairs that select the group. An axis is a grouping column's position."""

    def __attrs_post_init__(self) -> None:
        cell_selection.check_levels(self.cells.by, self.cells.axes, self.place)
        remedy = "write regression(cells, terms).adjusted(...), or take .margin(...) first"
        cell_selection.check_discrete(self.cells.by, self.cells.axes, "adjusted", remedy)
        if not self.place or not self._strata:
            raise ValueError(
                "adjusted() needs the key of a group, and at least one other column to adjust "
                "for, as in .by(active=[0, 1], sex=[0, 1]) and .adjusted(active=1); or use cell()"
            )

    @property
    def _strata(self) -> list[int]:
        return self.cells.other_axes(dict(self.place))

    @property
    def description(self) -> Description:
        crude, strata = self.cells.describe(self.place), self.cells.names(self._strata)
        # Name the slice, so that a comparison of two slices does not merge their notes.
        population = describe_slice(self.cells.column.dataset)
        return crude.qualified("adjusted", f"adjusted for {strata}, to the mix in {population}")

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            "An adjusted mean weights the group's true mean in each stratum of "
            f"{self.cells.names(self._strata)} by that stratum's share of everyone counted in "
            f"{describe_slice(self.cells.column.dataset)}. So it is about people with this "
            "data's mix of strata. Its interval allows for the noise in those shares.",
            "Where a stratum holds nobody of the group, the interval allows any mean there.",
        )

    @property
    def quantity_identity(self) -> Hashable:
        return ("adjusted", self.cells.quantity_identity_at(self.place), frozenset(self._strata))

    @property
    def limits(self) -> tuple[float, float]:
        return self.cells.column.low, self.cells.column.high

    @property
    def is_proportion(self) -> bool:
        return isinstance(self.cells.column, Binary)

    def linearised(self, observed: Observed, failure_probability: float) -> LinearisedEstimate:
        (low, high), cells = self.limits, self.cells
        fixed = tuple(cells.axes.index(axis) for axis, _ in self.place)
        stratum_sizes = cells.tally(observed).pooled(fixed).sizes.ravel()
        group_count = math.prod(len(cells.by[axis]) for axis, _ in self.place)
        own = cells.tally_at(self.place, observed)
        return standardised_mean(own, stratum_sizes, group_count, failure_probability).rescaled(
            low, high - low
        )

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        linearised = self.linearised(observed, NUISANCE_SHARE * level / 2)
        return linearised.exact_estimate(level, self.limits)

    def expansion(self, samples: PseudoSamples) -> Expansion:
        sample = samples[self.cells.source]
        group = sample.indicator(dict(self.place))
        return self.cells.outcomes_in(sample).standardised_mean(group, self._strata)

    @property
    def large_sample_assumptions(self) -> tuple[str, ...]:
        return (
            "An adjusted mean weights the group's mean in each stratum of "
            f"{self.cells.names(self._strata)} by that stratum's share of the population. Where a "
            "stratum holds too few of the group, the interval allows any mean there.",
        )

    def __repr__(self) -> str:
        return f"{self.cells!r}.adjusted({cell_selection.format_keys(self.cells.by, self.place)})"


@node
class SameAcross(Leaf):
    """The test that the mean does not depend on one column, within strata of the others."""

    cells: Margin
    axis: int

    def __attrs_post_init__(self) -> None:
        cell_selection.check_axes(self.cells.by, self.cells.axes, [self.axis])
        model = "approximate(regression(cells, terms).test(column))"
        remedy = f"write {model}, or take .margin(...) first"
        cell_selection.check_discrete(self.cells.by, self.cells.axes, "same_across", remedy)
        if reason := self.cells.why_approximate:
            raise IllTyped(f"write {model} in place of same_across(), since {reason}")
        if len(self.cells.by[self.axis]) < 2:
            raise ValueError(
                f"{self.cells.names([self.axis])} has one level, so nothing can differ"
            )

    @property
    def claims(self) -> tuple[Claim, ...]:
        cells, axis = self.cells, self.axis
        strata, slices = frozenset(cells.other_axes([axis])), cells.statistic.slices
        quantity = "same across", cells.quantity_identity_at(()), axis, strata
        return (Claim.that(quantity, slices, cells.describe(), cells.same_across_in_words(axis)),)

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        margins, log_e = self.cells.per_proportion, []
        # With two categories, either proportion determines the other.
        for each in margins[:1] if len(margins) == 2 else margins:
            tally = each.tally(observed)
            sums = np.moveaxis(tally.sums, each.axes.index(self.axis), -2)
            log_e.append(
                log_e_against_equal_means(tally.with_sums(sums.reshape(-1, *sums.shape[-2:])))
            )
        return float(log_sum_exp(floats(log_e))) - math.log(len(log_e))

    def __repr__(self) -> str:
        return f"{self.cells!r}.same_across({self.cells.by[self.axis].name!r})"
