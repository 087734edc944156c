"""Bounds at one fixed level, for a mean and for a measure of two means.

At the true means, Σ weight · Σ (y − mean) is a centred sum of independent terms, whose weights may
depend on the true sizes and means. Its true tail is an exact p-value. Means are excluded only where
`tails.reach` shows that this p-value is small, for every size and variance that `Nuisances` leaves
open, and a search returns a lower bound wherever it stops. So all that is computed here is a
cautious version of one exact procedure, which is nested in the level.

A slice with little variance, or an arm with few units, is *small*. The level is then shared with
the e-value, which suits it better. Smallness is a fact about the true law, so it costs no level.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.inversion import distances_from_bounds
from evalgebra.stats.betting.strategies import GridBets
from evalgebra.stats.betting.two_means import TwoMeanEvidence
from evalgebra.stats.concentration.nuisance_bounds import NoisySample, NuisanceBounds
from evalgebra.stats.concentration.tail_bounds import Range, Summand, tail_quantile
from evalgebra.stats.effect_measures import Link, unscaled

# Shares of the level.
SIZE_AND_VARIANCE_SHARE = 0.04
_EACH_ARM_ALONE = 0.04
_E_VALUE_IF_SMALL = 0.6

LARGE_SAMPLE = 1e6
"""From this many units on, the search for one mean may need more than its usual rounds."""

_MOST_ROUNDS = 12
_STRIPS = np.linspace(0, 1, 17)


class ExactEstimate(NamedTuple):
    """One quantity after one look. The value and the size describe, and promise nothing."""

    value: float
    low: float
    high: float
    size: float
    may_be_empty: bool = False
    """Whether a slice may well be empty, so that the value is mostly noise."""

    def stretched(self, low: float, high: float) -> ExactEstimate:
        """From [0, 1] to a column's own units."""
        value, start, end = unscaled(self[:3], low, high).tolist()
        return self._replace(value=value, low=start, high=end)


def of_mean(sample: NoisySample, level: float) -> ExactEstimate:
    """The mean of values in [0, 1]. Each end misses with chance at most ``level / 2``."""
    by_e_value = functools.partial(distances_from_bounds, sample.tally, GridBets())
    low, mirrored = _both([sample], [sample.mirrored()], None, level, by_e_value)
    value = sample.mean
    return ExactEstimate(
        value, min(low, value), max(1 - mirrored, value), sample.size, sample.may_be_empty
    )


def of_arms(a: NoisySample, b: NoisySample, link: Link, level: float) -> ExactEstimate:
    """A measure of two arms. Each end misses with chance at most ``level / 2``."""

    def by_e_value(share: float) -> tuple[float, float]:
        pairs = (
            TwoMeanEvidence(x.tally, y.tally, (GridBets(), GridBets())) for x, y in ((a, b), (b, a))
        )
        low, swapped = (each.lower_bound(link, math.log(2 / share)) for each in pairs)
        return low / link.unit, swapped / link.unit

    low, swapped = _both([a, b.mirrored()], [b, a.mirrored()], link, level, by_e_value)
    # Equal means have no effect, also where the measure is 0/0.
    means = (0.5, 0.5) if a.mean == b.mean else (a.mean, b.mean)
    value, size = float(link.value(*floats(means))), max(a.size, 0) + max(b.size, 0)
    high = link.swapped(swapped * link.unit)
    return ExactEstimate(
        value, min(low * link.unit, value), max(high, value), size, a.may_be_empty or b.may_be_empty
    )


def _both(
    forwards: Sequence[NoisySample],
    backwards: Sequence[NoisySample],
    link: Link | None,
    level: float,
    by_e_value: Callable[[float], tuple[float, float]],
) -> list[float]:
    """A lower bound on the quantity, and one on the quantity the other way round."""
    doubt, rest = (
        SIZE_AND_VARIANCE_SHARE * level / 2 / len(forwards),
        (1 - SIZE_AND_VARIANCE_SHARE) * level / 2,
    )
    sides = [[NuisanceBounds(each, doubt) for each in side] for side in (forwards, backwards)]
    ends = [_lower_bound(arms, link, rest, large=True) for arms in sides]
    if not any(_may_be_small(arm, link) for arms in sides for arm in arms):
        return ends
    plain, share = by_e_value(2 * rest * _E_VALUE_IF_SMALL), rest * (1 - _E_VALUE_IF_SMALL)
    return [
        min(if_large, max(by_e, _lower_bound(arms, link, share, large=False)))
        for if_large, by_e, arms in zip(ends, plain, sides, strict=True)
    ]


def _enough_units(sample: NoisySample, link: Link | None) -> float:
    """Below this true size, the noise in an arm's size unsettles its weight."""
    return 0.0 if link is None else 40 * sample.noise_in_size


def _enough_squares(sample: NoisySample) -> float:
    """Below this true Σ (y − mean)², little can be known of it. Heavy noise hides that."""
    return 25.0 if sample.sees_variance and sample.noise_in_size < 8 else 0.0


def _may_be_small(arm: NuisanceBounds, link: Link | None) -> bool:
    squares = _enough_squares(arm.sample)
    return arm.units[0] < _enough_units(arm.sample, link) or (
        squares > 0 and arm.least_squares < squares
    )


def _lower_bound(
    arms: Sequence[NuisanceBounds], link: Link | None, level: float, large: bool
) -> float:
    """The least value that is not rejected; with ``large``, among laws with no small slice."""
    if large and any(arm.units[1] < _enough_units(arm.sample, link) for arm in arms):
        return math.inf
    if link is None:
        return _search(arms, None, [_cuts(0, 1, 32)], level, large)
    cuts = []
    for arm in arms:
        # Without a bound on each mean alone, the error from a wrong weight would have no limit.
        start = _lower_bound([arm], None, _EACH_ARM_ALONE * level, large)
        if start == math.inf:
            return math.inf
        stop = min(start + 2.5 * max(arm.sample.mean - start, 1e-9), 1)
        cuts.append(np.append(_cuts(start, stop, 12), 1))
    return _search(arms, link, cuts, (1 - 2 * _EACH_ARM_ALONE) * level, large)


def _cuts(start: float, stop: float, cells: int) -> Floats:
    """Cells that are finer near 0 and 1, where the variance changes fastest."""
    angles = np.linspace(math.asin(math.sqrt(start)), math.asin(math.sqrt(stop)), cells + 1)
    return floats(np.concatenate([[start], np.sin(angles[1:-1]) ** 2, [stop]]))


def _search(
    arms: Sequence[NuisanceBounds],
    link: Link | None,
    cuts: Sequence[Floats],
    level: float,
    large: bool,
) -> float:
    """Branch and bound on boxes of means, held as an array of box, arm and end."""
    boxes = floats(list(itertools.product(*map(itertools.pairwise, cuts))))
    least = _least_in(boxes, arms, link, level, large)
    rounds, front, pieces = (3, 2, 16) if link is None else (4, 14, 2)
    for done in range(_MOST_ROUNDS):
        order = np.argsort(least, kind="stable")[: np.count_nonzero(least < math.inf)]
        if len(order) == 0 or (done >= rounds and not _is_coarse(boxes[order[0]], arms)):
            break
        finer, rest = _split(boxes[order[:front]], pieces), order[front:]
        boxes = np.concatenate([finer, boxes[rest]])
        least = np.concatenate([_least_in(finer, arms, link, level, large), least[rest]])
    return float(least.min())


def _is_coarse(box: Floats, arms: Sequence[NuisanceBounds]) -> bool:
    """Whether a box is too wide for a rare event in a large sample.

    The variance is taken at its worst over a box. That matters where the box spans more than one
    event, and also more than 2% of the events, or of the units with no event.
    """
    return any(
        arm.sample.size > LARGE_SAMPLE
        and high - low > max(1 / arm.sample.size, 0.02 * min(high, 1 - low))
        for (low, high), arm in zip(box, arms, strict=True)
    )


def _split(boxes: Floats, pieces: int) -> Floats:
    low, high = boxes[..., :1], boxes[..., 1:]
    edges = np.concatenate([low + (high - low) * (np.arange(pieces) / pieces), high], axis=-1)
    cells = np.stack([edges[..., :-1], edges[..., 1:]], axis=-1)
    arms = np.arange(boxes.shape[1])
    choices = floats(list(itertools.product(range(pieces), repeat=len(arms)))).astype(np.intp)
    return floats(cells[:, arms, choices].reshape(-1, len(arms), 2))


def _least_in(
    boxes: Floats, arms: Sequence[NuisanceBounds], link: Link | None, level: float, large: bool
) -> Floats:
    """For each box, a lower bound on the quantity among its means that are not rejected."""
    parts = [arm.part(Range(boxes[:, i, :1], boxes[:, i, 1:])) for i, arm in enumerate(arms)]
    parts = parts if link is None else _weighted(parts[0], parts[1], link)
    first, room, others = parts[0], tail_quantile(parts, level), []
    if link is not None:
        # The second arm is cut into strips. Its term is concave, so it is least at an edge.
        (low, high), weight = parts[1].mean, parts[1].weight
        edges = low + (high - low) * _STRIPS
        excess = arms[1].sample.excess(edges)
        terms = np.minimum(weight.low * excess, weight.high * excess)
        room, others = room - np.minimum(terms[:, :-1], terms[:, 1:]), [edges[:, :-1]]
    # The first arm survives where its excess is under `most`, and its excess is linear.
    most = np.maximum(room / first.weight.low, room / first.weight.high)
    left, right = (arms[0].sample.excess(end) for end in first.mean)
    along = np.clip(left - most, 0, np.abs(left - right)) / np.maximum(np.abs(left - right), 1e-300)
    means = [first.mean.low + along * (first.mean.high - first.mean.low), *others]
    means = [np.maximum(m - a.sample.tally.rounding, 0) for m, a in zip(means, arms, strict=True)]
    survives = np.minimum(left, right) < most
    for arm, part in zip(arms, parts, strict=True):
        if large and (squares := _enough_squares(arm.sample)):
            survives &= arm.max_squares(part.mean) >= squares
    values = means[0] if link is None else link.rising(*means)
    return floats(np.where(survives, values, math.inf).min(axis=1))


def _weighted(a: Summand, b: Summand, link: Link) -> list[Summand]:
    """Weights in the ratio of the quantity's slopes in the two sums, which are kept finite.

    Only that ratio matters, so what is unknown of it is put on the quieter arm.
    """
    run_a, run_b = link.run(*a.mean), link.run(1 - b.mean.high, 1 - b.mean.low)
    low = (b.units[0] * run_b[0] + 1) / (a.units[1] * run_a[1] + 1)
    high = (b.units[1] * run_b[1] + 1) / (a.units[0] * run_a[0] + 1)
    loud = a.spread * low * high
    share = (loud + 1e-30) / (loud + b.spread + 2e-30)
    return [
        a._replace(weight=Range(low ** (1 - share), high ** (1 - share))),
        b._replace(weight=Range(high**-share, low**-share)),
    ]
