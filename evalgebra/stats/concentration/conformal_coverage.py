"""Split conformal prediction from a noisy histogram of scores.

With A units in a bin or above it, B units below it and the miscoverage a, split conformal
prediction excludes the bin if A − a·(A + B) ≤ −(1 − a). Here the left side is noisy, so the right
side is lowered until a new score's bin is excluded with probability at most a. The proof and the
symbols are under "Prediction sets by rank" in ``docs/method-quantiles.md``.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.rank_bounds import Tree

_SIZE_SHARE = 0.01
"""The share of the miscoverage that is spent on a lower bound for the number of units."""

_TILTS = np.geomspace(1e-3, 0.99, 64)
"""The values of λ tried in Chernoff's bound, times the noise scale. Laplace noise needs λb < 1."""


def excluded_bins(
    counts: Floats, noise: Noise, miscoverage: float, expected_size: int, undercount: float = 0.0
) -> NDArray[np.bool_]:
    """Theorem 3: mark the bins that a prediction set may exclude, by W̃ + Ψ(λ)/λ + k(n̲) ≤ 0.

    ``expected_size`` is a public guess at the number of units, which only selects λ. Rounding may
    have lost up to ``undercount`` of each unit's mass.
    """
    bins = len(counts)
    below, above = Tree.flat(bins).split(counts, np.arange(bins))
    level = miscoverage * (1 - _SIZE_SHARE) if noise.scale else miscoverage
    slope = level - undercount
    if slope <= 0:
        return np.zeros(bins, dtype=np.bool_)
    scores = (1 - slope) * above.sums - slope * below.sums
    if not noise.scale:
        return scores <= level - 1

    tilts = _TILTS / noise.scale
    size_margin = np.min(
        (bins * noise.log_mgf(tilts) - math.log(miscoverage * _SIZE_SHARE)) / tilts
    )
    fewest = max(float(counts.sum() - size_margin), 0.0)
    from_above, from_below = (noise.log_mgf(tilts * each) / tilts for each in (1 - slope, slope))
    # λ is chosen from public numbers alone, for the middle bin.
    best = np.argmin(bins / 2 * (from_above + from_below) + _margin(level, expected_size, tilts))
    bias = above.draws * from_above[best] + below.draws * from_below[best]
    return np.asarray(scores + bias + _margin(level, fewest, tilts)[best] <= 0)


def _margin(level: float, size: float, tilts: Floats) -> Floats:
    """Compute k(n) for each λ. It decreases in n, so a lower bound on n is conservative."""
    allowed = level * (size + 1)
    if_few = allowed - np.log(tilts * allowed) / tilts
    return floats(1 - level + np.where(tilts * allowed >= 1, 1 / tilts, if_few))
