"""Log payoffs that are linear in a tally, so that one noisy tally serves every null.

A unit with the value y in [0, 1] adds features φ(y) ≥ 0, which sum to 1, to the tally T. For a bet
λ against mean ≤ θ, the payoffs c satisfy c·φ(y) ≤ log(1 + λ(y − θ)), so exp(c·T) is an e-value.
Noise with log moment generating function ψ is paid for by subtracting Σ ψ(c).
"""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.strategies import Strategy, Wagers


def linear(theta: Floats, bets: Floats) -> list[Floats]:
    """Payoffs for φ = (1 − y, y). They are exact at 0 and 1, and below the concave log between."""
    return [np.log1p(-bets * theta), np.log1p(bets * (1 - theta))]


def quadratic(theta: Floats, bets: Floats) -> list[Floats]:
    """Payoffs for φ = ((1 − y)², 2y(1 − y), y²).

    They are the Bernstein coefficients of λ(y − θ) − κ(y − θ)², which touches log(1 + λ(y − θ)) at
    y = 0 and y = θ, and lies below it elsewhere on [0, 1].
    """
    stake = bets * theta
    safe = np.maximum(stake, 1e-3)
    # For small stakes the exact ratio cancels badly, and this series bounds it from above.
    ratio = np.where(
        stake < 1e-3, 0.5 + stake * (1 + stake) / 3, -(np.log1p(-safe) + safe) / safe**2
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
    """All that is public about a tally."""

    features: int
    noise: Noise
    rounding: float

    def table(self, theta: Floats, bets: Floats) -> PayoffTable:
        """Against mean ≤ θ."""
        payoffs = (linear if self.features == 2 else quadratic)(
            theta[..., None] + self.rounding, bets
        )
        return PayoffTable(payoffs, [self.noise.log_mgf(payoff) for payoff in payoffs])


@attrs.frozen(eq=False)
class NoisyTally:
    """Two or three sums of features, and the noise in them."""

    sums: tuple[float, ...]
    noise: Noise
    draws: tuple[int, ...]
    """How many independent draws of the noise each sum holds."""
    rounding: float = 0.0
    """How far fixed point may have moved the mean. Every null is widened by this much."""

    def mirrored(self) -> NoisyTally:
        """The tally of 1 − y, which turns mean ≥ θ into mean ≤ 1 − θ."""
        return attrs.evolve(self, sums=self.sums[::-1], draws=self.draws[::-1])

    def log_wealth(self, table: PayoffTable) -> Floats:
        """The log e-value of each bet in a table. It is −inf where the bias is infinite."""
        total = floats(0.0)
        for payoff, bias, value, draws in zip(*table, self.sums, self.draws, strict=True):
            total = total + payoff * value - (draws * bias if draws else 0.0)
        return total

    @property
    def form(self) -> TallyShape:
        return TallyShape(len(self.sums), self.noise, self.rounding)

    def wagers(self, theta: float, strategy: Strategy) -> Wagers:
        """Every bet of a mixture against mean ≤ θ."""
        bets, log_weights = strategy.at(floats(theta + self.rounding))
        return Wagers(self.log_wealth(self.form.table(floats(theta), bets)), log_weights)
