"""Fixed-sample limits for the ratio of two means of the same units.

The values A and B lie in [0, 1]. The ratio of their means is at most t/(1 − t) exactly when
z = (1 − t)A − tB has a mean of at most 0. The lemmas, theorems and symbols are those of
``docs/method-cells.md``.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.paired_means import JOINT_SUM_COUNT, JointTally
from evalgebra.stats.concentration.linear_statistic_bounds import (
    ErrorBound,
    LinearisedEstimate,
    NoiseCoefficientNorms,
    expectation_bounds,
)
from evalgebra.stats.concentration.tail_bounds import Range, tail_quantile

_SQUARE_ROUNDING = 1e-6
"""An upper bound on what fixed-point rounding adds to one unit's z², for |z| ≤ 1."""
_SMALL_SUMS, _SMALL_SUMS_PER_DEVIATION = floats([150, 1200]), floats([10, 50])
"""A ratio is small if E Σ A < 150 + 10σ or E Σ B < 1200 + 50σ, where σ is the standard deviation of
the noise in the size. Near these thresholds, Theorems 3 and 7 give about the same width."""

# These affect width and not validity.
_GAMMA_SCALE = 1.15
"""With γ = 1.15/√v, the term γv cancels the first-order growth in v of a quantile near 2.3√v."""
_GAMMA_OFFSET = 4
"""This multiple of 1 + the noise's variance is added to v, to keep γ small in a small sample."""
_VARIANCE_SEGMENTS = 64


def odds(t: float) -> float:
    """Convert t to the ratio of means t/(1 − t)."""
    return t / (1 - t) if t < 1 else math.inf


def _noise_norms(tally: JointTally, coefficients: Floats) -> NoiseCoefficientNorms:
    """Bound the norms of the noise coefficients, over every row of ``coefficients``."""
    norm = np.linalg.norm(coefficients, axis=-1).max() * math.sqrt(tally.draws)
    return NoiseCoefficientNorms(floats(norm), floats(np.abs(coefficients).max()))


def _max_size(tally: JointTally, level: float) -> float:
    """An upper confidence limit for the number of units."""
    margin = _noise_norms(tally, np.ones(JOINT_SUM_COUNT)).quantile(tally.noise, level)
    return max(tally.size + float(margin), 0)


def _expected_squares(tally: JointTally, squares: Floats, largest: float, level: float) -> Range:
    """Bound E Σ z², as rounded, over the hull of the control points ``squares`` (Lemma 3)."""
    observed, term_range = squares @ tally.sums, floats(largest**2 * (1 + _SQUARE_ROUNDING))
    norms = _noise_norms(tally, squares)
    low, high = expectation_bounds(observed, term_range, norms, tally.noise, level)
    return Range(low.min(), high.max())


def fixed_sample_lower_limit(tally: JointTally, level: float) -> float:
    """Theorem 5: return a lower limit for t with an error rate of at most ``level``.

    With v = E Σ z², Lemma 4 applied to Σ (z − γz²) gives Σ z ≤ γ(Σ z² − v) + a quantile. The
    worst v in its confidence range is taken, and γ makes the right side nearly constant in v.
    """
    # Of 40 parts, the e-value takes 1, the variance 2, the size 1 and the tail bound 36.
    part, (sum_a, sum_b) = level / 40, tally.totals
    low = tally.betting_lower_limit(part)
    if (high := tally.fraction_in_a) <= low or sum_a + sum_b <= 0:
        return low
    sums, squares = tally.hull_of_z_and_z_squared((1 - low, low), (1 - high, high))
    least, most = map(float, _expected_squares(tally, squares, 1, part))
    units = _max_size(tally, part)
    least = max(least - _SQUARE_ROUNDING * units, 0)
    deviations = np.linspace(math.sqrt(least), math.sqrt(most), _VARIANCE_SEGMENTS + 1)
    variances = deviations[:, None] ** 2
    noise_offset = _GAMMA_OFFSET * tally.draws * tally.noise.variance
    gammas = _GAMMA_SCALE / np.sqrt(variances + _GAMMA_OFFSET + noise_offset)
    above_variance = (squares @ tally.sums).max() - variances[:-1]
    coefficients = _noise_norms(tally, sums - gammas[[0, -1], None] * squares)
    term_range = 1 + float(gammas.max()) * high**2
    error = ErrorBound(0, term_range, coefficients, tally.noise)
    term_variance = variances[1:] * ((1 + gammas[:-1] * high) / term_range) ** 2
    max_excess = (1 - low) * (1 + gammas[:-1] * high) + 2 * tally.rounding
    mean = 1 - np.minimum(max_excess / term_range, 1)
    terms = error.summand(np.ones(_VARIANCE_SEGMENTS))._replace(
        mean=Range(mean, 0 * mean + 1), variance=Range(0 * term_variance, term_variance)
    )
    critical = tail_quantile([terms], 36 * part)
    critical += np.maximum(gammas[:-1] * above_variance, gammas[1:] * above_variance)
    excess = float(critical.max()) + tally.rounding * units
    return max(low, min((sum_a - excess) / (sum_a + sum_b), high))


def _error_bound(tally: JointTally, a: float, low: float, high: float, level: float) -> ErrorBound:
    """Bound the centred noisy Σ (aA − bB), for every b from low to high."""
    sums, squares = tally.hull_of_z_and_z_squared((a, low), (a, high))
    variance = _expected_squares(tally, squares, max(a, high), level).high
    return ErrorBound(math.sqrt(variance), a + high, _noise_norms(tally, sums), tally.noise)


def linearised_ratio(tally: JointTally, failure_probability: float) -> LinearisedEstimate:
    """Theorem 6: linearise the ratio q, whose error is Σ (A − qB)/E Σ B plus a remainder."""
    # Of 10 parts, the e-values take 2, Σ B takes 2, the size 1 and the variance of Z 5.
    part, (sum_a, sum_b) = failure_probability / 10, tally.totals
    limits = tally.betting_lower_limit(part), 1 - tally.swapped().betting_lower_limit(part)
    low, high = sorted(map(odds, limits))
    error_in_b = _error_bound(tally, 0, 1, 1, part).quantile(part / 2)
    size_noise_sd = math.sqrt(JOINT_SUM_COUNT * tally.draws * tally.noise.variance)
    small_below = _SMALL_SUMS + _SMALL_SUMS_PER_DEVIATION * size_noise_sd
    unlinearised = LinearisedEstimate(
        odds(tally.fraction_in_a), low, high, None, tally.size
    )._replace(
        sums_may_be_small=bool((sum_b - error_in_b < small_below / [max(low, 1e-100), 1]).any()),
        sums_may_be_large=bool((sum_b + error_in_b >= small_below / [max(high, 1e-100), 1]).all()),
    )
    if high == math.inf or sum_b <= error_in_b:
        return unlinearised
    centre, least = sum_a / sum_b, sum_b - error_in_b
    remainder = max(centre - low, high - centre) * error_in_b / least
    remainder += tally.rounding * (1 + high) * _max_size(tally, part) / least
    error = _error_bound(tally, 1, low, high, 5 * part).times(1 / least)
    return unlinearised._replace(
        low=centre - remainder, high=centre + remainder, error=error, crude_limits=(low, high)
    )
