"""Which bins of a noisy histogram of scores a prediction set may leave out.

With A units in a bin or above it, and B below, split conformal prediction leaves the bin out when
A − miss·(A + B) ≤ −(1 − miss). Here the left side is noisy, and the right side moves down by enough
that a new score's bin is left out with probability at most ``miss``. The proof is in
``docs/method-quantiles.md``, whose symbols the comments use.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.rank_bounds import Tree

_DOUBT = 0.01
"""The share of ``miss`` that is spent on a lower bound for the number of units."""

_RATES = np.geomspace(1e-3, 0.99, 64)
"""The exponents λ tried in Chernoff's bound, times the scale of the noise."""


def excluded_bins(
    counts: Floats, noise: Noise, miss: float, expected: int, undercount: float = 0.0
) -> NDArray[np.bool_]:
    """For each bin, whether it may be left out.

    ``expected`` is a public guess at the number of units, which only tunes the bound. Rounding may
    have lost as much as ``undercount`` of each unit.
    """
    bins = len(counts)
    below, above = Tree.flat(bins).split(counts, np.arange(bins))
    level = miss * (1 - _DOUBT) if noise.scale else miss
    slope = level - undercount
    if slope <= 0:
        return np.zeros(bins, dtype=np.bool_)
    scores = (1 - slope) * above.sums - slope * below.sums
    if not noise.scale:
        return scores <= level - 1

    rates = _RATES / noise.scale
    surplus = np.min((bins * noise.log_mgf(rates) - math.log(miss * _DOUBT)) / rates)
    fewest = max(float(counts.sum() - surplus), 0.0)
    from_above, from_below = (noise.log_mgf(rates * each) / rates for each in (1 - slope, slope))
    # λ is chosen from public numbers alone, for the middle bin.
    best = np.argmin(bins / 2 * (from_above + from_below) + _margin(level, expected, rates))
    bias = above.draws * from_above[best] + below.draws * from_below[best]
    return np.asarray(scores + bias + _margin(level, fewest, rates)[best] <= 0)


def _margin(level: float, size: float, rates: Floats) -> Floats:
    """k(n) for each λ. It falls as n grows, so a lower bound for n errs on the safe side."""
    allowed = level * (size + 1)
    few = allowed - np.log(rates * allowed) / rates
    return floats(1 - level + np.where(rates * allowed >= 1, 1 / rates, few))
