"""Log payoffs that are linear in a tally, so that one noisy tally serves every null.

A unit with the value y in [0, 1] adds features φ(y) ≥ 0, which sum to 1, to the tally T. For a bet
λ against mean ≤ θ, the payoffs c satisfy c·φ(y) ≤ log(1 + λ(y − θ)), so exp(c·T) is an e-value. If
the noise has the log moment generating function ψ, subtracting the *bias* Σ ψ(c) keeps it one. See
"One release for every null" in ``docs/method.md``.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.strategies import Strategy, Wagers
from evalgebra.stats.noisy_tally import NoisyTally

_SERIES_BELOW = 1e-3
"""For a smaller λθ the formula for κ cancels badly, so a series bounds it from above."""


def linear_payoffs(theta: Floats, bets: Floats) -> list[Floats]:
    """The payoffs for φ = (1 − y, y). They are exact at 0 and 1, and conservative between."""
    return [np.log1p(-bets * theta), np.log1p(bets * (1 - theta))]


def quadratic_payoffs(theta: Floats, bets: Floats) -> list[Floats]:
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


def payoffs_at(theta: Floats, bets: Floats, sum_count: int, rounding: float) -> list[Floats]:
    """The payoffs of the bets against mean ≤ θ, with θ raised by the rounding error."""
    formula = linear_payoffs if sum_count == 2 else quadratic_payoffs
    return formula(theta[..., None] + rounding, bets)


class PayoffTable(NamedTuple):
    """For each feature, the payoff c of each bet against each null, and its bias ψ(c)."""

    payoffs: list[Floats]
    biases: list[Floats]

    @classmethod
    def of(cls, payoffs: list[Floats], noise: Noise) -> PayoffTable:
        return cls(payoffs, [noise.log_mgf(payoff) for payoff in payoffs])

    def log_wealth(
        self, sums: Iterable[Floats | float], draws: Iterable[NDArray[np.number] | int]
    ) -> Floats:
        """The log e-value c·T − Σ ψ(c) of each bet, which is −∞ if the bias is infinite."""
        total = floats(0.0)
        for payoff, bias, value, count in zip(*self, sums, draws, strict=True):
            # A sum without noise draws has no bias, even if the bias of one draw is infinite.
            total = total + payoff * value - count * np.where(count > 0, bias, 0.0)
        return total


def log_wealth(tally: NoisyTally, theta: Floats, bets: Floats) -> Floats:
    """The log e-value of each bet against mean ≤ θ."""
    payoffs = payoffs_at(theta, bets, len(tally.sums), tally.rounding)
    return PayoffTable.of(payoffs, tally.noise).log_wealth(tally.sums, tally.draws)


def wagers_against_mean(tally: NoisyTally, theta: float, strategy: Strategy) -> Wagers:
    bets, log_weights = strategy.at(floats(theta + tally.rounding))
    return Wagers(log_wealth(tally, floats(theta), bets), log_weights)
