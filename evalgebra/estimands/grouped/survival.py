"""What is estimated from a life table: curves, their summaries, hazard ratios and tests."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Literal, TypeAlias

import attrs

from evalgebra._checks import show
from evalgebra._formatting import short_number
from evalgebra.algebra.nodes import node
from evalgebra.algebra.quantity_wording import Caption, Description
from evalgebra.algebra.releases import Source, statistic_as
from evalgebra.algebra.validity import Declaration
from evalgebra.estimands.base import Estimand, NullHypothesis, PseudoSamples, Quantities
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import FixedLevels
from evalgebra.estimands.grouped.design import MOST_COEFFICIENTS, Effect
from evalgebra.estimands.grouped.life_table import LifeTable
from evalgebra.estimands.grouped.marginal_tables import Margin
from evalgebra.estimands.grouped.models import RegressionModel
from evalgebra.stats.arrays import floats
from evalgebra.stats.large_sample.delta_method import Approximation, Expansion, JointTest
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample
from evalgebra.stats.large_sample.survival import CoxFit, SurvivalCurve, log_rank

Summary: TypeAlias = Literal["at", "restricted_mean", "median"]


@node
class Curves(Quantities):
    """A survival curve for each cell of ``axes``, among the people whom ``place`` selects.

    An axis is a grouping column's position, and ``place`` holds (axis, level) pairs.
    """

    why_approximate = "a survival curve has no exact method, although .risk(t) has"
    source: Source
    axes: tuple[int, ...]
    place: FixedLevels = ()

    def __attrs_post_init__(self) -> None:
        cell_selection.check_levels(self.table.by, range(len(self.table.by)), self.place)
        cell_selection.check_axes(self.table.by, self.free_axes, self.axes)

    @property
    def table(self) -> LifeTable:
        return statistic_as(self.source, LifeTable)

    @functools.cached_property
    def cells(self) -> Margin:
        return Margin(self.source, self.axes)

    @property
    def free_axes(self) -> list[int]:
        return [axis for axis in range(len(self.table.by)) if axis not in dict(self.place)]

    @property
    def groups(self) -> list[tuple[str, Curves]]:
        """The label and the single curve of each group."""
        rows = self.cells.rows
        return [(cell_selection.label(self.table.by, row), self.cell(row)) for row in rows]

    def cell(self, levels: FixedLevels) -> Curves:
        """The one curve of those who also have these levels."""
        return Curves(self.source, (), tuple(sorted(self.place + levels)))

    def described(self, what: str, shown: Iterable[int] = ()) -> Description:
        """Describe an estimate from the curves. ``shown`` are the columns that it names."""
        survival = self.cells.describe(self.place, {*dict(self.place), *shown})
        return survival.renamed(f"{what} (event: {survival.outcome_name})")

    def by_group(self, what: str) -> Description:
        return attrs.evolve(self.described(what, self.cells.factors), by=self.cells.description.by)

    def curve(self, samples: PseudoSamples) -> SurvivalCurve:
        """One curve, pooled over everyone whom ``place`` selects."""
        sample, edges = samples[self.source], floats(self.table.edges)
        group = sample.indicator(dict(self.place))
        return samples.cached(self, lambda: SurvivalCurve(sample, group, edges))

    @property
    def description(self) -> Description:
        return self.by_group("survival")

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            Declaration(
                "censoring is independent of the event, within each group that is estimated."
            ),
            "Times are grouped into intervals. Whoever leaves during one is taken to have been at "
            "risk for half of it. This biases an estimate, more so with fewer intervals. "
            "Confidence intervals and tests allow for an estimate of that bias, which is not a "
            "bound on it.",
        )

    large_sample_assumptions = assumptions

    @property
    def terms(self) -> list[str]:
        times = [f"time={show(edge)}" for edge in self.table.edges[1:]]
        return [f"{label}, {time}" if label else time for label, _ in self.groups for time in times]

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        for _, group in self.groups:
            for edge in self.table.proportion_indices:
                yield CurveSummary(group, "at", edge).approximation(samples, level)

    def __repr__(self) -> str:
        by, text = self.table.by, repr(self.source)
        if self.place:
            text += f".cell({cell_selection.format_keys(by, self.place)})"
        if self.axes == (() if self.place else tuple(range(len(by)))):
            return text
        return text + cell_selection.format_margin(by, self.axes)


def _summary_in_words(curves: Curves, summary: Summary, edge: int) -> str:
    time, time_unit = curves.table.edge_in_words(edge), curves.table.time_unit
    at = f"{short_number(curves.table.edges[edge])}-{time_unit} survival"
    since = f"from {curves.table.edge_in_words(0)} " if curves.table.edges[0] > 0 else ""
    return {
        "at": at if time_unit else f"survival at {time}",
        "restricted_mean": f"restricted mean survival {since}up to {time}",
        "median": f"median survival in {time_unit}s" if time_unit else "median survival time",
    }[summary]


def _format_call(curves: Curves, summary: Summary, edge: int) -> str:
    return f"{curves!r}.{summary}({'' if summary == 'median' else show(curves.table.edges[edge])})"


@node
class CurveSummary(Estimand):
    """Survival at an edge, the restricted mean up to an edge, or the median, of one curve."""

    curves: Curves
    summary: Summary
    edge: int = 0

    @property
    def place(self) -> FixedLevels:
        return self.curves.place

    @property
    def description(self) -> Description:
        return self.curves.described(_summary_in_words(self.curves, self.summary, self.edge))

    @property
    def limits(self) -> tuple[float, float]:
        edges = self.curves.table.edges
        if self.summary == "median":
            return edges[0], math.inf
        return 0.0, 1.0 if self.is_proportion else edges[self.edge] - edges[0]

    @property
    def is_proportion(self) -> bool:
        return self.summary == "at"

    def expansion(self, samples: PseudoSamples) -> Expansion:
        curve = self.curves.curve(samples)
        if self.summary == "median":
            return curve.median()
        return curve.at(self.edge) if self.is_proportion else curve.restricted_mean(self.edge)

    def approximation(self, samples: PseudoSamples, level: float) -> Approximation:
        if self.summary == "median":
            return self.curves.curve(samples).median_approximation(level)
        if self.is_proportion:
            return self.curves.curve(samples).band(self.edge, level)
        return super().approximation(samples, level)

    def __repr__(self) -> str:
        return _format_call(self.curves, self.summary, self.edge)


@node
class CurveSummaries(Quantities):
    curves: Curves
    summary: Summary
    edge: int = 0

    @property
    def description(self) -> Description:
        return self.curves.by_group(_summary_in_words(self.curves, self.summary, self.edge))

    @property
    def terms(self) -> list[str]:
        return [label or "all" for label, _ in self.curves.groups]

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        for _, group in self.curves.groups:
            yield CurveSummary(group, self.summary, self.edge).approximation(samples, level)

    def __repr__(self) -> str:
        return _format_call(self.curves, self.summary, self.edge)


@node
class LogRank(NullHypothesis):
    """The null that all levels of one column have the same hazard, within strata of the others."""

    name = "log-rank test"
    curves: Curves
    axis: int

    def __attrs_post_init__(self) -> None:
        by = self.curves.table.by
        cell_selection.check_axes(by, self.curves.free_axes, [self.axis])
        remedy = "write cox(life, terms).test(column), or take .margin(...) first"
        cell_selection.check_discrete(by, [self.axis, *self._strata], "log_rank", remedy)
        if not 2 <= len(by[self.axis]) <= MOST_COEFFICIENTS:
            raise ValueError(
                f"log_rank() needs from 2 to {MOST_COEFFICIENTS} levels of {by[self.axis].name}"
            )

    @property
    def _strata(self) -> list[int]:
        return self.curves.cells.other_axes([self.axis])

    @property
    def caption(self) -> Caption:
        hazard = self.curves.described("hazard", [self.axis])
        return hazard.stating(self.curves.cells.same_across_in_words(self.axis))

    def test(self, samples: PseudoSamples) -> JointTest:
        sample = samples[self.curves.source]
        return log_rank(sample, sample.indicator(dict(self.curves.place)), self.axis, self._strata)

    def __repr__(self) -> str:
        return f"{self.curves!r}.log_rank({self.curves.table.by[self.axis].name!r})"


@node
class ProportionalHazards(RegressionModel):
    model = "Cox model"
    ratio_name = "hazard ratio"
    has_intercept = False
    why_approximate = "the Cox model has no exact method"

    curves: Curves
    effects: tuple[Effect, ...]
    exponentiated: bool = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not self.terms:
            raise ValueError("cox() needs a term with more than one level")

    @property
    def cells(self) -> Margin:
        return self.curves.cells

    @property
    def outcome(self) -> Description:
        return self.curves.described("hazard")

    def fit(self, sample: PseudoSample) -> CoxFit:
        group = sample.indicator(dict(self.curves.place))
        return CoxFit(sample, group, self.model_terms.design(sample))

    def format_call(self) -> str:
        return f"cox({self.curves!r}, {self.model_terms.as_written!r})"
