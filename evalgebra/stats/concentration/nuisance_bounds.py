"""Confidence bounds on the nuisance parameters of a mean: the true size and the variance.

A test takes its worst case over these bounds, and adds their failure probability to its level
(Berger and Boos 1994). Each bound inverts a true tail bound, so the bounds are nested in the level.
The proof is Lemma F1 of ``docs/method-fixed-sample.md``.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.tail_bounds import (
    Range,
    Summand,
    chernoff_mean_bounds,
    feasible_tilts,
    noise_quantile,
)
from evalgebra.stats.effect_measures import bernoulli_variance_range
from evalgebra.stats.noisy_tally import NoisyTally

_TILTS = np.geomspace(1 / 4, 2, 10)
"""The values of λ tried in Chernoff's bound, as multiples of the best one for a normal sum."""


@attrs.frozen(eq=False, slots=False)
class NuisanceBounds:
    """Bounds on the size and the variance that hold together, except with the given probability."""

    tally: NoisyTally
    failure_probability: float

    @property
    def _failure_per_bound(self) -> float:
        """The failure probability of each of the two bounds on the size.

        It is half of the total, or 1/8 if the tally determines Σ y². Then `min_squares` takes 1/8,
        and `max_squares`, which matters most to the width, takes 5/8.
        """
        return self.failure_probability / (8 if self.tally.has_squares else 2)

    @functools.cached_property
    def size_range(self) -> tuple[float, float]:
        """The smallest and the largest number of units that the noisy size allows."""
        tally, size = self.tally, self.tally.size
        margin_of_error = noise_quantile(tally.noise, sum(tally.draws), self._failure_per_bound)
        # Each unit's terms are rounded down, so they add up to slightly less than 1.
        most = (size + margin_of_error) / (1 - tally.rounding)
        return max(math.ceil(size - margin_of_error - 1e-6), 0), max(math.floor(most + 1e-6), 0)

    def summand(self, mean: Range) -> Summand:
        """Describe the noisy Σ (y − mean) for a tail bound, for every true mean in each range."""
        tally, (fewest, most) = self.tally, self.size_range
        bernoulli, one = Range(*bernoulli_variance_range(*mean)), np.ones_like(mean.low)
        # Only zeros and ones have a variance that the mean bounds from below.
        low = fewest * bernoulli.low if tally.zero_one else np.zeros_like(bernoulli.low)
        high = most * bernoulli.high
        if tally.has_squares:
            high = np.minimum(high, self.max_squares(mean))
        values_and_draws = zip(tally.y_of_each_sum, tally.draws, strict=True)
        return Summand(
            weight=Range(one, one),
            mean=mean,
            size_range=self.size_range,
            variance=Range(low, high),
            zero_one=tally.zero_one,
            noise=tally.noise,
            coefficients=[(_distance(y, mean), draws) for y, draws in values_and_draws if draws],
            rounding=tally.rounding,
        )

    def _squares(self, mean: Floats) -> Floats:
        """The noisy Σ (y − mean)², from the sums of (1 − y)², 2y(1 − y) and y²."""
        zeros, mixed, ones = self.tally.sums
        return floats(zeros * mean**2 - mixed * mean * (1 - mean) + ones * (1 - mean) ** 2)

    def _expected_squares(self, squares: Floats, mean: Range, level: float) -> Range:
        """Bound E Σ (y − mean)² from its noisy value. Each side fails with probability ≤ level."""
        tally, log_inverse_level = self.tally, -math.log(level)
        coefficients = mean.high**2, bernoulli_variance_range(*mean)[1], (1 - mean.low) ** 2
        largest = np.maximum(coefficients[0], coefficients[2])
        variance = np.maximum(squares, 0) / largest + tally.size_noise_sd**2 + 1
        tilts = np.sqrt(2 * log_inverse_level / variance) * _TILTS
        tilts = feasible_tilts(tally.noise, tilts) / largest
        pairs = zip(coefficients, tally.draws, strict=True)
        noise = sum(draws * tally.noise.log_mgf(tilts * c) for c, draws in pairs)
        return chernoff_mean_bounds(squares, largest, tilts, floats(log_inverse_level + noise))

    def max_squares(self, mean: Range) -> Floats:
        """An upper bound on E Σ (y − mean)², for every mean in each range."""
        squares = np.maximum(self._squares(mean.low), self._squares(mean.high))
        # If the noisy size is negative, the sum is concave in the mean and may peak inside.
        squares = squares + max(-self.tally.size, 0) * (mean.high - mean.low) ** 2 / 4
        return self._expected_squares(squares, mean, 5 * self._failure_per_bound).high[..., None]

    @functools.cached_property
    def min_squares(self) -> float:
        """A lower bound on E Σ (y − mean)², for every mean in [0, 1]."""
        squares = self._squares(floats([0, self.tally.mean, 1])).min()
        any_mean = Range(floats(0.0), floats(1.0))
        return float(self._expected_squares(squares, any_mean, self._failure_per_bound).low)


def _distance(value: float, mean: Range) -> Range:
    """The range of |value − mean| over a range of means."""
    nearest = np.clip(value, mean.low, mean.high)
    return Range(np.abs(value - nearest), np.maximum(value - mean.low, mean.high - value))
