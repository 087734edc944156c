"""A confidence sequence for a constant effect, while the baseline and the split change by batch.

Each batch's wagers are placed once, whatever the null. A wager is an e-value at the batch's true
means (x, y), falls in x and rises in y. Against a null, a batch gives its least over that null. The
nulls "at most t" are nested, so the wealth falls in t and a root search finds a valid limit. The
wagers are those of `evalgebra.stats.betting.paired_bets`, and ``docs/method.md`` has the proof.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.arm_sizes import ShareBins
from evalgebra.stats.betting.convex_minimum import minimum_along
from evalgebra.stats.betting.paired_bets import ArmForecast, largest_bet, shifted_log_wealth
from evalgebra.stats.betting.payoffs import NoisyTally
from evalgebra.stats.betting.strategies import SMALLEST_BET
from evalgebra.stats.effect_measures import Frontier, Link

_BET_SIZES = 12
_SIZES_COMPUTED = 4
_IMPLAUSIBLE = 22
"""A cell of the split with this log e-value against it is bounded by that evidence alone."""
_OFFSETS, _OFFSET_WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
_FIRST_CENTRES = expit([-5.5, -3, -1.6, -0.5, 0.5, 1.6, 3, 5.5])
_FIRST_OFFSETS = floats([-2.4, -1.2, -0.6, -0.2, 0.2, 0.6, 1.2, 2.4])


class _Forecast(NamedTuple):
    """What the earlier batches suggest of one arm in the next."""

    recent: ArmForecast
    mean: float
    """Its mean so far, with each batch weighted alike in both arms."""
    error: float
    """The standard error of that mean."""


class _Wagers(NamedTuple):
    """Log wealths of the form constant + per_x·x + per_y·y, which are averaged over the last axis.

    The first axis runs through each batch's plausible cells of the split, and the second through
    the sizes of bet.
    """

    constant: Floats
    per_x: Floats
    per_y: Floats
    against_split: Floats
    """The log of g·S in the cell."""
    cells: Floats
    """For each batch, the number of its plausible cells."""
    against_others: Floats
    """For each batch, the least log of g·S in its other cells."""
    baselines: Floats
    """For each batch, where a curved frontier should be traced most closely."""

    def log_gains(self, null: Frontier) -> Floats:
        """For each size of bet, a lower bound on the sum of the batches' least over the null."""
        cells = self.cells.astype(int)
        outlines = floats([null.outline(null.around(y)) for y in self.baselines])
        x, y = np.repeat(outlines, cells, axis=0).transpose(1, 2, 0)[..., None, None]
        corners = self.constant + self.per_x * x + self.per_y * y
        flat = corners.reshape(len(corners), -1, corners.shape[-1])
        least = minimum_along(flat, log_sum_exp, rounds=7).reshape(self.against_split.shape)
        gains = np.minimum.reduceat(np.logaddexp(least, self.against_split), cells.cumsum() - cells)
        return floats(np.minimum(gains, self.against_others).sum(axis=0))


class EffectSequence:
    """Evidence that a constant effect is large, from the two arms' tallies in each batch."""

    def __init__(
        self, batches: Sequence[tuple[NoisyTally, NoisyTally]], link: Link, level: float
    ) -> None:
        self._link, self._level = link, level
        *forecasts, (a, b) = _forecasts(batches)
        self._error = math.hypot(a.error, b.error)
        people = floats([[ArmForecast.of(arm).size for arm in batch] for batch in batches])
        weight = float((people.prod(axis=1) / people.sum(axis=1)).sum())
        best = math.sqrt(2 * math.log(_BET_SIZES / level)) / (weight * self._error)
        largest = min(largest_bet(arm.noise) for arm in batches[0])
        sizes = 2 * largest * floats(np.geomspace(SMALLEST_BET / 3, 1, _BET_SIZES))
        # A wager that is left out counts as lost, so the data may choose those worth computing.
        sizes = sizes[np.argsort(np.abs(np.log(sizes / best)), kind="stable")[:_SIZES_COMPUTED]]
        first, *later = (
            _placed(*batch, forecast, link, sizes)
            for batch, forecast in zip(batches, [None, *forecasts], strict=True)
        )
        self._wagers = [first]
        if later:
            self._wagers.append(_Wagers(*map(np.concatenate, zip(*later, strict=True))))

    def log_e(self, at: float) -> float:
        """Against the null that the effect is at most this in every batch."""
        null = self._link.frontier(at)
        wealth = floats(sum(each.log_gains(null) for each in self._wagers))
        return float(log_sum_exp(wealth)) - math.log(_BET_SIZES)

    def lower_limit(self) -> float:
        """The chance that it ever passes the true effect is at most the level."""
        from scipy.optimize import brentq

        rejected = [self._link.limits[0]]

        @functools.cache
        def excess(position: float) -> float:
            """The positions from 0 to 1 run through all the values of the effect."""
            at = float(self._link.value(floats(position), floats(1 - position)))
            found = self.log_e(at) + math.log(self._level)
            if found >= 0:
                rejected.append(at)
            return found

        ends, step = (1e-9, 1 - 1e-9), min(self._error, 0.1) / 1000
        if excess(ends[0]) > 0 > excess(ends[1]):
            excess(max(brentq(excess, *ends, xtol=step, disp=False) - 2 * step, 0))
        return max(rejected)


def _forecasts(
    batches: Sequence[tuple[NoisyTally, NoisyTally]],
) -> Iterator[tuple[_Forecast, _Forecast]]:
    """After each batch, from that batch and the earlier ones."""
    recent = [floats(arm.sums) for arm in batches[0]]
    total, means, variances = 0.0, np.zeros(2), np.zeros(2)
    for number, arms in enumerate(batches, start=1):
        fresh = max(0.3, 1 / number)
        recent = [fresh * floats(arm.sums) + (1 - fresh) * recent[i] for i, arm in enumerate(arms)]
        size, mean, variance = floats([ArmForecast.of(arm) for arm in arms]).T
        weight = size.prod() / size.sum()
        noise = floats([arm.noise.variance * max(arm.draws) for arm in arms])
        total += weight
        means = means + weight * mean
        variances = variances + weight**2 * (variance / size + noise / size**2)
        a, b = (
            _Forecast(
                ArmForecast.of(attrs.evolve(arm, sums=tuple(recent[i]))),
                means[i] / total,
                math.sqrt(variances[i]) / total,
            )
            for i, arm in enumerate(arms)
        )
        yield a, b


def _placed(
    a: NoisyTally,
    b: NoisyTally,
    forecast: tuple[_Forecast, _Forecast] | None,
    link: Link,
    sizes: Floats,
) -> _Wagers:
    """One batch's wagers. They depend on its split's cell and on earlier batches, and no more."""
    noise = math.sqrt(sum(arm.noise.variance * max(arm.draws) for arm in (a, b)))
    # The first batch is taken to be of a size at which its noise is small.
    size = 500 * noise + 100 if forecast is None else sum(each.recent.size for each in forecast)
    splits = ShareBins.for_noise(min(noise / size, 0.05))
    against = splits.log_e(a, b)
    plausible = against <= max(_IMPLAUSIBLE, against.min())
    split, error = splits.middles[plausible, None], splits.errors[plausible, None]
    logit = np.log(split / (1 - split))
    if forecast is None:
        # Nothing is known yet, so the wager is an average over centres and slopes.
        x = y = np.repeat(_FIRST_CENTRES, len(_FIRST_OFFSETS))
        logits = logit[..., None] + np.tile(_FIRST_OFFSETS, len(_FIRST_CENTRES))
        weights, kept = floats(-math.log(len(x))), np.full(len(sizes), 0.01)
    else:
        of_a, of_b = forecast
        x, y = floats(of_a.recent.mean), floats(of_b.recent.mean)
        # A bet of each size does best against a null that lies about this far from the two means.
        shift_a = -1.3 * sizes * (1 - split) * of_a.recent.variance
        shift_b = 1.3 * sizes * split * of_b.recent.variance
        (run_a, error_a), (run_b, error_b) = _run(link, of_a, shift_a), _run(link, of_b, shift_b)
        logit = logit + run_a - run_b
        error, share = np.sqrt((error / 2) ** 2 + 2 * (error_a**2 + error_b**2)), expit(logit)
        variance = (1 - split) * of_a.recent.variance + split * of_b.recent.variance
        hope = sizes**2 / 2 * size * split * (1 - split) * variance
        spread = np.sqrt(error / np.sqrt(2 * hope * share * (1 - share) + 1e-12) + error**2)
        logits = logit[..., None] + np.minimum(spread, 3)[..., None] * _OFFSETS
        weights = np.log(_OFFSET_WEIGHTS / _OFFSET_WEIGHTS.sum())
        # The share g of the capital that tests the split is small beside what a wager may gain.
        variances = of_a.recent.variance + of_b.recent.variance
        kept = np.clip(sizes**2 * size * variances / 500, 1e-5, 0.05)
    shares = expit(logits)
    largest = min(largest_bet(a.noise), largest_bet(b.noise))
    bets = np.minimum(sizes[:, None], largest / np.maximum(shares, 1 - shares))
    ends = floats([0, 1])[:, None, None, None]
    of_x = shifted_log_wealth(a, x, bets * (1 - shares), ends - x)
    of_y = shifted_log_wealth(b.mirrored(), 1 - y, bets * shares, y - ends)
    # Noise can tilt a line the wrong way, and then its least value stands for all of it.
    per_x, per_y = np.minimum(of_x[1] - of_x[0], 0), np.maximum(of_y[1] - of_y[0], 0)
    constant = of_x[0] + of_y.min(axis=0) + weights + np.log1p(-kept)[:, None]
    return _Wagers(
        constant,
        per_x,
        per_y,
        against[plausible, None] + np.log(kept),
        floats([plausible.sum()]),
        against[~plausible].min(initial=np.inf) + np.log(kept)[None],
        floats([ArmForecast.of(b).mean]),
    )


def _run(link: Link, arm: _Forecast, shift: Floats) -> tuple[Floats, float]:
    """The log of the frontier's run at the arm's shifted mean, and the standard error of that."""

    def log_run(mean: Floats | float) -> Floats:
        inside = np.clip(mean, arm.mean / 8, 1 - (1 - arm.mean) / 8)
        return floats(np.log(link.run(inside, inside)[0]))

    ends = log_run(floats([arm.mean - arm.error, arm.mean + arm.error]))
    return log_run(arm.mean + shift), abs(float(ends[1] - ends[0])) / 2
