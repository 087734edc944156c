"""Fixed-sample confidence intervals for a mean, and for an effect measure of two means.

At the true means, Σ weight·Σ (y − mean) is a centred sum of independent terms, whose weights may
depend on the true sizes and means. Its true tail probability is an exact p-value. A mean is
excluded only if `tail_quantile` shows that this p-value is small for every size and variance that
`NuisanceBounds` allows. So each interval contains that of one exact test, and those are nested in
the level.

Of the two *arms* (the slices compared), the second has its values y replaced by 1 − y, so that the
effect measure increases in both means.

A slice with little variance, or an arm with few units, is called *small*. Some of the level then
goes to an e-value, which does better there. Smallness is a property of the true distribution, so
distinguishing the two cases costs no level. The proofs are in ``docs/method-fixed-sample.md``.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.inversion import lower_limits_of_mean_and_complement
from evalgebra.stats.betting.strategies import GridBets
from evalgebra.stats.betting.two_means import TwoMeanEvidence
from evalgebra.stats.concentration.nuisance_bounds import NuisanceBounds
from evalgebra.stats.concentration.tail_bounds import Range, Summand, tail_quantile
from evalgebra.stats.effect_measures import Link, to_column_units
from evalgebra.stats.noisy_tally import NoisyTally

SIZE_AND_VARIANCE_SHARE = 0.04
"""The fraction of the level that is spent on `NuisanceBounds`."""
_EACH_ARM_FRACTION = 0.04
"""The fraction of the level that bounds each arm's own mean in a comparison."""
_E_VALUE_FRACTION = 0.6
"""The fraction of the level that goes to the e-value if a slice is small."""

# These thresholds define a small slice. They affect width and not validity.
_SMALL_ARM_NOISE_SDS = 40
"""An arm's weight is poorly known if its size is below this many standard deviations of noise."""
_SMALL_SQUARES = 25.0
"""If E Σ (y − mean)² is below this, its upper bound is too loose to be of much use."""
_HEAVY_NOISE_SD = 8
"""From this standard deviation of the noise on, a loose bound on the variance matters little."""

# The search splits *boxes*, which are ranges of means. It returns a valid bound wherever it stops,
# so these trade time for width.
EXTRA_SEARCH_ABOVE_SIZE = 1e6
_ONE_ARM_SEARCH, _TWO_ARM_SEARCH = (3, 2, 16), (4, 14, 2)
"""The least number of rounds, the boxes split in each, and the pieces along each arm."""
_MAX_ROUNDS = 12
_ONE_ARM_SEGMENTS, _TWO_ARM_SEGMENTS = 32, 12
_STRIPS = np.linspace(0, 1, 17)
"""Within a box, the second arm's range of means is cut at these fractions."""
_FINE_GRID_SPAN = 2.5
"""An arm's grid is fine from its lower limit to this multiple of the distance to its estimate."""
_RARE_EVENT_RESOLUTION = 0.02
"""The widest that a box may be, relative to the proportion of events, without loss of precision."""


class ExactEstimate(NamedTuple):
    """A fixed-sample interval. The point estimate and the noisy size carry no guarantee."""

    value: float
    low: float
    high: float
    size: float
    may_be_empty: bool = False
    """True if a slice may be empty, so that the point estimate is mostly noise."""

    def in_column_units(self, low: float, high: float) -> ExactEstimate:
        """Convert from [0, 1] to the units of a column with these bounds."""
        value, start, end = to_column_units(self[:3], low, high).tolist()
        return self._replace(value=value, low=start, high=end)


def estimate_mean(tally: NoisyTally, level: float) -> ExactEstimate:
    """Estimate the mean of values in [0, 1]. Each limit has an error rate of at most level/2."""
    by_e_value = functools.partial(lower_limits_of_mean_and_complement, tally, GridBets())
    low, low_of_complement = _lower_limits([tally], [tally.complement()], None, level, by_e_value)
    low, high = min(low, tally.mean), max(1 - low_of_complement, tally.mean)
    return ExactEstimate(tally.mean, low, high, tally.size, tally.may_be_empty)


def estimate_effect(a: NoisyTally, b: NoisyTally, link: Link, level: float) -> ExactEstimate:
    """Estimate an effect measure of two arms. Each limit has an error rate of at most level/2."""

    def by_e_value(e_value_level: float) -> tuple[float, float]:
        pairs = (TwoMeanEvidence(x, y, (GridBets(), GridBets())) for x, y in ((a, b), (b, a)))
        low, swapped = (each.lower_bound(link, math.log(2 / e_value_level)) for each in pairs)
        return low / link.scale, swapped / link.scale

    low, swapped = _lower_limits([a, b.complement()], [b, a.complement()], link, level, by_e_value)
    # Equal means show no effect, even where the measure would be 0/0.
    means = (0.5, 0.5) if a.mean == b.mean else (a.mean, b.mean)
    value, size = float(link.value(*floats(means))), max(a.size, 0) + max(b.size, 0)
    low, high = min(low * link.scale, value), max(link.swapped(swapped * link.scale), value)
    return ExactEstimate(value, low, high, size, a.may_be_empty or b.may_be_empty)


def _lower_limits(
    forwards: Sequence[NoisyTally],
    backwards: Sequence[NoisyTally],
    link: Link | None,
    level: float,
    by_e_value: Callable[[float], tuple[float, float]],
) -> list[float]:
    """Return lower limits for the quantity and for its reverse, each with the error rate level/2.

    The reverse has 1 − y in place of y, or the arms swapped. ``link`` is None for one mean. If a
    slice may be small, each limit is the lower of those for the small and the large case.
    """
    failure_probability = SIZE_AND_VARIANCE_SHARE * level / 2 / len(forwards)
    remaining = (1 - SIZE_AND_VARIANCE_SHARE) * level / 2
    sides = [
        [NuisanceBounds(each, failure_probability) for each in side]
        for side in (forwards, backwards)
    ]
    if_large = [_lower_limit(arms, link, remaining, only_large=True) for arms in sides]
    if not any(_may_be_small(arm, link) for arms in sides for arm in arms):
        return if_large
    from_e_value = by_e_value(2 * remaining * _E_VALUE_FRACTION)
    test_level = remaining * (1 - _E_VALUE_FRACTION)
    from_test = [_lower_limit(arms, link, test_level, only_large=False) for arms in sides]
    if_small = map(max, from_e_value, from_test)
    return list(map(min, if_large, if_small))


def _size_threshold(tally: NoisyTally, link: Link | None) -> float:
    """The true size below which an arm is small. One mean has no weight, and so no such size."""
    return 0.0 if link is None else _SMALL_ARM_NOISE_SDS * tally.size_noise_sd


def _squares_threshold(tally: NoisyTally) -> float:
    """The value of E Σ (y − mean)² below which a slice is small."""
    return _SMALL_SQUARES if tally.has_squares and tally.size_noise_sd < _HEAVY_NOISE_SD else 0.0


def _may_be_small(arm: NuisanceBounds, link: Link | None) -> bool:
    """True if the nuisance bounds allow the slice to be small."""
    squares = _squares_threshold(arm.tally)
    return arm.size_range[0] < _size_threshold(arm.tally, link) or (
        squares > 0 and arm.min_squares < squares
    )


def _lower_limit(
    arms: Sequence[NuisanceBounds], link: Link | None, level: float, only_large: bool
) -> float:
    """Bound from below the values that the test does not reject, or return ∞ if there are none.

    With ``only_large``, only distributions that have no small slice are considered.
    """
    if only_large and any(arm.size_range[1] < _size_threshold(arm.tally, link) for arm in arms):
        return math.inf
    if link is None:
        grids = [_arcsine_grid(0, 1, _ONE_ARM_SEGMENTS)]
    else:
        grids = []
        for arm in arms:
            # Without a bound on each mean alone, the error from a wrong weight would have no limit.
            start = _lower_limit([arm], None, _EACH_ARM_FRACTION * level, only_large)
            if start == math.inf:
                return math.inf
            stop = min(start + _FINE_GRID_SPAN * max(arm.tally.mean - start, 1e-9), 1)
            grids.append(np.append(_arcsine_grid(start, stop, _TWO_ARM_SEGMENTS), 1))
        level = (1 - 2 * _EACH_ARM_FRACTION) * level
    return _search(arms, grids, lambda b: _minimum_in_boxes(b, arms, link, level, only_large))


def _arcsine_grid(start: float, stop: float, segments: int) -> Floats:
    """Return a grid that is finer near 0 and 1, where the variance changes fastest."""
    angles = np.linspace(math.asin(math.sqrt(start)), math.asin(math.sqrt(stop)), segments + 1)
    return floats(np.concatenate([[start], np.sin(angles[1:-1]) ** 2, [stop]]))


def _search(
    arms: Sequence[NuisanceBounds], grids: Sequence[Floats], minimum_in: Callable[[Floats], Floats]
) -> float:
    """Minimise the quantity over the means that are not rejected, by branch and bound.

    A box is a range of means for each arm, and the array of boxes has the axes (box, arm, low or
    high). Each round splits the boxes that have the lowest minima.
    """
    boxes = floats(list(itertools.product(*map(itertools.pairwise, grids))))
    minima = minimum_in(boxes)
    rounds, boxes_per_round, pieces = _ONE_ARM_SEARCH if len(arms) == 1 else _TWO_ARM_SEARCH
    for done in range(_MAX_ROUNDS):
        order = np.argsort(minima, kind="stable")[: np.count_nonzero(minima < math.inf)]
        if len(order) == 0 or (done >= rounds and not _is_coarse(boxes[order[0]], arms)):
            break
        finer, rest = _split(boxes[order[:boxes_per_round]], pieces), order[boxes_per_round:]
        boxes = np.concatenate([finer, boxes[rest]])
        minima = np.concatenate([minimum_in(finer), minima[rest]])
    return float(minima.min())


def _is_coarse(box: Floats, arms: Sequence[NuisanceBounds]) -> bool:
    """True if a box is too wide for a rare event in a large sample.

    The variance is taken at its worst over a box. That matters if the box spans more than one
    event, and also a noticeable fraction of the events or of the non-events.
    """
    return any(
        arm.tally.size > EXTRA_SEARCH_ABOVE_SIZE
        and high - low > max(1 / arm.tally.size, _RARE_EVENT_RESOLUTION * min(high, 1 - low))
        for (low, high), arm in zip(box, arms, strict=True)
    )


def _split(boxes: Floats, pieces: int) -> Floats:
    """Split each box into this many equal pieces along each arm."""
    low, high = boxes[..., :1], boxes[..., 1:]
    edges = np.concatenate([low + (high - low) * (np.arange(pieces) / pieces), high], axis=-1)
    segments = np.stack([edges[..., :-1], edges[..., 1:]], axis=-1)
    arms = np.arange(boxes.shape[1])
    choices = floats(list(itertools.product(range(pieces), repeat=len(arms)))).astype(np.intp)
    return floats(segments[:, arms, choices].reshape(-1, len(arms), 2))


def _minimum_in_boxes(
    boxes: Floats, arms: Sequence[NuisanceBounds], link: Link | None, level: float, only_large: bool
) -> Floats:
    """For each box, bound the quantity from below over the means that are not rejected."""
    summands = [arm.summand(Range(boxes[:, i, :1], boxes[:, i, 1:])) for i, arm in enumerate(arms)]
    if link is not None:
        summands = _weighted(summands[0], summands[1], link)
    first, critical, others = summands[0], tail_quantile(summands, level), []
    if link is not None:
        # The second arm's term is concave in its mean, so on each strip it is least at an edge.
        (low, high), weight = summands[1].mean, summands[1].weight
        edges = low + (high - low) * _STRIPS
        residual_sums = arms[1].tally.residual_sum(edges)
        terms = np.minimum(weight.low * residual_sums, weight.high * residual_sums)
        critical, others = critical - np.minimum(terms[:, :-1], terms[:, 1:]), [edges[:, :-1]]
    # A mean is not rejected if its Σ (y − mean) is below this. That sum is linear in the mean, so
    # interpolation finds the smallest such mean.
    critical_sum = np.maximum(critical / first.weight.low, critical / first.weight.high)
    left, right = (arms[0].tally.residual_sum(end) for end in first.mean)
    change = np.abs(left - right)
    fraction = np.clip(left - critical_sum, 0, change) / np.maximum(change, 1e-300)
    means = [first.mean.low + fraction * (first.mean.high - first.mean.low), *others]
    means = [np.maximum(m - a.tally.rounding, 0) for m, a in zip(means, arms, strict=True)]
    not_rejected = np.minimum(left, right) < critical_sum
    for arm, summand in zip(arms, summands, strict=True):
        if only_large and (squares := _squares_threshold(arm.tally)):
            not_rejected &= arm.max_squares(summand.mean) >= squares
    values = means[0] if link is None else link.scaled_value(*means)
    return floats(np.where(not_rejected, values, math.inf).min(axis=1))


def _weighted(a: Summand, b: Summand, link: Link) -> list[Summand]:
    """Weight two arms in the ratio of the effect measure's derivatives in their sums.

    That ratio is (n_B/h′(μ_B) + 1)/(n_A/h′(μ_A) + 1), for sizes n, means μ and the link function h.
    The ones keep it finite. It is known only within a range, most of which is assigned to the arm
    with the smaller variance.
    """
    inverse_slope_a = link.reciprocal_slope_range(*a.mean)
    inverse_slope_b = link.reciprocal_slope_range(1 - b.mean.high, 1 - b.mean.low)
    low = (b.size_range[0] * inverse_slope_b[0] + 1) / (a.size_range[1] * inverse_slope_a[1] + 1)
    high = (b.size_range[1] * inverse_slope_b[1] + 1) / (a.size_range[0] * inverse_slope_a[0] + 1)
    variance_a = a.max_variance * low * high
    variance_fraction = (variance_a + 1e-30) / (variance_a + b.max_variance + 2e-30)
    return [
        a._replace(weight=Range(low ** (1 - variance_fraction), high ** (1 - variance_fraction))),
        b._replace(weight=Range(high**-variance_fraction, low**-variance_fraction)),
    ]
