"""Who may be in a slice, reduced to what the accountant needs: a box in a table."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple


class AxisRange(NamedTuple):
    """A closed range on one axis. Each person has at most one position on an axis of a table.

    The ends are numbers or text, and of one type along an axis.
    """

    axis: str
    low: Any
    high: Any


class Region(NamedTuple):
    """The people of one table who lie inside every mark. It is never empty.

    Batches of one dataset hold different people. Any other two tables may hold the same people,
    at unrelated positions. The empty text stands for no batch, and for every dataset at once.
    """

    dataset: str
    batch: str
    marks: tuple[AxisRange, ...]

    @property
    def shape(self) -> tuple[str, ...]:
        return tuple(mark.axis for mark in self.marks)

    def overlaps(self, other: Region) -> bool:
        """False only when the symbols prove that nobody is in both."""
        if self.dataset != other.dataset:
            return True
        if self.batch != other.batch:
            return not (self.batch and other.batch)
        return not any(
            mine.axis == theirs.axis and (mine.high < theirs.low or theirs.high < mine.low)
            for mine in self.marks
            for theirs in other.marks
        )


EVERYONE = Region("", "", ())


def bounding_region(regions: Collection[Region]) -> Region:
    """One region that holds all of these."""
    first = next(iter(regions))
    if any(region[:2] != first[:2] for region in regions):
        return EVERYONE
    marks = []
    for axis in first.shape:
        along = [mark for region in regions for mark in region.marks if mark.axis == axis]
        if len(along) == len(regions):
            marks.append(AxisRange(axis, min(m.low for m in along), max(m.high for m in along)))
    return Region(first.dataset, first.batch, tuple(marks))
