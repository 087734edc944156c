"""E-values about the split, which is the first arm's true share of the people in two arms.

Given the arms' sizes, a bet that is tuned to the true split is a fixed bet, although the split is
private. So [0, 1] is cut into public bins, each with its own wager W and an e-value S against "the
split is in this bin". For a small public weight g, the minimum of (1 − g)·W + g·S over the bins is
at most its value in the true bin, whose mean is at most 1. Far from the data S is huge, so only a
few bins matter. This is Lemma E8 of ``docs/method.md``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.strategies import LARGEST_LAPLACE_PAYOFF, LARGEST_STAKE
from evalgebra.stats.noisy_tally import NoisyTally

# These affect power and not validity.
_BIN_DEVIATIONS, _MIN_BIN_WIDTH = 3, 0.007
"""The mean width of a bin is 3 standard deviations of the noise, plus enough to limit the work."""
_MAX_BET_MULTIPLE = 5
"""The bet against a bin is at most 0.7·5 per standard deviation, so that S grows quickly."""
_ALLOCATION_STAKES = floats(np.geomspace(1e-5, LARGEST_STAKE, 32))
"""The smallest stake suits a slight imbalance among very many people."""


class SplitBins(NamedTuple):
    """Bins of the split, which cover [0, 1]."""

    edges: Floats
    middles: Floats
    errors: Floats
    """The likely distance from the middle of a plausible bin to the true split, in logits."""

    @classmethod
    def for_noise(cls, noise: float) -> SplitBins:
        """Make bins for a split with this standard deviation. They narrow towards 0 and 1."""
        count = max(math.ceil(1 / (_BIN_DEVIATIONS * noise + _MIN_BIN_WIDTH)), 3)
        points = np.sin(np.linspace(0, math.pi / 2, 2 * count + 1)) ** 2
        edges, middles = points[::2], points[1::2]
        errors = (np.diff(edges) / 2 + 2 * noise) / (middles * (1 - middles))
        return cls(edges, middles, errors)

    def log_e(self, a: NoisyTally, b: NoisyTally) -> Floats:
        """Compute log S for each bin. S has a mean of at most 1 over the noise alone.

        (1 − p)·n_A − p·n_B is at most 0 if p is the true bin's upper edge, and at least 0 if p is
        its lower edge. S is the average of one bet against each of these statements.
        """
        arms = (a, 1 - self.edges), (b, -self.edges)
        excess = sum(weight * sum(arm.sums) for arm, weight in arms)
        variance = sum(weight**2 * arm.noise.variance * sum(arm.draws) for arm, weight in arms)
        # With Laplace noise, the bet is also kept small enough for a finite bias.
        scales = [np.abs(w) * arm.noise.scale for arm, w in arms if arm.noise.law == "laplace"]
        deviation = np.sqrt(variance + 0.01)  # positive even without noise
        bet = LARGEST_LAPLACE_PAYOFF / np.max([deviation / _MAX_BET_MULTIPLE, *scales], axis=0)
        bias = sum(arm.noise.log_mgf(bet * weight) * sum(arm.draws) for arm, weight in arms)
        above, below = bet * excess - bias, -bet * excess - bias
        return floats(np.logaddexp(above[1:], below[:-1]) - math.log(2))


def log_e_against_allocation(a: NoisyTally, b: NoisyTally, allocation: float) -> float:
    """The log e-value against "each person is in A with the probability π", from the noisy sizes.

    A bet λ pays 1 + λ(1 − π) for a person in A and 1 − λπ for one in B. On tallies that are summed
    over batches, the e-value is a supermartingale.
    """
    bets = np.concatenate([_ALLOCATION_STAKES / allocation, -_ALLOCATION_STAKES / (1 - allocation)])
    payoffs = (a, np.log1p(bets * (1 - allocation))), (b, np.log1p(-bets * allocation))
    wealth = sum(c * sum(arm.sums) - sum(arm.draws) * arm.noise.log_mgf(c) for arm, c in payoffs)
    return float(log_sum_exp(floats(wealth))) - math.log(len(bets))
