"""Upper quantiles of a sum of independent bounded terms plus noise, valid at every sample size.

Let S be the sum, and K its log moment generating function. For a *tilt* λ > 0, put L = λS, and let
Q be the distribution tilted by exp(L). Then

    P(S ≥ t) ≤ m·exp(K(λ) − λt),  where m = sup over x of E_Q[exp(x − L); L ≥ x].

Chernoff's bound takes m = 1, while a normal L has m near 0.16 at the level 0.025, so Talagrand
(1995) calls m the *missing factor*. Independent terms stay independent under Q, so the m of any
subset of the terms bounds that of L. Every λ bounds the same tail, so the best of any grid of tilts
may be taken, even if the grid depends on the data. The functions named ``…_factor`` bound m. Below,
φ is a characteristic function under Q. For the lemmas, see "The tail" in
``docs/method-fixed-sample.md``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats

Draws: TypeAlias = int | NDArray[np.int64]
"""A positive number of noise draws: one number, or one for each row of a `Summand`."""

BERRY_ESSEEN = 0.56
"""The Berry–Esseen constant for terms that are not identically distributed (Shevtsova 2010)."""
_CENTRAL_SDS = 3.6
"""The Fourier integral is first split where a normal |φ| is exp(−3.6²/2). Any split is valid."""
_TILTS = np.geomspace(1 / 5, 4, 20)
"""The tilts that are tried, as multiples of the best tilt for a normal sum."""
_NOISE_TILTS = np.geomspace(1 / 5, 5, 200)
"""The tilts for noise alone. The result is cached, so a finer grid costs little."""
_VARIANCE_GRID = floats([0, 0.05, 0.15, 0.3, 0.5, 0.68, 0.8, 0.88, 0.935, 0.968, 0.986, 0.996, 1])
"""Fractions of the way up the range of variances, finest near the top, where K is largest."""
_LOG_SAFETY_TERM = 1e-5
"""Added to each log tail bound. It far exceeds the floating-point error at the row limit."""


@functools.lru_cache(maxsize=1024)
def noise_quantile(noise: Noise, draws: int, level: float) -> float:
    """Return a t such that a sum of independent noise draws exceeds t with probability ≤ level."""
    if noise.scale == 0 or draws == 0:
        return 0.0
    standard, log_inverse_level = Noise(noise.law, 1.0), _LOG_SAFETY_TERM - math.log(level)
    tilts = math.sqrt(2 * log_inverse_level / (draws * standard.variance)) * _NOISE_TILTS
    tilts = feasible_tilts(standard, tilts)
    logs = draws * standard.log_mgf(tilts) + np.log(noise_factor(standard, tilts, draws))
    return noise.scale * max(float(((logs + log_inverse_level) / tilts).min()), 0.0)


def feasible_tilts(noise: Noise, tilts: Floats, largest: Floats | float = 1.0) -> Floats:
    """Shrink tilts smoothly, so that noise with coefficients up to ``largest`` has a finite K."""
    if noise.law != "laplace":
        return tilts
    return floats(tilts / np.hypot(1, tilts * (noise.scale * largest)))


class Range(NamedTuple):
    """Elementwise lower and upper bounds on a quantity."""

    low: Floats
    high: Floats


def chernoff_mean_bounds(
    observed: Floats, term_bound: Floats, tilts: Floats, penalty: Floats
) -> Range:
    """Bound the mean q of a noisy sum Q of independent terms in [0, r], where r is ``term_bound``.

    Chernoff's bound (Lemma 3 of ``docs/method-cells.md``) gives, at the best λ on the last axis,

        (λQ − penalty)·r/(exp(λr) − 1) ≤ q ≤ (λQ + penalty)·r/(1 − exp(−λr)).

    Each side fails with probability at most δ if the penalty is log(1/δ) plus the log moment
    generating function of the noise at λ.
    """
    low = (tilts * observed - penalty) * term_bound / np.expm1(tilts * term_bound)
    high = (tilts * observed + penalty) * term_bound / -np.expm1(-tilts * term_bound)
    return Range(np.maximum(low.max(axis=-1), 0), np.maximum(high.min(axis=-1), 0))


class Summand(NamedTuple):
    """Bounds on one term of a statistic: weight·(Σ (y − mean) + Σ coefficient·noise).

    The y are independent and lie in [0, 1]. Each array has one column, and a row for each *case*: a
    set of ranges that gets its own bound. A tail bound holds for all values within the ranges.
    """

    weight: Range
    mean: Range
    size_range: tuple[float, float]
    """The smallest and the largest possible number of units."""
    variance: Range
    """The variance of Σ y."""
    zero_one: bool
    """True if every y is 0 or 1, which allows a smaller missing factor."""
    noise: Noise
    coefficients: Sequence[tuple[Range, Draws]]
    """The absolute value of each noise coefficient, and the number of draws that it multiplies."""
    rounding: float = 0.0
    """The fixed-point error in each y. The units' means may differ by up to twice this."""

    @property
    def max_variance(self) -> Floats:
        """An upper bound on the variance of data and noise together, before weighting."""
        squares = sum(draws * each.high**2 for each, draws in self.coefficients)
        return floats(self.variance.high + self.noise.variance * squares)

    @property
    def max_above_mean(self) -> Floats:
        """An upper bound on y − E y for one unit."""
        return floats(np.maximum(1 - self.mean.low + 2 * self.rounding, 1e-12))


def tail_quantile(summands: Sequence[Summand], level: float) -> Floats:
    """For each case, return a t with P(S ≥ t) ≤ level, where S is the sum of the summands.

    The result is the minimum over the tilts λ of (K(λ) + log m + log(1/level))/λ, with an upper
    bound in place of K, and the smallest of the available bounds in place of m.
    """
    log_inverse_level = _LOG_SAFETY_TERM - math.log(level)
    tilts = _tilts(summands, log_inverse_level)
    data_log_mgf = floats(
        sum(_bennett_log_mgf(each, tilts * each.weight.high) for each in summands)
    )
    noise_log_mgf, gaussian_variance, factor = floats(0.0), floats(0.0), floats(1.0)
    counts: list[ScaledCount] = []
    noises: list[tuple[Floats, Draws]] = []
    for each in summands:
        low, high = tilts * each.weight.low, tilts * each.weight.high
        if each.zero_one:
            counts.append(_tilted_count(each, low, high))
        if not each.noise.scale:
            continue
        for coefficient, draws in each.coefficients:
            noise_log_mgf = noise_log_mgf + draws * each.noise.log_mgf(high * coefficient.high)
            noises.append((each.noise.variance * (low * coefficient.low) ** 2, draws))
            if each.noise.law == "gaussian":
                gaussian_variance = gaussian_variance + draws * noises[-1][0]
            else:
                factor = np.minimum(factor, noise_factor(each.noise, low * coefficient.low, draws))
    factor = np.minimum(factor, normal_factor(np.sqrt(gaussian_variance)))
    factor = np.minimum(factor, count_factor(counts, noises))
    logs = _worst_over_variances(summands, tilts, data_log_mgf, gaussian_variance, factor)
    return floats(((logs + noise_log_mgf + log_inverse_level) / tilts).min(axis=-1, keepdims=True))


def _tilts(summands: Sequence[Summand], log_inverse_level: float) -> Floats:
    """Return tilts around the best one for a normal sum. They affect width and not validity."""
    variance = sum(
        p.weight.high**2 * (p.max_variance + p.max_above_mean**2 * log_inverse_level / 8)
        for p in summands
    )
    tilts = np.sqrt(2 * log_inverse_level / floats(variance)) * _TILTS
    scales = [
        summand.weight.high * coefficient.high * summand.noise.scale
        for summand in summands
        for coefficient, _ in summand.coefficients
        if summand.noise.law == "laplace"
    ]
    largest_scale = functools.reduce(np.maximum, scales, floats(1e-100))
    scaled = tilts * largest_scale  # Laplace noise has a finite K only while this is below 1
    return floats(scaled / np.hypot(1, scaled) / largest_scale)


def _bennett_log_mgf(summand: Summand, tilts: Floats) -> Floats:
    """Bound log E exp(λ Σ (y − mean)) for each tilt λ (Lemma F3).

    As in Bennett's inequality, the worst distribution with a given variance and a given largest
    excess over the mean has two points.
    """
    units = max(summand.size_range[1], 1)
    variance, above_mean = summand.variance.high / units, summand.max_above_mean
    probability = variance / (variance + above_mean**2)
    at_top, at_bottom = (np.expm1(tilts * above_mean), np.expm1(-tilts * variance / above_mean))
    return floats(units * np.log1p(probability * at_top + (1 - probability) * at_bottom))


def _tilted_count(summand: Summand, low: Floats, high: Floats) -> ScaledCount:
    """Bound the variance of a sum of zeros and ones from below, over tilts from low to high."""

    def variance(mean: Floats, tilts: Floats) -> Floats:
        zeros = (1 - mean) * np.exp(-np.minimum(tilts, 300))
        return floats(mean * zeros / (mean + zeros) ** 2)

    least = np.minimum(variance(summand.mean.low, low), variance(summand.mean.high, high))
    return ScaledCount(summand.size_range[0] * least, low, high)


def _worst_over_variances(
    summands: Sequence[Summand],
    tilts: Floats,
    data_log_mgf: Floats,
    gaussian_variance: Floats,
    factor: Floats,
) -> Floats:
    """Bound K + log m for the data's terms, over every variance that they may have.

    A smaller variance v weakens the Berry–Esseen bound on m, but lowers Bennett's bound K ≤
    vλ²(exp(b) − 1 − b)/b², where b is λ times the largest y − E y. So each segment of the grid
    takes K at its largest variance, and m at its smallest.
    """
    least = floats(sum(p.weight.low**2 * p.variance.low for p in summands))
    most = floats(sum(p.weight.high**2 * p.variance.high for p in summands))
    grid = _VARIANCE_GRID[[0, -1]] if all(p.zero_one for p in summands) else _VARIANCE_GRID
    variances = (least + (most - least) * grid[:, None, None]) * tilts**2
    term_range = tilts * functools.reduce(np.maximum, [p.weight.high for p in summands])
    b = tilts * functools.reduce(np.maximum, [p.weight.high * p.max_above_mean for p in summands])
    b = np.maximum(b, 1e-3)
    bennett = variances[1:] * ((np.expm1(b) - b) / b**2)
    # Tilting a term of range r multiplies its variance by at least exp(−r).
    deviation = np.sqrt(variances[:-1] * np.exp(-term_range) + gaussian_variance)
    factors = np.minimum(berry_esseen_factor(np.maximum(deviation, 1e-100), term_range), factor)
    logs = np.minimum(data_log_mgf, bennett) + np.log(factors)
    return floats(logs.max(axis=0))


# The rest are the bounds on the missing factor, from Lemmas F4 and F5.


@functools.cache
def _normal_factors() -> tuple[Floats, Floats]:
    """Tabulate G(τ) = pdf(τ − w)/τ, the missing factor of a normal L with standard deviation τ."""
    from scipy import special

    # The maximising x lies w standard deviations above the untilted mean, where τ is the normal
    # hazard at w. The factor 1 + 1e-9 covers floating-point error.
    w = np.concatenate([np.arange(-6, 12, 1 / 512), np.geomspace(12, 200, 2000)])
    tau = math.sqrt(2 / math.pi) / special.erfcx(w / math.sqrt(2))
    factors = np.exp(-((tau - w) ** 2) / 2) / (tau * math.sqrt(2 * math.pi))
    return floats(tau), floats(np.append(1, np.minimum(factors * (1 + 1e-9), 1)))


def normal_factor(deviation: ArrayLike) -> Floats:
    """Bound the missing factor of a normal L. The bound decreases in the standard deviation."""
    deviations, factors = _normal_factors()
    return factors[np.searchsorted(deviations, deviation, side="right")]


def noise_factor(noise: Noise, coefficient: ArrayLike, draws: Draws = 1) -> Floats:
    """Bound the missing factor of ``coefficient`` times a sum of noise draws.

    One Laplace draw of scale b < 1 has m = (1 − b)(2b/(1 + b))^b. The bound decreases in
    |coefficient|, so a lower bound on the coefficient may be passed.
    """
    from scipy import special

    scale = floats(np.abs(coefficient)) * noise.scale
    if noise.law == "gaussian":
        return normal_factor(scale * np.sqrt(draws))
    b = np.clip(scale, 1e-300, 1 - 1e-12)
    one_draw = (1 - b) * (2 * b / (1 + b)) ** b
    # The factor is at most the tilted density's peak, which Fourier inversion bounds.
    peak = np.exp(special.gammaln(draws - 0.5) - special.gammaln(draws)) / (2 * math.sqrt(math.pi))
    several = np.where(draws > 1, peak * np.sqrt(1 - b * b) / b, 1.0)
    return floats(np.minimum(one_draw, several))


def berry_esseen_factor(deviation: Floats, term_range: Floats) -> Floats:
    """Bound the missing factor of a sum of bounded terms: m ≤ G(τ) + 2·0.56·r/τ.

    Here G is `normal_factor`, τ is a lower bound on the standard deviation under Q, and r bounds
    the range of each term. A normal term counts as many tiny ones. The 2 is the total variation of
    the integrand.
    """
    return floats(normal_factor(deviation) + 2 * BERRY_ESSEEN * term_range / deviation)


class ScaledCount(NamedTuple):
    """A sum of independent zeros and ones, times a coefficient from ``low`` to ``high``."""

    variance: Floats
    """A lower bound on the variance of the count under Q, before the coefficient is applied."""
    low: Floats
    high: Floats


def count_factor(counts: Sequence[ScaledCount], noises: Sequence[tuple[Floats, Draws]]) -> Floats:
    """Bound the missing factor of a sum of counts and noise.

    Each of ``noises`` is a lower bound on the variance of one draw, and the number of draws. A
    count with variance v has a characteristic function of modulus at most exp(−v(1 − cos t)), so
    each of its values has a probability of at most exp(−v)·I₀(v). With the coefficient λ, a
    geometric series gives m ≤ exp(−v)·I₀(v)/(1 − exp(−λ)).
    """
    from scipy import special

    peaks = [floats(special.i0e(count.variance)) for count in counts]
    factors = [peak / -np.expm1(-count.low) for peak, count in zip(peaks, counts, strict=True)]
    if counts and noises:
        factors.append(_fourier_factor(counts, peaks, noises))
    return floats(functools.reduce(np.minimum, factors, floats(1.0)))


def _fourier_factor(
    counts: Sequence[ScaledCount], peaks: Sequence[Floats], noises: Sequence[tuple[Floats, Draws]]
) -> Floats:
    """Bound m by Fourier inversion, as m ≤ (1/π) ∫ |φ(t)|/√(1 + t²) dt over t > 0 (Lemma F5).

    The integral is split into three segments. Under Q, a Gaussian or Laplace draw with variance s²
    has |φ(t)| ≤ 1/(1 + s²t²/2). ``peaks`` bounds the largest point mass of each count.
    """
    from scipy import special

    def variance(up_to: Floats) -> Floats:
        """Return a v for which |φ(t)| ≤ exp(−vt²/2) for all t ≤ ``up_to``."""
        data = (c.variance * c.low**2 * (1 - (c.high * up_to) ** 2 / 12) for c in counts)
        noise = (draws * each / (1 + each * up_to**2 / 2) for each, draws in noises)
        return floats(sum(data) + sum(noise) + 1e-100)

    half_period = math.pi / functools.reduce(np.maximum, [count.high for count in counts])
    cut = np.minimum(_CENTRAL_SDS / np.sqrt(variance(floats(0.0))), half_period)
    central_variance = variance(cut)
    near = special.k0e(central_variance / 4) / 2
    # Up to half a period of the fastest cosine, every bound on |φ| is decreasing.
    middle = np.exp(-central_variance * cut**2 / 2) * np.log(half_period / cut)
    # Beyond it the noise falls as 1/t², and one count is averaged over each of its periods.
    largest_variance = functools.reduce(np.maximum, [each for each, _ in noises], floats(1e-100))
    damping = np.exp(-sum(draws * np.log1p(each * half_period**2 / 2) for each, draws in noises))
    periods = [
        p * (2 * math.pi / (c.low * half_period) + 0.5) for p, c in zip(peaks, counts, strict=True)
    ]
    far = damping * (1 + 2 / (largest_variance * half_period**2))
    far = far * functools.reduce(np.minimum, periods)
    return floats((near + middle + far) / math.pi)
