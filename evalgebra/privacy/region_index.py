"""A growing set of regions that finds an overlap without looking at each member."""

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

    def touching(self, mark: AxisRange) -> slice:
        return slice(
            bisect.bisect_left(self.clusters, mark.low, key=lambda cluster: cluster.high),
            bisect.bisect_right(self.clusters, mark.high, key=lambda cluster: cluster.low),
        )

    def add(self, mark: AxisRange, region: Region) -> None:
        where = self.touching(mark)
        merged = _Cluster(mark.low, mark.high, [region])
        for cluster in self.clusters[where]:
            fewer, more = sorted((merged.members, cluster.members), key=len)
            more += fewer
            merged = _Cluster(min(merged.low, cluster.low), max(merged.high, cluster.high), more)
        self.clusters[where] = [merged]


@attrs.define
class _Shape:
    """The regions of one table that mark the same axes."""

    first: Region
    axes: dict[str, _Axis]


class RegionIndex(Generic[T]):
    """Regions, each with the thing that brought it."""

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
        for mark in region.marks:
            shapes[region.shape].axes[mark.axis].add(mark, region)

    def overlapping(self, region: Region) -> T | None:
        """The owner of some member that may share a person with this region."""
        return next((self.owners[r] for r in self._suspects(region) if r.overlaps(region)), None)

    def _suspects(self, region: Region) -> Iterator[Region]:
        for dataset, tables in self._datasets.items():
            other_batches_are_apart = dataset == region.dataset and region.batch
            for batch in ("", region.batch) if other_batches_are_apart else tables:
                for shape in tables.get(batch, {}).values():
                    shared = [mark for mark in region.marks if mark.axis in shape.axes]
                    if shape.first[:2] != region[:2] or not shared:
                        yield shape.first
                        continue
                    axes = [(shape.axes[mark.axis], mark) for mark in shared]
                    near = [axis.clusters[axis.touching(mark)] for axis, mark in axes]
                    for cluster in min(near, key=lambda found: sum(len(c.members) for c in found)):
                        yield from cluster.members
