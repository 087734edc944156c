"""Tail bounds for the error of a linearised estimate: a weighted sum of values, plus noise.

Regression coefficients, adjusted means and ratios are all reduced to such sums. Each result here
bounds a quantile that is not random, and increases in its inputs. So an input may be replaced by an
upper bound that was computed from the data, and the best of many *tilts*, the values of λ in
Chernoff's bound, may be taken. The proofs are the numbered lemmas of ``docs/method-cells.md``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.concentration.tail_bounds import (
    Range,
    Summand,
    chernoff_mean_bounds,
    feasible_tilts,
    tail_quantile,
)
from evalgebra.stats.noisy_tally import NoisyTally

NUISANCE_SHARE = 0.1
"""The fraction of the level that is spent on the nuisance parameters and the remainder terms."""

VARIANCE_CENTRES = np.linspace(0, 1, 17)
"""The constants c for which Σ (y − c)² is tried as a bound on the variance."""

_FIT_FRACTION = 0.25
"""The fraction of a variance bound's failure probability spent on centring at the fit."""
_TILTS = np.geomspace(1 / 8, 8, 41)
"""The tilts that are tried, as multiples of the best tilt for a normal sum."""
_TINY = 1e-100
"""A floor that prevents division by zero."""
_MAX_UNITS = 1e15
"""More units than any table has. Bennett's bound increases in n at a fixed total variance."""


class NoiseCoefficientNorms(NamedTuple):
    """Upper bounds on two norms of the coefficients c in Σ cξ, for independent noise draws ξ."""

    norm: Floats
    """The Euclidean norm, a = √(Σ c²)."""
    largest: Floats
    """The maximum norm, m = max |c|."""

    @classmethod
    def of(cls, norms: ArrayLike, largest: ArrayLike) -> NoiseCoefficientNorms:
        """Combine the norms of disjoint sets of draws, which lie along the last axis."""
        return cls(floats(np.linalg.norm(floats(norms), axis=-1)), floats(largest).max(axis=-1))

    def log_mgf(self, noise: Noise, tilts: Floats) -> Floats:
        """Bound log E exp(λ Σ cξ) by Ψ(λ) = (a/m)²·ψ(λm), where ψ is the log MGF of one draw."""
        largest = np.maximum(self.largest, _TINY)[..., None]
        draws = np.maximum(self.norm[..., None] / largest, 1) ** 2
        return floats(draws * noise.log_mgf(tilts * largest))

    def quantile(self, noise: Noise, level: float) -> Floats:
        """Return a t with P(Σ cξ > t) ≤ level, by Chernoff's bound (Lemma 1)."""
        if noise.scale == 0:
            return floats(0 * self.norm)
        log_inverse_level = -math.log(level)
        sd = np.maximum(self.norm, _TINY)[..., None] * math.sqrt(noise.variance)
        tilts = math.sqrt(2 * log_inverse_level) / sd * _TILTS
        tilts = feasible_tilts(noise, tilts, self.largest[..., None])
        return floats(((self.log_mgf(noise, tilts) + log_inverse_level) / tilts).min(axis=-1))

    def norm_quantile(self, noise: Noise, directional_norm: ArrayLike, level: float) -> Floats:
        """Return a t with P(‖Σ cξ‖ > t) ≤ level, where the coefficients are vectors.

        This object holds the norms of their lengths, and ``directional_norm`` bounds √‖Σ ccᵀ‖. The
        result is the smaller of a Chernoff bound and a bound from concentration about the mean
        (Lemma 2).
        """
        log_inverse_level = -math.log(level)
        above_mean = floats(directional_norm) * math.sqrt(2 * log_inverse_level)
        if noise.law == "laplace":
            above_mean = 2 * above_mean + self.largest * log_inverse_level
        by_concentration = math.sqrt(noise.variance) * self.norm + noise.scale * above_mean
        return np.minimum(self.quantile(noise, level / 2), by_concentration)


def expectation_bounds(
    observed: Floats,
    largest: Floats,
    coefficients: NoiseCoefficientNorms,
    noise: Noise,
    level: float,
) -> Range:
    """Bound the mean of a noisy sum of independent terms in [0, largest] (Lemma 3).

    Each limit fails with probability at most ``level``, and increases in ``observed``.
    """
    log_inverse_level, term_range = -math.log(level), np.maximum(largest, _TINY)[..., None]
    variance = np.maximum(observed, 0) * largest + noise.variance * coefficients.norm**2
    scale = variance[..., None] + log_inverse_level * term_range**2
    tilts = np.sqrt(2 * log_inverse_level / scale) * _TILTS
    tilts = feasible_tilts(noise, tilts, coefficients.largest[..., None])
    penalty = coefficients.log_mgf(noise, tilts) + log_inverse_level
    return chernoff_mean_bounds(observed[..., None], term_range, tilts, penalty)


class ErrorBound(NamedTuple):
    """Bounds on an error Z = D + N, which are enough to bound its quantiles (Lemma 4).

    Given the noise, D is a sum of independent centred terms. N is noise with fixed coefficients.
    """

    sd: float
    """An upper bound on the standard deviation of D."""
    term_range: float
    """An upper bound on the range of each term of D."""
    coefficients: NoiseCoefficientNorms
    noise: Noise

    def times(self, factor: float) -> ErrorBound:
        norms = NoiseCoefficientNorms(*(factor * each for each in self.coefficients))
        return ErrorBound(factor * self.sd, factor * self.term_range, norms, self.noise)

    def summand(self, weights: Floats) -> Summand:
        """Describe weight·Z for `tail_quantile`, with one row for each weight.

        `tail_quantile` sharpens Chernoff's bound if it is given lower bounds on the noise's
        coefficients. That is invalid here, since D depends on the noise, so those bounds are 0.
        """
        term_range = max(self.term_range, _TINY)
        largest = max(float(self.coefficients.largest), _TINY)
        weight, zero = term_range * weights[:, None], np.zeros((len(weights), 1))
        draws = max(math.ceil((float(self.coefficients.norm) / largest) ** 2), 1)
        return Summand(
            weight=Range(weight, weight),
            mean=Range(zero, zero + 1),
            size_range=(0, _MAX_UNITS),
            variance=Range(zero, zero + (self.sd / term_range) ** 2),
            zero_one=False,
            noise=self.noise,
            coefficients=[(Range(zero, zero + largest / term_range), draws)],
        )

    def quantile(self, level: float) -> float:
        """Return a t with P(Z > t) ≤ level and P(−Z > t) ≤ level."""
        return float(tail_quantile([self.summand(floats([1]))], level)[0, 0])


class LinearisedEstimate(NamedTuple):
    """An estimate of a quantity θ, with low − Z ≤ θ ≤ high − Z for a random error Z.

    This statement and those of the fields hold together, except with the failure probability for
    which the estimate was made.
    """

    value: float
    low: float
    high: float
    error: ErrorBound | None
    """Bounds on Z. If the data are too few for them, this is None and low ≤ θ ≤ high."""
    size: float
    crude_limits: tuple[float, float] = (-math.inf, math.inf)
    """A cruder range for θ, to which the limits are clipped."""
    sums_may_be_small: bool = False
    """True if θ is a ratio of expected sums that may be too small to linearise well."""
    sums_may_be_large: bool = True
    """True if those sums may be large enough. If the data leave it open, both are true."""

    def limits(self, level: float) -> tuple[float, float]:
        """Return limits that each err with probability ≤ level + the failure probability."""
        half_width = 0.0 if self.error is None else self.error.quantile(level)
        low, high = np.clip(
            [self.low - half_width, self.high + half_width], *self.crude_limits
        ).tolist()
        return low, high

    def exact_estimate(self, level: float, limits: tuple[float, float]) -> ExactEstimate:
        """Return an interval within ``limits``, each side of which has the error rate level/2.

        The estimate must have been made for the failure probability NUISANCE_SHARE·level/2.
        """
        low, high = self.limits((1 - NUISANCE_SHARE) * level / 2)
        value, low, high = np.clip([self.value, low, high], *limits).tolist()
        return ExactEstimate(min(max(value, low), high), low, high, self.size, self.error is None)

    def rescaled(self, shift: float, factor: float) -> LinearisedEstimate:
        """The estimate of shift + factor·θ, for a positive factor."""
        value, low, high = (shift + factor * each for each in self[:3])
        least, most = (shift + factor * each for each in self.crude_limits)
        error = None if self.error is None else self.error.times(factor)
        return self._replace(
            value=value, low=low, high=high, error=error, crude_limits=(least, most)
        )


def residual_sum_noise_norms(cells: NoisyTally, fit: Range) -> NoiseCoefficientNorms:
    """For each cell, bound the noise coefficients in Σ (y − f), for every f within ``fit``."""
    distances = np.abs(cells.y_of_each_sum - floats(fit)[..., None])
    norms = np.sqrt(distances**2 @ floats(cells.draws))
    return NoiseCoefficientNorms(norms.max(axis=0), distances.max(axis=(0, 2)))


class SumsOfSquares(NamedTuple):
    """For each cell, upper bounds on the noisy Σ (y − c)² and on its noise coefficients."""

    observed: Floats
    coefficients: NoiseCoefficientNorms
    """The largest coefficient also bounds each unit's term."""

    @classmethod
    def about(cls, cells: NoisyTally, centre: Range) -> SumsOfSquares:
        """Bound the squares for every centre c in each cell's range."""
        middle, half_width = (centre.low + centre.high) / 2, (centre.high - centre.low) / 2
        c, values = middle[:, None], cells.y_of_each_sum
        squares = (values == 1) - 2 * c * values + c**2
        residual_sum = np.abs(cells.totals - middle * cells.sizes)
        observed = (cells.sums * squares).sum(axis=-1)
        observed += 2 * residual_sum * half_width + np.maximum(cells.sizes, 0) * half_width**2
        change = half_width[:, None] * (2 * np.abs(values - c) + half_width[:, None])
        max_squares = np.abs(squares) + change
        coefficients = NoiseCoefficientNorms(
            np.sqrt(max_squares**2 @ floats(cells.draws)), max_squares.max(axis=-1)
        )
        return cls(np.maximum(observed, 0), coefficients)

    @classmethod
    def about_constant(cls, cells: NoisyTally, centre: float) -> SumsOfSquares:
        return cls.about(cells, Range(*np.full((2, len(cells.sums)), centre)))


class NoisyWeights(NamedTuple):
    """Cell weights w̃ computed from noisy sizes, with bounds on their distance from the true w.

    There is a row for each estimate and a column for each cell. The bounds hold for every noise
    within the caller's confidence bounds, and not only for the noise that was drawn.
    """

    observed: Floats
    max_error: Floats
    """An upper bound on |w̃ − w| in each cell."""
    error_norm: Callable[[Floats], Floats]
    """Given a factor ≥ 0 for each cell, an upper bound on √(Σ factor·(w̃ − w)²)."""
    sd_from_weight_error: Floats
    """An upper bound on the standard deviation of Σ (w̃ − w) Σ y."""

    def norms(self, cell_factors: Floats) -> Floats:
        """Bound √(Σ factor·w²) for the true weights, by the triangle inequality."""
        return floats(np.sqrt(self.observed**2 @ cell_factors) + self.error_norm(cell_factors))


def error_bounds(
    cells: NoisyTally, weights: NoisyWeights, fit: Range, failure_probability: float
) -> list[ErrorBound]:
    """For each row of weights, bound the error Z = Σ w̃ Σ (y − μ) + Σ w·ζ (Lemma 5).

    Here μ is a cell's true mean, and ζ is the noise in its Σ (y − f), for an f in the range
    ``fit``. The standard deviation of the first sum is at most √(E Σ w² Σ (y − c)²) +
    ``weights.sd_from_weight_error``, for any fixed centres c.
    """
    max_weights = np.abs(weights.observed) + weights.max_error

    def variance(squares: SumsOfSquares, level: float) -> Floats:
        norms = NoiseCoefficientNorms.of(*(max_weights**2 * each for each in squares.coefficients))
        observed = weights.norms(squares.observed) ** 2
        return expectation_bounds(observed, norms.largest, norms, cells.noise, level).high

    # Squares about any fixed centres bound the variance. The fitted values are the best centres,
    # but are known only roughly, so constants are tried too.
    about_fit = SumsOfSquares.about(cells, Range(*np.clip(fit, 0, 1)))
    variances = [variance(about_fit, _FIT_FRACTION * failure_probability)]
    level_per_centre = (1 - _FIT_FRACTION) * failure_probability / len(VARIANCE_CENTRES)
    variances += [
        variance(SumsOfSquares.about_constant(cells, c), level_per_centre) for c in VARIANCE_CENTRES
    ]
    sds = np.sqrt(np.min(variances, axis=0)) + weights.sd_from_weight_error
    term_ranges = (max_weights + weights.max_error).max(axis=-1)
    residuals = residual_sum_noise_norms(cells, fit)
    norms = weights.norms(residuals.norm**2)
    largest = (max_weights * residuals.largest).max(axis=-1)
    return [
        ErrorBound(float(sd), float(term_range), NoiseCoefficientNorms(a, m), cells.noise)
        for sd, term_range, a, m in zip(sds, term_ranges, norms, largest, strict=True)
    ]
