"""Confidence limits for an adjusted (directly standardised) mean from noisy cells.

The estimand is θ = Σ π·μ over strata, where π is a stratum's true share of all units and μ is the
mean of one group in that stratum. The estimate gives each cell's Σ y the weight π/size. That is
unstable if the size is small relative to the noise, so such a cell gets less weight, and the share
that this leaves out is multiplied by the worst mean that the cell may have. The numbered steps
follow the proof of Theorem 2 in ``docs/method-cells.md``.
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
    cells: NoisyTally, stratum_sizes: Floats, group_count: int, failure_probability: float
) -> LinearisedEstimate:
    """Write the error in a group's adjusted mean as a linear term plus a bounded remainder.

    ``cells`` holds that group's cell in each stratum. ``stratum_sizes`` are noisy, and each is a
    sum over ``group_count`` groups.
    """
    noise, draws, stratum_count = cells.noise, sum(cells.draws), len(stratum_sizes)
    # Split the failure probability: 3/8 for step 1, 3/8 for step 3, and 2/8 for step 4.
    eighth = failure_probability / 8
    sizes, total, size = cells.sizes, float(stratum_sizes.sum()), float(cells.sizes.sum())
    pooled_mean = min(max(float(cells.totals.sum()) / size, 0), 1) if size > 0 else 0.5
    # Step 1: bound the noise in the size of a cell, of a stratum and of the total.
    cell_error = noise_quantile(noise, draws, eighth / (2 * stratum_count))
    stratum_error = noise_quantile(noise, group_count * draws, eighth / (2 * stratum_count))
    total_error = noise_quantile(noise, stratum_count * group_count * draws, eighth / 2)
    if total <= 2 * total_error:
        return LinearisedEstimate(pooled_mean, low=0.0, high=1.0, error=None, size=size)
    min_stable_size = small_cell_size(noise, draws)

    def inverse_size(n: Floats) -> Floats:
        """Return 1/n for a large cell. For a small one, the result falls linearly to 0 with n."""
        return floats(np.maximum(n, 0) / np.maximum(n, min_stable_size) ** 2)

    shares = stratum_sizes / total
    weights = shares * inverse_size(sizes)
    # Step 2: bound |noisy weight − true weight|, for any noise within those bounds.
    fewest, most = sizes - 2 * cell_error, sizes + 2 * cell_error
    max_share = np.clip((stratum_sizes + stratum_error) / (total - total_error), 0, 1)
    share_error = (stratum_error + max_share * total_error) / (total - 2 * total_error)
    weight_error = share_error * inverse_size(np.clip(min_stable_size, fewest, most))
    weight_error += max_share * cell_error / np.maximum(fewest, min_stable_size) ** 2
    max_sizes = np.maximum(sizes + cell_error, 0)
    # Step 3: bound the cells' means, and then the variance of the linear term.
    means = _mean_ranges(cells, max_sizes, eighth / stratum_count)

    def error_norm(cell_factors: Floats) -> Floats:
        return floats([math.sqrt(weight_error**2 @ cell_factors)])

    sd_from_weight_error = error_norm(max_sizes * bernoulli_variance_range(*means)[1])
    noisy_weights = NoisyWeights(
        weights[None], weight_error[None], error_norm, sd_from_weight_error
    )
    (error,) = error_bounds(cells, noisy_weights, means, 2 * eighth)
    # Step 4: bound the effect of the noise in the shares, and the remainder.
    max_distance = np.maximum(means.high - means.low.min(), means.high.max() - means.low)
    share_noise = NoiseCoefficientNorms.of(
        math.sqrt(group_count * draws) * max_distance, max_distance
    )
    share_noise_bound = float(share_noise.quantile(noise, eighth / 2)) / total + cells.rounding
    remainder = share_noise_bound + _remainder_bound(cells, weight_error, means, eighth)
    observed, leftover_shares = float(weights @ cells.totals), shares - weights * sizes
    low, high = observed + np.sort(leftover_shares * floats(means), axis=0).sum(axis=1)
    least, greatest = np.sort(shares * floats(means), axis=0).sum(axis=1)
    value = observed + pooled_mean * float(leftover_shares.sum())
    crude_limits = least - share_noise_bound, greatest + share_noise_bound
    return LinearisedEstimate(value, low - remainder, high + remainder, error, size, crude_limits)


def small_cell_size(noise: Noise, draws: int) -> float:
    """The size below which a cell loses weight. It affects width and not validity."""
    return max(_SMALL_CELL_MULTIPLE * noise_quantile(noise, draws, _SMALL_CELL_LEVEL), 1)


def _mean_ranges(cells: NoisyTally, max_sizes: Floats, level: float) -> Range:
    """Bound each cell's mean by Hoeffding's inequality. An empty cell has [0, 1]."""
    coefficients = NoiseCoefficientNorms(floats(math.sqrt(sum(cells.draws))), floats(1.0))
    noise = coefficients.quantile(cells.noise, level / 4)
    slack = np.sqrt(max_sizes * math.log(4 / level) / 2) + noise
    known = cells.sizes >= 1
    ends = floats([cells.totals - slack, cells.totals + slack]) / np.maximum(cells.sizes, 1)
    return Range(*np.where(known, np.clip(ends, 0, 1), [[0.0], [1.0]]))


def _remainder_bound(cells: NoisyTally, weight_error: Floats, means: Range, level: float) -> float:
    """Bound the sum over the cells of weight_error·|the noise in the cell's Σ (y − μ)|."""
    cell_norms = residual_sum_noise_norms(cells, means)
    weighted = NoiseCoefficientNorms.of(
        weight_error * cell_norms.norm, weight_error * cell_norms.largest
    )
    above_mean = weighted.quantile(cells.noise, level)
    # For both Gaussian and Laplace noise, a draw's mean absolute value is at most its scale.
    distances = np.abs(cells.y_of_each_sum - floats(means)[..., None]) @ floats(cells.draws)
    return float(cells.noise.scale * weight_error @ distances.max(axis=0) + above_mean)
