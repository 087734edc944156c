"""A monitor's bets on two arms, which adapt to the earlier batches.

Values lie in [0, 1]. A null is a region of pairs (A's mean, B's mean), whose boundary is its
*frontier*. B's mean is the *baseline*, and the *split* is the proportion of people who are in A.

A *wager* is a pair of bets of size λ. A value v in A pays 1 + λ(1 − w)(v − x), and one in B pays
1 + λw(y − v), where the *centre* (x, y) is on the frontier. The *balance* w makes a shift of both
means gain in one arm what it loses in the other. A wager's *gain* is its e-value for one batch. No
bet depends on the batch's own outcomes or noise, so a bad forecast costs power and never validity.
See "Two arms in each batch" in ``docs/method.md``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.convex_minimum import minimum_along_polyline
from evalgebra.stats.betting.payoffs import PayoffTable, payoffs_at
from evalgebra.stats.betting.strategies import (
    LARGEST_STAKE,
    MAX_PAYOFF_TIMES_SCALE,
    Bets,
    FixedGridBets,
    Wagers,
)
from evalgebra.stats.effect_measures import Frontier
from evalgebra.stats.noisy_tally import NoisyTally

# These affect power and not validity.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
"""A wager averages the logit of w over these Gauss–Hermite nodes."""
HERMITE_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())
_MAX_SPREAD = 3
"""With a wider spread in logits, w would be nearly 0 or 1 at every node."""
_PSEUDOCOUNT = 0.05
"""Added to each sum of a forecast, so that its mean is defined and strictly between 0 and 1."""
_MIN_VARIANCE_DIVISOR = 100
"""Noise can make a variance negative, so its forecast is at least mean·(1 − mean)/100."""
_SPLIT_WEIGHT_DIVISOR, _SPLIT_WEIGHT_RANGE = 25, (1e-4, 0.05)
"""The weight g of `SplitBins` is a wager's `expected_log_gain`/25, clipped to this range."""
_SEARCH_ROUNDS = 9
_BIN_WIDTH_IN_SDS, _MIN_BIN_WIDTH = 3, 0.007
"""The mean width of a bin is 3 standard deviations of the noise, plus enough to limit the work."""
_MAX_BET_MULTIPLE = 5
"""The bet against a bin of the split is at most 0.7·5 over the noise's standard deviation."""
_ALLOCATION_STAKES = floats(np.geomspace(1e-5, LARGEST_STAKE, 32))
"""Fractions of the wealth that one person can lose. The least suits a slight imbalance."""


class ArmForecast(NamedTuple):
    """A forecast of one arm's size, mean and variance in the next batch."""

    size: float
    mean: float
    variance: float

    @classmethod
    def of(cls, earlier: NoisyTally) -> ArmForecast:
        counts = np.maximum(earlier.sums, 0) + _PSEUDOCOUNT
        size = float(counts.sum())
        mean = float(counts @ earlier.y_of_each_sum) / size
        smallest = mean * (1 - mean) / _MIN_VARIANCE_DIVISOR
        return cls(size, mean, max(float(counts[-1]) / size - mean**2, smallest))


class SplitBins(NamedTuple):
    """Public bins of the split, which cover [0, 1].

    Given the arms' sizes, a bet that is tuned to the true split is a fixed bet, although the split
    is private. So each bin has its own wager W and an e-value S against "the split is in this bin".
    For a small public weight g, the minimum of (1 − g)·W + g·S over the bins is at most its value
    in the true bin, whose mean is at most 1. Far from the data S is huge, so few bins matter.
    """

    edges: Floats
    middles: Floats
    errors: Floats
    """The likely distance from the middle of a plausible bin to the true split, in logits."""

    @classmethod
    def for_noise(cls, noise: float) -> SplitBins:
        """Make bins for a split with this standard deviation. They narrow towards 0 and 1."""
        count = max(math.ceil(1 / (_BIN_WIDTH_IN_SDS * noise + _MIN_BIN_WIDTH)), 3)
        points = np.sin(np.linspace(0, math.pi / 2, 2 * count + 1)) ** 2
        edges, middles = points[::2], points[1::2]
        errors = (np.diff(edges) / 2 + 2 * noise) / (middles * (1 - middles))
        return cls(edges, middles, errors)

    def log_e(self, a: NoisyTally, b: NoisyTally) -> Floats:
        """Compute log S for each bin. S has a mean of at most 1 over the noise alone.

        For the arms' sizes n, (1 − p)·n_A − p·n_B is ≤ 0 if p is the true bin's upper edge, and ≥ 0
        if p is its lower edge. S is the average of one bet against each of these statements.
        """
        arms = (a, 1 - self.edges), (b, -self.edges)
        imbalance = sum(weight * sum(arm.sums) for arm, weight in arms)
        variance = sum(weight**2 * arm.noise.variance * sum(arm.draws) for arm, weight in arms)
        # With Laplace noise, the bet is also kept small enough for a finite bias.
        scales = [np.abs(w) * arm.noise.scale for arm, w in arms if arm.noise.law == "laplace"]
        deviation = np.sqrt(variance + 0.01)  # positive even without noise
        bet = MAX_PAYOFF_TIMES_SCALE / np.max([deviation / _MAX_BET_MULTIPLE, *scales], axis=0)
        bias = sum(arm.noise.log_mgf(bet * weight) * sum(arm.draws) for arm, weight in arms)
        above, below = bet * imbalance - bias, -bet * imbalance - bias
        return floats(np.logaddexp(above[1:], below[:-1]) - math.log(2))


class PairedBets:
    """Pairs of bets of every size against one null, evaluated on one batch's tallies."""

    def __init__(self, a: NoisyTally, b: NoisyTally, null: Frontier, bets: Bets | None) -> None:
        self._a, self._b, self._null = a, b.complement(), null
        per_arm = FixedGridBets(largest_bet(a, b) / LARGEST_STAKE).at(floats(1)).bets
        self._bet_sizes = 2 * (per_arm if bets is None else np.linspace(0, bets.c, bets.points))

    def constant(self, log_e: float) -> Wagers:
        """Give every size of bet the same gain, for a first batch that has no forecast."""
        return _equally_weighted(np.full(len(self._bet_sizes), log_e))

    def with_known_allocation(
        self, recent: tuple[ArmForecast, ArmForecast], allocation: float
    ) -> Wagers:
        """Bet against a straight frontier of slope s, if P(a person is in A) = ``allocation`` = π.

        With w/(1 − w) = sπ/(1 − π), a person's payoff has the mean 1 + λ(1 − w)π·((μ_A − x) − s(μ_B
        − y)), which is at most 1 under the null at any baseline.
        """
        x, y = self._centre(recent, 1 - allocation)
        balance = _balance(self._null.slope_at(y), floats([allocation]))
        on_a, on_b = capped_bets(self._a, self._b, self._bet_sizes, balance)
        of_a = shifted_log_wealth(self._a, x, on_a, 0.0)
        of_b = shifted_log_wealth(self._b, 1 - y, on_b, 0.0)
        return _equally_weighted((of_a + of_b)[:, 0])

    def with_unknown_allocation(self, recent: tuple[ArmForecast, ArmForecast]) -> Wagers:
        """Bet on arms of any sizes, by taking the minimum over the split and the baseline."""
        size = recent[0].size + recent[1].size
        noise = math.sqrt(max_noise_variance(self._a) + max_noise_variance(self._b))
        split, splits = recent[0].size / size, SplitBins.for_noise(noise / size)
        centre, expected_gain = (
            self._centre(recent, split),
            expected_log_gain(recent, split, self._bet_sizes),
        )
        split_weight = np.clip(expected_gain / _SPLIT_WEIGHT_DIVISOR, *_SPLIT_WEIGHT_RANGE)
        against_split = splits.log_e(self._a, self._b)[:, None] + np.log(split_weight)

        def minimum(bins: NDArray[np.intp]) -> Floats:
            middles, errors = splits.middles[bins], splits.errors[bins]
            wealth = self._min_over_baselines(centre, middles, errors, expected_gain)
            mixed = np.logaddexp(wealth + np.log1p(-split_weight), against_split[bins])
            return floats(mixed.min(axis=0))

        likeliest = np.array([against_split[:, 0].argmin()])
        gains = minimum(likeliest)
        # A bin in which g·S alone exceeds this gain cannot be the minimum.
        others = np.setdiff1d(np.flatnonzero((against_split < gains).any(axis=1)), likeliest)
        return _equally_weighted(np.minimum(gains, minimum(others)) if len(others) else gains)

    def _min_over_baselines(
        self, centre: tuple[float, float], splits: Floats, errors: Floats, expected_gain: Floats
    ) -> Floats:
        """For each split and size of bet, bound the log wealth from below along the frontier.

        With a single w, the slightest imbalance would move the minimum to a baseline of 0 or 1. So
        a wager averages over values of w on both sides, and the minimum stays near the data.
        """
        x, y = centre
        balance = _balance(self._null.slope_at(y), splits)[:, None]
        offsets = logit_offsets(errors[:, None], expected_gain, balance)
        balances = expit(np.log(balance / (1 - balance))[..., None] + offsets)
        on_a, on_b = capped_bets(self._a, self._b, self._bet_sizes, balances)
        # Each arm's log wealth at the null means 0 and 1, and then at the frontier's corners.
        ends = floats([0, 1])[:, None, None, None]
        of_a = shifted_log_wealth(self._a, x, on_a, ends - x).reshape(2, -1, len(_NODES))
        of_b = shifted_log_wealth(self._b, 1 - y, on_b, y - ends).reshape(2, -1, len(_NODES))
        xs, ys = (each[:, None, None] for each in self._null.polyline(self._null.baselines_near(y)))
        corners = (1 - xs) * of_a[0] + xs * of_a[1] + (1 - ys) * of_b[0] + ys * of_b[1]
        minima = minimum_along_polyline(corners + HERMITE_LOG_WEIGHTS, log_sum_exp, _SEARCH_ROUNDS)
        return minima.reshape(offsets.shape[:-1])

    def _centre(
        self, recent: tuple[ArmForecast, ArmForecast], weight_of_a: float
    ) -> tuple[float, float]:
        """A point on the frontier between those that the two arms' forecasts suggest."""
        by_a, by_b = float(self._null.y_at(floats(recent[0].mean))), recent[1].mean
        low, high = self._null.baselines
        y = min(max(weight_of_a * by_a + (1 - weight_of_a) * by_b, low), high)
        return min(max(float(self._null.x_at(floats(y))), 0.0), 1.0), y


def _equally_weighted(gains: Floats) -> Wagers:
    return Wagers(gains, np.full(len(gains), -math.log(len(gains))))


def _balance(slope: float, split: Floats) -> Floats:
    return slope * split / (slope * split + (1 - split))


def largest_bet(a: NoisyTally, b: NoisyTally) -> float:
    """The largest λ for which log payoffs of size −log(1 − λ) need only a moderate bias."""
    scales = [arm.noise.scale for arm in (a, b) if arm.noise.law == "laplace"]
    return min([LARGEST_STAKE, *(-math.expm1(-MAX_PAYOFF_TIMES_SCALE / each) for each in scales)])


def capped_bets(
    a: NoisyTally, b: NoisyTally, bet_sizes: Floats, balances: Floats
) -> tuple[Floats, Floats]:
    """The bets λ(1 − w) on A and λw on B, with λ capped so that both are allowed."""
    capped = np.minimum(bet_sizes[:, None], largest_bet(a, b) / np.maximum(balances, 1 - balances))
    return capped * (1 - balances), capped * balances


def expected_log_gain(
    recent: tuple[ArmForecast, ArmForecast], split: Floats | float, bet_sizes: Floats
) -> Floats:
    """The log gain that each size of bet would expect if it were the best size."""
    a, b = recent
    variance = (1 - split) * a.variance + split * b.variance
    return bet_sizes**2 / 2 * (a.size + b.size) * split * (1 - split) * variance


def logit_offsets(error: Floats, expected_gain: Floats, balance: Floats) -> Floats:
    """Spread a wager over logits of the balance w, with a standard deviation r, on a new last axis.

    The log gain loses about information·r²/2 by spreading, and e²/2r² by an ``error`` e in the best
    logit. The sum is least at r² = e/√information, to which e² is added so that r is at least e.
    """
    information = 2 * expected_gain * balance * (1 - balance) + 1e-12
    spread = np.minimum(np.sqrt(error / np.sqrt(information) + error**2), _MAX_SPREAD)
    return floats(spread[..., None] * _NODES)


def max_noise_variance(tally: NoisyTally) -> float:
    return tally.noise.variance * max(tally.draws)


def shifted_log_wealth(
    tally: NoisyTally, centre: Floats | float, bets: Floats, shift: Floats | float
) -> Floats:
    """The log wealth against mean ≤ centre + shift, of bets that pay 1 + λ(value − centre).

    A payoff's mean is at most 1 + λ·shift ≤ exp(λ·shift), so λ·shift is subtracted for each unit.
    The bias is convex, so the result is concave in the shift, and a chord of it is valid too.
    """
    about_centre = payoffs_at(floats(centre), bets[..., None], len(tally.sums), tally.rounding)
    payoffs = [each[..., 0] - bets * shift for each in about_centre]
    return PayoffTable.of(payoffs, tally.noise).log_wealth(tally.sums, tally.draws)


def log_e_against_allocation(a: NoisyTally, b: NoisyTally, allocation: float) -> float:
    """The log e-value against "each person is in A with the probability π", from the noisy sizes.

    A bet λ pays 1 + λ(1 − π) for a person in A and 1 − λπ for one in B. On tallies that are summed
    over batches, the e-value is a supermartingale.
    """
    bets = np.concatenate([_ALLOCATION_STAKES / allocation, -_ALLOCATION_STAKES / (1 - allocation)])
    payoffs = (a, np.log1p(bets * (1 - allocation))), (b, np.log1p(-bets * allocation))
    wealth = sum(c * sum(arm.sums) - sum(arm.draws) * arm.noise.log_mgf(c) for arm, c in payoffs)
    return float(log_sum_exp(floats(wealth))) - math.log(len(bets))
