"""An e-value for equal means across the groups of every stratum: Theorem 4 of
``docs/method-cells.md``.

One group is set against the rest. With π as its noisy share of a stratum, its units bet λ(1 − π)
and the others bet −λπ, so that the stratum's own mean cancels, whatever it is. The payoffs then
depend on the noise, which is paid for as if π had been chosen to suit it.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.inversion import KNOTS, EvidenceCurve
from evalgebra.stats.betting.payoffs import linear, quadratic
from evalgebra.stats.betting.strategies import LARGEST_STAKE, GridBets
from evalgebra.stats.cell_tally import CellTally

_BETS = floats(np.geomspace(1e-3, LARGEST_STAKE, 18))
_STARTS = np.arange(0, len(KNOTS) - 1, 6)
_CENTRES = floats(KNOTS[np.minimum(_STARTS + 3, len(KNOTS) - 1)])
"""Where the bets are centred: one point for each stretch in which the overall mean may lie."""
_GUARD = 0.05
_GROUPS_AT_ONCE = 256


class _Terms(NamedTuple):
    """Public tables for one range of π."""

    payoffs: Floats
    """By centre, bet, knot, side (the group or the rest) and feature."""
    bias: Floats
    """Of one stratum, by centre and bet."""


def same_means(cells: CellTally) -> float:
    """The log e-value, from cells that are arranged by stratum and then by group."""
    groups = cells.sums.shape[1]
    # Noise costs less within a narrow range of π, so half of the capital expects even groups.
    even = expit(np.linspace(-0.4, 0.4, 5) - math.log(groups - 1))
    ranges = tuple(np.sin(np.linspace(0, math.pi / 2, 13)) ** 2), tuple(even)
    # With two groups, one being low is the other being high.
    sides = [cells] if groups == 2 else [cells, cells.mirrored()]
    logs = [
        _one_group_high(side, knots, _CENTRES if side is cells else 1 - _CENTRES)
        for side in sides
        for knots in ranges
    ]
    bets = log_sum_exp(floats(logs).T) - math.log(len(logs))
    guarded = np.logaddexp(bets + math.log1p(-_GUARD), _guard(cells) + math.log(_GUARD))
    return float(guarded.min())


def _guard(cells: CellTally) -> Floats:
    """For each stretch, a log e-value against the overall mean lying in it."""
    above, below = (
        EvidenceCurve(each.whole, GridBets()).bin_minima for each in (cells, cells.mirrored())
    )
    return floats(np.minimum.reduceat(np.logaddexp(above, below[::-1]), _STARTS) - math.log(2))


def _one_group_high(cells: CellTally, knots: tuple[float, ...], centres: Floats) -> Floats:
    """For each centre, the log of the mean e-value over the bets and the groups."""
    strata, groups, _ = cells.sums.shape
    terms = _terms(knots, tuple(centres), cells.noise, cells.draws, groups, cells.rounding)
    sides = np.stack([cells.sums, cells.sums.sum(axis=1, keepdims=True) - cells.sums], axis=2)
    own, rest = np.moveaxis(sides.sum(axis=-1), -1, 0)
    shares = np.clip(own / np.maximum(own + rest, 1e-9), knots[0], knots[-1])
    # Payoffs are interpolated between the knots, so the strata can be summed knot by knot.
    places, binned = np.interp(shares, knots, np.arange(len(knots))), []
    for knot in range(len(knots)):
        binned.append(np.einsum("sg,sgaf->gaf", np.maximum(1 - np.abs(places - knot), 0), sides))
    sums = np.stack(binned, axis=1).reshape(groups, -1)
    # Where π was clipped the stratum's mean does not cancel, and is taken at its worst.
    tilt = (1 - shares) * own - shares * rest
    over, under = np.maximum(tilt, 0).sum(axis=0), np.maximum(-tilt, 0).sum(axis=0)
    parts = []
    for start in range(0, groups, _GROUPS_AT_ONCE):
        some = slice(start, start + _GROUPS_AT_ONCE)
        unbalanced = np.outer(1 - centres, over[some]) + np.outer(centres, under[some])
        wealth = terms.payoffs.reshape(*terms.bias.shape, -1) @ sums[some].T
        wealth -= _BETS[:, None] * unbalanced[:, None] + strata * terms.bias[..., None]
        parts.append(log_sum_exp(wealth.reshape(len(centres), -1)))
    return floats(log_sum_exp(floats(parts).T) - math.log(groups * len(_BETS)))


@functools.lru_cache(maxsize=16)
def _terms(
    knots: tuple[float, ...],
    centres: tuple[float, ...],
    noise: Noise,
    draws: tuple[int, ...],
    groups: int,
    rounding: float,
) -> _Terms:
    centre, table = floats(centres)[:, None, None], linear if len(draws) == 2 else quadratic
    own, rest = np.outer(_BETS, 1 - floats(knots)), np.outer(_BETS, knots)
    by_side = floats([table(centre, own), table(1 - centre, rest)[::-1]])
    stakes = np.stack([own, -rest], axis=-1)[..., None]
    payoffs = np.moveaxis(by_side, (0, 1), (-2, -1)) - rounding * np.abs(stakes)
    counts = floats(np.outer([1, groups - 1], draws))
    # The bias is convex in the stratum's mean, so it is largest where that is 0 or 1.
    nets = (payoffs - stakes * (mean - centre[..., None, None]) for mean in (0, 1))
    return _Terms(payoffs, np.maximum(*(_log_mean_of_maximum(net, noise, counts) for net in nets)))


def _log_mean_of_maximum(coefficients: Floats, noise: Noise, counts: Floats) -> Floats:
    """Lemma 6: a bound on log E max over the knots of exp(coefficients · noise)."""

    def log_mgf(each: Floats) -> Floats:
        return floats((noise.log_mgf(each) * counts).sum(axis=(-2, -1)))

    at, between = (
        log_mgf(coefficients),
        log_mgf((coefficients[:, :, 1:] + coefficients[:, :, :-1]) / 2),
    )
    usable = np.isfinite(at.max(axis=-1))
    at, between = (np.where(usable[..., None], each, 0) for each in (at, between))
    pairs = np.logaddexp(at[..., 1:], at[..., :-1])
    # `log_mgf` rounds up, and this one term has to err downwards.
    overlap = np.minimum(between * (1 - 1e-9) + math.log(2) - pairs, 0) - 1e-14
    steps = pairs + np.log(-np.expm1(2 * overlap)) / 2
    total = log_sum_exp(np.concatenate([at[..., [0, -1]], steps], axis=-1)) - math.log(2)
    return np.where(usable, total, math.inf)
