"""The largest total charge that any one person can bear.

A person is a point, with an axis for each column that slices their table. A charge is the weight
of a *box*: a range (or span) on some axes. The search finds the greatest total weight at any point.
If it takes too long, it ignores some of each box's ranges, which can only raise the answer.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, TypeAlias

from evalgebra.privacy.population_regions import AxisRange, Region

_Box: TypeAlias = tuple[AxisRange, ...]
_Boxes: TypeAlias = dict[_Box, int]

_MAX_DEPTH = 64
_BASE_WORK = 300_000
_WORK_PER_BOX = 64


def max_individual_loss(charges: Iterable[tuple[Region, Fraction]]) -> Fraction:
    charges = list(charges)
    # Whole numbers over one denominator are exact, and much faster than fractions.
    denominator = math.lcm(*{amount.denominator for _, amount in charges})
    tables: defaultdict[tuple[str, str], Counter[_Box]] = defaultdict(Counter)
    for (dataset, batch, ranges), amount in charges:
        tables[dataset, batch][ranges] += amount.numerator * (denominator // amount.denominator)
    # A person is in one batch of each dataset at most, and may be in every other table as well.
    worst: Counter[tuple[str, bool]] = Counter()
    for (dataset, batch), boxes in tables.items():
        group = dataset, bool(batch)
        worst[group] = max(worst[group], _Search(len(boxes)).max_weight(boxes, 0))
    return Fraction(worst.total(), denominator)


class _Search:
    def __init__(self, size: int) -> None:
        self._work_left = _BASE_WORK + _WORK_PER_BOX * size

    def max_weight(self, boxes: _Boxes, depth: int) -> int:
        if len(boxes) == 1:
            return sum(boxes.values())
        return boxes.get((), 0) + sum(
            self._max_weight_in_group(group, depth) for group in _independent_groups(boxes)
        )

    def _max_weight_in_group(self, boxes: _Boxes, depth: int) -> int:
        """Sweep the most common axis, and recurse on the other axes at each candidate point."""
        uses = Counter(span.axis for box in boxes for span in box)
        axis = max(sorted(uses), key=uses.__getitem__)
        if len(uses) == 1 or depth == _MAX_DEPTH or self._work_left < 0:
            return _one_axis_bound(boxes, uses)
        spans: list[tuple[AxisRange, _Box, int]] = []
        without_axis: Counter[_Box] = Counter()
        for box, weight in boxes.items():
            if span := next((each for each in box if each.axis == axis), None):
                spans.append((span, tuple(each for each in box if each is not span), weight))
            else:
                without_axis[box] = weight
        best = 0
        for active, _ in _maximal_overlaps([(span, weight) for span, _, weight in spans]):
            self._work_left -= len(active) + len(without_axis)
            if self._work_left < 0:
                return _one_axis_bound(boxes, uses)
            at_point = without_axis.copy()
            for index in active:
                at_point[spans[index][1]] += spans[index][2]
            best = max(best, self.max_weight(at_point, depth + 1))
        return best


def _one_axis_bound(boxes: _Boxes, uses: Counter[str]) -> int:
    """An upper bound from each box's most common axis. It is exact when there is one axis."""
    axes: defaultdict[str, list[tuple[AxisRange, int]]] = defaultdict(list)
    for box, weight in boxes.items():
        span = max(box, key=lambda span: uses[span.axis])
        axes[span.axis].append((span, weight))
    return sum(max(total for _, total in _maximal_overlaps(spans)) for spans in axes.values())


def _maximal_overlaps(spans: list[tuple[AxisRange, int]]) -> Iterator[tuple[set[int], int]]:
    """Sweep an axis, giving each maximal set of spans that share a point, and its weight."""
    events: list[tuple[Any, bool, int]] = []
    for index, (span, _) in enumerate(spans):
        events += (span.low, False, index), (span.high, True, index)
    active: set[int] = set()
    total, last_was_start = 0, False
    for _, ends, index in sorted(events):
        if ends and last_was_start:
            yield active, total
        if ends:
            active.remove(index)
            total -= spans[index][1]
        else:
            active.add(index)
            total += spans[index][1]
        last_was_start = not ends


def _independent_groups(boxes: _Boxes) -> Iterable[_Boxes]:
    """Split the boxes into groups that share no axis; a person is placed in each independently."""
    parent: dict[str, str] = {}

    def find(axis: str) -> str:
        while parent.setdefault(axis, axis) != axis:
            parent[axis] = parent[parent[axis]]
            axis = parent[axis]
        return axis

    for box in boxes:
        for span in box[1:]:
            parent[find(span.axis)] = find(box[0].axis)
    groups: defaultdict[str, _Boxes] = defaultdict(dict)
    for box, weight in boxes.items():
        if box:
            groups[find(box[0].axis)][box] = weight
    return groups.values()
