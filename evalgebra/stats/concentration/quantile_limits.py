"""Fixed-sample confidence limits for a quantile, by testing one bin edge (a *cut*) after another.

At each cut, a `RankTest` holds the noisy counts of units on its two sides, each a sum of nodes in a
tree of counts. The noisy ``total`` of all the bins is used only to bound the number of units. The
proofs are under "A quantile" in ``docs/method-quantiles.md``.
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

_THIN_TAIL_NOISE_SDS = 8
"""A tail is thin if it has fewer units than this many standard deviations of a rank's noise."""
_COARSE_FRACTION = 0.25
"""The fraction of the level for each of the coarser scans of a thin tail."""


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
        scans = [(grid, _COARSE_FRACTION) for grid in coarse_grids]
        scans.append((np.ones(len(test.scores), dtype=bool), 1 - _COARSE_FRACTION * len(scans)))
        passed = 0
        for grid, level_fraction in scans:
            cuts = passed + np.flatnonzero(grid[passed:])
            if count := np.cumprod(rejected(level_fraction)[cuts]).sum():
                passed = int(cuts[count - 1]) + 1
        return passed

    if not grids:
        return passed_after([])
    draws = (
        test.null_probability**2 * test.other_side.draws
        + (1 - test.null_probability) ** 2 * test.tested_side.draws
    )
    thin_below = _THIN_TAIL_NOISE_SDS * math.sqrt(test.noise.variance * draws.max())
    possible_tails = (1 - test.null_probability) * floats(_size_bounds(total, level).size_range)
    return min(passed_after(grids if units < thin_below else []) for units in possible_tails)


def rejected_cuts(
    test: RankTest, total: NoisyTally, level: float, level_fraction: float = 1.0
) -> NDArray[np.bool_]:
    """Test each inner cut at the fixed-sample level ``level``.

    At the boundary of the null, a cut's score is a centred binomial count plus noise, and inside
    the null it is stochastically smaller. Only the number of units is unknown. Calls whose
    ``level_fraction`` values add up to 1 have a total error rate of ``level``, since they share the
    bound on that number.
    """

    def exactly(number: float) -> Range:
        return Range(floats([[number]]), floats([[number]]))

    # Cuts with the same numbers of noise draws on each side have the same critical value.
    draw_counts, index_of_cut = np.unique(
        [test.other_side.draws, test.tested_side.draws], axis=1, return_inverse=True
    )
    noises = zip(
        map(exactly, (test.null_probability, 1 - test.null_probability)),
        draw_counts[..., None],
        strict=True,
    )
    count = _size_bounds(total, level).summand(exactly(test.null_probability))
    critical = tail_quantile(
        [count._replace(coefficients=list(noises))],
        (1 - SIZE_AND_VARIANCE_SHARE) * level * level_fraction,
    )
    return np.asarray(
        test.scores >= np.resize(critical, draw_counts.shape[1])[index_of_cut.ravel()]
    )


def _size_bounds(total: NoisyTally, level: float) -> NuisanceBounds:
    return NuisanceBounds(total, SIZE_AND_VARIANCE_SHARE * level)
