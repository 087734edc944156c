"""Inversion of the e-values for a mean into confidence limits.

Noise can make an e-value rise and fall in the null mean θ, so a root finder proves nothing. Instead
[0, 1] is cut into bins at public knots, and the bets are fixed within a bin. Each bet's log wealth
is computed at the two edges a and b, and interpolated linearly. That gives a log e-value at every θ
between, since 1 + λ(y − θ) is at least a weighted geometric mean of 1 + λ(y − a) and 1 + λ(y − b).
The log of the mixture is then convex in the bin. See "Intervals" in ``docs/method.md``.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.payoffs import PayoffTable, payoffs_at
from evalgebra.stats.betting.strategies import Strategy
from evalgebra.stats.noisy_tally import NoisyTally

_LOGITS = np.concatenate([np.arange(0, 4, 1 / 32), np.arange(4, 21, 1 / 6)])
NULL_MEAN_KNOTS = floats(np.concatenate([[0.0], expit(-_LOGITS[:0:-1]), expit(_LOGITS), [1.0]]))
"""The edges of the bins, spaced in logits so that they are narrow near 0 and 1.

Interpolation loses as much power as an added variance of a quarter of the bin's squared width.
"""

_LOG_ZERO = -1e200
"""A finite stand-in for a log wealth of −∞, which keeps interpolation free of NaN."""
_NEWTON_STEPS, _NEWTON_TOLERANCE = 100, 1e-7
"""Newton's method approaches the limit from outside, so stopping early is conservative."""


def bin_of(low: Floats, high: Floats) -> NDArray[np.intp]:
    """The index of the bin that contains each segment from low to high."""
    return np.searchsorted(NULL_MEAN_KNOTS[1:-1], (low + high) / 2)


@functools.lru_cache(maxsize=16)
def _at_knots(
    strategy: Strategy, sum_count: int, rounding: float, noise: Noise
) -> tuple[PayoffTable, Floats]:
    """The log wealth's coefficients in the tally at each bin's edges, and the bets' log weights."""
    bets, log_weights = strategy.at(NULL_MEAN_KNOTS[1:] + rounding)
    payoffs = payoffs_at(
        floats([NULL_MEAN_KNOTS[:-1], NULL_MEAN_KNOTS[1:]]), bets, sum_count, rounding
    )
    return PayoffTable.of(payoffs, noise), log_weights


class EvidenceCurve:
    """The e-value against mean ≤ θ, as a function of θ in [0, 1]."""

    def __init__(self, tally: NoisyTally, strategy: Strategy) -> None:
        table, self.log_weights = _at_knots(strategy, len(tally.sums), tally.rounding, tally.noise)
        self._left, self._right = np.maximum(table.log_wealth(tally.sums, tally.draws), _LOG_ZERO)

    @functools.cached_property
    def bin_minima(self) -> Floats:
        """A lower bound on the log e-value throughout each bin."""
        return log_sum_exp(np.minimum(self._left, self._right) + self.log_weights)

    def min_log_wealth(self, low: Floats, high: Floats) -> Floats:
        """Each bet's minimum log wealth, on segments that each lie within one bin."""
        index = bin_of(low, high)
        left, right, start = self._left[index], self._right[index], NULL_MEAN_KNOTS[index]
        width = NULL_MEAN_KNOTS[index + 1] - start
        fraction = np.clip((floats([low, high]) - start) / width, 0, 1)[..., None]
        return floats(((1 - fraction) * left + fraction * right).min(axis=0))

    def min_log_e(self, low: Floats, high: Floats) -> Floats:
        """A lower bound on the log e-value over such segments, which is exact at a single point."""
        return log_sum_exp(self.min_log_wealth(low, high) + self.log_weights)

    def lower_bound(self, threshold: float) -> float:
        """Return a θ below which every log e-value is at least ``threshold``."""
        for index in np.flatnonzero(self.bin_minima < threshold):
            fraction = self._first_crossing(int(index), threshold)
            if fraction < 1:
                return float(
                    NULL_MEAN_KNOTS[index]
                    + fraction * (NULL_MEAN_KNOTS[index + 1] - NULL_MEAN_KNOTS[index])
                )
        return 1.0

    def _first_crossing(self, index: int, threshold: float) -> float:
        """The fraction of a bin that lies before the log e-value first falls to the threshold.

        The function is convex, so Newton's method from the left never passes that point.
        """
        usable = np.minimum(self._left[index], self._right[index]) > _LOG_ZERO
        if not usable.any():
            return 0.0
        start = (self._left[index] + self.log_weights)[usable]
        slopes = (self._right[index] - self._left[index])[usable]
        fraction = 0.0
        for _ in range(_NEWTON_STEPS):
            terms = start + fraction * slopes
            value = float(log_sum_exp(terms))
            if value - threshold < _NEWTON_TOLERANCE:
                break
            slope = float(np.exp(terms - value) @ slopes)
            if slope >= 0 or (fraction := fraction + (threshold - value) / slope) >= 1:
                return 1.0
        return fraction


def lower_limits_of_mean_and_complement(
    tally: NoisyTally, strategy: Strategy, level: float
) -> tuple[float, float]:
    """Return lower confidence limits for the mean and for 1 − mean, each at level/2."""
    below, above = (EvidenceCurve(side, strategy) for side in (tally, tally.complement()))
    return below.lower_bound(math.log(2 / level)), above.lower_bound(math.log(2 / level))
