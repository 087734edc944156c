"""What a noisy tally says of a slice's true size and variance, which a tail bound needs.

Each statement fails with at most a given small chance (Berger and Boos 1994), and each inverts a
bound on a true tail, so that a smaller chance only ever widens it.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.payoffs import NoisyTally
from evalgebra.stats.concentration.tail_bounds import Range, Summand, noise_quantile
from evalgebra.stats.effect_measures import rate_variances

_TILTS = np.geomspace(1 / 4, 2, 10)


@attrs.frozen(eq=False)
class NoisySample:
    """A slice as one look sees it."""

    tally: NoisyTally
    zero_one: bool = False
    """Whether every unit's value is 0 or 1. A person's average of such values is not."""

    @property
    def size(self) -> float:
        return math.fsum(self.tally.sums)

    @property
    def noise_in_size(self) -> float:
        """Its standard deviation."""
        return math.sqrt(self.tally.noise.variance * sum(self.tally.draws))

    @property
    def may_be_empty(self) -> bool:
        return self.size <= 3 * self.noise_in_size

    @property
    def sees_variance(self) -> bool:
        return len(self.tally.sums) == 3

    @property
    def mean(self) -> float:
        """The plain estimate, within [0, 1]."""
        total = float(self.excess(floats(0.0)))
        return min(max(total / self.size, 0.0), 1.0) if self.size > 0 else 0.5

    def excess(self, mean: Floats) -> Floats:
        """Σ (y − mean), with its noise."""
        values = np.linspace(0, 1, len(self.tally.sums))
        return floats(float(values @ self.tally.sums) - mean * self.size)

    def mirrored(self) -> NoisySample:
        return NoisySample(self.tally.mirrored(), self.zero_one)


@attrs.frozen(eq=False, slots=False)
class NuisanceBounds:
    """Bounds on the size and the variance that all hold, but for the chance ``doubt``."""

    sample: NoisySample
    doubt: float

    @property
    def _each(self) -> float:
        return self.doubt / (8 if self.sample.sees_variance else 2)

    @functools.cached_property
    def units(self) -> tuple[float, float]:
        tally, size = self.sample.tally, self.sample.size
        slack = noise_quantile(tally.noise, sum(tally.draws), self._each)
        # Shares that were rounded down add up to a little less than the units.
        most = (size + slack) / (1 - tally.rounding)
        return max(math.ceil(size - slack - 1e-6), 0), max(math.floor(most + 1e-6), 0)

    def part(self, mean: Range) -> Summand:
        """The slice's term in a statistic, wherever in these ranges its true mean lies."""
        tally, (fewest, most) = self.sample.tally, self.units
        bernoulli = Range(*rate_variances(*mean))
        variance = Range(fewest * bernoulli.low * self.sample.zero_one, most * bernoulli.high)
        if self.sample.sees_variance:
            variance = Range(variance.low, np.minimum(variance.high, self.max_squares(mean)))
        values = np.linspace(0, 1, len(tally.sums))
        sizes = [(_distance(y, mean), n) for y, n in zip(values, tally.draws, strict=True) if n]
        one, zero_one = np.ones_like(mean.low), self.sample.zero_one
        return Summand(
            Range(one, one),
            mean,
            self.units,
            variance,
            zero_one,
            tally.noise,
            sizes,
            tally.rounding,
        )

    def _squares(self, mean: Floats) -> Floats:
        """Σ (y − mean)², with its noise."""
        zeros, mixed, ones = self.sample.tally.sums
        return floats(zeros * mean**2 - mixed * mean * (1 - mean) + ones * (1 - mean) ** 2)

    def _tilted(self, squares: Floats, mean: Range, chance: float) -> tuple[Floats, Floats, Floats]:
        """Tilts for the squares, the largest square, and what the noise and the chance cost."""
        tally, budget = self.sample.tally, -math.log(chance)
        sizes = mean.high**2, rate_variances(*mean)[1], (1 - mean.low) ** 2
        largest = np.maximum(sizes[0], sizes[2])
        noisy = self.sample.noise_in_size**2
        tilts = np.sqrt(2 * budget / (np.maximum(squares, 0) / largest + noisy + 1)) * _TILTS
        if tally.noise.law == "laplace":
            tilts = tilts / np.hypot(1, tilts * tally.noise.scale)
        tilts = tilts / largest
        pairs = zip(sizes, tally.draws, strict=True)
        return (
            tilts,
            largest,
            floats(budget + sum(n * tally.noise.log_mgf(tilts * s) for s, n in pairs)),
        )

    def max_squares(self, mean: Range) -> Floats:
        """An upper bound on the expected Σ (y − mean)², by Chernoff's bound for Poisson counts."""
        squares = np.maximum(self._squares(mean.low), self._squares(mean.high))
        squares = squares + max(-self.sample.size, 0) * (mean.high - mean.low) ** 2 / 4
        tilts, largest, cost = self._tilted(squares, mean, 5 * self._each)
        bounds = (tilts * squares + cost) * largest / -np.expm1(-tilts * largest)
        return floats(np.maximum(bounds.min(axis=-1, keepdims=True), 0))

    @functools.cached_property
    def least_squares(self) -> float:
        """A lower bound on the same, whatever the mean."""
        squares = self._squares(floats([0, self.sample.mean, 1])).min()
        tilts, _, cost = self._tilted(squares, Range(floats(0.0), floats(1.0)), self._each)
        return float(((tilts * squares - cost) / np.expm1(tilts)).max())


def _distance(value: float, mean: Range) -> Range:
    nearest = np.clip(value, mean.low, mean.high)
    return Range(np.abs(value - nearest), np.maximum(value - mean.low, mean.high - value))
