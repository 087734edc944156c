"""Upper bounds on the missing factor, by which Chernoff's bound overstates a tail.

Let L be a log e-value, and Q its distribution tilted by exp(L). Then P(L ≥ u) ≤ m·exp(−u), where m
= sup over x of E_Q[exp(x − L); L ≥ x] is the *missing factor* (Talagrand 1995). Chernoff's bound
takes m = 1, while a normal L has m near 0.16 at the level 0.025. Independent terms stay independent
under Q, so the m of any subset of the terms bounds that of L.

The bounds are Lemmas F4 and F5 of ``docs/method-fixed-sample.md``.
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
"""A positive number of noise draws: either one for all cases, or a column with one for each."""

BERRY_ESSEEN = 0.56
"""The Berry–Esseen constant for terms that are not identically distributed (Shevtsova 2010)."""

_CENTRAL_DEVIATIONS = 3.6
"""The Fourier integral is first split where a normal |φ| is exp(−3.6²/2). Any split is valid."""


@functools.cache
def _normal_factors() -> tuple[Floats, Floats]:
    """Tabulate G(τ) = φ(τ − w)/τ, the missing factor of a normal L with standard deviation τ."""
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

    Here τ is a lower bound on the standard deviation under Q, and r bounds the range of each term.
    A normal term counts as many tiny ones. The 2 is the total variation of the integrand.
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
    """Lemma F5: bound m by Fourier inversion, as m ≤ (1/π) ∫ |φ(t)|/√(1 + t²) dt over t > 0.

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
    cut = np.minimum(_CENTRAL_DEVIATIONS / np.sqrt(variance(floats(0.0))), half_period)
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
    far = (
        damping
        * (1 + 2 / (largest_variance * half_period**2))
        * functools.reduce(np.minimum, periods)
    )
    return floats((near + middle + far) / math.pi)
