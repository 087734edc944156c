"""Slices that share no row are gathered into a layer, which is one column and one group-by."""

from __future__ import annotations

import collections
import heapq
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import attrs

from evalgebra.data.dataset import Dataset
from evalgebra.data.keys import key_range
from evalgebra.data.slice_steps import Between, Cohort, FairPart, Part, Step, Where
from evalgebra.tables.parsing.column_parsers import DAY, Time
from evalgebra.tables.plan.compiler import Compiler, as_number, unique_position
from evalgebra.tables.plan.program import Program, Register, StepFunction


@attrs.frozen(eq=False)
class DisjointSteps:
    """Steps that differ only in a key, a range or an index, and of which no two keep one row."""

    steps: list[Step]

    @property
    def width(self) -> int:
        first = self.steps[0]
        return len(first.keys) if isinstance(first, Part | FairPart) else len(self.steps)


@attrs.frozen(eq=False)
class SliceSet:
    """The slices that one track cuts from those of a parent layer, or from the whole table."""

    parent: SliceSet | None
    position: Register
    """Each row's position among the slices, which is missing if it is in none."""
    size: int


class SliceLocation(NamedTuple):
    """A slice's layer, which is None for the whole table, and its position there."""

    slice_set: SliceSet | None = None
    position: int = 0


def compiler_for(program: Program, slice_set: SliceSet | None) -> Compiler:
    return Compiler(program, slice_set.position if slice_set else None)


def arrange(program: Program, slices: Collection[Dataset]) -> dict[Dataset, SliceLocation]:
    tracks = _tracks(dict.fromkeys(step for each in slices for step in each.steps))
    places = dict.fromkeys(slices, SliceLocation())
    for depth in range(max(len(each.steps) for each in slices)):
        groups: dict[tuple[SliceSet | None, DisjointSteps], dict[Dataset, int]] = {}
        for dataset in slices:
            if depth < len(dataset.steps):
                (track, position), above = tracks[dataset.steps[depth]], places[dataset]
                code = above.position * track.width + position
                groups.setdefault((above.slice_set, track), {})[dataset] = code
        for (parent, track), codes in groups.items():
            positions = {code: i for i, code in enumerate(sorted(set(codes.values())))}
            # The slices of one layer share the track of each step, and so any column of entry.
            column = _positions(compiler_for(program, parent), track, next(iter(codes)).steps[0])
            column = column + parent.position * track.width if parent else column
            column = renumbered(column, positions, track.width * (parent.size if parent else 1))
            slice_set = SliceSet(parent, column, len(positions))
            places.update(
                (each, SliceLocation(slice_set, positions[code])) for each, code in codes.items()
            )
    return places


def renumbered(position: Register, kept: Collection[int], size: int) -> Register:
    """The rank among some ascending positions, out of ``size``. The others become missing."""
    if len(kept) == size:
        return position
    return position.apply_steps(StepFunction.of_ranges((each, each + 1) for each in kept))


def _tracks(steps: Iterable[Step]) -> dict[Step, tuple[DisjointSteps, int]]:
    """Each step's track, and its position there."""
    found: dict[Step, tuple[DisjointSteps, int]] = {}
    tracks: dict[Hashable, DisjointSteps] = collections.defaultdict(lambda: DisjointSteps([]))
    rivals: collections.Counter[Hashable] = collections.Counter()
    ranges: list[Between | Cohort] = []
    for step in steps:
        if isinstance(step, Between | Cohort):
            ranges.append(step)
            continue
        if isinstance(step, Where):
            # One look-up serves all the keys of a column, but for those that could match one cell.
            mark = key_range("", step.key)
            track = tracks[step.column, mark.axis, rivals[step.column, mark]]
            rivals[step.column, mark] += 1
        else:
            track = tracks[attrs.evolve(step, index=0)]
        found[step] = track, len(track.steps) if isinstance(step, Where) else step.index
        track.steps.append(step)
    return found | _range_tracks(ranges)


def _range_tracks(steps: Iterable[Between | Cohort]) -> dict[Step, tuple[DisjointSteps, int]]:
    """Interval partitioning: each range joins the track that ends first, if it has ended."""
    ends: dict[Hashable, list[tuple[float, int, DisjointSteps]]] = {}
    found: dict[Step, tuple[DisjointSteps, int]] = {}
    for step in sorted(steps, key=lambda step: as_number(step.low)):
        heap = ends.setdefault(
            (attrs.evolve(step, low=0.0, high=0.0), isinstance(step.low, float)), []
        )
        track = (
            heapq.heappop(heap)[2]
            if heap and heap[0][0] <= as_number(step.low)
            else DisjointSteps([])
        )
        found[step] = track, len(track.steps)
        track.steps.append(step)
        heapq.heappush(heap, (as_number(step.high), len(found), track))
    return found


def _positions(compiler: Compiler, track: DisjointSteps, outermost: Step) -> Register:
    """The position of the step that keeps each row, as `evalgebra.data.slice_steps` says."""
    first = track.steps[0]
    if isinstance(first, Where):
        keys = tuple(step.key for step in track.steps if isinstance(step, Where))
        return compiler.match(first.column, keys).matched()
    if isinstance(first, Part | FairPart):
        return _part(compiler, first, outermost)
    ranges = [(step.low, step.high) for step in track.steps if isinstance(step, Between | Cohort)]
    if isinstance(first, Between):
        return compiler.range_position(first.column, ranges)
    time, unit = _clock(compiler, first), 1 if isinstance(first.low, float) else DAY
    entry = time.person_min(compiler.within)
    if first.follow_up is not None:
        entry = entry.keep((time - entry).below(first.follow_up * unit))
    # Rounding to floats keeps the order of the ends, so windows that were apart stay apart.
    windows = ((float(as_number(low)), float(as_number(high))) for low, high in ranges)
    return entry.apply_steps(StepFunction.of_ranges(windows))


def _clock(compiler: Compiler, cohort: Cohort) -> Register:
    if isinstance(cohort.low, float):
        return compiler.number(cohort.column)
    return compiler.program.read(Time(cohort.column)).to_float()


def _part(compiler: Compiler, part: Part | FairPart, outermost: Step) -> Register:
    position = compiler.match(part.column, part.keys).matched()
    if isinstance(part, Part):
        return position.keep(position.equals(position.person_min(compiler.within)))
    if part.time is None:
        return position.keep(position.equals(unique_position(position, compiler.within)))
    # A date such as 01032024 is a number too, in another order than the one in which a log grows.
    if isinstance(outermost, Cohort) and outermost.column == part.time:
        time = _clock(compiler, outermost)
    else:
        time = compiler.instant(part.time)
    time = time.keep(position.present())
    return unique_position(
        position.keep(time.equals(time.person_min(compiler.within))), compiler.within
    )
