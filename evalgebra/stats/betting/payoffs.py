"""Log payoffs that are linear in a tally, so that one noisy tally serves every null.

A unit with the value y in [0, 1] adds features φ(y) ≥ 0, which sum to 1, to the tally T. For a bet
λ against mean ≤ θ, the payoffs c satisfy c·φ(y) ≤ log(1 + λ(y − θ)), so exp(c·T) is an e-value. If
the noise has the log moment generating function ψ, subtracting the *bias* Σ ψ(c) keeps it one. See
"One release for every null" in ``docs/method.md``.
"""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.strategies import Strategy, Wagers

_SERIES_BELOW = 1e-3
"""For a smaller λθ the formula for κ cancels badly, so a series bounds it from above."""


def linear(theta: Floats, bets: Floats) -> list[Floats]:
    """The payoffs for φ = (1 − y, y). They are exact at 0 and 1, and by concavity safe between."""
    return [np.log1p(-bets * theta), np.log1p(bets * (1 - theta))]


def quadratic(theta: Floats, bets: Floats) -> list[Floats]:
    """The payoffs for φ = ((1 − y)², 2y(1 − y), y²).

    They are the Bernstein coefficients of λ(y − θ) − κ(y − θ)², with κ = (−log(1 − λθ) − λθ)/θ².
    This equals log(1 + λ(y − θ)) at y = 0 and y = θ, and lies below it elsewhere on [0, 1].
    """
    stake = bets * theta
    safe = np.maximum(stake, _SERIES_BELOW)
    ratio = np.where(
        stake < _SERIES_BELOW, 0.5 + stake * (1 + stake) / 3, -(np.log1p(-safe) + safe) / safe**2
    )
    kappa = ratio * bets**2
    return [
        -stake - kappa * theta**2,
        bets * (0.5 - theta) + kappa * theta * (1 - theta),
        bets * (1 - theta) - kappa * (1 - theta) ** 2,
    ]


class PayoffTable(NamedTuple):
    """For each feature, the payoff of each bet against each null, and the bias that it needs."""

    payoffs: list[Floats]
    biases: list[Floats]


class TallyShape(NamedTuple):
    """The public description of a tally, which is all that its payoffs depend on."""

    features: int
    noise: Noise
    rounding: float

    def table(self, theta: Floats, bets: Floats) -> PayoffTable:
        """The payoffs and biases of the bets against mean ≤ θ, with θ widened for rounding."""
        payoffs_at = linear if self.features == 2 else quadratic
        payoffs = payoffs_at(theta[..., None] + self.rounding, bets)
        return PayoffTable(payoffs, [self.noise.log_mgf(payoff) for payoff in payoffs])


@attrs.frozen(eq=False)
class NoisyTally:
    """The two or three noisy sums of the features of one slice."""

    sums: tuple[float, ...]
    noise: Noise
    draws: tuple[int, ...]
    """The number of independent noise draws in each sum."""
    rounding: float = 0.0
    """An upper bound on the fixed-point error in the mean. Every null is widened by this much."""

    def mirrored(self) -> NoisyTally:
        """The tally of 1 − y, which turns mean ≥ θ into mean ≤ 1 − θ."""
        return attrs.evolve(self, sums=self.sums[::-1], draws=self.draws[::-1])

    def log_wealth(self, table: PayoffTable) -> Floats:
        """The log e-value c·T − Σ ψ(c) of each bet, which is −∞ if the bias is infinite."""
        total = floats(0.0)
        for payoff, bias, value, draws in zip(*table, self.sums, self.draws, strict=True):
            total = total + payoff * value - (draws * bias if draws else 0.0)
        return total

    @property
    def shape(self) -> TallyShape:
        return TallyShape(len(self.sums), self.noise, self.rounding)

    def wagers(self, theta: float, strategy: Strategy) -> Wagers:
        """The wealth of each of the strategy's bets against mean ≤ θ."""
        bets, log_weights = strategy.at(floats(theta + self.rounding))
        return Wagers(self.log_wealth(self.shape.table(floats(theta), bets)), log_weights)
