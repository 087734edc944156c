"""How far a weighted sum of values and of noise can stray. Every contrast is reduced to one.

The lemmas named here are proved in ``docs/method-cells.md``. Each bounds a fixed quantile of a
fixed sum, and grows with its inputs. So inputs may be replaced by upper bounds that were read from
the data, and the best of many tilts may be taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.cell_tally import CellTally
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.concentration.tail_bounds import Range, Summand, tail_quantile

NUISANCE_SHARE = 0.1
"""The share of the level that is spent on bounding what is unknown."""

CENTRES = np.linspace(0, 1, 17)
"""Constants about which squares may be taken."""

_TILTS = np.geomspace(1 / 8, 8, 41)
_TINY = 1e-100
_ANY_SIZE = 1e15


class CoefficientNorms(NamedTuple):
    """Bounds on the coefficients of independent draws of noise."""

    norm: Floats
    """The root of the sum of their squares."""
    largest: Floats

    @classmethod
    def of(cls, norms: ArrayLike, largest: ArrayLike) -> CoefficientNorms:
        """From the loadings of separate draws, which lie along the last axis."""
        return cls(floats(np.linalg.norm(floats(norms), axis=-1)), floats(largest).max(axis=-1))

    def log_mgf(self, noise: Noise, tilts: Floats) -> Floats:
        """Lemma 1: ψ(c)/c² grows with c, so the worst case has all its coefficients largest."""
        largest = np.maximum(self.largest, _TINY)[..., None]
        draws = np.maximum(self.norm[..., None] / largest, 1) ** 2
        return floats(draws * noise.log_mgf(tilts * largest))

    def usable(self, noise: Noise, tilts: Floats) -> Floats:
        """Tilts near these, at which Laplace noise still has a moment generating function."""
        limit = noise.scale * self.largest[..., None] * (noise.law == "laplace")
        return floats(tilts / np.hypot(1, tilts * limit))

    def bound(self, noise: Noise, chance: float) -> Floats:
        """Lemma 1: noise with these coefficients passes this with at most the given chance."""
        if noise.scale == 0:
            return floats(0 * self.norm)
        budget = -math.log(chance)
        deviation = np.maximum(self.norm, _TINY)[..., None] * math.sqrt(noise.variance)
        tilts = self.usable(noise, math.sqrt(2 * budget) / deviation * _TILTS)
        return floats(((self.log_mgf(noise, tilts) + budget) / tilts).min(axis=-1))

    def norm_quantile(self, noise: Noise, across: ArrayLike, chance: float) -> Floats:
        """Lemma 2: the same for the length of a sum, where the coefficients are vectors with this
        loading, and their components along any one direction have at most the norm ``across``."""
        budget = -math.log(chance)
        beyond = floats(across) * math.sqrt(2 * budget)
        if noise.law == "laplace":
            beyond = 2 * beyond + self.largest * budget
        about_mean = math.sqrt(noise.variance) * self.norm + noise.scale * beyond
        return np.minimum(self.bound(noise, chance / 2), about_mean)


def expectation_bounds(
    seen: Floats, largest: Floats, loading: CoefficientNorms, noise: Noise, chance: float
) -> Range:
    """Lemma 3: bounds on the mean of a noisy sum of independent terms in [0, largest]. Each end
    fails with at most the given chance, and rises with ``seen``."""
    budget, step = -math.log(chance), np.maximum(largest, _TINY)[..., None]
    spread = (np.maximum(seen, 0) * largest + noise.variance * loading.norm**2)[..., None]
    tilts = loading.usable(noise, np.sqrt(2 * budget / (spread + budget * step**2)) * _TILTS)
    gain, cost = tilts * seen[..., None], loading.log_mgf(noise, tilts) + budget
    low = ((gain - cost) * step / np.expm1(tilts * step)).max(axis=-1)
    high = ((gain + cost) * step / -np.expm1(-tilts * step)).min(axis=-1)
    return Range(np.maximum(low, 0), np.maximum(high, 0))


class ErrorBound(NamedTuple):
    """Bounds on Z = data's terms + noise, where the terms are independent and centred given the
    noise, and the noise has fixed coefficients."""

    deviation: float
    """Of the data's terms together."""
    step: float
    """The length of an interval that holds one term."""
    loading: CoefficientNorms
    noise: Noise

    def times(self, factor: float) -> ErrorBound:
        loading = CoefficientNorms(factor * self.loading.norm, factor * self.loading.largest)
        return ErrorBound(factor * self.deviation, factor * self.step, loading, self.noise)

    def summand(self, weights: Floats) -> Summand:
        """Lemma 4. Every lower bound is 0, so that `reach` sharpens by the data's terms alone,
        which is all that may be done when they depend on the noise."""
        step, largest = max(self.step, _TINY), max(float(self.loading.largest), _TINY)
        weight, zero = step * weights[:, None], np.zeros((len(weights), 1))
        draws = max(math.ceil((float(self.loading.norm) / largest) ** 2), 1)
        return Summand(
            weight=Range(weight, weight),
            mean=Range(zero, zero + 1),
            units=(0, _ANY_SIZE),
            variance=Range(zero, zero + (self.deviation / step) ** 2),
            zero_one=False,
            noise=self.noise,
            coefficients=[(Range(zero, zero + largest / step), draws)],
        )

    def bound(self, chance: float) -> float:
        """Z passes this with at most the given chance, and so does −Z."""
        return float(tail_quantile([self.summand(floats([1]))], chance)[0, 0])


class LinearisedEstimate(NamedTuple):
    """A quantity that lies from ``low − Z`` to ``high − Z``, but for a stated doubt."""

    value: float
    low: float
    high: float
    error: ErrorBound | None
    """Bounds on Z, or None if too little was seen, and the quantity just lies from low to high."""
    size: float
    within: tuple[float, float] = (-math.inf, math.inf)
    """A rough range that holds within the same doubt."""
    may_be_small: bool = False
    may_be_large: bool = True
    """Within the same doubt, whether a ratio's expected sums may be too small for the linear
    approximation to be of use, and whether they may be large enough."""

    def limits(self, chance: float) -> tuple[float, float]:
        """Each fails with at most this chance, beyond the doubt."""
        radius = 0.0 if self.error is None else self.error.bound(chance)
        low, high = np.clip([self.low - radius, self.high + radius], *self.within).tolist()
        return low, high

    def exact_estimate(self, level: float, limits: tuple[float, float]) -> ExactEstimate:
        """For a doubt that was `NUISANCE_SHARE` of each end's ``level / 2``."""
        low, high = self.limits((1 - NUISANCE_SHARE) * level / 2)
        value, low, high = np.clip([self.value, low, high], *limits).tolist()
        return ExactEstimate(min(max(value, low), high), low, high, self.size, self.error is None)

    def rescaled(self, shift: float, factor: float) -> LinearisedEstimate:
        value, low, high = (shift + factor * each for each in self[:3])
        least, most = (shift + factor * each for each in self.within)
        stray = self.error and self.error.times(factor)
        return self._replace(value=value, low=low, high=high, error=stray, within=(least, most))


def residual_loadings(cells: CellTally, fit: Range) -> CoefficientNorms:
    """For each cell, the loading of the noise in Σ (y − f), wherever in its range f lies."""
    distances = np.abs(cells.values - floats(fit)[..., None])
    norms = np.sqrt(distances**2 @ floats(cells.draws))
    return CoefficientNorms(norms.max(axis=0), distances.max(axis=(0, 2)))


class Squares(NamedTuple):
    """For each cell, bounds on the noisy Σ (y − c)², and on the loading of its noise."""

    seen: Floats
    loading: CoefficientNorms
    """Its largest coefficient also bounds each unit's term."""

    @classmethod
    def about(cls, cells: CellTally, centre: Range) -> Squares:
        """Wherever in its range each cell's c lies."""
        middle, slack = (centre.low + centre.high) / 2, (centre.high - centre.low) / 2
        c, values = middle[:, None], cells.values
        squares = (values == 1) - 2 * c * values + c**2
        excess = np.abs(cells.totals - middle * cells.sizes)
        seen = (cells.sums * squares).sum(axis=-1)
        seen += 2 * excess * slack + np.maximum(cells.sizes, 0) * slack**2
        sizes = np.abs(squares) + slack[:, None] * (2 * np.abs(values - c) + slack[:, None])
        loading = CoefficientNorms(np.sqrt(sizes**2 @ floats(cells.draws)), sizes.max(axis=-1))
        return cls(np.maximum(seen, 0), loading)

    @classmethod
    def about_one(cls, cells: CellTally, centre: float) -> Squares:
        return cls.about(cells, Range(*np.full((2, len(cells.sums)), centre)))


class Weights(NamedTuple):
    """Rows of weights, which depend on the noise, and how far any likely noise leaves them from
    the weights that the true sizes would give."""

    seen: Floats
    wobble: Floats
    """The most in each cell."""
    drift: Callable[[Floats], Floats]
    """Given a mass for each cell, the most that the root of Σ mass · difference² can be."""
    sway: Floats
    """The same, where a cell's mass is the true variance of its Σ y."""

    def norms(self, masses: Floats) -> Floats:
        """A bound on the root of Σ mass · weight², for the true sizes' weights."""
        return floats(np.sqrt(self.seen**2 @ masses) + self.drift(masses))


def error_bounds(cells: CellTally, weights: Weights, fit: Range, doubt: float) -> list[ErrorBound]:
    """Lemma 5: for each row, bounds on Σ weight · (Σ (y − mean) + the noise in Σ (y − fit)).

    The data's terms have the weights seen, and the noise has those of the true sizes.
    """
    most = np.abs(weights.seen) + weights.wobble

    def variance(squares: Squares, chance: float) -> Floats:
        loading = CoefficientNorms.of(*(most**2 * each for each in squares.loading))
        seen = weights.norms(squares.seen) ** 2
        return expectation_bounds(seen, loading.largest, loading, cells.noise, chance).high

    # Squares about any fixed centres bound the variance. The fit is the best, but is known loosely.
    variances = [variance(Squares.about(cells, Range(*np.clip(fit, 0, 1))), doubt / 4)]
    variances += [
        variance(Squares.about_one(cells, c), 0.75 * doubt / len(CENTRES)) for c in CENTRES
    ]
    deviations = np.sqrt(np.min(variances, axis=0)) + weights.sway
    steps, each = (most + weights.wobble).max(axis=-1), residual_loadings(cells, fit)
    loadings = floats([weights.norms(each.norm**2), (most * each.largest).max(axis=-1)]).T
    return [
        ErrorBound(float(deviation), float(step), CoefficientNorms(*loading), cells.noise)
        for deviation, step, loading in zip(deviations, steps, loadings, strict=True)
    ]
