"""An adjusted mean from noisy cells, by Theorem 2 of ``docs/method-cells.md``.

It is Σ π μ over strata, where π is a stratum's true share of everyone and μ is the mean of one
group's cell in it. A cell that is small beside the noise gets only part of its weight, and the rest
of its share may have any mean.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.cell_tally import CellTally
from evalgebra.stats.concentration.linear_error import (
    CoefficientNorms,
    LinearisedEstimate,
    Weights,
    error_bounds,
    residual_loadings,
)
from evalgebra.stats.concentration.tail_bounds import Range, noise_quantile
from evalgebra.stats.effect_measures import rate_variances


def standardised_mean(
    own: CellTally, strata: Floats, groups: int, doubt: float
) -> LinearisedEstimate:
    """``own`` is one group's cell in each stratum, and ``strata`` the noisy sizes of all groups."""
    noise, draws, count, each = own.noise, sum(own.draws), len(strata), doubt / 8
    sizes, everyone, size = own.sizes, float(strata.sum()), float(own.sizes.sum())
    pooled = min(max(float(own.totals.sum()) / size, 0), 1) if size > 0 else 0.5
    # Step 1: how far noise may have moved the size of a cell, of a stratum and of the whole.
    off_cell = noise_quantile(noise, draws, each / (2 * count))
    off_stratum = noise_quantile(noise, groups * draws, each / (2 * count))
    off_all = noise_quantile(noise, count * groups * draws, each / 2)
    if everyone <= 2 * off_all:
        return LinearisedEstimate(pooled, 0.0, 1.0, None, size)
    small = small_cell_size(noise, draws)

    def per_person(people: Floats) -> Floats:
        return floats(np.maximum(people, 0) / np.maximum(people, small) ** 2)

    shares = strata / everyone
    weights = shares * per_person(sizes)
    # Step 2: how far from the true sizes' weights any such noise can leave them.
    fewest, most = sizes - 2 * off_cell, sizes + 2 * off_cell
    most_share = np.clip((strata + off_stratum) / (everyone - off_all), 0, 1)
    off_share = (off_stratum + most_share * off_all) / (everyone - 2 * off_all)
    wobble = off_share * per_person(np.clip(small, fewest, most))
    wobble += most_share * off_cell / np.maximum(fewest, small) ** 2
    people = np.maximum(sizes + off_cell, 0)
    means = _means(own, people, each / count)

    def drift(masses: Floats) -> Floats:
        return floats([math.sqrt(wobble**2 @ masses)])

    sway = drift(people * rate_variances(*means)[1])
    (stray,) = error_bounds(own, Weights(weights[None], wobble[None], drift, sway), means, 2 * each)
    # Step 4: the noise in the shares, and the noise that meets the wobble.
    apart = np.maximum(means.high - means.low.min(), means.high.max() - means.low)
    in_shares = CoefficientNorms.of(math.sqrt(groups * draws) * apart, apart).bound(noise, each / 2)
    margin = float(in_shares) / everyone + own.rounding
    slack = margin + _met(own, wobble, means, each)
    seen, unseen = float(weights @ own.totals), shares - weights * sizes
    low, high = seen + np.sort(unseen * floats(means), axis=0).sum(axis=1)
    least, greatest = np.sort(shares * floats(means), axis=0).sum(axis=1)
    value, within = seen + pooled * float(unseen.sum()), (least - margin, greatest + margin)
    return LinearisedEstimate(value, low - slack, high + slack, stray, size, within)


def small_cell_size(noise: Noise, draws: int) -> float:
    """The size below which a cell loses weight. It affects width alone."""
    return max(4 * noise_quantile(noise, draws, 1e-3), 1)


def _means(cells: CellTally, people: Floats, chance: float) -> Range:
    """Step 3: a range for each cell's mean, by Hoeffding's inequality. An empty cell has [0, 1]."""
    loading = CoefficientNorms(floats(math.sqrt(sum(cells.draws))), floats(1.0))
    slack = np.sqrt(people * math.log(4 / chance) / 2) + loading.bound(cells.noise, chance / 4)
    known = cells.sizes >= 1
    ends = floats([cells.totals - slack, cells.totals + slack]) / np.maximum(cells.sizes, 1)
    return Range(*np.where(known, np.clip(ends, 0, 1), [[0.0], [1.0]]))


def _met(cells: CellTally, wobble: Floats, means: Range, chance: float) -> float:
    """Lemma 1: a bound on Σ wobble · |the noise in Σ (y − mean)|."""
    each = residual_loadings(cells, means)
    tail = CoefficientNorms.of(wobble * each.norm, wobble * each.largest).bound(cells.noise, chance)
    # A draw's mean absolute value is at most its scale, under either law.
    distances = np.abs(cells.values - floats(means)[..., None]) @ floats(cells.draws)
    return float(cells.noise.scale * wobble @ distances.max(axis=0) + tail)
