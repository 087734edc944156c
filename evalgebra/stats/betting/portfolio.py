"""Csillag and Mesquita's e-value for a mean: the average over bets λ of ∏ (1 + λ(y − θ))."""

from __future__ import annotations

import math

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.strategies import MIN_NULL_MEAN, Bets, Strategy


@attrs.frozen(eq=False)
class Portfolio:
    """Signed bets on values in [0, 1], each with the null mean that it bets against."""

    bets: Floats
    means: Floats
    log_weights: Floats

    @classmethod
    def against(cls, low: float | None, high: float | None, strategy: Strategy) -> Portfolio:
        """Average the e-values against mean ≥ low and mean ≤ high, omitting a side that is None."""
        sides = [(sign, mean) for sign, mean in ((-1, low), (1, high)) if mean is not None]
        mixtures = [strategy.at(floats(mean if sign > 0 else 1 - mean)) for sign, mean in sides]
        pairs = list(zip(sides, mixtures, strict=True))
        return cls(
            np.concatenate([sign * side.bets for (sign, _), side in pairs]),
            np.concatenate([np.full(len(side.bets), mean) for (_, mean), side in pairs]),
            np.concatenate([side.log_weights for side in mixtures]) - math.log(len(sides)),
        )

    @classmethod
    def two_sided(cls, low: float, high: float, bets: Bets) -> Portfolio:
        """Bets equally spaced from −c/(1 − θ) to c/θ."""
        extremes = -bets.c / max(1 - low, MIN_NULL_MEAN), bets.c / max(high, MIN_NULL_MEAN)
        signed = floats(np.linspace(*extremes, bets.points))
        return cls(
            signed, np.where(signed < 0, low, high), np.full(bets.points, -math.log(bets.points))
        )

    def _payoffs(self, values: Floats) -> Floats:
        return np.log1p(self.bets[:, None] * (values - self.means[:, None]))

    @property
    def sensitivity(self) -> float:
        """One unit moves log E by at most max |log(1 + λ(y − θ))| (their Proposition 4.1)."""
        return float(np.abs(self._payoffs(floats([0, 1]))).max())

    def log_e(self, weights: Floats) -> float:
        """Compute log E from the data's weights on an even grid in [0, 1], after linear binning.

        The logarithm is concave, so binning can only lower the result.
        """
        used = np.flatnonzero(weights)
        wealth = self._payoffs(floats(used / (len(weights) - 1))) @ weights[used]
        return float(log_sum_exp(wealth + self.log_weights))
