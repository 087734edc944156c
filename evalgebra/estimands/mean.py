"""A mean, released in one of three ways: as a tally, as one e-value, or as a grid of e-values.

Throughout, y is a value rescaled to [0, 1], and ``at`` is a null's threshold.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable

import attrs
import numpy as np

from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Side, column_identity
from evalgebra.algebra.quantity_wording import Description
from evalgebra.algebra.releases import (
    Blocks,
    Observed,
    ObservedValue,
    Release,
    Source,
    Statistic,
    statistic_as,
)
from evalgebra.algebra.results.result import Box
from evalgebra.data.columns import Binary, Bounded, ColumnWithBounds, zero_one_status
from evalgebra.data.requested_sums import (
    ONE,
    LinearBinning,
    Moments,
    Request,
    Tallies,
    relative_rounding_error,
)
from evalgebra.estimands.base import Comparable, Intervals, OneSide, PseudoSamples, RawTest, Reading
from evalgebra.estimands.parameter_grid import GridStatistic, segments_between
from evalgebra.privacy.mechanisms import NO_NOISE
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.inversion import lower_limits_of_mean_and_complement
from evalgebra.stats.betting.payoffs import wagers_against_mean
from evalgebra.stats.betting.portfolio import Portfolio
from evalgebra.stats.betting.strategies import (
    Bets,
    GridBets,
    HedgedBets,
    Strategy,
    TunedBets,
    Wagers,
)
from evalgebra.stats.concentration.linear_statistic_bounds import LinearisedEstimate
from evalgebra.stats.concentration.mean_intervals import ExactEstimate, estimate_mean
from evalgebra.stats.large_sample.delta_method import Expansion
from evalgebra.stats.large_sample.means import Outcomes
from evalgebra.stats.large_sample.pseudo_sample import (
    PseudoSample,
    quadrature_for_polynomials,
    sample_size_factor_of_degree,
)
from evalgebra.stats.models.standardisation import standardised_mean
from evalgebra.stats.noisy_tally import NoisyTally

TEST_LEVEL = 0.05
"""The level that ``expected_size`` tunes a test for. The test stays valid at every level."""

_BINS = 1024


def scaled_to_0_1(column: ColumnWithBounds, value: float) -> float:
    return (value - column.low) / (column.high - column.low)


def _format_mean(column: ColumnWithBounds, expected_size: int | None = None) -> str:
    return f"mean({column!r}{'' if expected_size is None else f', expected_size={expected_size}'})"


def bernstein_sums(moments: Floats, sum_count: int) -> Floats:
    """Convert (n, Σy, Σy²), along the last axis, to the two or three sums in `Sums`."""
    # With y² rounded up in fixed point, 2y − 1 ≤ y² ≤ y still holds. So each unit's contributions
    # are at least 0 and add up to exactly 1, and the rounding can only lower an e-value.
    units, first, second = np.moveaxis(moments / [1, ONE, ONE], -1, 0)
    if sum_count == 2:
        return np.stack([units - first, first], axis=-1)
    return np.stack([(units - first) - (first - second), 2 * (first - second), second], axis=-1)


@node
class Sums(Statistic):
    """The sums of (1 − y, y) for a binary column, and otherwise of ((1 − y)², 2y(1 − y), y²)."""

    is_tally = True
    column: ColumnWithBounds

    @property
    def requests(self) -> tuple[Request, ...]:
        return (Moments(self.column),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * (2 if isinstance(self.column, Binary) else 3)

    @property
    def suggested_tally_call(self) -> str:
        return repr(self)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return bernstein_sums(tallies[self.requests[0]], len(self.sensitivities))

    def pseudo_sample(self, noisy: ObservedValue) -> PseudoSample:
        return PseudoSample(
            noisy.values, noisy.noise, {0: quadrature_for_polynomials(len(noisy.values) - 1)}
        )

    @property
    def break_even_size_per_variance(self) -> float:
        return sample_size_factor_of_degree(len(self.sensitivities) - 1)

    def __repr__(self) -> str:
        return _format_mean(self.column)


@node
class MeanOf(Comparable):
    """The mean of a column, from its `Sums`."""

    source: Source
    expected_size: int | None = None

    @property
    def column(self) -> ColumnWithBounds:
        return statistic_as(self.source, Sums).column

    @property
    def description(self) -> Description:
        return Description.mean_of(self.column)

    @property
    def quantity_identity(self) -> Hashable:
        return "mean", column_identity(self.column)

    @property
    def limits(self) -> tuple[float, float]:
        return self.column.low, self.column.high

    @property
    def is_proportion(self) -> bool:
        return isinstance(self.column, Binary)

    @property
    def is_zero_one(self) -> bool:
        """Whether each unit's value is 0 or 1. A person's average over their rows need not be."""
        column = self.column
        return isinstance(column, Binary) and zero_one_status(column) != "averaged"

    def tally(self, observed: Observed) -> NoisyTally:
        values, noise, draws = observed[self.source]
        return NoisyTally(
            values, noise, (draws,) * len(values), relative_rounding_error(self.column)
        )

    def strategy(self, bets: Bets | None, level: float) -> Strategy:
        if bets is not None or self.expected_size is None:
            return GridBets(bets)
        noise = self.source.calibration.base_noise if isinstance(self.source, Release) else NO_NOISE
        is_bounded = isinstance(self.column, Bounded)
        return HedgedBets(TunedBets(self.expected_size, level, noise, is_bounded))

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        tally, theta = self.tally(observed), scaled_to_0_1(self.column, at)
        if side == "at_least":
            tally, theta = tally.complement(), 1 - theta
        return wagers_against_mean(tally, theta, self.strategy(bets, TEST_LEVEL))

    def unrejected_intervals(self, observed: Observed, level: float) -> Intervals:
        tally, (low, high) = self.tally(observed), self.limits
        below, above = lower_limits_of_mean_and_complement(tally, self.strategy(None, level), level)
        return [(low + below * (high - low), high - above * (high - low))]

    def fixed_sample_tally(self, observed: Observed) -> NoisyTally:
        """The tally, marked with whether the fixed-sample methods may treat it as binomial."""
        return attrs.evolve(self.tally(observed), zero_one=self.is_zero_one)

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        return estimate_mean(self.fixed_sample_tally(observed), level).in_column_units(*self.limits)

    def linearised(self, observed: Observed, failure_probability: float) -> LinearisedEstimate:
        tally, (low, high) = self.tally(observed), self.limits
        cell = tally.with_sums(tally.sums[None])
        return standardised_mean(cell, cell.sizes, 1, failure_probability).rescaled(low, high - low)

    def expansion(self, samples: PseudoSamples) -> Expansion:
        sample = samples[self.source]
        values = sample.values(0, self.column.low, self.column.high)
        return Outcomes(sample, values, sample.ones, self.is_proportion).mean(sample.ones)

    @property
    def estimate_assumptions(self) -> tuple[str, ...]:
        if isinstance(self.column, Binary) and zero_one_status(self.column) == "assumed":
            return (
                f"Assumed: {self.column.name} is 0 or 1, and never a fraction. "
                "For fractions, declare it with bounded().",
            )
        return ()

    def raw_e_value(self, side: Side, at: float, bets: Bets | None) -> LogE:
        if not isinstance(self.source, Sums):  # the mean of a cell
            return super().raw_e_value(side, at, bets)
        return MeanBet(self.column, side, at, bets, None if bets else self.expected_size)

    def __repr__(self) -> str:
        with_size = _format_mean(self.column, self.expected_size)
        return repr(self.source).replace(_format_mean(self.column), with_size, 1)


class _FromHistogram(Statistic):
    """The log e-values of portfolios (mixtures of bets), from a fine histogram of one column."""

    column: ColumnWithBounds

    @property
    def portfolios(self) -> tuple[Portfolio, ...]:
        raise NotImplementedError

    @property
    def _bins(self) -> int:
        return _BINS if relative_rounding_error(self.column) else 1

    @property
    def requests(self) -> tuple[Request, ...]:
        return (LinearBinning(self.column, self._bins),)

    @functools.cached_property
    def sensitivities(self) -> tuple[float, ...]:
        return tuple(portfolio.sensitivity for portfolio in self.portfolios)

    @property
    def float_operations(self) -> int:
        return super().float_operations + self._bins

    @property
    def suggested_tally_call(self) -> str:
        return _format_mean(self.column)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        weights = tallies[self.requests[0]] / ONE
        return floats([portfolio.log_e(weights) for portfolio in self.portfolios])

    def widened(self, low: float, high: float) -> tuple[float, float]:
        """A null's range on the scale of y, widened by the most that rounding can move a mean."""
        slack = relative_rounding_error(self.column)
        return max(scaled_to_0_1(self.column, low) - slack, 0), min(
            scaled_to_0_1(self.column, high) + slack, 1
        )


@node
class MeanBet(_FromHistogram, RawTest):
    """The raw e-value for one null about a mean, as in Csillag and Mesquita (2025)."""

    column: ColumnWithBounds
    side: Side
    threshold: float
    bets: Bets | None = None
    expected_size: int | None = None

    @functools.cached_property
    def leaf(self) -> Reading:
        mean = MeanOf(Sums(self.column), self.expected_size)
        return Reading(mean, self.side, self.threshold, self.bets)

    @functools.cached_property
    def portfolios(self) -> tuple[Portfolio, ...]:
        low, high = self.widened(self.threshold, self.threshold)
        if self.side == "equals" and self.bets is not None:
            return (Portfolio.two_sided(low, high, self.bets),)
        strategy: Strategy = GridBets(self.bets)
        if self.expected_size is not None:
            # `HedgedBets` would add larger bets, and the largest bet determines the noise.
            is_bounded = isinstance(self.column, Bounded)
            strategy = TunedBets(self.expected_size, TEST_LEVEL, NO_NOISE, is_bounded)
        endpoints = (
            None if self.side == "at_most" else low,
            None if self.side == "at_least" else high,
        )
        return (Portfolio.against(*endpoints, strategy),)


@node
class MeanGrid(_FromHistogram, GridStatistic):
    """For each segment [a, b], the average of the e-values for mean ≤ b and mean ≥ a.

    Csillag and Mesquita instead discount a midpoint's e-value by a Lipschitz constant, which would
    have to grow with the private number of rows.
    """

    column: ColumnWithBounds
    cells: int
    """The number of segments."""
    bets: Bets

    @functools.cached_property
    def boxes(self) -> tuple[Box, ...]:
        segments = segments_between(self.column.low, self.column.high, self.cells)
        return tuple((endpoints,) for endpoints in segments)

    @property
    def description(self) -> Description:
        return Description.mean_of(self.column)

    @functools.cached_property
    def portfolios(self) -> tuple[Portfolio, ...]:
        strategy = GridBets(self.bets)
        return tuple(Portfolio.against(*self.widened(*box[0]), strategy) for box in self.boxes)

    def __repr__(self) -> str:
        return f"{_format_mean(self.column)}.on_grid({self.cells}, bets={self.bets!r})"
