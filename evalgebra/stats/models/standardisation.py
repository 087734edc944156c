"""Confidence limits for an adjusted (directly standardised) mean from noisy cells.

The estimand is θ = Σ π·μ over strata, where π is a stratum's true share of all units and μ is the
mean of one group in that stratum. A cell that is small relative to the noise gets only part of its
weight, and the rest of its share is bounded by the range of its mean. The symbols and the numbered
steps are those of Theorem 2 in ``docs/method-cells.md``.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.linear_statistic_bounds import (
    LinearisedEstimate,
    NoiseCoefficientNorms,
    NoisyWeights,
    error_bounds,
    residual_sum_noise_norms,
)
from evalgebra.stats.concentration.tail_bounds import Range, noise_quantile
from evalgebra.stats.effect_measures import bernoulli_variance_range
from evalgebra.stats.noisy_tally import NoisyTally

_SMALL_CELL_MULTIPLE, _SMALL_CELL_LEVEL = 4, 1e-3
"""A cell is small below 4 times the noise's upper 0.1% point, where 1/size becomes unstable."""


def standardised_mean(
    cells: NoisyTally, strata: Floats, groups: int, failure_probability: float
) -> LinearisedEstimate:
    """Linearise the adjusted mean of one of ``groups`` groups.

    ``cells`` holds that group's cell in each stratum, and ``strata`` the strata's noisy sizes.
    """
    noise, draws, count = cells.noise, sum(cells.draws), len(strata)
    # Of 8 parts, step 1 takes 3, step 3 takes 3 (of which 2 go to Lemma 5) and step 4 takes 2.
    part = failure_probability / 8
    sizes, total, size = cells.sizes, float(strata.sum()), float(cells.sizes.sum())
    pooled = min(max(float(cells.totals.sum()) / size, 0), 1) if size > 0 else 0.5
    # Step 1: bound the noise in the size of a cell, of a stratum and of the total.
    cell_error = noise_quantile(noise, draws, part / (2 * count))
    stratum_error = noise_quantile(noise, groups * draws, part / (2 * count))
    total_error = noise_quantile(noise, count * groups * draws, part / 2)
    if total <= 2 * total_error:
        return LinearisedEstimate(pooled, 0.0, 1.0, None, size)
    small = small_cell_size(noise, draws)

    def inverse_size(n: Floats) -> Floats:
        """ω(n), which is 1/n for a large cell, and falls to 0 for a small one."""
        return floats(np.maximum(n, 0) / np.maximum(n, small) ** 2)

    shares = strata / total
    weights = shares * inverse_size(sizes)
    # Step 2: bound |w̃ − w| for any noise within those bounds.
    fewest, most = sizes - 2 * cell_error, sizes + 2 * cell_error
    max_share = np.clip((strata + stratum_error) / (total - total_error), 0, 1)
    share_error = (stratum_error + max_share * total_error) / (total - 2 * total_error)
    weight_error = share_error * inverse_size(np.clip(small, fewest, most))
    weight_error += max_share * cell_error / np.maximum(fewest, small) ** 2
    max_sizes = np.maximum(sizes + cell_error, 0)
    means = _mean_ranges(cells, max_sizes, part / count)

    def error_norm(masses: Floats) -> Floats:
        return floats([math.sqrt(weight_error**2 @ masses)])

    sd_from_weight_error = error_norm(max_sizes * bernoulli_variance_range(*means)[1])
    bounds = NoisyWeights(weights[None], weight_error[None], error_norm, sd_from_weight_error)
    (error,) = error_bounds(cells, bounds, means, 2 * part)
    # Step 4: bound the effect of the noise in the shares, and the remainder.
    max_distance = np.maximum(means.high - means.low.min(), means.high.max() - means.low)
    share_noise = NoiseCoefficientNorms.of(math.sqrt(groups * draws) * max_distance, max_distance)
    margin = float(share_noise.quantile(noise, part / 2)) / total + cells.rounding
    slack = margin + _remainder_bound(cells, weight_error, means, part)
    observed, unweighted_shares = float(weights @ cells.totals), shares - weights * sizes
    low, high = observed + np.sort(unweighted_shares * floats(means), axis=0).sum(axis=1)
    least, greatest = np.sort(shares * floats(means), axis=0).sum(axis=1)
    value = observed + pooled * float(unweighted_shares.sum())
    crude_limits = least - margin, greatest + margin
    return LinearisedEstimate(value, low - slack, high + slack, error, size, crude_limits)


def small_cell_size(noise: Noise, draws: int) -> float:
    """The size m below which a cell loses weight. It affects width and not validity."""
    return max(_SMALL_CELL_MULTIPLE * noise_quantile(noise, draws, _SMALL_CELL_LEVEL), 1)


def _mean_ranges(cells: NoisyTally, max_sizes: Floats, level: float) -> Range:
    """Step 3: bound each cell's mean by Hoeffding's inequality. An empty cell has [0, 1]."""
    coefficients = NoiseCoefficientNorms(floats(math.sqrt(sum(cells.draws))), floats(1.0))
    noise = coefficients.quantile(cells.noise, level / 4)
    slack = np.sqrt(max_sizes * math.log(4 / level) / 2) + noise
    known = cells.sizes >= 1
    ends = floats([cells.totals - slack, cells.totals + slack]) / np.maximum(cells.sizes, 1)
    return Range(*np.where(known, np.clip(ends, 0, 1), [[0.0], [1.0]]))


def _remainder_bound(cells: NoisyTally, weight_error: Floats, means: Range, level: float) -> float:
    """Bound Σ weight_error·|ζ(μ)| by Lemma 1, where ζ(μ) is the noise in a cell's Σ (y − μ)."""
    each = residual_sum_noise_norms(cells, means)
    weighted = NoiseCoefficientNorms.of(weight_error * each.norm, weight_error * each.largest)
    tail = weighted.quantile(cells.noise, level)
    # For both Gaussian and Laplace noise, a draw's mean absolute value is at most its scale.
    distances = np.abs(cells.y_of_each_sum - floats(means)[..., None]) @ floats(cells.draws)
    return float(cells.noise.scale * weight_error @ distances.max(axis=0) + tail)
