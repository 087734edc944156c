"""What two noisy tallies say about the true split of their people between the arms.

A bet that is tuned to the true split is a fixed bet, given the arms' sizes, although nobody knows
it. So the splits are cut into public cells, each with its own wager W and an e-value S against "the
split is in this cell". The least of (1 − g)·W + g·S over the cells is at most its value in the true
cell, whose mean is at most 1. Far from the data S is huge, so only a few cells count.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.payoffs import NoisyTally


class ShareBins(NamedTuple):
    """Cells of the first arm's share of the people, which cover [0, 1]."""

    edges: Floats
    middles: Floats
    errors: Floats
    """How far the true split may be from the middle of a cell that counts, in logits."""

    @classmethod
    def for_noise(cls, noise: float) -> ShareBins:
        """Cells a few times as wide as this noise in a share, and narrower towards 0 and 1."""
        count = max(math.ceil(1 / (3 * noise + 0.007)), 3)
        points = np.sin(np.linspace(0, math.pi / 2, 2 * count + 1)) ** 2
        edges, middles = points[::2], points[1::2]
        errors = (np.diff(edges) / 2 + 2 * noise) / (middles * (1 - middles))
        return cls(edges, middles, errors)

    def log_e(self, a: NoisyTally, b: NoisyTally) -> Floats:
        """For each cell, the log of S. Its mean is at most 1 over the noise alone.

        (1 − p)·n_A − p·n_B is at most 0 at the true cell's upper edge, and at least 0 at its lower.
        """
        arms = (a, 1 - self.edges), (b, -self.edges)
        excess = sum(weight * sum(arm.sums) for arm, weight in arms)
        variance = sum(weight**2 * arm.noise.variance * sum(arm.draws) for arm, weight in arms)
        # The steepest bet at which Laplace noise keeps a small bias, or else a bold one.
        scales = [np.abs(w) * arm.noise.scale for arm, w in arms if arm.noise.law == "laplace"]
        bet = 0.7 / np.max([np.sqrt(variance + 0.01) / 5, *scales], axis=0)
        bias = sum(arm.noise.log_mgf(bet * weight) * sum(arm.draws) for arm, weight in arms)
        above, below = bet * excess - bias, -bet * excess - bias
        return floats(np.logaddexp(above[1:], below[:-1]) - math.log(2))


def against_allocation(a: NoisyTally, b: NoisyTally, chance: float) -> float:
    """The log e-value against "each person is in A with this chance", from the noisy sizes.

    A bet λ pays 1 + λ(1 − chance) for a person in A and 1 − λ·chance for one in B. On tallies that
    are summed over batches, the result is a supermartingale.
    """
    stakes = floats(np.geomspace(1e-5, 0.9, 32))
    bets = np.concatenate([stakes / chance, -stakes / (1 - chance)])
    payoffs = (a, np.log1p(bets * (1 - chance))), (b, np.log1p(-bets * chance))
    wealth = sum(c * sum(arm.sums) - sum(arm.draws) * arm.noise.log_mgf(c) for arm, c in payoffs)
    return float(log_sum_exp(floats(wealth))) - math.log(len(bets))
