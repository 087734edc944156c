"""By how much Markov's inequality overstates a tail.

For a log e-value L, and Q its law tilted by exp(L), P(L ≥ u) ≤ m · exp(−u), where the *missing
factor* m is the largest value over x of E_Q[exp(x − L); L ≥ x]. Markov's inequality takes m = 1,
and a normal L has m near 0.17 at the usual level. Independent terms stay so under Q, so the m of
some of L's terms bounds that of L. Each function here bounds m from above.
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
"""A number of draws of noise, at least 1: the same in every case, or a column of them."""

BERRY_ESSEEN = 0.56
"""For independent terms that need not have one law."""


@functools.cache
def _normal_factors() -> tuple[Floats, Floats]:
    from scipy import special

    # The best threshold lies w deviations above the untilted mean, where τ is the hazard at w.
    w = np.concatenate([np.arange(-6, 12, 1 / 512), np.geomspace(12, 200, 2000)])
    tau = math.sqrt(2 / math.pi) / special.erfcx(w / math.sqrt(2))
    factors = np.exp(-((tau - w) ** 2) / 2) / (tau * math.sqrt(2 * math.pi))
    return floats(tau), floats(np.append(1, np.minimum(factors * (1 + 1e-9), 1)))


def normal_factor(deviation: ArrayLike) -> Floats:
    """The missing factor of a normal L. It falls as the deviation grows."""
    deviations, factors = _normal_factors()
    return factors[np.searchsorted(deviations, deviation, side="right")]


def noise_factor(noise: Noise, coefficient: ArrayLike, draws: Draws = 1) -> Floats:
    """The missing factor of some draws of noise times ``coefficient``, which it falls with."""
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


def berry_esseen_factor(deviation: Floats, step: Floats) -> Floats:
    """For a sum with at least this deviation under Q, whose terms each span at most ``step``.

    A normal term counts as many tiny ones. The integrand jumps to 1 and falls back to 0, so the
    distance between the distribution functions is paid twice.
    """
    return floats(normal_factor(deviation) + 2 * BERRY_ESSEEN * step / deviation)


class ScaledCount(NamedTuple):
    """A sum of independent zeros and ones, times a coefficient from ``low`` to ``high``."""

    variance: Floats
    """At least this, under Q and before the coefficient."""
    low: Floats
    high: Floats


def count_factor(counts: Sequence[ScaledCount], noises: Sequence[tuple[Floats, Draws]]) -> Floats:
    """For counts plus noise, given as the least variance of a draw and the number of draws.

    A count's characteristic function is at most exp(−v(1 − cos t)) in modulus. Its mean over a
    period, exp(−v) I₀(v), therefore bounds the chance of each value.
    """
    from scipy import special

    peaks = [floats(special.i0e(count.variance)) for count in counts]
    factors = [peak / -np.expm1(-count.low) for peak, count in zip(peaks, counts, strict=True)]
    factors += [_smoothed(counts, peaks, noises)] if counts and noises else []
    return floats(functools.reduce(np.minimum, factors, floats(1.0)))


def _smoothed(
    counts: Sequence[ScaledCount], peaks: Sequence[Floats], noises: Sequence[tuple[Floats, Draws]]
) -> Floats:
    """By Fourier inversion, m ≤ ∫ |φ(t)| / √(1 + t²) dt / π over t > 0, taken in three stretches.

    Under Q, a draw of either law with the variance s² has |φ(t)| ≤ 1 / (1 + s²t²/2).
    """
    from scipy import special

    def variance(up_to: Floats) -> Floats:
        """A v for which |φ(t)| ≤ exp(−vt²/2) this far."""
        data = (c.variance * c.low**2 * (1 - (c.high * up_to) ** 2 / 12) for c in counts)
        noise = (draws * each / (1 + each * up_to**2 / 2) for each, draws in noises)
        return floats(sum(data) + sum(noise) + 1e-100)

    turn = math.pi / functools.reduce(np.maximum, [count.high for count in counts])
    cut = np.minimum(3.6 / np.sqrt(variance(floats(0.0))), turn)
    within = variance(cut)
    near = special.k0e(within / 4) / 2
    # Up to the first turn of a cosine, every bound on the modulus falls.
    middle = np.exp(-within * cut**2 / 2) * np.log(turn / cut)
    # Beyond it the noise falls as 1/t², and one count is averaged over each of its periods.
    widest = functools.reduce(np.maximum, [each for each, _ in noises], floats(1e-100))
    damping = np.exp(-sum(draws * np.log1p(each * turn**2 / 2) for each, draws in noises))
    periods = [p * (2 * math.pi / (c.low * turn) + 0.5) for p, c in zip(peaks, counts, strict=True)]
    far = damping * (1 + 2 / (widest * turn**2)) * functools.reduce(np.minimum, periods)
    return floats((near + middle + far) / math.pi)
