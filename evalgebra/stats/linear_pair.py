"""A difference, ratio or odds ratio of two linearised quantities: Theorem 3 of
``docs/method-cells.md``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.linear_error import Linearised
from evalgebra.stats.measures import Link, OddsDivision, Subtraction
from evalgebra.stats.one_look import Look
from evalgebra.stats.tails import reach

_STRIPS = 32, 1024
_STEEPEST = 1e6


def measure_of_two(
    quantities: Sequence[Callable[[float], Linearised]],
    limits: Sequence[tuple[float, float]],
    kind: type[Link],
    level: float,
) -> Look:
    """Each quantity is given as a function of its doubt. Their sums must hold different people and
    different draws of noise. Each end misses with chance at most ``level / 2``."""
    part = level / 2 / 100
    pair = [each(6 * part) for each in quantities]
    ranges = floats([np.clip(q.ends(part), *ends) for q, ends in zip(pair, limits, strict=True)])
    values = np.clip([each.value for each in pair], *ranges.T)
    size, faint = sum(max(q.size, 0) for q in pair), any(q.stray is None for q in pair)
    if not np.isfinite(ranges).all():
        return _from_ranges(values, ranges, kind is Subtraction, size)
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
    return Look(value, min(low, value), max(high, value), size, faint)


def _from_ranges(values: Floats, ranges: Floats, difference: bool, size: float) -> Look:
    """For ratios of means, of which one may have no upper bound."""
    with np.errstate(all="ignore"):
        first, second = [values[0], *ranges[0]], [values[1], *ranges[1, ::-1]]
        found = (np.subtract if difference else np.divide)(first, second)
    unknown = [0, -math.inf, math.inf] if difference else [1, 0, math.inf]
    value, low, high = np.where(np.isnan(found), unknown, found).tolist()
    return Look(value, min(low, value), max(high, value), size, True)


def _least_measure(
    a: Linearised, b: Linearised, ranges: Floats, link: Link, chance: float
) -> float:
    """A lower bound on the measure of two quantities, scaled to [0, 1], that lie in ``ranges``.

    At the true pair (x, y) the measure's level curve has some slope s, and the error in x − sy is
    a fixed sum. The rectangle is cut into boxes, and each keeps what its own slopes allow.
    """
    xs, ys = (
        np.linspace(e[0], e[1], strips + 1) for e, strips in zip(ranges, _STRIPS, strict=True)
    )
    corner = float(link.value(xs[0], ys[-1]))
    if a.stray is None or b.stray is None:
        return corner
    left, right, bottom, top = xs[:-1, None], xs[1:, None], ys[:-1], ys[1:]
    across, along = (floats(link.run(*ends)) + 1e-300 for ends in ((left, right), (bottom, top)))
    gentle, steep = np.clip(across / along[::-1, None], 1 / _STEEPEST, _STEEPEST)
    knots = np.unique(np.quantile(steep, np.linspace(0, 1, 25), method="higher"))
    radii = reach([a.stray.summand(np.ones_like(knots)), b.stray.summand(knots)], chance)[:, 0]
    rise = np.minimum(gentle * (bottom - b.high), steep * (bottom - b.high))
    least = np.maximum(a.low + rise - radii[np.searchsorted(knots, steep)], left)
    values = np.where(least > right, math.inf, link.value(np.minimum(least, right), top))
    return corner if values.min() == math.inf else float(values.min())
