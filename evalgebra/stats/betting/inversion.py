"""From a noisy tally to evidence against every null mean, and to a confidence bound.

Noise can make an e-value rise and fall in θ, so a root finder proves nothing. So [0, 1] is cut
at public knots, and within a cell the bets are fixed. Each bet's log wealth is computed at the two
ends and joined by a straight line. That line is a log e-value for every θ between, because a
weighted geometric mean of 1 + λ(y − a) and 1 + λ(y − b) is at most 1 + λ(y − θ). The log of the
mixture is then convex in the cell, and a stretch is excluded only where a lower bound rejects it.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.payoffs import NoisyTally, PayoffTable, TallyShape
from evalgebra.stats.betting.strategies import Strategy

_LOGITS = np.concatenate([np.arange(0, 4, 1 / 32), np.arange(4, 21, 1 / 6)])
KNOTS = floats(np.concatenate([[0.0], expit(-_LOGITS[:0:-1]), expit(_LOGITS), [1.0]]))
"""The straight line costs as much as a variance of a quarter of the cell's squared width."""

_NO_WEALTH = -1e200


def bin_of(low: Floats, high: Floats) -> NDArray[np.intp]:
    return np.searchsorted(KNOTS[1:-1], (low + high) / 2)


@functools.lru_cache(maxsize=16)
def _at_knots(form: TallyShape, strategy: Strategy) -> tuple[PayoffTable, Floats]:
    """The payoffs at both ends of each cell, and the weights of the bets."""
    bets, log_weights = strategy.at(KNOTS[1:] + form.rounding)
    return form.table(floats([KNOTS[:-1], KNOTS[1:]]), bets), log_weights


class EvidenceCurve:
    """Evidence against mean ≤ θ, for every θ in [0, 1]."""

    def __init__(self, tally: NoisyTally, strategy: Strategy) -> None:
        table, self.log_weights = _at_knots(tally.form, strategy)
        # A finite stand-in for −inf keeps the lines free of NaN.
        self._left, self._right = np.maximum(tally.log_wealth(table), _NO_WEALTH)

    @functools.cached_property
    def bin_minima(self) -> Floats:
        """A lower bound on the log e-value in each whole cell."""
        return log_sum_exp(np.minimum(self._left, self._right) + self.log_weights)

    def least(self, low: Floats, high: Floats) -> Floats:
        """Each bet's least log wealth on stretches that each lie within one cell."""
        cell = bin_of(low, high)
        left, right, start = self._left[cell], self._right[cell], KNOTS[cell]
        along = np.clip((floats([low, high]) - start) / (KNOTS[cell + 1] - start), 0, 1)[..., None]
        return floats(((1 - along) * left + along * right).min(axis=0))

    def floor(self, low: Floats, high: Floats) -> Floats:
        """A lower bound on the log e-value over such stretches; at a point, its value."""
        return log_sum_exp(self.least(low, high) + self.log_weights)

    def lower_bound(self, threshold: float) -> float:
        """The θ up to which every log e-value is at least ``threshold``."""
        for cell in np.flatnonzero(self.bin_minima < threshold):
            along = self._first_dip(int(cell), threshold)
            if along < 1:
                return float(KNOTS[cell] + along * (KNOTS[cell + 1] - KNOTS[cell]))
        return 1.0

    def _first_dip(self, cell: int, threshold: float) -> float:
        """Newton's method from the left. On a convex function no step passes the first crossing."""
        usable = np.minimum(self._left[cell], self._right[cell]) > _NO_WEALTH
        if not usable.any():
            return 0.0
        start = (self._left[cell] + self.log_weights)[usable]
        slopes = (self._right[cell] - self._left[cell])[usable]
        along = 0.0
        for _ in range(100):
            terms = start + along * slopes
            value = float(log_sum_exp(terms))
            if value - threshold < 1e-7:
                break
            slope = float(np.exp(terms - value) @ slopes)
            if slope >= 0 or (along := along + (threshold - value) / slope) >= 1:
                return 1.0
        return along


def distances_from_bounds(
    tally: NoisyTally, strategy: Strategy, level: float
) -> tuple[float, float]:
    """How far the mean is above 0 and below 1, where each side is tested at ``level / 2``."""
    below, above = (EvidenceCurve(side, strategy) for side in (tally, tally.mirrored()))
    return below.lower_bound(math.log(2 / level)), above.lower_bound(math.log(2 / level))
