"""The people who may be in a slice, described by ranges on the axes of a table.

An axis is a value by which people are sliced, such as a column. Two slices whose ranges on one axis
do not meet hold different people, so their costs do not add up.
"""

from __future__ import annotations

import bisect
from collections.abc import Collection, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import attrs

T = TypeVar("T")


class AxisRange(NamedTuple):
    """A closed range on one axis. Each person has at most one position on an axis of a table.

    The endpoints are numbers or text, and have the same type all along an axis.
    """

    axis: str
    low: Any
    high: Any


class Region(NamedTuple):
    """The people of one table who lie inside all the ranges, none of which is empty.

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
    """One region that contains all of these."""
    first = next(iter(regions))
    if any(region[:2] != first[:2] for region in regions):
        return EVERYONE
    ranges = []
    for axis in first.shape:
        along = [span for region in regions for span in region.ranges if span.axis == axis]
        if len(along) == len(regions):
            ranges.append(AxisRange(axis, min(r.low for r in along), max(r.high for r in along)))
    return Region(first.dataset, first.batch, tuple(ranges))


@attrs.define
class _Cluster:
    low: Any
    high: Any
    members: list[Region]


@attrs.define
class _Axis:
    """Regions along one axis, in sorted clusters that do not touch each other."""

    clusters: list[_Cluster] = attrs.Factory(list)

    def touching(self, span: AxisRange) -> slice:
        return slice(
            bisect.bisect_left(self.clusters, span.low, key=lambda cluster: cluster.high),
            bisect.bisect_right(self.clusters, span.high, key=lambda cluster: cluster.low),
        )

    def add(self, span: AxisRange, region: Region) -> None:
        where = self.touching(span)
        merged = _Cluster(span.low, span.high, [region])
        for cluster in self.clusters[where]:
            fewer, more = sorted((merged.members, cluster.members), key=len)
            more += fewer
            merged = _Cluster(min(merged.low, cluster.low), max(merged.high, cluster.high), more)
        self.clusters[where] = [merged]


@attrs.define
class _Shape:
    """The regions of one table that restrict the same axes."""

    example: Region
    axes: dict[str, _Axis]


class RegionIndex(Generic[T]):
    """A set of regions that finds an overlap quickly. Each has an owner, such as its slice."""

    def __init__(self) -> None:
        self.owners: dict[Region, T] = {}
        self._datasets: dict[str, dict[str, dict[tuple[str, ...], _Shape]]] = {}

    def add(self, region: Region, owner: T) -> None:
        if region in self.owners:
            return
        self.owners[region] = owner
        shapes = self._datasets.setdefault(region.dataset, {}).setdefault(region.batch, {})
        if region.shape not in shapes:
            shapes[region.shape] = _Shape(region, {axis: _Axis() for axis in region.shape})
        for span in region.ranges:
            shapes[region.shape].axes[span.axis].add(span, region)

    def overlapping(self, region: Region) -> T | None:
        """The owner of a stored region that may share a person with this region."""
        return next((self.owners[r] for r in self._candidates(region) if r.overlaps(region)), None)

    def _candidates(self, region: Region) -> Iterator[Region]:
        for dataset, tables in self._datasets.items():
            # Two batches of one dataset share nobody, but each overlaps the dataset as a whole.
            other_batches_are_apart = dataset == region.dataset and region.batch
            for batch in ("", region.batch) if other_batches_are_apart else tables:
                for shape in tables.get(batch, {}).values():
                    shared = [span for span in region.ranges if span.axis in shape.axes]
                    if shape.example[:2] != region[:2] or not shared:
                        yield shape.example
                        continue
                    axes = [(shape.axes[span.axis], span) for span in shared]
                    near = [axis.clusters[axis.touching(span)] for axis, span in axes]
                    for cluster in min(near, key=lambda group: sum(len(c.members) for c in group)):
                        yield from cluster.members


def any_overlap(regions: Iterable[Region]) -> bool:
    index: RegionIndex[bool] = RegionIndex()
    for region in regions:
        if index.overlapping(region):
            return True
        index.add(region, True)
    return False
