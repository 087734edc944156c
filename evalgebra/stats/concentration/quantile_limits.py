"""Fixed-sample confidence limits for a quantile, by testing one bin edge (a *cut*) after another.

These are Theorems 1 and 2 of ``docs/method-quantiles.md``. The noisy ``total`` of all the bins is
used only to bound the number of units.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from evalgebra.stats.arrays import floats
from evalgebra.stats.concentration.mean_intervals import SIZE_AND_VARIANCE_SHARE
from evalgebra.stats.concentration.nuisance_bounds import NuisanceBounds
from evalgebra.stats.concentration.rank_bounds import RankTest
from evalgebra.stats.concentration.tail_bounds import Range, tail_quantile
from evalgebra.stats.noisy_tally import NoisyTally

_THIN_TAIL_DEVIATIONS = 8
"""A tail is thin if it has fewer units than this many standard deviations of a rank's noise."""
_COARSE_SHARE = 0.25
"""The share of the level for each of the coarser scans of a thin tail."""


def cuts_passed(
    test: RankTest, total: NoisyTally, level: float, grids: Sequence[NDArray[np.bool_]]
) -> int:
    """Count the cuts that a confidence limit moves past, with an error rate of at most ``level``.

    The limit stops at the first cut that is not rejected. In a thin tail, noise would stop it at
    one of the many cuts beyond all the data. So there it first scans the coarser ``grids``, which
    mark the cuts of the tree's upper levels from the top down. Thinness depends on the true size,
    so the most conservative of the possible cases is taken.
    """
    rejected = functools.cache(functools.partial(rejected_cuts, test, total, level))

    def passed_after(coarse_grids: Sequence[NDArray[np.bool_]]) -> int:
        scans = [(grid, _COARSE_SHARE) for grid in coarse_grids]
        scans.append((np.ones(len(test.scores), dtype=bool), 1 - _COARSE_SHARE * len(scans)))
        passed = 0
        for grid, weight in scans:
            cuts = passed + np.flatnonzero(grid[passed:])
            if count := np.cumprod(rejected(weight)[cuts]).sum():
                passed = int(cuts[count - 1]) + 1
        return passed

    if not grids:
        return passed_after([])
    draws = (
        test.null_probability**2 * test.inside.draws
        + (1 - test.null_probability) ** 2 * test.beyond.draws
    )
    thin_below = _THIN_TAIL_DEVIATIONS * math.sqrt(test.noise.variance * draws.max())
    possible_tails = (1 - test.null_probability) * floats(_size_bounds(total, level).size_range)
    return min(passed_after(grids if units < thin_below else []) for units in possible_tails)


def rejected_cuts(
    test: RankTest, total: NoisyTally, level: float, weight: float = 1.0
) -> NDArray[np.bool_]:
    """Test each inner cut at the fixed-sample level ``level``.

    At the boundary of the null, a cut's score is a centred binomial count plus noise, and inside
    the null it is stochastically smaller. Only the number of units is unknown. Tests whose weights
    add up to 1 share the level, since they share the bound on that number.
    """

    def exactly(number: float) -> Range:
        return Range(floats([[number]]), floats([[number]]))

    # Cuts with the same numbers of noise draws on each side have the same critical value.
    pairs, pair_of = np.unique([test.inside.draws, test.beyond.draws], axis=1, return_inverse=True)
    noises = zip(
        map(exactly, (test.null_probability, 1 - test.null_probability)),
        pairs[..., None],
        strict=True,
    )
    count = _size_bounds(total, level).summand(exactly(test.null_probability))
    critical = tail_quantile(
        [count._replace(coefficients=list(noises))], (1 - SIZE_AND_VARIANCE_SHARE) * level * weight
    )
    return np.asarray(test.scores >= np.resize(critical, pairs.shape[1])[pair_of.ravel()])


def _size_bounds(total: NoisyTally, level: float) -> NuisanceBounds:
    return NuisanceBounds(total, SIZE_AND_VARIANCE_SHARE * level)
