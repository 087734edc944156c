"""Gather slices that share no row into sets, so that one column can give each row's slice.

A slice is cut from its table by a sequence of steps. `Where` and `Between` keep rows by a key or a
range, and `Cohort` keeps the people who entered in a window of time. If a person's rows have
several keys, `Part` uses the one listed first. `FairPart` favours no key: it uses that of their
earliest row if there is a time column, and otherwise drops the person.
"""

from __future__ import annotations

import collections
import heapq
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import attrs

from evalgebra.data.dataset import Dataset
from evalgebra.data.keys import key_range
from evalgebra.data.slice_filters import Between, Cohort, FairPart, Part, Step, Where
from evalgebra.tables.parsing.column_parsers import DAY_MICROS, Time
from evalgebra.tables.plan.compiler import Compiler, as_number, persons_only_position
from evalgebra.tables.plan.program import Program, Register, StepFunction


@attrs.frozen(eq=False)
class DisjointSteps:
    """Steps that differ only in a key, a range or an index, so that no two keep the same row."""

    steps: list[Step]

    @property
    def width(self) -> int:
        """The number of positions that a row can have among the steps."""
        first = self.steps[0]
        return len(first.keys) if isinstance(first, Part | FairPart) else len(self.steps)


@attrs.frozen(eq=False)
class SliceSet:
    """The slices that one `DisjointSteps` cuts from a parent's slices, or from the whole table."""

    parent: SliceSet | None
    position: Register
    """Each row's position among the slices, which is missing if it is in none."""
    size: int


class SliceLocation(NamedTuple):
    """A slice's set, which is None for the whole table, and its position in that set."""

    slice_set: SliceSet | None = None
    position: int = 0


def compiler_for(program: Program, slice_set: SliceSet | None) -> Compiler:
    return Compiler(program, slice_set.position if slice_set else None)


def locate_slices(program: Program, slices: Collection[Dataset]) -> dict[Dataset, SliceLocation]:
    """Put each slice in a set, applying its steps in order from the whole table."""
    sibling_sets = _disjoint_steps(dict.fromkeys(step for each in slices for step in each.steps))
    locations = dict.fromkeys(slices, SliceLocation())
    for depth in range(max(len(each.steps) for each in slices)):
        groups: dict[tuple[SliceSet | None, DisjointSteps], dict[Dataset, int]] = {}
        for dataset in slices:
            if depth < len(dataset.steps):
                (siblings, position), outer = sibling_sets[dataset.steps[depth]], locations[dataset]
                code = outer.position * siblings.width + position
                groups.setdefault((outer.slice_set, siblings), {})[dataset] = code
        for (parent, siblings), codes in groups.items():
            positions = {code: i for i, code in enumerate(sorted(set(codes.values())))}
            # These slices all have the same column of entry times, so any first step gives it.
            column = _positions(compiler_for(program, parent), siblings, next(iter(codes)).steps[0])
            column = column + parent.position * siblings.width if parent else column
            column = renumbered(column, positions, siblings.width * (parent.size if parent else 1))
            slice_set = SliceSet(parent, column, len(positions))
            locations.update(
                (each, SliceLocation(slice_set, positions[code])) for each, code in codes.items()
            )
    return locations


def renumbered(position: Register, kept: Collection[int], size: int) -> Register:
    """Map ``kept``, a sorted subset of ``range(size)``, to 0, 1, 2, …, and the rest to missing."""
    if len(kept) == size:
        return position
    return position.apply(StepFunction.of_ranges((each, each + 1) for each in kept))


def _disjoint_steps(steps: Iterable[Step]) -> dict[Step, tuple[DisjointSteps, int]]:
    """For each step, the disjoint steps that it belongs to, and its position among them."""
    membership: dict[Step, tuple[DisjointSteps, int]] = {}
    sibling_sets: dict[Hashable, DisjointSteps] = collections.defaultdict(lambda: DisjointSteps([]))
    overlaps: collections.Counter[Hashable] = collections.Counter()
    ranges: list[Between | Cohort] = []
    for step in steps:
        if isinstance(step, Between | Cohort):
            ranges.append(step)
            continue
        if isinstance(step, Where):
            # A column's keys of one type (the span's axis) share one look-up. Keys that could
            # match the same value are not disjoint, so they get separate ones.
            span = key_range("", step.key)
            siblings = sibling_sets[step.column, span.axis, overlaps[step.column, span]]
            overlaps[step.column, span] += 1
        else:
            siblings = sibling_sets[attrs.evolve(step, index=0)]
        membership[step] = siblings, len(siblings.steps) if isinstance(step, Where) else step.index
        siblings.steps.append(step)
    return membership | _disjoint_ranges(ranges)


def _disjoint_ranges(steps: Iterable[Between | Cohort]) -> dict[Step, tuple[DisjointSteps, int]]:
    """Interval partitioning: a range joins the set that ends first, unless the two overlap."""
    ends: dict[Hashable, list[tuple[float, int, DisjointSteps]]] = {}
    membership: dict[Step, tuple[DisjointSteps, int]] = {}
    for step in sorted(steps, key=lambda step: as_number(step.low)):
        heap = ends.setdefault(
            (attrs.evolve(step, low=0.0, high=0.0), isinstance(step.low, float)), []
        )
        siblings = (
            heapq.heappop(heap)[2]
            if heap and heap[0][0] <= as_number(step.low)
            else DisjointSteps([])
        )
        membership[step] = siblings, len(siblings.steps)
        siblings.steps.append(step)
        heapq.heappush(heap, (as_number(step.high), len(membership), siblings))
    return membership


def _positions(compiler: Compiler, siblings: DisjointSteps, first_step: Step) -> Register:
    """The position among ``siblings`` of the step that keeps each row, or missing if none does."""
    step = siblings.steps[0]
    if isinstance(step, Where):
        keys = tuple(each.key for each in siblings.steps if isinstance(each, Where))
        return compiler.match(step.column, keys).drop_unmatched()
    if isinstance(step, Part | FairPart):
        return _part(compiler, step, first_step)
    ranges = [
        (each.low, each.high) for each in siblings.steps if isinstance(each, Between | Cohort)
    ]
    if isinstance(step, Between):
        return compiler.range_position(step.column, ranges)
    time, scale = _entry_time(compiler, step), 1 if isinstance(step.low, float) else DAY_MICROS
    entry = time.person_min(compiler.slice_position)
    if step.follow_up is not None:
        entry = entry.keep((time - entry).below(step.follow_up * scale))
    # Rounding to floats preserves order, so disjoint windows stay disjoint.
    windows = ((float(as_number(low)), float(as_number(high))) for low, high in ranges)
    return entry.apply(StepFunction.of_ranges(windows))


def _entry_time(compiler: Compiler, cohort: Cohort) -> Register:
    if isinstance(cohort.low, float):
        return compiler.number(cohort.column)
    return compiler.program.read(Time(cohort.column)).to_float()


def _part(compiler: Compiler, part: Part | FairPart, first_step: Step) -> Register:
    position = compiler.match(part.column, part.keys).drop_unmatched()
    if isinstance(part, Part):
        return position.keep(position.equals(position.person_min(compiler.slice_position)))
    if part.time is None:
        return position.keep(
            position.equals(persons_only_position(position, compiler.slice_position))
        )
    # A date such as 01032024 also parses as a number, which sorts differently. Rows must be ordered
    # as the cohort orders them, or a later row could become a person's first.
    if isinstance(first_step, Cohort) and first_step.column == part.time:
        time = _entry_time(compiler, first_step)
    else:
        time = compiler.number_or_time(part.time)
    time = time.keep(position.present())
    return persons_only_position(
        position.keep(time.equals(time.person_min(compiler.slice_position))),
        compiler.slice_position,
    )
