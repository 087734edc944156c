"""Fixed-sample limits for the ratio of two means of the same units.

Each unit has values A and B in [0, 1]. The limits are found for t = E A/(E A + E B), whose odds
t/(1 − t) are the ratio. At the true t, z = (1 − t)A − tB has mean 0, and v = E Σ z² is the variance
of Σ z. The proofs are Theorems 5 and 6 of ``docs/method-cells.md``.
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
_SMALL_SUMS, _SMALL_SUMS_PER_NOISE_SD = floats([150, 1200]), floats([10, 50])
"""The sums count as small if E Σ A < 150 + 10σ or E Σ B < 1200 + 50σ, where σ is the standard
deviation of the noise in the size. Below these, comparing two ratios through their separate
intervals is tighter than linearising them."""

# These affect width and not validity.
_GAMMA_SCALE = 1.15
"""The test statistic is Σ (z − γz²), with γ ≈ 1.15/√v. Its critical value is about 2.3√v − γv,
which for a fixed γ hardly changes with v, so an uncertain v costs little."""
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
    margin_of_error = _noise_norms(tally, np.ones(JOINT_SUM_COUNT)).quantile(tally.noise, level)
    return max(tally.size + float(margin_of_error), 0)


def _expected_squares(
    tally: JointTally, square_forms: Floats, max_abs_z: float, level: float
) -> Range:
    """Bound E Σ z², for |z| ≤ ``max_abs_z`` and any z² in the convex hull of ``square_forms``."""
    observed, term_range = square_forms @ tally.sums, floats(max_abs_z**2 * (1 + _SQUARE_ROUNDING))
    norms = _noise_norms(tally, square_forms)
    low, high = expectation_bounds(observed, term_range, norms, tally.noise, level)
    return Range(low.min(), high.max())


def fixed_sample_lower_limit(tally: JointTally, level: float) -> float:
    """Return a lower limit for t with an error rate of at most ``level``.

    A tail bound on Σ (z − γz²) gives Σ z ≤ γ(Σ z² − v) + a quantile. The right side is maximised
    over confidence ranges for t and v, and Σ z = Σ A − t·Σ (A + B) is then solved for t.
    """
    # Split the error rate: 1/40 for the limit from betting e-values, 2/40 for the range of v, 1/40
    # for the number of units, and 36/40 for the tail bound.
    fortieth, (sum_a, sum_b) = level / 40, tally.totals
    low = tally.betting_lower_limit(fortieth)
    if (high := tally.fraction_in_a) <= low or sum_a + sum_b <= 0:
        return low
    # Each form is a row of coefficients, whose product with the tally gives Σ z or Σ z².
    linear_forms, square_forms = tally.hull_of_z_and_z_squared((1 - low, low), (1 - high, high))
    min_v, max_v = map(float, _expected_squares(tally, square_forms, 1, fortieth))
    max_units = _max_size(tally, fortieth)
    min_v = max(min_v - _SQUARE_ROUNDING * max_units, 0)
    root_variances = np.linspace(math.sqrt(min_v), math.sqrt(max_v), _VARIANCE_SEGMENTS + 1)
    variances = root_variances[:, None] ** 2
    noise_offset = _GAMMA_OFFSET * tally.draws * tally.noise.variance
    gammas = _GAMMA_SCALE / np.sqrt(variances + _GAMMA_OFFSET + noise_offset)
    squares_minus_v = (square_forms @ tally.sums).max() - variances[:-1]
    coefficients = _noise_norms(tally, linear_forms - gammas[[0, -1], None] * square_forms)
    term_range = 1 + float(gammas.max()) * high**2
    error = ErrorBound(sd=0, term_range=term_range, coefficients=coefficients, noise=tally.noise)
    term_variance = variances[1:] * ((1 + gammas[:-1] * high) / term_range) ** 2
    max_above_mean = (1 - low) * (1 + gammas[:-1] * high) + 2 * tally.rounding
    # The tail bound is for terms in [0, 1], which exceed their mean by at most 1 − mean.
    mean = 1 - np.minimum(max_above_mean / term_range, 1)
    terms = error.summand(np.ones(_VARIANCE_SEGMENTS))._replace(
        mean=Range(mean, 0 * mean + 1), variance=Range(0 * term_variance, term_variance)
    )
    critical = tail_quantile([terms], 36 * fortieth)
    critical += np.maximum(gammas[:-1] * squares_minus_v, gammas[1:] * squares_minus_v)
    max_sum_of_z = float(critical.max()) + tally.rounding * max_units
    return max(low, min((sum_a - max_sum_of_z) / (sum_a + sum_b), high))


def _error_bound(tally: JointTally, a: float, low: float, high: float, level: float) -> ErrorBound:
    """Bound the centred noisy Σ (aA − bB), for every b from low to high."""
    linear_forms, square_forms = tally.hull_of_z_and_z_squared((a, low), (a, high))
    variance = _expected_squares(tally, square_forms, max(a, high), level).high
    return ErrorBound(math.sqrt(variance), a + high, _noise_norms(tally, linear_forms), tally.noise)


def linearised_ratio(tally: JointTally, failure_probability: float) -> LinearisedEstimate:
    """Write the error in the ratio q as Σ (A − qB)/E Σ B plus a bounded remainder."""
    # Split the failure probability: 2/10 for the limits from betting e-values, 2/10 for the error
    # in Σ B, 1/10 for the number of units, and 5/10 for the variance of Σ (A − qB).
    tenth, (sum_a, sum_b) = failure_probability / 10, tally.totals
    limits = tally.betting_lower_limit(tenth), 1 - tally.swapped().betting_lower_limit(tenth)
    low, high = sorted(map(odds, limits))
    error_in_b = _error_bound(tally, a=0, low=1, high=1, level=tenth).quantile(tenth / 2)
    size_noise_sd = math.sqrt(JOINT_SUM_COUNT * tally.draws * tally.noise.variance)
    small_below = _SMALL_SUMS + _SMALL_SUMS_PER_NOISE_SD * size_noise_sd
    unlinearised = LinearisedEstimate(
        odds(tally.fraction_in_a), low, high, None, tally.size
    )._replace(
        sums_may_be_small=bool((sum_b - error_in_b < small_below / [max(low, 1e-100), 1]).any()),
        sums_may_be_large=bool((sum_b + error_in_b >= small_below / [max(high, 1e-100), 1]).all()),
    )
    if high == math.inf or sum_b <= error_in_b:
        return unlinearised
    ratio, min_expected_b = sum_a / sum_b, sum_b - error_in_b
    remainder = max(ratio - low, high - ratio) * error_in_b / min_expected_b
    remainder += tally.rounding * (1 + high) * _max_size(tally, tenth) / min_expected_b
    error = _error_bound(tally, 1, low, high, 5 * tenth).times(1 / min_expected_b)
    return unlinearised._replace(
        low=ratio - remainder, high=ratio + remainder, error=error, crude_limits=(low, high)
    )
