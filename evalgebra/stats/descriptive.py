"""Descriptive statistics from noisy tallies, each with a margin of error for the noise.

That margin of error comes from the delta method applied to the noise alone. It does not include
sampling error. A *trait* is a variable that the table summarises.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.rank_bounds import Tree

_MARGIN_OF_ERROR_SDS = 2.0
"""This many standard deviations cover about 95% of Gaussian or summed Laplace noise."""
_SHORTFALL_SDS = 3.0
"""A trait has missing values if its total falls short by this many standard deviations."""
_LEAST_VARIANCE = 1e-4  # so that rounding error is not mistaken for a missing value


@attrs.frozen
class Figure:
    """One number of a `SummaryTable`.

    Attributes
    ----------
    value : float
        The noisy figure, or NaN if it is withheld.
    noise : float
        The noise moves the figure by less than this in about 95% of draws. NaN if it is withheld.
    """

    value: float
    noise: float

    def _scaled(self, low: float, high: float) -> Figure:
        """Convert from [0, 1] to the units of a column with these bounds."""
        return Figure(low + self.value * (high - low), self.noise * (high - low))


WITHHELD = Figure(math.nan, math.nan)


def size(total: float, variance: float) -> Figure:
    """A number of people, unless its margin of error is more than half of it."""
    noise = _MARGIN_OF_ERROR_SDS * math.sqrt(variance)
    return Figure(float(total), noise) if 2 * noise <= total else WITHHELD


def pooled_sizes(totals: Floats, variances: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The size of each group, its variance, and which totals were averaged to give it.

    The arguments have a row for each trait and a column for each group. Every trait with no missing
    values counts the same people, so their totals are averaged with inverse-variance weights. If a
    trait's total is clearly below that average, in one group or in all together, the trait is set
    aside in every group where it is below.
    """
    floored = np.maximum(variances, _LEAST_VARIANCE)
    kept = np.ones(totals.shape, dtype=bool)
    while True:
        weights = kept / floored
        weights /= weights.sum(axis=0)
        sizes, variance = (weights * totals).sum(axis=0), (weights**2 * variances).sum(axis=0)
        shortfall = kept * (sizes - totals)
        spread = np.maximum(kept * (floored - variance), _LEAST_VARIANCE)
        worst_group_z = (shortfall / np.sqrt(spread)).max(axis=1)
        overall_z = shortfall.sum(axis=1) / np.sqrt(spread.sum(axis=1))
        scores = np.maximum(worst_group_z, overall_z)
        if scores[worst := scores.argmax()] <= _SHORTFALL_SDS:
            return sizes, variance, kept
        kept[worst] &= shortfall[worst] <= 0


class GroupSums(NamedTuple):
    """One group's noisy sums for one trait, and the best estimate of their total."""

    sums: Floats
    variance: float
    """The variance of the noise in each sum."""
    total: float
    total_variance: float

    def missing(self, size: float, variance: float) -> Figure:
        """How many people have a missing value, in a group whose size has this variance."""
        noise = _MARGIN_OF_ERROR_SDS * math.sqrt(variance + self.total_variance)
        return Figure(max(float(size - self.total), 0.0), noise)

    def _average(self, values: Floats) -> tuple[float, float]:
        """The mean of a value given to each sum, and the standard deviation of its noise.

        The sums are first moved equally so that they add up to ``total``, which is least squares.
        What is left of their own noise is uncorrelated with the noise in the total.
        """
        centre = float(values.mean())
        offset = float((values - centre) @ self.sums) / self.total
        variance = self.variance * np.sum((values - centre) ** 2) + self.total_variance * offset**2
        return centre + offset, math.sqrt(variance) / self.total

    @property
    def _has_reportable_size(self) -> bool:
        return size(self.total, self.total_variance).value > 0

    def mean(self, values: Floats) -> Figure:
        """A mean from 0 to 1, unless its margin of error exceeds ¼."""
        if not self._has_reportable_size:
            return WITHHELD
        value, deviation = self._average(values)
        noise = _MARGIN_OF_ERROR_SDS * deviation
        return Figure(min(max(value, 0.0), 1.0), noise) if noise <= 0.25 else WITHHELD

    def standard_deviation(self) -> Figure:
        """The standard deviation, withheld if the variance is under twice its margin of error."""
        if not (self._has_reportable_size and self.total > 1):
            return WITHHELD
        # The sums are those of (1 − y)², 2y(1 − y) and y², for the value y scaled to [0, 1].
        y, y_squared = floats([0, 0.5, 1]), floats([0, 0, 1])
        mean = min(max(self._average(y)[0], 0.0), 1.0)
        variance, deviation = self._average(y_squared - 2 * mean * y + mean**2)
        variance = min(max(variance, 0.0), mean * (1 - mean))
        if 2 * (noise := _MARGIN_OF_ERROR_SDS * deviation) > variance:
            return WITHHELD
        value, least = math.sqrt(variance), math.sqrt(variance - noise)
        bessel = math.sqrt(self.total / (self.total - 1))
        return Figure(bessel * value, bessel * (value - least))

    def quantile(self, q: float, tree: Tree, boundaries: Floats) -> Figure:
        """Estimate a quantile from a histogram, by interpolation within a bin.

        The quantile is withheld if ± its margin of error spans more than half of the range of the
        bins, or reaches into an unbounded bin.
        """
        if not self._has_reportable_size:
            return WITHHELD
        cuts = np.flatnonzero(np.isfinite(boundaries))
        # The noisy counts below and above each finite edge, from a tree of nested bins.
        below, above = tree.split(self.sums, cuts)
        # This gap is 0 at the quantile. With noise it need not increase, so it is sorted.
        rank_gap = (1 - q) * below.sums - q * above.sums
        draws = (1 - q) ** 2 * below.draws + q**2 * above.draws
        margin_of_error = _MARGIN_OF_ERROR_SDS * np.sqrt(self.variance * draws)
        low, value, high = (
            float(np.interp(0, np.sort(each), boundaries[cuts], boundaries[0], boundaries[-1]))
            for each in (rank_gap + margin_of_error, rank_gap, rank_gap - margin_of_error)
        )
        if not high - low <= np.ptp(boundaries[cuts]) / 2:
            return WITHHELD
        return Figure(value, max(value - low, high - value))
