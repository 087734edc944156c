"""Split conformal prediction from a noisy histogram of scores.

With A units in a bin or above it, B units below it and the miscoverage rate a, split conformal
prediction excludes the bin if A − a·(A + B) ≤ −(1 − a). Here the left side is noisy, so the right
side is lowered until a new score's bin is excluded with probability at most a. The proof is under
"Prediction sets by rank" in ``docs/method-quantiles.md``.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.rank_bounds import Tree

_SIZE_FRACTION = 0.01
"""The fraction of the miscoverage that is spent on a lower bound for the number of units."""

_TILTS = np.geomspace(1e-3, 0.99, 64)
"""The values of λ tried in Chernoff's bound, times the noise scale. Laplace limits this to 1."""


def excluded_bins(
    counts: Floats, noise: Noise, miscoverage: float, expected_size: int, undercount: float = 0.0
) -> NDArray[np.bool_]:
    """Mark the bins in which the noisy A − a·(A + B), plus terms for noise and size, is at most 0.

    ``expected_size`` is a public guess at the number of units, which only selects λ. Because of
    rounding, a unit may add as little as 1 − ``undercount`` to the counts.
    """
    bins = len(counts)
    below, above = Tree.flat(bins).split(counts, np.arange(bins))
    level = miscoverage * (1 - _SIZE_FRACTION) if noise.scale else miscoverage
    slope = level - undercount
    if slope <= 0:
        return np.zeros(bins, dtype=np.bool_)
    rank_gaps = (1 - slope) * above.sums - slope * below.sums
    if not noise.scale:
        return rank_gaps <= level - 1

    tilts = _TILTS / noise.scale
    size_error = np.min(
        (bins * noise.log_mgf(tilts) - math.log(miscoverage * _SIZE_FRACTION)) / tilts
    )
    fewest = max(float(counts.sum() - size_error), 0.0)
    from_above, from_below = (noise.log_mgf(tilts * each) / tilts for each in (1 - slope, slope))
    # λ is chosen from public numbers alone, for the middle bin.
    best = np.argmin(bins / 2 * (from_above + from_below) + _size_term(level, expected_size, tilts))
    noise_term = above.draws * from_above[best] + below.draws * from_below[best]
    return np.asarray(rank_gaps + noise_term + _size_term(level, fewest, tilts)[best] <= 0)


def _size_term(level: float, size: float, tilts: Floats) -> Floats:
    """For each λ, the term that replaces the 1 − a of the rule without noise.

    It decreases in the size, so a lower bound on the size is conservative.
    """
    allowed_exclusions = level * (size + 1)
    if_small_sample = allowed_exclusions - np.log(tilts * allowed_exclusions) / tilts
    return floats(1 - level + np.where(tilts * allowed_exclusions >= 1, 1 / tilts, if_small_sample))
