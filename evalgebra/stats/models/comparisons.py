"""A difference, ratio or odds ratio of two linearised quantities: Theorems 3 and 7 of
``docs/method-cells.md``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.linear_error import LinearisedEstimate
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.concentration.tail_bounds import tail_quantile
from evalgebra.stats.effect_measures import Link, OddsDivision, Subtraction

_STRIPS = 32, 1024
_STEEPEST = 1e6


def measure_of_two(
    quantities: Sequence[Callable[[float], LinearisedEstimate]],
    limits: Sequence[tuple[float, float]],
    kind: type[Link],
    level: float,
    intervals: Sequence[Callable[[float], ExactEstimate]] = (),
) -> ExactEstimate:
    """Each end misses with chance at most ``level / 2``.

    Each quantity is given as a function of its doubt. Their sums must hold different people and
    different draws of noise. If either may be small, their own ``intervals`` are needed too, each
    as a function of the level.
    """
    part = level / 2 / 100
    pair, looks = [each(6 * part) for each in quantities], []
    if all(each.may_be_large for each in pair):
        looks.append(_from_linearised(pair, limits, kind, part))
    if any(each.may_be_small for each in pair):
        looks.append(_from_intervals(intervals, kind, level))
    return looks[0]._replace(low=min(e.low for e in looks), high=max(e.high for e in looks))


def _from_intervals(
    intervals: Sequence[Callable[[float], ExactEstimate]], kind: type[Link], level: float
) -> ExactEstimate:
    """Theorem 7: a wide interval for either quantity, with a narrower one for the other.

    An end misses only if one of the two wide intervals does, or both of the narrower ones. They are
    independent, so that takes 2 × 44% + 10% of the level, and the rest is for the doubt.
    """
    wide, narrow = (
        [each(2 * chance) for each in intervals]
        for chance in (0.44 * level / 2, math.sqrt(0.1 * level / 2))
    )
    size, may_be_empty = (
        sum(max(each.size, 0) for each in wide),
        any(each.may_be_empty for each in wide),
    )
    ranges = floats([[wide[0][1:3], narrow[1][1:3]], [narrow[0][1:3], wide[1][1:3]]])
    hulls = [_from_ranges(floats([each.value for each in wide]), r, kind, size) for r in ranges]
    low, high = min(each.low for each in hulls), max(each.high for each in hulls)
    return ExactEstimate(hulls[0].value, low, high, size, may_be_empty)


def _from_linearised(
    pair: Sequence[LinearisedEstimate],
    limits: Sequence[tuple[float, float]],
    kind: type[Link],
    part: float,
) -> ExactEstimate:
    """Theorem 3, where ``part`` is a hundredth of the chance that one end may miss."""
    ranges = floats([np.clip(q.limits(part), *ends) for q, ends in zip(pair, limits, strict=True)])
    values = np.clip([each.value for each in pair], *ranges.T)
    size, may_be_empty = sum(max(q.size, 0) for q in pair), any(q.error is None for q in pair)
    if not np.isfinite(ranges).all():
        return _from_ranges(values, ranges, kind, size)
    start, stop = (0.0, 1.0) if kind is OddsDivision else (float(ranges.min()), float(ranges.max()))
    stop = stop if stop > start else start + max(abs(start), 1)
    span = stop - start
    link, ranges = kind(start, stop), (ranges - start) / span
    a, b = (each.rescaled(-start / span, 1 / span) for each in pair)
    low = _least_measure(a, b, ranges, link, 84 * part)
    high = link.swapped(_least_measure(b, a, ranges[::-1], link, 84 * part))
    # Equal values have no effect, also where the measure is 0/0.
    value = float(
        link.value(*(floats([0.5, 0.5]) if np.ptp(values) == 0 else (values - start) / span))
    )
    return ExactEstimate(value, min(low, value), max(high, value), size, may_be_empty)


def _from_ranges(values: Floats, ranges: Floats, kind: type[Link], size: float) -> ExactEstimate:
    """The measure over a range for each quantity, which may have no upper bound."""
    difference = kind is Subtraction
    with np.errstate(all="ignore"):
        if kind is OddsDivision:
            values, ranges = values / (1 - values), ranges / (1 - ranges)
        first, second = [values[0], *ranges[0]], [values[1], *ranges[1, ::-1]]
        found = (np.subtract if difference else np.divide)(first, second)
    unknown = [0, -math.inf, math.inf] if difference else [1, 0, math.inf]
    value, low, high = np.where(np.isnan(found), unknown, found).tolist()
    return ExactEstimate(value, min(low, value), max(high, value), size, True)


def _least_measure(
    a: LinearisedEstimate, b: LinearisedEstimate, ranges: Floats, link: Link, chance: float
) -> float:
    """A lower bound on the measure of two quantities, scaled to [0, 1], that lie in ``ranges``.

    At the true pair (x, y) the measure's level curve has some slope s, and the error in x − sy is
    a fixed sum. The rectangle is cut into boxes, and each keeps what its own slopes allow.
    """
    xs, ys = (
        np.linspace(e[0], e[1], strips + 1) for e, strips in zip(ranges, _STRIPS, strict=True)
    )
    corner = float(link.value(xs[0], ys[-1]))
    if a.error is None or b.error is None:
        return corner
    left, right, bottom, top = xs[:-1, None], xs[1:, None], ys[:-1], ys[1:]
    across, along = (floats(link.run(*ends)) + 1e-300 for ends in ((left, right), (bottom, top)))
    gentle, steep = np.clip(across / along[::-1, None], 1 / _STEEPEST, _STEEPEST)
    knots = np.unique(np.quantile(steep, np.linspace(0, 1, 25), method="higher"))
    radii = tail_quantile([a.error.summand(np.ones_like(knots)), b.error.summand(knots)], chance)[
        :, 0
    ]
    rise = np.minimum(gentle * (bottom - b.high), steep * (bottom - b.high))
    least = np.maximum(a.low + rise - radii[np.searchsorted(knots, steep)], left)
    values = np.where(least > right, math.inf, link.value(np.minimum(least, right), top))
    return corner if values.min() == math.inf else float(values.min())
