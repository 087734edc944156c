"""A confidence sequence for a constant effect, while the arms' means and sizes vary by batch.

In a batch, let x and y be the means of arms A and B. Call y the *baseline*, and the proportion of
people who are in A the *split*. A *wager* is a pair of bets, λ(1 − w) on A and λw on B, where w is
its *balance*. It is placed once for all nulls, is an e-value at the true (x, y), decreases in x and
increases in y. A batch's *gain* against a null is the wager's minimum on the null's boundary, or
*frontier*. The wealth M(t) against "the effect is at most t" multiplies the gains. It decreases in
t, so a root search finds a valid limit.

The best w depends on the split, which is private. So each public bin of the split has a wager W and
an e-value S against that bin, and the gain is the least (1 − g)·W + g·S, for a small weight g. See
"The interval for two arms" in ``docs/method.md``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.adaptive_two_arm_bets import (
    HERMITE_LOG_WEIGHTS,
    ArmForecast,
    SplitBins,
    capped_bets,
    expected_log_gain,
    largest_bet,
    logit_offsets,
    max_noise_variance,
    shifted_log_wealth,
)
from evalgebra.stats.betting.convex_minimum import minimum_along_polyline
from evalgebra.stats.betting.strategies import SMALLEST_BET
from evalgebra.stats.effect_measures import Frontier, Link
from evalgebra.stats.noisy_tally import NoisyTally

# These affect width and not validity.
_BET_SIZES, _SIZES_COMPUTED = 12, 4
"""The e-value averages 12 sizes of bet, of which the 4 nearest the best are computed."""
_RELATIVE_SIZES = floats(np.geomspace(SMALLEST_BET / 3, 1, _BET_SIZES))
_MAX_PLAUSIBLE_LOG_E = 22
"""If a bin of the split has a larger log e-value against it, its wager is not computed."""
_FIRST_MEANS = expit([-5.5, -3, -1.6, -0.5, 0.5, 1.6, 3, 5.5])
_FIRST_OFFSETS = floats([-2.4, -1.2, -0.6, -0.2, 0.2, 0.6, 1.2, 2.4])
"""The first batch has no forecast, so it averages over these means and offsets of logit(w)."""
_FIRST_SPLIT_WEIGHT = 0.01
_SPLIT_WEIGHT_DIVISOR, _SPLIT_WEIGHT_RANGE = 500, (1e-5, 0.05)
"""The weight g on the test of the split is λ²·size·variance/500, which is small beside the gain."""
_MAX_SPLIT_NOISE = 0.05
"""A cap on the noise for which the split's bins are sized, so that there are always several."""
_MOVING_AVERAGE_RATE = 0.3
_NULL_DISTANCE = 1.3
"""A bet λ does best against a null about 1.3·λ·variance away, so its w is tuned to that null."""
_SEARCH_ROUNDS = 7


class _ArmHistory(NamedTuple):
    recent: ArmForecast
    mean: float
    """The arm's mean so far, with each batch given the same weight in both arms."""
    standard_error: float


class _LinearWagers(NamedTuple):
    """Log wealths constant + per_x·x + per_y·y, whose wealths are added over the last axis.

    The first two axes are each batch's plausible bins of the split, and the sizes of bet.
    """

    constant: Floats
    per_x: Floats
    per_y: Floats
    against_split: Floats
    """The log of g·S in each bin."""
    bin_counts: Floats
    """For each batch, the number of its plausible bins."""
    against_others: Floats
    """For each batch, the minimum log of g·S over its other bins."""
    baselines: Floats
    """For each batch, the baseline near which a curved frontier is followed most closely."""

    def log_gains(self, null: Frontier) -> Floats:
        """For each size of bet, bound from below the sum of the batches' minima over the null."""
        bin_counts = self.bin_counts.astype(int)
        polylines = floats([null.polyline(null.baselines_near(y)) for y in self.baselines])
        x, y = np.repeat(polylines, bin_counts, axis=0).transpose(1, 2, 0)[..., None, None]
        corners = self.constant + self.per_x * x + self.per_y * y
        flat = corners.reshape(len(corners), -1, corners.shape[-1])
        minima = minimum_along_polyline(flat, log_sum_exp, _SEARCH_ROUNDS)
        minima = minima.reshape(self.against_split.shape)
        starts = bin_counts.cumsum() - bin_counts
        gains = np.minimum.reduceat(np.logaddexp(minima, self.against_split), starts)
        return floats(np.minimum(gains, self.against_others).sum(axis=0))


class EffectSequence:
    """Evidence that a constant effect is large, from the two arms' tallies in each batch."""

    def __init__(
        self, batches: Sequence[tuple[NoisyTally, NoisyTally]], link: Link, level: float
    ) -> None:
        self._link, self._level = link, level
        *histories, (a, b) = _histories(batches)
        self._error = math.hypot(a.standard_error, b.standard_error)
        people = floats([[ArmForecast.of(arm).size for arm in batch] for batch in batches])
        weight = float((people.prod(axis=1) / people.sum(axis=1)).sum())
        best = math.sqrt(2 * math.log(_BET_SIZES / level)) / (weight * self._error)
        bet_sizes = 2 * largest_bet(*batches[0]) * _RELATIVE_SIZES
        # An omitted wager counts as 0, so the data may select the sizes worth computing.
        nearest = np.argsort(np.abs(np.log(bet_sizes / best)), kind="stable")[:_SIZES_COMPUTED]
        first, *later = (
            _batch_wagers(*batch, history, link, bet_sizes[nearest])
            for batch, history in zip(batches, [None, *histories], strict=True)
        )
        self._wagers = [first]
        if later:
            self._wagers.append(_LinearWagers(*map(np.concatenate, zip(*later, strict=True))))

    def log_e(self, at: float) -> float:
        """Bound log M(at) from below, for the null that no batch has an effect above ``at``."""
        null = self._link.frontier(at)
        wealth = floats(sum(each.log_gains(null) for each in self._wagers))
        return float(log_sum_exp(wealth)) - math.log(_BET_SIZES)

    def lower_limit(self) -> float:
        """Return a limit that ever exceeds the true effect with probability ≤ level.

        The limit is a value at which M ≥ 1/level was verified, so Ville's inequality applies.
        """
        from scipy.optimize import brentq

        rejected = [self._link.limits[0]]

        @functools.cache
        def log_rejection(position: float) -> float:
            """Compute log(M·level) at a position in (0, 1), which maps onto all effects."""
            at = float(self._link.value(floats(position), floats(1 - position)))
            log_ratio = self.log_e(at) + math.log(self._level)
            if log_ratio >= 0:
                rejected.append(at)
            return log_ratio

        ends, step = (1e-9, 1 - 1e-9), min(self._error, 0.1) / 1000
        if log_rejection(ends[0]) > 0 > log_rejection(ends[1]):
            log_rejection(max(brentq(log_rejection, *ends, xtol=step, disp=False) - 2 * step, 0))
        return max(rejected)


def _histories(
    batches: Sequence[tuple[NoisyTally, NoisyTally]],
) -> Iterator[tuple[_ArmHistory, _ArmHistory]]:
    """Yield the arms' histories after each batch, including that batch."""
    recent = [arm.sums for arm in batches[0]]
    total, means, variances = 0.0, np.zeros(2), np.zeros(2)
    for number, arms in enumerate(batches, start=1):
        newest_weight = max(_MOVING_AVERAGE_RATE, 1 / number)
        recent = [
            newest_weight * arm.sums + (1 - newest_weight) * recent[i] for i, arm in enumerate(arms)
        ]
        size, mean, variance = floats([ArmForecast.of(arm) for arm in arms]).T
        weight = size.prod() / size.sum()
        noise = floats([max_noise_variance(arm) for arm in arms])
        total += weight
        means = means + weight * mean
        variances = variances + weight**2 * (variance / size + noise / size**2)
        a, b = (
            _ArmHistory(ArmForecast.of(arm.with_sums(sums)), mean / total, math.sqrt(each) / total)
            for arm, sums, mean, each in zip(arms, recent, means, variances, strict=True)
        )
        yield a, b


def _batch_wagers(
    a: NoisyTally,
    b: NoisyTally,
    history: tuple[_ArmHistory, _ArmHistory] | None,
    link: Link,
    bet_sizes: Floats,
) -> _LinearWagers:
    """Evaluate one batch's wagers. The bets depend only on the split's bin and earlier batches."""
    noise = math.sqrt(sum(max_noise_variance(arm) for arm in (a, b)))
    # The first batch is assumed to be large enough for its noise to be small.
    size = 500 * noise + 100 if history is None else sum(each.recent.size for each in history)
    splits = SplitBins.for_noise(min(noise / size, _MAX_SPLIT_NOISE))
    log_s = splits.log_e(a, b)
    plausible = log_s <= max(_MAX_PLAUSIBLE_LOG_E, log_s.min())
    split, error = splits.middles[plausible, None], splits.errors[plausible, None]
    logit = np.log(split / (1 - split))
    if history is None:
        # Nothing is known yet, so the wager is an average over means and balances.
        x = y = np.repeat(_FIRST_MEANS, len(_FIRST_OFFSETS))
        logits = logit[..., None] + np.tile(_FIRST_OFFSETS, len(_FIRST_MEANS))
        log_weights = floats(-math.log(len(x)))
        split_weight = np.full(len(bet_sizes), _FIRST_SPLIT_WEIGHT)
    else:
        of_a, of_b = history
        x, y = floats(of_a.recent.mean), floats(of_b.recent.mean)
        shift_a = -_NULL_DISTANCE * bet_sizes * (1 - split) * of_a.recent.variance
        shift_b = _NULL_DISTANCE * bet_sizes * split * of_b.recent.variance
        log_a, error_a = _log_inverse_slope(link, of_a, shift_a)
        log_b, error_b = _log_inverse_slope(link, of_b, shift_b)
        logit = logit + log_a - log_b
        error = np.sqrt((error / 2) ** 2 + 2 * (error_a**2 + error_b**2))
        expected_gain = expected_log_gain((of_a.recent, of_b.recent), split, bet_sizes)
        logits = logit[..., None] + logit_offsets(error, expected_gain, expit(logit))
        log_weights = HERMITE_LOG_WEIGHTS
        variances = of_a.recent.variance + of_b.recent.variance
        split_weight = bet_sizes**2 * size * variances / _SPLIT_WEIGHT_DIVISOR
        split_weight = np.clip(split_weight, *_SPLIT_WEIGHT_RANGE)
    on_a, on_b = capped_bets(a, b, bet_sizes, expit(logits))
    ends = floats([0, 1])[:, None, None, None]
    of_x = shifted_log_wealth(a, x, on_a, ends - x)
    of_y = shifted_log_wealth(b.complement(), 1 - y, on_b, y - ends)
    # To keep the wager monotone, a line that rises in x or falls in y is replaced by its minimum.
    per_x, per_y = np.minimum(of_x[1] - of_x[0], 0), np.maximum(of_y[1] - of_y[0], 0)
    constant = of_x[0] + of_y.min(axis=0) + log_weights + np.log1p(-split_weight)[:, None]
    return _LinearWagers(
        constant,
        per_x,
        per_y,
        log_s[plausible, None] + np.log(split_weight),
        floats([plausible.sum()]),
        log_s[~plausible].min(initial=np.inf) + np.log(split_weight)[None],
        floats([ArmForecast.of(b).mean]),
    )


def _log_inverse_slope(link: Link, arm: _ArmHistory, shift: Floats) -> tuple[Floats, float]:
    """Return log(1/h′) at the arm's shifted mean, and its standard error, for the link h."""

    def log_at(mean: Floats | float) -> Floats:
        inside = np.clip(mean, arm.mean / 8, 1 - (1 - arm.mean) / 8)
        return floats(np.log(link.reciprocal_slope_range(inside, inside)[0]))

    ends = log_at(floats([arm.mean - arm.standard_error, arm.mean + arm.standard_error]))
    return log_at(arm.mean + shift), abs(float(ends[1] - ends[0])) / 2
