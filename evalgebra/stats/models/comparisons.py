"""Confidence limits for a difference, ratio or odds ratio of two linearised estimates.

A linearised estimate of x states low − Z_x ≤ x ≤ high − Z_x, for a random error Z_x with known tail
bounds. Large samples bound the two errors jointly (Theorem 3 of ``docs/method-cells.md``). A ratio
of small sums linearises poorly, so there two separate intervals are combined instead (Theorem 7).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.linear_statistic_bounds import LinearisedEstimate
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.concentration.tail_bounds import tail_quantile
from evalgebra.stats.effect_measures import IdentityLink, Link, LogitLink

# With linearised estimates, the error rate of one limit is split as 2·6% + 4·1% + 84%.
_LINEARISATION_PERCENT = 6
"""For each estimate's linearisation. Each of the four limits for x and y alone takes 1% more."""
_CONTRAST_PERCENT = 84
"""For the tail bound on the weighted difference of the two errors."""
_WIDE_FRACTION, _BOTH_NARROW_FRACTION = 0.44, 0.1
"""With separate intervals, it is split as 2·44% + 10%, and 2% for deciding that sums are small."""

# These grids affect width and not validity.
_BOX_COUNTS = 32, 1024
"""The numbers of boxes along x and y. Within a box x is solved for, so it needs fewer than y."""
_SLOPE_QUANTILES = np.linspace(0, 1, 25)
"""The tail bound is computed at these quantiles of the boxes' slopes, and slopes are rounded up."""
_MAX_SLOPE = 1e6
"""A contour's slope dx/dy is clipped to this and its inverse, since it can be 0 or infinite."""


def estimate_comparison(
    quantities: Sequence[Callable[[float], LinearisedEstimate]],
    limits: Sequence[tuple[float, float]],
    link_type: type[Link],
    level: float,
    intervals: Sequence[Callable[[float], ExactEstimate]] = (),
) -> ExactEstimate:
    """Estimate an effect measure of two quantities. Each limit has the error rate level/2 at most.

    Each of ``quantities`` maps a failure probability to an estimate, and ``limits`` are its least
    and greatest possible values. The two must use different people and different noise draws. If
    either may be a ratio of small sums, ``intervals`` must map a level to each one's interval.
    """
    one_percent = level / 2 / 100
    pair, cases = [each(_LINEARISATION_PERCENT * one_percent) for each in quantities], []
    if all(each.sums_may_be_large for each in pair):
        cases.append(_from_linearised_pair(pair, limits, link_type, one_percent))
    if any(each.sums_may_be_small for each in pair):
        cases.append(_from_intervals(intervals, link_type, level))
    return cases[0]._replace(low=min(e.low for e in cases), high=max(e.high for e in cases))


def _from_intervals(
    intervals: Sequence[Callable[[float], ExactEstimate]], link_type: type[Link], level: float
) -> ExactEstimate:
    """Combine a wide interval for either quantity with a narrow one for the other.

    A limit errs only if a wide interval does, or both narrow ones do. The quantities are
    independent, so for one-sided error rates u (wide) and w (narrow), P(error) ≤ 2u + w².
    """
    wide, narrow = (
        [each(2 * error_rate) for each in intervals]
        for error_rate in (_WIDE_FRACTION * level / 2, math.sqrt(_BOTH_NARROW_FRACTION * level / 2))
    )
    size = sum(max(each.size, 0) for each in wide)
    may_be_empty = any(each.may_be_empty for each in wide)
    # The slice [1:3] of an estimate is its (low, high).
    ranges = floats([[wide[0][1:3], narrow[1][1:3]], [narrow[0][1:3], wide[1][1:3]]])
    values = floats([each.value for each in wide])
    candidates = [_from_ranges(values, each, link_type, size) for each in ranges]
    low, high = min(each.low for each in candidates), max(each.high for each in candidates)
    return ExactEstimate(candidates[0].value, low, high, size, may_be_empty)


def _from_linearised_pair(
    pair: Sequence[LinearisedEstimate],
    limits: Sequence[tuple[float, float]],
    link_type: type[Link],
    one_percent: float,
) -> ExactEstimate:
    """Bound the two errors jointly. ``one_percent`` is 1% of the error rate of each limit."""
    ranges = floats(
        [np.clip(q.limits(one_percent), *ends) for q, ends in zip(pair, limits, strict=True)]
    )
    values = np.clip([each.value for each in pair], *ranges.T)
    size, may_be_empty = sum(max(q.size, 0) for q in pair), any(q.error is None for q in pair)
    if not np.isfinite(ranges).all():
        return _from_ranges(values, ranges, link_type, size)
    start, stop = (
        (0.0, 1.0) if link_type is LogitLink else (float(ranges.min()), float(ranges.max()))
    )
    if stop <= start:
        stop = start + max(abs(start), 1)
    span = stop - start
    link, ranges = link_type(start, stop), (ranges - start) / span
    a, b = (each.rescaled(-start / span, 1 / span) for each in pair)
    low = _lower_limit(a, b, ranges, link, _CONTRAST_PERCENT * one_percent)
    high = link.swapped(_lower_limit(b, a, ranges[::-1], link, _CONTRAST_PERCENT * one_percent))
    # Equal values show no effect, even where the measure would be 0/0.
    scaled = floats([0.5, 0.5]) if np.ptp(values) == 0 else (values - start) / span
    value = float(link.value(*scaled))
    return ExactEstimate(value, min(low, value), max(high, value), size, may_be_empty)


def _from_ranges(
    values: Floats, ranges: Floats, link_type: type[Link], size: float
) -> ExactEstimate:
    """Return the effect measure's range, maybe infinite, as x and y vary over ``ranges``."""
    is_difference = link_type is IdentityLink
    with np.errstate(all="ignore"):
        if link_type is LogitLink:
            values, ranges = values / (1 - values), ranges / (1 - ranges)
        first, second = [values[0], *ranges[0]], [values[1], *ranges[1, ::-1]]
        measures = (np.subtract if is_difference else np.divide)(first, second)
    if_undefined = [0, -math.inf, math.inf] if is_difference else [1, 0, math.inf]
    value, low, high = np.where(np.isnan(measures), if_undefined, measures).tolist()
    return ExactEstimate(value, min(low, value), max(high, value), size, may_be_empty=True)


def _lower_limit(
    a: LinearisedEstimate, b: LinearisedEstimate, ranges: Floats, link: Link, level: float
) -> float:
    """Bound the measure from below, for two quantities in [0, 1] that lie within ``ranges``.

    Let s be the slope dx/dy of the measure's contour through the true pair (x, y). As s is not
    random, Z_x − s·Z_y has a known upper quantile t(s), so x ≥ a.low + s·(y − b.high) − t(s). The
    ranges are cut into boxes, and this inequality is applied at the worst slope in each.
    """
    xs, ys = (
        np.linspace(e[0], e[1], boxes + 1) for e, boxes in zip(ranges, _BOX_COUNTS, strict=True)
    )
    least_in_ranges = float(link.value(xs[0], ys[-1]))
    if a.error is None or b.error is None:
        return least_in_ranges
    left, right, bottom, top = xs[:-1, None], xs[1:, None], ys[:-1], ys[1:]
    inverse_slope_x, inverse_slope_y = (
        floats(link.reciprocal_slope_range(*ends)) + 1e-300
        for ends in ((left, right), (bottom, top))
    )
    min_slope, max_slope = np.clip(
        inverse_slope_x / inverse_slope_y[::-1, None], 1 / _MAX_SLOPE, _MAX_SLOPE
    )
    slope_grid = np.unique(np.quantile(max_slope, _SLOPE_QUANTILES, method="higher"))
    summands = [a.error.summand(np.ones_like(slope_grid)), b.error.summand(slope_grid)]
    quantiles = tail_quantile(summands, level)[:, 0]
    shift = np.minimum(min_slope * (bottom - b.high), max_slope * (bottom - b.high))
    min_x = np.maximum(a.low + shift - quantiles[np.searchsorted(slope_grid, max_slope)], left)
    values = np.where(min_x > right, math.inf, link.value(np.minimum(min_x, right), top))
    return least_in_ranges if values.min() == math.inf else float(values.min())
