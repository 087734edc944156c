"""The largest total charge that any one person can bear.

Within a table this is the heaviest point of a set of weighted boxes. The search is exact until it
has used its allowance of work; past that it drops marks, which can only raise the answer.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, TypeAlias

from evalgebra.privacy.regions import AxisRange, Region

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
    for (dataset, batch, marks), amount in charges:
        tables[dataset, batch][marks] += amount.numerator * (denominator // amount.denominator)
    # A person is in one batch of each dataset at most, and may be in every other table as well.
    worst: Counter[tuple[str, bool]] = Counter()
    for (dataset, batch), boxes in tables.items():
        group = dataset, bool(batch)
        worst[group] = max(worst[group], _Search(len(boxes)).heaviest(boxes, 0))
    return Fraction(worst.total(), denominator)


class _Search:
    def __init__(self, size: int) -> None:
        self._work_left = _BASE_WORK + _WORK_PER_BOX * size

    def heaviest(self, boxes: _Boxes, depth: int) -> int:
        if len(boxes) == 1:
            return sum(boxes.values())
        return boxes.get((), 0) + sum(self._linked(group, depth) for group in _groups(boxes))

    def _linked(self, boxes: _Boxes, depth: int) -> int:
        uses = Counter(mark.axis for box in boxes for mark in box)
        axis = max(sorted(uses), key=uses.__getitem__)
        if len(uses) == 1 or depth == _MAX_DEPTH or self._work_left < 0:
            return _by_one_mark(boxes, uses)
        spans: list[tuple[AxisRange, _Box, int]] = []
        elsewhere: Counter[_Box] = Counter()
        for box, weight in boxes.items():
            if mark := next((mark for mark in box if mark.axis == axis), None):
                spans.append((mark, tuple(m for m in box if m is not mark), weight))
            else:
                elsewhere[box] = weight
        best = 0
        for active, _ in _peaks([(mark, weight) for mark, _, weight in spans]):
            self._work_left -= len(active) + len(elsewhere)
            if self._work_left < 0:
                return _by_one_mark(boxes, uses)
            here = elsewhere.copy()
            for index in active:
                here[spans[index][1]] += spans[index][2]
            best = max(best, self.heaviest(here, depth + 1))
        return best


def _by_one_mark(boxes: _Boxes, uses: Counter[str]) -> int:
    """An upper bound from each box's most common axis. It is exact when there is one axis."""
    axes: defaultdict[str, list[tuple[AxisRange, int]]] = defaultdict(list)
    for box, weight in boxes.items():
        mark = max(box, key=lambda mark: uses[mark.axis])
        axes[mark.axis].append((mark, weight))
    return sum(max(total for _, total in _peaks(spans)) for spans in axes.values())


def _peaks(spans: list[tuple[AxisRange, int]]) -> Iterator[tuple[set[int], int]]:
    """Sweep an axis, giving each maximal set of spans that share a point, and its weight."""
    events: list[tuple[Any, bool, int]] = []
    for index, (mark, _) in enumerate(spans):
        events += (mark.low, False, index), (mark.high, True, index)
    active: set[int] = set()
    total, rising = 0, False
    for _, ends, index in sorted(events):
        if ends and rising:
            yield active, total
        (active.remove if ends else active.add)(index)
        total += -spans[index][1] if ends else spans[index][1]
        rising = not ends


def _groups(boxes: _Boxes) -> Iterable[_Boxes]:
    """Split the boxes into groups that share no axis; a person is placed in each independently."""
    leader: dict[str, str] = {}

    def find(axis: str) -> str:
        while leader.setdefault(axis, axis) != axis:
            leader[axis] = leader[leader[axis]]
            axis = leader[axis]
        return axis

    for box in boxes:
        for mark in box[1:]:
            leader[find(mark.axis)] = find(box[0].axis)
    groups: defaultdict[str, _Boxes] = defaultdict(dict)
    for box, weight in boxes.items():
        if box:
            groups[find(box[0].axis)][box] = weight
    return groups.values()
