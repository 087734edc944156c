"""Slices that share no row are gathered into a layer, which is one column and one group-by."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable, Mapping, Sequence

import attrs
import narwhals as nw

from evalgebra.data.dataset import Dataset
from evalgebra.tables.engines.engine import Engine, Lazy, Staircase
from evalgebra.tables.read_plan import Cut, ReadPlan
from evalgebra.tables.readings import ColumnReading, Match


@attrs.frozen(eq=False)
class Track:
    """Cuts of one reading that do not overlap, in ascending order."""

    cuts: list[Cut]

    @property
    def width(self) -> int:
        reading = self.cuts[0].reading
        return len(reading.keys) if isinstance(reading, Match) else len(self.cuts)


@attrs.frozen(eq=False)
class Layer:
    """The slices that one track cuts from those of a parent layer, or from the whole table."""

    name: str
    """Of the column that holds each row's position among the slices."""
    parent: Layer | None
    track: Track
    codes: list[int]
    """For each slice in turn, its parent's position times the track's width, plus its cut's."""


@attrs.frozen
class Place:
    """A slice's layer, which is None for the whole table, and its position there."""

    layer: Layer | None = None
    position: int = 0


def size_of(layer: Layer | None) -> int:
    return len(layer.codes) if layer else 1


def arrange(plan: ReadPlan) -> tuple[list[list[Layer]], dict[Dataset, Place]]:
    """The layers at each depth, and the place of each slice."""
    tracks = _tracks(dict.fromkeys(itertools.chain.from_iterable(plan.cuts.values())))
    places = dict.fromkeys(plan.cuts, Place())
    depths: list[list[Layer]] = []
    for depth in range(max(map(len, plan.cuts.values()))):
        groups: dict[tuple[Layer | None, Track], dict[Dataset, int]] = {}
        for dataset, cuts in plan.cuts.items():
            if depth < len(cuts):
                (track, position), parent = tracks[cuts[depth]], places[dataset]
                code = parent.position * track.width + position
                groups.setdefault((parent.layer, track), {})[dataset] = code
        depths.append([])
        for number, ((above, track), codes) in enumerate(groups.items()):
            layer = Layer(f"layer{depth}_{number}", above, track, sorted(set(codes.values())))
            positions = {code: position for position, code in enumerate(layer.codes)}
            places.update((d, Place(layer, positions[code])) for d, code in codes.items())
            depths[-1].append(layer)
    return depths, places


def _tracks(cuts: Iterable[Cut]) -> dict[Cut, tuple[Track, int]]:
    """Interval partitioning: each cut joins the track that ends first, if it has ended."""
    ends: dict[tuple[ColumnReading, bool], list[tuple[float, int, Track]]] = {}
    found: dict[Cut, tuple[Track, int]] = {}
    for cut in sorted(cuts, key=lambda cut: cut.low):
        heap = ends.setdefault((cut.reading, cut.of_people), [])
        track = heapq.heappop(heap)[2] if heap and heap[0][0] <= cut.low else Track([])
        found[cut] = track, int(cut.low) if isinstance(cut.reading, Match) else len(track.cuts)
        track.cuts.append(cut)
        heapq.heappush(heap, (cut.high, len(found), track))
    return found


def add_layers(
    engine: Engine,
    frame: Lazy,
    layers: Sequence[Layer],
    labels: Mapping[ColumnReading, str],
    unit: str,
) -> Lazy:
    """Add the columns of layers whose parents' columns are there already."""
    sources = {layer: labels[layer.track.cuts[0].reading] for layer in layers}
    ranges = {
        layer.name: Staircase.of_ranges(source, ((c.low, c.high) for c in layer.track.cuts))
        for layer, source in sources.items()
        if not isinstance(layer.track.cuts[0].reading, Match)
    }
    frame = engine.climb(frame, ranges).with_columns(
        _code(layer, layer.name if layer.name in ranges else source)
        for layer, source in sources.items()
    )
    for layer in layers:
        if layer.track.cuts[0].of_people:
            keys = [unit, layer.parent.name] if layer.parent else [unit]
            code = nw.col(layer.name)
            frame = engine.spread(frame, "first", code.min(), keys)
            frame = frame.with_columns(nw.when(code == nw.col("first")).then(code)).drop("first")
    sparse = {
        layer.name: Staircase.of_ranges(layer.name, ((code, code + 1) for code in layer.codes))
        for layer in layers
        if len(layer.codes) < size_of(layer.parent) * layer.track.width
    }
    return engine.climb(frame, sparse)


def _code(layer: Layer, source: str) -> nw.Expr:
    position = nw.col(source)
    code = position + nw.col(layer.parent.name) * layer.track.width if layer.parent else position
    return nw.when(position >= 0).then(code).alias(layer.name)
