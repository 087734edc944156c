"""Find the regions that overlap a given one, without comparing it with each of them.

A region is the people whose values lie in given ranges, one for each axis.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import attrs

from evalgebra.privacy.regions import AxisRange, Region

T = TypeVar("T")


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

    first: Region
    axes: dict[str, _Axis]


class RegionIndex(Generic[T]):
    """A set of regions, each stored with an owner, such as the release that it came from."""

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
                    if shape.first[:2] != region[:2] or not shared:
                        yield shape.first
                        continue
                    axes = [(shape.axes[span.axis], span) for span in shared]
                    near = [axis.clusters[axis.touching(span)] for axis, span in axes]
                    for cluster in min(near, key=lambda group: sum(len(c.members) for c in group)):
                        yield from cluster.members
