"""Ranks from a tree of noisy counts. Flat bins are the tree with one level.

Bins are numbered from 0, and cut ``j`` lies just below bin ``j``. The units on either side of a cut
are a sum of a few nodes. No node serves both sides, so the two sums hold independent noise, and
together they count everyone: each cut gives the tally of a rate.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.payoffs import TallyShape
from evalgebra.stats.betting.strategies import GridBets, Wagers
from evalgebra.stats.concentration.mean_intervals import SIZE_AND_VARIANCE_SHARE
from evalgebra.stats.concentration.nuisance_bounds import NoisySample, NuisanceBounds
from evalgebra.stats.concentration.tail_bounds import Range, tail_quantile

Cuts: TypeAlias = NDArray[np.int64]

_MOST_BRANCHES = 16
"""Near the least noise in a rank: more levels split the cost, and wider ones add more nodes."""
_ENOUGH_DEVIATIONS = 8
"""A tail is thin if it holds fewer units than this many deviations of the noise in a rank."""
_COARSE_SHARE = 0.25
"""The share of the level for each of the coarser scans of a thin tail."""


class NoisyCount(NamedTuple):
    """For each cut, the noisy number of units on one side, and the draws of noise that it holds."""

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
        levels = len(cls(bins, _MOST_BRANCHES).widths)
        return cls(bins, next(b for b in range(2, _MOST_BRANCHES + 1) if b**levels >= bins))

    @functools.cached_property
    def widths(self) -> tuple[int, ...]:
        """The bins in one node of each level."""
        widths = [1]
        while widths[-1] * self.branches < self.bins:
            widths.append(widths[-1] * self.branches)
        return tuple(widths)

    @property
    def nodes(self) -> int:
        return sum(-(-self.bins // width) for width in self.widths)

    def counts(self, histogram: Floats) -> Floats:
        starts = (np.arange(0, self.bins, width) for width in self.widths)
        return np.concatenate([np.add.reduceat(histogram, each) for each in starts])

    def split(self, counts: Floats, cuts: Cuts, releases: int = 1) -> tuple[NoisyCount, NoisyCount]:
        """The units below each cut and above it, from the sum of some releases of the counts.

        Each level gives the siblings of the node that the cut falls in. Where the cut falls between
        two nodes, they belong to either side whole, and the levels under them give nothing.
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
                sums[side] += _totals(level, start, stop)
                draws[side] += (stop - start) * releases
        return NoisyCount(sums[0], draws[0]), NoisyCount(sums[1], draws[1])


@attrs.frozen(eq=False)
class RankTest:
    """At each cut, the evidence against the null that at most ``share`` of units lie beyond it."""

    inside: NoisyCount
    beyond: NoisyCount
    share: float
    noise: Noise

    def wagers(self, strategy: GridBets) -> Wagers:
        """Binary bets, with one row for each cut."""
        bets, log_weights = strategy.at(floats(self.share))
        table, total = TallyShape(2, self.noise, 0.0).table(floats(self.share), bets), floats(0.0)
        for payoff, bias, (sums, draws) in zip(*table, (self.inside, self.beyond), strict=True):
            # A side with no node has no noise, and so needs no bias, not even an infinite one.
            paid = draws[:, None] * np.where(draws[:, None] > 0, bias, 0.0)
            total = total + payoff * sums[:, None] - paid
        return Wagers(total, log_weights)

    @property
    def log_e(self) -> Floats:
        log_wealth, log_weights = self.wagers(GridBets())
        return log_sum_exp(log_wealth + log_weights)

    @property
    def scores(self) -> Floats:
        """The units beyond each cut, less their share of all."""
        return floats((1 - self.share) * self.beyond.sums - self.share * self.inside.sums)

    def cuts_passed(
        self, everyone: NoisySample, level: float, grids: Sequence[NDArray[np.bool_]]
    ) -> int:
        """How many of the cuts, in their order, one end of an interval passes.

        It stops at the first cut that is not rejected. In a thin tail, noise would stop it at one
        of the many cuts beyond all the data. There it first scans each of the ``grids``, which mark
        the cuts of the tree's upper levels from the top down. Whether a tail is thin depends on the
        true size, so the more cautious of the possible cases is taken.
        """
        every = np.ones(len(self.scores), dtype=bool)
        draws = self.share**2 * self.inside.draws + (1 - self.share) ** 2 * self.beyond.draws
        enough = _ENOUGH_DEVIATIONS * math.sqrt(self.noise.variance * draws.max()) if grids else 0
        fewest, most = (1 - self.share) * floats(_sizes(everyone, level).units)
        plans = []
        if most >= enough:
            plans.append([(every, 1.0)])
        if fewest < enough:
            coarse = [(grid, _COARSE_SHARE) for grid in grids]
            plans.append([*coarse, (every, 1 - _COARSE_SHARE * len(grids))])
        rejects = functools.cache(functools.partial(self.rejects, everyone, level))

        def scan(plan: list[tuple[NDArray[np.bool_], float]]) -> int:
            passed = 0
            for grid, weight in plan:
                cuts = passed + np.flatnonzero(grid[passed:])
                if count := np.cumprod(rejects(weight)[cuts]).sum():
                    passed = int(cuts[count - 1]) + 1
            return passed

        return min(map(scan, plans))

    def rejects(
        self, everyone: NoisySample, level: float, weight: float = 1.0
    ) -> NDArray[np.bool_]:
        """At each inner cut, a test for one look that errs with chance at most ``level``.

        Tests whose weights add up to 1 share that level, since they share the bound on the size.

        Where the share is just met, a score is a centred binomial count plus noise, and where it is
        not, the score is smaller. Only the number of units is unknown, and ``everyone`` bounds it.
        """

        def exactly(number: float) -> Range:
            return Range(floats([[number]]), floats([[number]]))

        pairs, pair_of = np.unique(
            [self.inside.draws, self.beyond.draws], axis=1, return_inverse=True
        )
        noises = zip(map(exactly, (self.share, 1 - self.share)), pairs[..., None], strict=True)
        count = _sizes(everyone, level).part(exactly(self.share))
        critical = tail_quantile(
            [count._replace(coefficients=list(noises))],
            (1 - SIZE_AND_VARIANCE_SHARE) * level * weight,
        )
        return np.asarray(self.scores >= np.resize(critical, pairs.shape[1])[pair_of.ravel()])


def _sizes(everyone: NoisySample, level: float) -> NuisanceBounds:
    return NuisanceBounds(everyone, SIZE_AND_VARIANCE_SHARE * level)


def _totals(values: Floats, starts: Cuts, stops: Cuts) -> Floats:
    if len(starts) == 1:
        # A test's one cut is summed directly, so that its recorded result recurs to the last bit.
        return floats([values[starts[0] : stops[0]].sum()])
    running = np.concatenate([[0.0], np.cumsum(values)])
    return floats(running[stops] - running[starts])
