"""The nodes of a Table 1, which `describe` builds. They read the same tallies as estimates do."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from evalgebra._text import abridged
from evalgebra.algebra.method_versions import Versioned
from evalgebra.algebra.nodes import Node, node
from evalgebra.algebra.quantity_wording import Caption, clamp_notes, in_a_list, multirow_notes
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.releases import Observed, Source, statistic_of
from evalgebra.algebra.results.result import Origin
from evalgebra.algebra.results.summary_table import SummaryLine, SummaryTable
from evalgebra.data.columns import Binary, Bounded, Categorical
from evalgebra.data.dataset import Dataset
from evalgebra.data.keys import key_text
from evalgebra.data.slice_wording import describe_slice
from evalgebra.estimands.frequencies import Counts
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import GroupingColumns
from evalgebra.estimands.grouped.tallies import CellSums
from evalgebra.estimands.mean import Sums
from evalgebra.estimands.quantile import BinCounts
from evalgebra.stats import descriptive
from evalgebra.stats.arrays import floats
from evalgebra.stats.descriptive import GroupSums

QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}


@node
class Trait(Node):
    """One variable of the table. It has one tally for all the groups, or a histogram for each."""

    label: str
    sources: tuple[Source, ...]

    @property
    def statistic(self) -> Sums | Counts | CellSums | BinCounts:
        statistic = statistic_of(self.sources[0])
        if not isinstance(statistic, Sums | Counts | CellSums | BinCounts):
            raise TypeError(f"{statistic!r} cannot be described")
        return statistic

    def sums(self, observed: Observed, group_count: int) -> list[GroupSums]:
        """Each group's sums, with the group's size as estimated from this trait alone."""
        group_sums = []
        for values, noise, _ in (observed[source] for source in self.sources):
            for sums in values.reshape(group_count // len(self.sources), -1):
                counted = sums
                if isinstance(bins := self.statistic, BinCounts):
                    # In a tree of bins, the coarsest level gives the size with the least noise.
                    counted = sums[-bins.tree.bins // bins.tree.widths[-1] :]
                size, size_variance = float(counted.sum()), noise.variance * len(counted)
                group_sums.append(GroupSums(sums, noise.variance, size, size_variance))
        return group_sums

    def lines(self, groups: list[GroupSums]) -> Iterator[SummaryLine]:
        label, statistic = self.label, self.statistic
        column, values = statistic.column, floats(np.linspace(0, 1, len(groups[0].sums)))
        if isinstance(statistic, BinCounts):
            tree, boundaries = statistic.tree, statistic.boundaries
            quartiles = {
                name: tuple(each.quantile(q, tree, boundaries) for each in groups)
                for name, q in QUARTILES.items()
            }
            step = min(np.diff(statistic.edges), default=1.0) / 10
            yield SummaryLine(label, f"{label}, median [Q1, Q3]", "{} [{}, {}]", step, quartiles)
        elif isinstance(column, Bounded):
            span = column.high - column.low
            moments = {
                "mean": tuple(g.mean(values)._scaled(column.low, column.high) for g in groups),
                "sd": tuple(g.standard_deviation()._scaled(0, span) for g in groups),
            }
            yield SummaryLine(label, f"{label}, mean (SD)", "{} ({})", span / 1000, moments)
        elif isinstance(column, Binary):
            percentages = tuple(each.mean(values)._scaled(0, 100) for each in groups)
            yield SummaryLine(label, f"{label}, %", "{}", 0.1, {"percent": percentages})
        elif isinstance(column, Categorical):
            keys = map(key_text, column.categories)
            for key, indicator in zip(keys, np.eye(len(values)), strict=True):
                percentages = tuple(each.mean(indicator)._scaled(0, 100) for each in groups)
                yield SummaryLine(
                    label, f"{label}: {key}, %", "{}", 0.1, {f"percent {key}": percentages}
                )


@node
class Described(Versioned, Question[SummaryTable]):
    """A Table 1: each trait, in each group of ``by``."""

    dataset: Dataset
    traits: tuple[Trait, ...]
    by: GroupingColumns = ()

    @property
    def groups(self) -> tuple[str, ...]:
        indices = itertools.product(*(range(len(each)) for each in self.by))
        return tuple(cell_selection.label(self.by, enumerate(each)) or "All" for each in indices)

    @property
    def caption(self) -> Caption:
        names = [each.name for each in self.by]
        by = f", by {in_a_list(names)}" if names else ""
        statistics = [trait.statistic for trait in self.traits]
        notes = [note for each in statistics for note in multirow_notes(each.column)]
        if any(
            isinstance(each, CellSums) and each.all_cells_request.drops_people_in_several_cells
            for each in statistics
        ):
            notes.append("people seen in several groups are left out")
        notes += clamp_notes(*(each.column for each in statistics))
        return Caption.of(describe_slice(self.dataset) + by, *notes)

    @property
    def null(self) -> str:
        return "none, since descriptive statistics test nothing"

    @property
    def explain_line(self) -> str:
        return f"descriptive statistics of {self.caption.text}"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            "Descriptive: the figures are about this sample, and are not confidence intervals. The "
            "noise shown beside each is approximate. The privacy guarantee is exact.",
        )

    def answer(self, origin: Origin) -> SummaryTable:
        groups = self.groups
        # Two labels for one column share a release, whose total must count only once.
        tallies = {trait.sources: trait.sums(origin.observed, len(groups)) for trait in self.traits}
        sizes, variances, kept = descriptive.pooled_sizes(
            floats([[each.total for each in row] for row in tallies.values()]),
            floats([[each.total_variance for each in row] for row in tallies.values()]),
        )
        is_pooled = dict(zip(tallies, kept, strict=True))
        people = tuple(map(descriptive.size, sizes, variances))
        lines = [SummaryLine("People", "People", "{}", 1, {"n": people})]
        for trait in self.traits:
            label, own_sums, pooled = trait.label, tallies[trait.sources], is_pooled[trait.sources]
            with_pooled_sizes = [
                sums._replace(total=float(sizes[i]), total_variance=variances[i])
                if pooled[i]
                else sums
                for i, sums in enumerate(own_sums)
            ]
            lines += trait.lines(with_pooled_sizes)
            if not pooled.all():
                missing = tuple(map(GroupSums.missing, own_sums, sizes, variances))
                lines.append(SummaryLine(label, f"{label}, missing", "{}", 1, {"missing": missing}))
        return SummaryTable(origin, groups, tuple(lines))

    def __repr__(self) -> str:
        traits = ", ".join(abridged((f"{trait.label!r}: ..." for trait in self.traits), 3))
        return f"describe({{{traits}}}){'.private(...)' if self.releases else ''}"
