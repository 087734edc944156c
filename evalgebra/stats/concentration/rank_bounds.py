"""E-values about quantiles, from a tree of noisy counts. A flat histogram is a tree with one level.

Bins are numbered from 0, and cut j is the edge just below bin j. The number of units on either side
of a cut is a sum of a few nodes. No node serves both sides, so the two sums have independent noise,
and together they count every unit. Each cut therefore gives two noisy counts, from which a
proportion can be tested. The proofs are under "A quantile" in ``docs/method-quantiles.md``.
"""

from __future__ import annotations

import functools
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.payoffs import PayoffTable, linear_payoffs
from evalgebra.stats.betting.strategies import GridBets, Wagers

Cuts: TypeAlias = NDArray[np.int64]

_MAX_BRANCHES = 16
"""Roughly minimises the noise in a rank: depth splits the budget, and width adds noise draws."""


class NoisyCount(NamedTuple):
    """For each cut, the noisy number of units on one side, and the number of noise draws in it."""

    sums: Floats
    draws: NDArray[np.int64]


@attrs.frozen
class Tree:
    """Counts of ``bins`` bins, and of runs of ``branches``, ``branches ** 2``, ... of them.

    The nodes are listed level by level, from the bins upward. A level's last node may be short.
    """

    bins: int
    branches: int

    @classmethod
    def flat(cls, bins: int) -> Tree:
        return cls(bins, bins)

    @classmethod
    def balanced(cls, bins: int) -> Tree:
        """The fewest levels of at most 16 branches, and then the fewest branches.

        >>> Tree.balanced(4096), Tree.balanced(1000)
        (Tree(bins=4096, branches=16), Tree(bins=1000, branches=10))
        """
        levels = len(cls(bins, _MAX_BRANCHES).widths)
        return cls(bins, next(b for b in range(2, _MAX_BRANCHES + 1) if b**levels >= bins))

    @functools.cached_property
    def widths(self) -> tuple[int, ...]:
        """The number of bins in one node of each level."""
        widths = [1]
        while widths[-1] * self.branches < self.bins:
            widths.append(widths[-1] * self.branches)
        return tuple(widths)

    @property
    def nodes(self) -> int:
        return sum(-(-self.bins // width) for width in self.widths)

    def counts(self, histogram: Floats) -> Floats:
        """The count of every node, from the counts of the bins."""
        starts = (np.arange(0, self.bins, width) for width in self.widths)
        return np.concatenate([np.add.reduceat(histogram, each) for each in starts])

    def split(self, counts: Floats, cuts: Cuts, releases: int = 1) -> tuple[NoisyCount, NoisyCount]:
        """Count the units below and above each cut, from the sum of ``releases`` noisy trees.

        Each level contributes the siblings of the node that contains the cut. If the cut falls
        between two nodes, each belongs wholly to one side and the lower levels contribute nothing.
        """
        sums, draws = np.zeros((2, len(cuts))), np.zeros((2, len(cuts)), dtype=np.int64)
        for width in self.widths:
            size, parent = -(-self.bins // width), width * self.branches
            level, counts = counts[:size], counts[size:]
            first, last = 0 * cuts, 0 * cuts + size
            if parent < self.bins:
                first = cuts // parent * self.branches
                last = np.minimum(-(-cuts // parent) * self.branches, size)
            for side, (start, stop) in enumerate(
                [(first, cuts // width), (-(-cuts // width), last)]
            ):
                sums[side] += _segment_sums(level, start, stop)
                draws[side] += (stop - start) * releases
        return NoisyCount(sums[0], draws[0]), NoisyCount(sums[1], draws[1])


@attrs.frozen(eq=False)
class RankTest:
    """At each cut, tests of the null P(a unit is on the tested side) ≤ ``null_probability``."""

    other_side: NoisyCount
    tested_side: NoisyCount
    null_probability: float
    noise: Noise

    def wagers(self, strategy: GridBets) -> Wagers:
        """The log wealth of each bet against the null, with one row for each cut."""
        bets, log_weights = strategy.at(floats(self.null_probability))
        table = PayoffTable.of(linear_payoffs(floats([self.null_probability]), bets), self.noise)
        sides = self.other_side, self.tested_side
        wealth = table.log_wealth(
            [side.sums[:, None] for side in sides], [side.draws[:, None] for side in sides]
        )
        return Wagers(wealth, log_weights)

    @property
    def log_e(self) -> Floats:
        log_wealth, log_weights = self.wagers(GridBets())
        return log_sum_exp(log_wealth + log_weights)

    @property
    def scores(self) -> Floats:
        """The noisy statistic (units on the tested side) − null_probability·(all units)."""
        return floats(
            (1 - self.null_probability) * self.tested_side.sums
            - self.null_probability * self.other_side.sums
        )


def _segment_sums(values: Floats, starts: Cuts, stops: Cuts) -> Floats:
    """Sum ``values[start:stop]`` for each start and stop."""
    if len(starts) == 1:
        # A single cut is summed directly, so that a recorded test result is reproduced exactly.
        return floats([values[starts[0] : stops[0]].sum()])
    running = np.concatenate([[0.0], np.cumsum(values)])
    return floats(running[stops] - running[starts])
