"""A monitor's bets on two arms, which follow what the earlier batches released.

A pair of bets gives a person in A the payoff 1 + λ(1 − w)(v − x), and a person in B
1 + λw(y − v), about a centre (x, y) on the null's frontier. The share w balances the arms, so that
a shift of the baseline gains in one what it loses in the other. Nothing about a bet depends on the
batch's own outcomes or noise, so a bad guess costs power and never validity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.arm_sizes import ShareBins
from evalgebra.stats.betting.convex_minimum import minimum_along
from evalgebra.stats.betting.payoffs import NoisyTally, PayoffTable
from evalgebra.stats.betting.strategies import LARGEST_STAKE, Bets, FixedGridBets, Wagers
from evalgebra.stats.effect_measures import Frontier

_NEAR, _NEAR_WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


class ArmForecast(NamedTuple):
    """A guess at one arm of the next batch."""

    size: float
    mean: float
    variance: float

    @classmethod
    def of(cls, earlier: NoisyTally) -> ArmForecast:
        counts = np.maximum(earlier.sums, 0) + 0.05
        size = float(counts.sum())
        mean = float(counts @ np.linspace(0, 1, len(counts))) / size
        return cls(size, mean, max(float(counts[-1]) / size - mean**2, mean * (1 - mean) / 100))


class PairedBets:
    """Pairs of bets of every size, against one null, on one batch's tallies."""

    def __init__(self, a: NoisyTally, b: NoisyTally, null: Frontier, bets: Bets | None) -> None:
        self._a, self._b, self._null = a, b.mirrored(), null
        self._largest = min(largest_bet(a.noise), largest_bet(b.noise))
        halves = FixedGridBets(self._largest / LARGEST_STAKE).at(floats(1)).bets
        self._sizes = 2 * (halves if bets is None else np.linspace(0, bets.c, bets.points))

    def constant(self, log_e: float) -> Wagers:
        """The same gain for every size, for a batch with nothing before it to follow."""
        return self._wagers(np.full(len(self._sizes), log_e))

    def allocated(self, recent: tuple[ArmForecast, ArmForecast], chance: float) -> Wagers:
        """For a straight frontier of slope s, where each person is in A with this chance π.

        With w/(1 − w) = sπ/(1 − π), a person's payoff has the mean
        1 + λ(1 − w)π·((μ_A − x) − s(μ_B − y)), which is at most 1 under the null at any baseline.
        """
        x, y = self._centre(recent, 1 - chance)
        on_a, on_b = self._bets(_share(self._null.slope_at(y), floats([chance])))
        gains = shifted_log_wealth(self._a, x, on_a, 0.0) + shifted_log_wealth(
            self._b, 1 - y, on_b, 0.0
        )
        return self._wagers(gains[:, 0])

    def unallocated(self, recent: tuple[ArmForecast, ArmForecast]) -> Wagers:
        """For arms of any sizes: the least over the true split and over the baseline."""
        a, b = recent
        size, noise = a.size + b.size, _variance(self._a) + _variance(self._b)
        split, splits = a.size / size, ShareBins.for_noise(math.sqrt(noise) / size)
        centre = self._centre(recent, split)
        variance = (1 - split) * a.variance + split * b.variance
        # What each wager would gain if it were the best. A little of that goes to learn the split.
        hope = self._sizes**2 / 2 * size * split * (1 - split) * variance
        kept = np.clip(hope / 25, 1e-4, 0.05)
        doubts = splits.log_e(self._a, self._b)[:, None] + np.log(kept)

        def least(cells: NDArray[np.intp]) -> Floats:
            wealth = self._over_baselines(centre, splits.middles[cells], splits.errors[cells], hope)
            return floats(np.logaddexp(wealth + np.log1p(-kept), doubts[cells]).min(axis=0))

        likeliest = np.array([doubts[:, 0].argmin()])
        gains = least(likeliest)
        # A cell whose doubt alone is more than that cannot be the least.
        others = np.setdiff1d(np.flatnonzero((doubts < gains).any(axis=1)), likeliest)
        return self._wagers(np.minimum(gains, least(others)) if len(others) else gains)

    def _over_baselines(
        self, centre: tuple[float, float], splits: Floats, errors: Floats, hope: Floats
    ) -> Floats:
        """For each split and size of bet, the least log wealth along the frontier.

        With one share, the slightest imbalance lets the worst baseline run to 0 or 1. So a wager
        averages shares on both sides, and the least stays near the data. Spreading their logit by r
        loses about information·r²/2, and an error e in the split loses e²/2r², which sets r.
        """
        x, y = centre
        share, error = _share(self._null.slope_at(y), splits)[:, None], errors[:, None]
        information = 2 * hope * share * (1 - share) + 1e-12
        spread = np.minimum(np.sqrt(error / np.sqrt(information) + error**2), 3)
        logits = np.log(share / (1 - share))[..., None] + spread[..., None] * _NEAR
        on_a, on_b = self._bets(expit(logits))
        # Each arm's log wealth at the null means 0 and 1, and then at the frontier's corners.
        ends = floats([0, 1])[:, None, None, None]
        of_a = shifted_log_wealth(self._a, x, on_a, ends - x).reshape(2, -1, len(_NEAR))
        of_b = shifted_log_wealth(self._b, 1 - y, on_b, y - ends).reshape(2, -1, len(_NEAR))
        xs, ys = (each[:, None, None] for each in self._null.outline(self._null.around(y)))
        corners = (1 - xs) * of_a[0] + xs * of_a[1] + (1 - ys) * of_b[0] + ys * of_b[1]
        weights = np.log(_NEAR_WEIGHTS / _NEAR_WEIGHTS.sum())
        return minimum_along(corners + weights, log_sum_exp, rounds=9).reshape(spread.shape)

    def _centre(
        self, recent: tuple[ArmForecast, ArmForecast], weight_of_a: float
    ) -> tuple[float, float]:
        by_a, by_b = float(self._null.y_at(floats(recent[0].mean))), recent[1].mean
        low, high = self._null.baselines
        y = min(max(weight_of_a * by_a + (1 - weight_of_a) * by_b, low), high)
        return min(max(float(self._null.x_at(floats(y))), 0.0), 1.0), y

    def _bets(self, shares: Floats) -> tuple[Floats, Floats]:
        size = np.minimum(self._sizes[:, None], self._largest / np.maximum(shares, 1 - shares))
        return size * (1 - shares), size * shares

    def _wagers(self, gains: Floats) -> Wagers:
        return Wagers(gains, np.full(len(gains), -math.log(len(gains))))


def largest_bet(noise: Noise) -> float:
    """No payoff is larger than −log(1 − λ), and Laplace noise has no finite bias at 1/b."""
    if noise.law == "laplace":
        return min(-math.expm1(-0.7 / noise.scale), LARGEST_STAKE)
    return LARGEST_STAKE


def _variance(tally: NoisyTally) -> float:
    return tally.noise.variance * max(tally.draws)


def _share(slope: float, split: Floats) -> Floats:
    return slope * split / (slope * split + (1 - split))


def shifted_log_wealth(
    tally: NoisyTally, centre: Floats | float, bets: Floats, beyond: Floats | float
) -> Floats:
    """Against mean ≤ centre + beyond, from bets that are placed about the centre.

    A payoff's mean is at most 1 + λ·beyond ≤ exp(λ·beyond), so that much is taken from each unit.
    The result is concave in ``beyond``, as the bias is convex, so a chord of it is valid too.
    """
    table = tally.form.table(floats(centre), bets[..., None])
    about_centre = (each[..., 0] for each in table.payoffs)
    payoffs = [each - bets * beyond for each in about_centre]
    return tally.log_wealth(PayoffTable(payoffs, [tally.noise.log_mgf(c) for c in payoffs]))
