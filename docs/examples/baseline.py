"""The test of tests (Kazan et al. 2023) for binary data, as a baseline. It is for simulation only.

Split the rows into random blocks, count the blocks whose p-value is at most a cutoff, and test
that count with the ε-private binomial test of Awan and Slavković (2018). That test adds Tulap
noise, which is discrete Laplace noise plus a uniform on (−½, ½).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from experiment import Floats
from scipy import optimize, stats

BLOCKS = (5, 10, 20, 25, 40, 50, 100, 200)
CUTOFFS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7)


class Design(NamedTuple):
    epsilon: float
    blocks: int
    cutoff: float
    block_p: Floats
    """The public test's p-value for each number of ones in a block."""

    def tail(self, statistic: float, rate: float) -> float:
        """The probability of a noisy count this large, if each block rejects at this rate."""
        counts = np.arange(self.blocks + 1)
        needed = statistic - counts
        nearest = np.round(needed)
        beyond = stats.dlaplace.sf(nearest, self.epsilon)
        beyond += stats.dlaplace.pmf(nearest, self.epsilon) * (nearest + 0.5 - needed)
        return float(stats.binom.pmf(counts, self.blocks, rate) @ beyond)

    def power(self, mean: float, level: float = 0.05) -> float:
        size, limit = len(self.block_p) - 1, self.blocks + 20 / self.epsilon
        rate = stats.binom.pmf(np.flatnonzero(self.block_p <= self.cutoff), size, mean).sum()
        critical = optimize.brentq(lambda at: self.tail(at, self.cutoff) - level, -limit, limit)
        return self.tail(critical, min(float(rate), 1))

    def p_value(self, values: Floats, rng: np.random.Generator) -> float:
        ones = rng.permutation(values).reshape(self.blocks, -1).sum(axis=1).astype(int)
        noise = stats.dlaplace.rvs(self.epsilon, random_state=rng) + rng.uniform(-0.5, 0.5)
        return self.tail(np.sum(self.block_p[ones] <= self.cutoff) + noise, self.cutoff)


def tuned(test: Callable[[int, int], float], size: int, epsilon: float, mean: float) -> Design:
    """The design with the most power at this mean, for a public p-value ``test(ones, rows)``."""
    designs = []
    for blocks in (each for each in BLOCKS if size % each == 0):
        rows = size // blocks
        block_p = np.array([test(ones, rows) for ones in range(rows + 1)])
        designs += [Design(epsilon, blocks, cutoff, block_p) for cutoff in CUTOFFS]
    return max(designs, key=lambda design: design.power(mean))
