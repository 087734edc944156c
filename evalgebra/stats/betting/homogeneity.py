"""An e-value against equal group means within every stratum.

One group is compared with the rest. With π as its noisy share of a stratum, its units bet λ(1 − π)
and the others bet −λπ, so that the stratum's unknown mean cancels. A bet b pays 1 + b(y − centre),
for a guess *centre* at the overall mean. The *payoffs* are the coefficients of the tally's sums in
the log wealth, and are interpolated between a few values of π, the *knots*. They depend on the
noise through π, so the bias that is subtracted is that of the π which would gain most from the
noise. The proofs are under "No association" in ``docs/method-cells.md``.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, expit, floats, log_sum_exp
from evalgebra.stats.betting.inversion import NULL_MEAN_KNOTS, EvidenceCurve
from evalgebra.stats.betting.payoffs import linear_payoffs, quadratic_payoffs
from evalgebra.stats.betting.strategies import LARGEST_STAKE, GridBets
from evalgebra.stats.noisy_tally import NoisyTally

# These affect power and not validity.
_BETS = floats(np.geomspace(1e-3, LARGEST_STAKE, 18))
_STARTS = np.arange(0, len(NULL_MEAN_KNOTS) - 1, 6)
"""The range of the overall mean is cut into segments at every sixth of `NULL_MEAN_KNOTS`."""
_CENTRES = floats(NULL_MEAN_KNOTS[np.minimum(_STARTS + 3, len(NULL_MEAN_KNOTS) - 1)])
"""The bets for a segment are centred near its middle."""
_HEDGE_WEIGHT = 0.05
"""The weight on an e-value against the overall mean's segment, which rules out far centres."""
_SPANNING_KNOTS = tuple(np.sin(np.linspace(0, math.pi / 2, 13)) ** 2)
_NEAR_EVEN_LOGITS = np.linspace(-0.4, 0.4, 5)
"""Knots of π around that of equal groups, in logits. A narrow range has a smaller bias."""
_GROUPS_PER_CHUNK = 256


def log_e_against_equal_means(cells: NoisyTally) -> float:
    """Compute the log e-value from cells whose axes are stratum and group."""
    groups = cells.sums.shape[1]
    # Half of the weight goes to bets that are tuned to groups of nearly equal size.
    near_even_knots = expit(_NEAR_EVEN_LOGITS - math.log(groups - 1))
    knot_sets = _SPANNING_KNOTS, tuple(near_even_knots)
    # With two groups, one being low is the other being high.
    directions = [cells] if groups == 2 else [cells, cells.complement()]
    logs = [
        _log_e_one_group_high(tally, knots, _CENTRES if tally is cells else 1 - _CENTRES)
        for tally in directions
        for knots in knot_sets
    ]
    bets = log_sum_exp(floats(logs).T) - math.log(len(logs))
    hedge = _log_e_against_segments(cells) + math.log(_HEDGE_WEIGHT)
    return float(np.logaddexp(bets + math.log1p(-_HEDGE_WEIGHT), hedge).min())


def _log_e_against_segments(cells: NoisyTally) -> Floats:
    """For each segment, the log e-value against "the overall mean lies in this segment"."""
    above, below = (
        EvidenceCurve(each.all_cells_pooled, GridBets()).bin_minima
        for each in (cells, cells.complement())
    )
    return floats(np.minimum.reduceat(np.logaddexp(above, below[::-1]), _STARTS) - math.log(2))


def _log_e_one_group_high(cells: NoisyTally, knots: tuple[float, ...], centres: Floats) -> Floats:
    """For each centre, the log of the e-value averaged over the bets and the groups."""
    strata, groups, _ = cells.sums.shape
    payoffs, bias = _payoffs_and_bias(
        knots, tuple(centres), cells.noise, cells.draws, groups, cells.rounding
    )
    sides = np.stack([cells.sums, cells.sums.sum(axis=1, keepdims=True) - cells.sums], axis=2)
    own, rest = np.moveaxis(sides.sum(axis=-1), -1, 0)
    shares = np.clip(own / np.maximum(own + rest, 1e-9), knots[0], knots[-1])
    # Payoffs are interpolated between the knots, so the strata can be summed knot by knot.
    positions, binned = np.interp(shares, knots, np.arange(len(knots))), []
    for knot in range(len(knots)):
        binned.append(np.einsum("sg,sgaf->gaf", np.maximum(1 - np.abs(positions - knot), 0), sides))
    sums = np.stack(binned, axis=1).reshape(groups, -1)
    # Where π was clipped the stratum's mean does not cancel, and is taken at its worst.
    imbalance = (1 - shares) * own - shares * rest
    over, under = np.maximum(imbalance, 0).sum(axis=0), np.maximum(-imbalance, 0).sum(axis=0)
    parts = []
    for start in range(0, groups, _GROUPS_PER_CHUNK):
        chunk = slice(start, start + _GROUPS_PER_CHUNK)
        unbalanced = np.outer(1 - centres, over[chunk]) + np.outer(centres, under[chunk])
        wealth = payoffs.reshape(*bias.shape, -1) @ sums[chunk].T
        wealth -= _BETS[:, None] * unbalanced[:, None] + strata * bias[..., None]
        parts.append(log_sum_exp(wealth.reshape(len(centres), -1)))
    return floats(log_sum_exp(floats(parts).T) - math.log(groups * len(_BETS)))


@functools.lru_cache(maxsize=16)
def _payoffs_and_bias(
    knots: tuple[float, ...],
    centres: tuple[float, ...],
    noise: Noise,
    draws: tuple[int, ...],
    groups: int,
    rounding: float,
) -> tuple[Floats, Floats]:
    """The payoffs, by centre, bet, knot, side (the group or the rest) and sum, and the bias of
    one stratum, by centre and bet. Both are public."""
    centre, payoff_formula = (
        floats(centres)[:, None, None],
        linear_payoffs if len(draws) == 2 else quadratic_payoffs,
    )
    own, rest = np.outer(_BETS, 1 - floats(knots)), np.outer(_BETS, knots)
    by_side = floats([payoff_formula(centre, own), payoff_formula(1 - centre, rest)[::-1]])
    stakes = np.stack([own, -rest], axis=-1)[..., None]
    payoffs = np.moveaxis(by_side, (0, 1), (-2, -1)) - rounding * np.abs(stakes)
    counts = floats(np.outer([1, groups - 1], draws))
    # The bias is convex in the stratum's mean, so it is largest where that is 0 or 1.
    net_payoffs = (payoffs - stakes * (mean - centre[..., None, None]) for mean in (0, 1))
    return payoffs, np.maximum(*(_log_mean_of_maximum(net, noise, counts) for net in net_payoffs))


def _log_mean_of_maximum(coefficients: Floats, noise: Noise, draws: Floats) -> Floats:
    """Bound log E max exp(coefficients·noise), where the maximum is over the knots 0, …, J.

    With Mⱼ for the moment generating function at knot j and M′ⱼ for that halfway to the next, the
    mean is at most (M₀ + M_J)/2 + ½ Σ √((Mⱼ + Mⱼ₊₁)² − 4M′ⱼ²).
    """

    def log_mgf(each: Floats) -> Floats:
        return floats((noise.log_mgf(each) * draws).sum(axis=(-2, -1)))

    at_knots = log_mgf(coefficients)
    between = log_mgf((coefficients[:, :, 1:] + coefficients[:, :, :-1]) / 2)
    usable = np.isfinite(at_knots.max(axis=-1))
    at_knots, between = (np.where(usable[..., None], each, 0) for each in (at_knots, between))
    pairs = np.logaddexp(at_knots[..., 1:], at_knots[..., :-1])
    # `log_mgf` rounds up, but this term is subtracted, so it is lowered slightly.
    overlap = np.minimum(between * (1 - 1e-9) + math.log(2) - pairs, 0) - 1e-14
    rises = pairs + np.log(-np.expm1(2 * overlap)) / 2
    total = log_sum_exp(np.concatenate([at_knots[..., [0, -1]], rises], axis=-1)) - math.log(2)
    return np.where(usable, total, math.inf)
