"""The ratio of two means of the same people, and the weighted mean, which is such a ratio."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Side, column_identity
from evalgebra.algebra.quantity_wording import (
    Description,
    clamp_notes,
    multirow_notes,
    name_in_prose,
)
from evalgebra.algebra.releases import (
    Blocks,
    Observed,
    ObservedValue,
    Source,
    Statistic,
    statistic_as,
)
from evalgebra.data.columns import Binary, Bounded, Column, ColumnWithBounds
from evalgebra.data.formula_tree import is_condition, is_person_level
from evalgebra.data.formulas import Formula, formula_of
from evalgebra.data.requested_sums import ONE, Moments, PairedMoments, Request, Tallies
from evalgebra.data.slice_wording import describe_slice
from evalgebra.estimands.base import (
    Comparable,
    Intervals,
    Noiseless,
    OneSide,
    PseudoSamples,
    Reading,
)
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting import paired_means
from evalgebra.stats.betting.paired_means import JointTally
from evalgebra.stats.betting.strategies import Bets, Wagers
from evalgebra.stats.concentration.linear_statistic_bounds import LinearisedEstimate
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.large_sample.delta_method import Expansion
from evalgebra.stats.large_sample.means import ratio_of_totals
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample, Quadrature
from evalgebra.stats.models.ratio_of_means import fixed_sample_lower_limit, linearised_ratio, odds

_POINTS = floats([(0, 0), (1, 0), (0, 1), (1, 1), (0.5, 0), (0, 0.5)])
"""Six points of the unit square. Any quadratic in two columns is determined by its values there."""


@node
class JointSums(Statistic):
    """Sums of seven quadratics in two columns, which are nonnegative and total 1 for each unit."""

    is_tally = True
    _averaging_note = (
        "Each person's rows are averaged first, so a person with many rows counts no more than one "
        "with few. For one total over another, take the ratio of the means of col(...).sum()."
    )
    first: ColumnWithBounds
    second: ColumnWithBounds

    def __attrs_post_init__(self) -> None:
        for column in self.pair:
            if column.low < 0:
                raise ValueError(
                    f"ratio() needs means that cannot be negative, but {column!r} allows that; "
                    "raise the lower bound to 0"
                )

    @property
    def pair(self) -> tuple[ColumnWithBounds, ColumnWithBounds]:
        """The numerator and the denominator."""
        return self.first, self.second

    @property
    def offset(self) -> float:
        """The constant that is added to the ratio of the two means."""
        return 0.0

    @property
    def limits(self) -> tuple[float, float]:
        first, second = self.pair
        return first.low / second.high, first.high / second.low if second.low else math.inf

    @property
    def description(self) -> Description:
        first, second = map(name_in_prose, (self.first, self.second))
        both = f"only {self._people_or_rows} with both values are counted"
        notes = (
            *clamp_notes(self.first, self.second),
            *multirow_notes(self._row_level_column),
            both,
        )
        what = f"mean of {first} over that of {second}"
        return Description(what, self.first.dataset, notes=notes)

    @property
    def _row_level_column(self) -> ColumnWithBounds:
        """A column that can vary between a person's rows, if either can."""
        return self.second if is_person_level(self.first.name) else self.first

    @property
    def _people_or_rows(self) -> str:
        return "people" if is_person_level(self._row_level_column.name) else "rows"

    @functools.cached_property
    def requests(self) -> tuple[Request, ...]:
        return (PairedMoments(*self.pair),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * paired_means.JOINT_SUM_COUNT

    @property
    def assumptions(self) -> tuple[str, ...]:
        first, second = self.first.name, self.second.name
        both = f"Only {self._people_or_rows} that have both {first} and {second} are counted."
        if self.first.dataset.unit is None or is_person_level(self._row_level_column.name):
            return (both,)
        return both, self._averaging_note

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return paired_means.features(*tallies[self.requests[0]] / [1, *[ONE] * 5])

    def pseudo_sample(self, noisy: ObservedValue) -> PseudoSample:
        at_points = [paired_means.features(1, x, y, x * x, y * y, x * y) for x, y in _POINTS]
        rule = Quadrature(floats(range(len(_POINTS))), floats(np.linalg.pinv(floats(at_points).T)))
        return PseudoSample(noisy.values, noisy.noise, {0: rule})

    def __repr__(self) -> str:
        return f"ratio(mean({self.first!r}), mean({self.second!r}))"


def _clamped(column: ColumnWithBounds) -> Formula:
    formula = formula_of(column.name)
    if isinstance(column, Binary) and column.true is not None:
        return formula.is_in([column.true])
    number = formula * 1 if is_condition(column.name) else formula
    return number.clip(column.low, column.high)


@node
class WeightedSums(JointSums):
    """The sums for Σ(weight × value) / Σ weight. The second column holds the weights."""

    _averaging_note = "What is averaged over a person's rows is weight times value, and the weight."

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.second, Binary | Bounded):
            raise TypeError(
                f"weights need a column with bounds, not {_checks.described(self.second)}; "
                "write dataset.bounded(name, low, high)"
            )
        if self.second.low < 0:
            raise ValueError(f"weights cannot be negative, but {self.second!r} allows that")
        if self.first.dataset != self.second.dataset:
            raise ValueError(
                f"the weights are of {describe_slice(self.second.dataset)}, and the values of "
                f"{describe_slice(self.first.dataset)}; take both from the same slice"
            )
        super().__attrs_post_init__()

    @functools.cached_property
    def pair(self) -> tuple[ColumnWithBounds, ColumnWithBounds]:
        values, weights = self.first, self.second
        product = _clamped(weights) * (_clamped(values) - values.low)
        largest = weights.high * (values.high - values.low)
        return values.dataset.bounded(product, 0, largest), weights

    @functools.cached_property
    def requests(self) -> tuple[Request, ...]:
        # `Moments` is never released. It lets the diagnostics, which skip formulas, see the values.
        return PairedMoments(*self.pair, weighted=True), Moments(self.first)

    @property
    def column_groups(self) -> list[tuple[Column, ...]]:
        return [(self.first, self.second)]

    @property
    def offset(self) -> float:
        return self.first.low

    @property
    def limits(self) -> tuple[float, float]:
        return self.first.low, self.first.high

    @property
    def description(self) -> Description:
        notes = (
            f"weighted by {name_in_prose(self.second)}",
            *clamp_notes(self.second),
            f"{self._people_or_rows} without a weight are left out",
        )
        mean = Description.mean_of(self.first, *multirow_notes(self._row_level_column), *notes)
        return mean.qualified("weighted")

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            *super().assumptions,
            f"A weight is clamped to [{_checks.show(self.second.low)}, "
            f"{_checks.show(self.second.high)}], and is one person's own value. The interval knows "
            "nothing of a survey's strata or clusters.",
        )

    def __repr__(self) -> str:
        return f"mean({self.first!r}, weights={self.second!r})"


@node
class JointRatio(Comparable):
    """A ratio of two means of the same people, or a weighted mean.

    It is tested through the fraction a / (a + b), where a and b are the two means, each divided by
    its column's upper bound.
    """

    source: Source

    @property
    def _sums(self) -> JointSums:
        return statistic_as(self.source, JointSums)

    @property
    def description(self) -> Description:
        return self._sums.description

    @property
    def quantity_identity(self) -> Hashable:
        return (
            type(self._sums).__name__,
            column_identity(self._sums.first),
            column_identity(self._sums.second),
        )

    @property
    def limits(self) -> tuple[float, float]:
        return self._sums.limits

    @property
    def is_proportion(self) -> bool:
        return isinstance(self._sums, WeightedSums) and isinstance(self._sums.first, Binary)

    @property
    def _ratio_scale(self) -> float:
        first, second = self._sums.pair
        return first.high / second.high

    def _tally(self, observed: Observed) -> JointTally:
        first, second = self._sums.pair
        scaled_lower_bounds = first.low / first.high, second.low / second.high
        # 1.001 / ONE bounds the error from rounding a value and then a person's average.
        return JointTally(*observed[self.source], 1.001 / ONE, scaled_lower_bounds)

    def _ratio_from_fraction(self, fraction: float) -> float:
        low, high = self.limits
        ratio = self._sums.offset + self._ratio_scale * odds(fraction)
        return min(max(ratio, low), high)

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        tally, above = self._tally(observed), at - self._sums.offset
        if side == "at_most":
            return tally.wagers(above / (above + self._ratio_scale), bets)
        return tally.swapped().wagers(self._ratio_scale / (above + self._ratio_scale), bets)

    def unrejected_intervals(self, observed: Observed, level: float) -> Intervals:
        tally = self._tally(observed)
        low = tally.betting_lower_limit(level / 2)
        high = 1 - tally.swapped().betting_lower_limit(level / 2)
        return [(self._ratio_from_fraction(low), self._ratio_from_fraction(high))]

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        tally = self._tally(observed)
        low = fixed_sample_lower_limit(tally, level / 2)
        high = 1 - fixed_sample_lower_limit(tally.swapped(), level / 2)
        fractions = (
            tally.fraction_in_a,
            min(low, tally.fraction_in_a),
            max(high, tally.fraction_in_a),
        )
        value, low, high = map(self._ratio_from_fraction, fractions)
        return ExactEstimate(value, low, high, tally.size, may_be_empty=fractions[1:] == (0, 1))

    def linearised(self, observed: Observed, failure_probability: float) -> LinearisedEstimate:
        estimate = linearised_ratio(self._tally(observed), failure_probability)
        return estimate.rescaled(self._sums.offset, self._ratio_scale)

    def expansion(self, samples: PseudoSamples) -> Expansion:
        pairs = zip(self._sums.pair, _POINTS.T, strict=True)
        first, second = (column.low + (column.high - column.low) * x for column, x in pairs)
        return ratio_of_totals(samples[self.source], first + self._sums.offset * second, second)

    def raw_e_value(self, side: Side, at: float, bets: Bets | None) -> LogE:
        return Noiseless(Reading(self, side, at, bets))

    def __repr__(self) -> str:
        return repr(self.source)
