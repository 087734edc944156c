"""Upper quantiles of a sum of independent bounded terms plus noise, at every sample size.

Let S be the sum, K its log moment generating function, and Q its law tilted by exp(λS). Then

    P(S ≥ t) = exp(K(λ) − λt) · E_Q[exp(λt − λS); S ≥ t] ≤ exp(K(λ) − λt) · m,

where the missing factor m is the largest value of that expectation over t. Every λ gives a true
bound on the same tail, so the best of any list may be taken, even with the data in view.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.missing_factors import (
    Draws,
    ScaledCount,
    berry_esseen_factor,
    count_factor,
    noise_factor,
    normal_factor,
)

_TILTS = np.geomspace(1 / 5, 4, 20)
_VARIANCE_CUTS = floats([0, 0.05, 0.15, 0.3, 0.5, 0.68, 0.8, 0.88, 0.935, 0.968, 0.986, 0.996, 1])
_SAFETY = 1e-5
"""Added to each log bound. It is well over the rounding error at the row limit."""


@functools.lru_cache(maxsize=1024)
def noise_quantile(noise: Noise, draws: int, chance: float) -> float:
    """The sum of some draws of noise passes this with at most the given chance."""
    if noise.scale == 0 or draws == 0:
        return 0.0
    unit, budget = Noise(noise.law, 1.0), _SAFETY - math.log(chance)
    tilts = math.sqrt(2 * budget / (draws * unit.variance)) * np.geomspace(1 / 5, 5, 200)
    tilts = _short_of_one(tilts) if noise.law == "laplace" else tilts
    logs = draws * unit.log_mgf(tilts) + np.log(noise_factor(unit, tilts, draws))
    return noise.scale * max(float(((logs + budget) / tilts).min()), 0.0)


def _short_of_one(tilts: Floats) -> Floats:
    """Laplace noise has no moment generating function from a tilt of 1 on."""
    return floats(tilts / np.hypot(1, tilts))


class Range(NamedTuple):
    """What is known of a quantity, in each of several cases."""

    low: Floats
    high: Floats


class Summand(NamedTuple):
    """``weight * (Σ (y − mean) + Σ coefficient * noise)``, for independent y in [0, 1].

    Each array has a row for each case and one column. A bound holds throughout the ranges.
    """

    weight: Range
    mean: Range
    units: tuple[float, float]
    variance: Range
    """Of the sum of the y."""
    zero_one: bool
    """Whether every y is 0 or 1."""
    noise: Noise
    coefficients: Sequence[tuple[Range, Draws]]
    """The size of each coefficient, and how many draws it multiplies."""
    rounding: float = 0.0
    """How far fixed point may have moved each y. Their means then differ by up to twice that."""

    @property
    def spread(self) -> Floats:
        """The largest variance of the whole, before its weight."""
        squares = sum(draws * size.high**2 for size, draws in self.coefficients)
        return floats(self.variance.high + self.noise.variance * squares)

    @property
    def rise(self) -> Floats:
        """The most that one y can exceed its own mean."""
        return floats(np.maximum(1 - self.mean.low + 2 * self.rounding, 1e-12))


def tail_quantile(parts: Sequence[Summand], level: float) -> Floats:
    """For each case, a value that the sum of independent parts attains with chance ≤ ``level``."""
    budget = _SAFETY - math.log(level)
    tilts = _tilts(parts, budget)
    data = floats(sum(_log_mgf(part, tilts * part.weight.high) for part in parts))
    bias, gaussian, factor = floats(0.0), floats(0.0), floats(1.0)
    counts: list[ScaledCount] = []
    noises: list[tuple[Floats, Draws]] = []
    for part in parts:
        low, high = tilts * part.weight.low, tilts * part.weight.high
        counts += [_count(part, low, high)] if part.zero_one else []
        for size, draws in part.coefficients if part.noise.scale else ():
            bias = bias + draws * part.noise.log_mgf(high * size.high)
            noises.append((part.noise.variance * (low * size.low) ** 2, draws))
            if part.noise.law == "gaussian":
                gaussian = gaussian + draws * noises[-1][0]
            else:
                factor = np.minimum(factor, noise_factor(part.noise, low * size.low, draws))
    factor = np.minimum(factor, normal_factor(np.sqrt(gaussian)))
    factor = np.minimum(factor, count_factor(counts, noises))
    logs = _over_variances(parts, tilts, data, gaussian, factor)
    return floats(((logs + bias + budget) / tilts).min(axis=-1, keepdims=True))


def _tilts(parts: Sequence[Summand], budget: float) -> Floats:
    """Values of λ around the best for a normal sum. Their choice affects width alone."""
    spread = sum(p.weight.high**2 * (p.spread + p.rise**2 * budget / 8) for p in parts)
    tilts = np.sqrt(2 * budget / floats(spread)) * _TILTS
    scales = [
        part.weight.high * size.high * part.noise.scale
        for part in parts
        for size, _ in part.coefficients
        if part.noise.law == "laplace"
    ]
    widest = functools.reduce(np.maximum, scales, floats(1e-100))
    return floats(_short_of_one(tilts * widest) / widest)


def _log_mgf(part: Summand, tilts: Floats) -> Floats:
    """The two-point law with this variance and rise is the worst, as in Bennett's inequality."""
    units = max(part.units[1], 1)
    variance, rise = part.variance.high / units, part.rise
    chance = variance / (variance + rise**2)
    gain = chance * np.expm1(tilts * rise) + (1 - chance) * np.expm1(-tilts * variance / rise)
    return floats(units * np.log1p(gain))


def _count(part: Summand, low: Floats, high: Floats) -> ScaledCount:
    """The sum of a part's zeros and ones, under any tilt in a range."""

    def variance(mean: Floats, tilts: Floats) -> Floats:
        zeros = (1 - mean) * np.exp(-np.minimum(tilts, 300))
        return floats(mean * zeros / (mean + zeros) ** 2)

    least = np.minimum(variance(part.mean.low, low), variance(part.mean.high, high))
    return ScaledCount(part.units[0] * least, low, high)


def _over_variances(
    parts: Sequence[Summand], tilts: Floats, data: Floats, gaussian: Floats, factor: Floats
) -> Floats:
    """The largest K + log m of the data's terms, over every variance that they may have.

    A smaller variance spoils the normal approximation, but by Bennett's inequality it lowers K.
    """
    least = floats(sum(p.weight.low**2 * p.variance.low for p in parts))
    most = floats(sum(p.weight.high**2 * p.variance.high for p in parts))
    cuts = _VARIANCE_CUTS[[0, -1]] if all(p.zero_one for p in parts) else _VARIANCE_CUTS
    variances = (least + (most - least) * cuts[:, None, None]) * tilts**2
    step = tilts * functools.reduce(np.maximum, [p.weight.high for p in parts])
    rise = tilts * functools.reduce(np.maximum, [p.weight.high * p.rise for p in parts])
    rise = np.maximum(rise, 1e-3)
    bennett = variances[1:] * ((np.expm1(rise) - rise) / rise**2)
    # Tilting a term whose range is `step` shrinks its variance by exp(−step) at most.
    deviation = np.maximum(np.sqrt(variances[:-1] * np.exp(-step) + gaussian), 1e-100)
    factors = np.minimum(berry_esseen_factor(deviation, step), factor)
    logs = np.minimum(data, bennett) + np.log(factors)
    return floats(logs.max(axis=0))
