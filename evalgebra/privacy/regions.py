"""The people who may be in a slice, described by ranges on the axes of a table."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple


class AxisRange(NamedTuple):
    """A closed range on one axis. Each person has at most one position on an axis of a table.

    The endpoints are numbers or text, and have the same type all along an axis.
    """

    axis: str
    low: Any
    high: Any


class Region(NamedTuple):
    """The people of one table who lie inside all the ranges. A region is never empty.

    Batches of one dataset hold different people. Any other two tables may hold the same people,
    at unrelated positions. An empty ``batch`` means no batch, and an empty ``dataset`` means all.
    """

    dataset: str
    batch: str
    ranges: tuple[AxisRange, ...]

    @property
    def shape(self) -> tuple[str, ...]:
        """The axes that the region restricts."""
        return tuple(span.axis for span in self.ranges)

    def overlaps(self, other: Region) -> bool:
        """False only when the ranges or the batches prove that nobody is in both."""
        if self.dataset != other.dataset:
            return True
        if self.batch != other.batch:
            return not (self.batch and other.batch)
        return not any(
            mine.axis == theirs.axis and (mine.high < theirs.low or theirs.high < mine.low)
            for mine in self.ranges
            for theirs in other.ranges
        )


EVERYONE = Region("", "", ())


def bounding_region(regions: Collection[Region]) -> Region:
    """One region that holds all of these."""
    first = next(iter(regions))
    if any(region[:2] != first[:2] for region in regions):
        return EVERYONE
    ranges = []
    for axis in first.shape:
        along = [span for region in regions for span in region.ranges if span.axis == axis]
        if len(along) == len(regions):
            ranges.append(AxisRange(axis, min(m.low for m in along), max(m.high for m in along)))
    return Region(first.dataset, first.batch, tuple(ranges))
