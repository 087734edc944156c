"""Mixtures of bets against the null mean ≤ θ, for values in [0, 1].

A bet λ in [0, 1/θ) multiplies the wealth by 1 + λ(y − θ). Bets and weights depend on public inputs
only. A strategy takes θ of any shape, and adds a last axis with one entry for each bet.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats, log_sum_exp

MIN_NULL_MEAN = 2.0**-30
"""Bets grow as 1/θ, so they are sized for a null mean of at least this."""

SMALLEST_BET = 3e-4
"""Roughly the best bet for 5 × 10⁸ fair coins. Half of it suits the largest table allowed."""

LARGEST_STAKE = 0.9
"""The largest λθ, which is the fraction of the wealth that one unit can lose."""

MAX_PAYOFF_TIMES_SCALE = 0.7
"""A cap on |c|·b, where c is the log of one unit's factor in the wealth and b is the scale of
Laplace noise. The bias log E exp(c·noise) is infinite if |c|·b ≥ 1."""

_GRID_POINTS, _FIXED_GRID_POINTS = 32, 24
"""More bets come closer to the best one, but mixing k of them lowers log E by up to log k."""
_HEDGE_WEIGHT = 0.02
_BOUNDED_VARIANCES = np.geomspace(1, 1 / 100, 12)
"""Guesses at a bounded column's variance, as multiples of its maximum θ(1 − θ)."""
_BINARY_VARIANCES = floats([1.3, 1, 1 / 1.3])
"""A binary column's variance is known, so these allow only for an error in the expected size."""


class Mixture(NamedTuple):
    bets: Floats
    log_weights: Floats
    """One log weight for each bet, the same at every θ. The weights add up to 1."""


@attrs.frozen(repr=False)
class Bets:
    """A mixture of bets, for the ``bets=`` of a test. Build one with `Bets.uniform`.

    For values y that are rescaled to [0, 1] and the null mean θ, a bet λ gives the e-value ∏(1 +
    λ(y − θ)). A mixture averages this over several bets.

    Attributes
    ----------
    c : float
        The largest share of the e-value that one unit can remove.
    points : int
        The number of bets.
    """

    c: float
    points: int = 100

    def __attrs_post_init__(self) -> None:
        _checks.probability(self.c, "c")
        _checks.count(self.points, "points", 1_000, least=2)

    @classmethod
    def uniform(cls, c: float, points: int = 100) -> Bets:
        """Bets equally spaced from 0 to c/θ, or from −c/(1 − θ) for two sides.

        Parameters
        ----------
        c : float
            The largest share of the e-value that one unit can remove, strictly between 0 and 1. A
            smaller ``c`` needs less noise, and gathers evidence more slowly.
        points : int, default 100
            The number of bets, from 2 to 1,000.

        Returns
        -------
        Bets

        Examples
        --------
        >>> Bets.uniform(c=0.2)
        Bets.uniform(c=0.2, points=100)
        """
        return cls(_checks.real(c, "c"), _checks.count(points, "points", 1_000, least=2))

    def __repr__(self) -> str:
        return f"Bets.uniform(c={self.c}, points={self.points})"


class Wagers(NamedTuple):
    """The wealth of several ways of betting, each called a *wager*. Their weighted average is the
    e-value, and a monitor multiplies each one's wealth over the batches."""

    log_wealth: Floats
    log_weights: Floats

    @classmethod
    def single(cls, log_e: float) -> Wagers:
        return cls(floats([log_e]), floats([0.0]))

    @classmethod
    def mixture_of(cls, mixed: Sequence[Wagers], weights: Sequence[float] | None = None) -> Wagers:
        """Mix several mixtures, in proportion to the weights or else equally."""
        amounts = np.ones(len(mixed)) if weights is None else floats(weights)
        kept = [(p, math.log(w / amounts.sum())) for p, w in zip(mixed, amounts, strict=True) if w]
        return cls(
            np.concatenate([each.log_wealth for each, _ in kept]),
            np.concatenate([each.log_weights + log_weight for each, log_weight in kept]),
        )

    @property
    def log_e(self) -> float:
        return float(log_sum_exp(self.log_wealth + self.log_weights))


def _equal_weights(bets: Floats) -> Mixture:
    return Mixture(bets, np.full(bets.shape[-1], -math.log(bets.shape[-1])))


@attrs.frozen
class GridBets:
    """The caller's bets, or else a geometric grid that favours no sample size or effect size."""

    bets: Bets | None = None

    def at(self, theta: Floats) -> Mixture:
        theta = np.maximum(theta, MIN_NULL_MEAN)[..., None]
        if self.bets is not None:
            return _equal_weights(np.linspace(0, self.bets.c, self.bets.points) / theta)
        span = LARGEST_STAKE / theta / SMALLEST_BET
        return _equal_weights(floats(SMALLEST_BET * span ** np.linspace(0, 1, _GRID_POINTS)))


@attrs.frozen
class TunedBets:
    """Bets near λ = √(2·log(2/level)/variance), which rejects soonest by Chernoff's bound.

    The variance is that of a sum over ``size`` units, with its noise.
    """

    size: int
    level: float
    noise: Noise
    bounded: bool
    """True for a bounded column, whose variance is unknown, and false for a binary one."""

    def at(self, theta: Floats) -> Mixture:
        mean = np.clip(theta, MIN_NULL_MEAN, 1 - MIN_NULL_MEAN)[..., None]
        multiples = _BOUNDED_VARIANCES if self.bounded else _BINARY_VARIANCES
        squares = mean**2 + (1 - mean) ** 2
        if self.bounded:
            squares = squares + (0.5 - mean) ** 2
        variance = self.size * multiples * mean * (1 - mean) + self.noise.variance * squares
        bets = np.minimum(np.sqrt(2 * math.log(2 / self.level) / variance), LARGEST_STAKE / mean)
        if self.noise.law == "laplace":
            payoff = MAX_PAYOFF_TIMES_SCALE / self.noise.scale
            bets = np.minimum(bets, np.minimum(-math.expm1(-payoff) / mean, payoff / (1 - mean)))
        return _equal_weights(floats(bets))


@attrs.frozen
class HedgedBets:
    """Tuned bets, with a small weight on the default grid so that a far null is still rejected."""

    tuned: TunedBets

    def at(self, theta: Floats) -> Mixture:
        main, hedge = self.tuned.at(theta), GridBets().at(theta)
        weights = main.log_weights + math.log1p(-_HEDGE_WEIGHT)
        weights = np.append(weights, hedge.log_weights + math.log(_HEDGE_WEIGHT))
        return Mixture(np.concatenate([main.bets, hedge.bets], axis=-1), weights)


@attrs.frozen
class FixedGridBets:
    """Bets that do not depend on θ, so that two arms can place them together."""

    scale: float = 1.0

    def at(self, theta: Floats) -> Mixture:
        grid = np.geomspace(SMALLEST_BET, LARGEST_STAKE, _FIXED_GRID_POINTS)
        return _equal_weights(floats(self.scale * grid))


Strategy: TypeAlias = GridBets | TunedBets | HedgedBets | FixedGridBets
