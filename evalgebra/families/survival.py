"""Time to an event: survival curves and the log-rank test, from one life table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Generic, TypeVar, cast, overload

import attrs

from evalgebra import _checks
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.study_file_schema import (
    BOOLEAN,
    COLUMN,
    LIST,
    NUMBER,
    Form,
    Written,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.columns import Binary, Bounded, Numeric
from evalgebra.data.formula_tree import is_person_level
from evalgebra.data.formulas import Formula
from evalgebra.errors import IllTyped
from evalgebra.estimands.grouped import cell_selection
from evalgebra.estimands.grouped.cell_selection import Columns, Levels
from evalgebra.estimands.grouped.life_table import MOST_EDGES, LifeTable
from evalgebra.estimands.grouped.marginal_tables import CellMean, Margin
from evalgebra.estimands.grouped.survival import (
    Curves,
    CurveSummaries,
    CurveSummary,
    LogRank,
    Summary,
)
from evalgebra.families.cells import BY, CELL, MARGIN, Keys, Level, method_form
from evalgebra.families.family import P, Private, PrivateFamily, Raw, family_question
from evalgebra.families.large_sample import (
    LargeSampleQuantity,
    LargeSampleTable,
    LargeSampleTest,
    wrap_estimand,
)
from evalgebra.families.mean import Cells, Mean, PrivateCells

Summary_co = TypeVar("Summary_co", covariant=True)
"""The class of a summary such as the median: one number, or a table with a row for each group."""


def survival(time: Numeric | Bounded, event: Binary, edges: Iterable[float]) -> Survival[Raw]:
    """A life table: how many people have an event, or are censored, in each interval of time.

    The table is one release, even with ``.by(...)``, and every curve, test and hazard ratio
    computed from it is free. Censoring is assumed to be independent of the event.

    Parameters
    ----------
    time : Column
        The time of the event or of censoring, from ``dataset.numeric(...)``. It may be a formula,
        such as ``(col("end") - col("start")) / 365.25``. It is never clamped. If the dataset has
        a ``unit``, give one value for each person, such as ``col("time").max()``.
    event : Column
        From ``dataset.binary(...)``: 1 for an event, and 0 for censoring.
    edges : iterable of float
        Public, ascending times that start at 0. An event at an edge belongs to the interval that
        ends there. Whoever is followed past the last edge counts as a survivor. Five to ten
        intervals suit most studies, since each one adds noise.

    Returns
    -------
    Survival

    Raises
    ------
    ValueError
        If the edges do not ascend, or the two columns are of different slices.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> life = ev.survival(trial.numeric("years"), trial.binary("died"), edges=range(6))
    >>> life = life.by(arm=["old", "new"]).private(ev.PureDP(1))
    >>> ev.approximate(life.log_rank("arm")).cost.epsilon(0)
    1.0
    """
    if not isinstance(time, Numeric | Bounded):
        raise TypeError(f"write dataset.numeric(name) for the time, not {_checks.described(time)}")
    if not isinstance(event, Binary):
        raise TypeError(f"write dataset.binary(name) for the event, not {_checks.described(event)}")
    listed = _checks.listed(edges, "edges", MOST_EDGES, least=2)
    times = tuple(_checks.finite(edge, "each edge") for edge in listed)
    if time.dataset.unit is not None and not all(map(is_person_level, (time.name, event.name))):
        _checks.warn(
            "give survival() one time and one event for each person, as in col('time').max() and "
            "col('event').any(); otherwise a person whose rows end differently is left out, which "
            "biases the curve"
        )
    # Clamping a time would move late events to its bound, so any bounds are dropped.
    return Survival(Curves(LifeTable(Numeric(time.dataset, time.name), event, times), axes=()))


class _LifeTableMethods(LargeSampleTable[P], Generic[P, Summary_co]):
    @property
    def _curves(self) -> Curves:
        """Its ``axes`` index the grouping columns, and ``place`` has the levels fixed by `cell`."""
        assert isinstance(self._question, Curves)
        return self._question

    def cell(self, mapping: Keys | None = None, /, **keys: Level) -> Survival[P]:
        """The survival of people with these keys, pooled over any other column.

        Parameters
        ----------
        mapping : mapping, optional
            The keys, for columns whose names cannot be keywords.
        **keys
            A key for each of some columns.

        Returns
        -------
        Survival
        """
        curves = self._curves
        fixed = cell_selection.parse_keys(curves.table.by, curves.free_axes, mapping, keys, "cell")
        return Survival(curves.cell(fixed))

    def margin(self, *columns: str | Formula) -> GroupedSurvival[P]:
        """The survival in each group of these columns, pooled over the others.

        Parameters
        ----------
        *columns : str
            Categorical columns of the life table.

        Returns
        -------
        GroupedSurvival
        """
        curves = self._curves
        if not columns:
            raise ValueError("give margin() a column, or write .cell() for one pooled curve")
        axes = cell_selection.parse_columns(curves.table.by, curves.free_axes, columns)
        cell_selection.check_discrete(curves.table.by, axes, "margin", "make it a term of cox()")
        return GroupedSurvival(attrs.evolve(curves, axes=axes))

    def log_rank(self, column: str | Formula) -> LargeSampleTest[P]:
        """The log-rank test that all levels of a column have the same hazard.

        It is stratified by the other columns. For the unstratified test, write
        ``life.margin(column).log_rank(column)``. After `cell`, choose the strata with `margin`.

        Parameters
        ----------
        column : str
            A categorical column of the life table, with two or more levels.

        Returns
        -------
        LargeSampleTest
            Pass it to `approximate` for the p-value.
        """
        curves = self._curves
        (axis,) = cell_selection.parse_columns(curves.table.by, curves.free_axes, [column])
        if not curves.axes and len(curves.free_axes) > 1:
            raise ValueError(
                "say which columns are strata, as in .cell(...).margin(column, stratum)."
                "log_rank(column), or .margin(column) for none; .cell() pools the other columns"
            )
        return LargeSampleTest(LogRank(curves, axis))

    def at(self, t: float) -> Summary_co:
        """The probability of surviving past a time.

        Parameters
        ----------
        t : float
            One of the edges, after the first.

        Returns
        -------
        LargeSampleQuantity or LargeSampleTable
            One number for a single curve, and for groups a table with a row for each.
        """
        return self._summary("at", self._curves.table.edge_at(t))

    def restricted_mean(self, t: float) -> Summary_co:
        """The restricted mean survival time, which is the area under the curve up to a time.

        Parameters
        ----------
        t : float
            One of the edges, after the first.

        Returns
        -------
        LargeSampleQuantity or LargeSampleTable
            One number for a single curve, and for groups a table with a row for each.
        """
        return self._summary("restricted_mean", self._curves.table.edge_at(t))

    def median(self) -> Summary_co:
        """The time by which half have had the event, interpolated between the edges.

        Returns
        -------
        LargeSampleQuantity or LargeSampleTable
            One number for a single curve, and for groups a table with a row for each.
        """
        return self._summary("median", edge=0)

    def _summary(self, summary: Summary, edge: int) -> Summary_co:
        raise NotImplementedError


class Survival(_LifeTableMethods[P, LargeSampleQuantity[P]]):
    """One survival curve. `approximate` gives a `Table` of it, with a row for each edge."""

    def _as_private(self: Survival[Raw], question: Question[Any]) -> Survival[Private]:
        return Survival(question)

    def by(
        self: Survival[Raw], columns: Columns | None = None, /, **levels: Levels
    ) -> GroupedSurvival[Raw]:
        """A life table for each cell of a cross-classification, still as one release.

        Parameters
        ----------
        columns : mapping, optional
            The same as the keywords, for formulas and for names that cannot be keywords.
        **levels
            Each column's public keys, `Ranges`, or `Continuous` bounds.

        Returns
        -------
        GroupedSurvival
        """
        if not isinstance(table := self._curves.source, LifeTable) or table.by:
            raise IllTyped("call .by(...) once with every column, before .private(cost)")
        table = attrs.evolve(table, by=cell_selection.parse_by(columns, levels))
        return GroupedSurvival(Curves(table, axes=tuple(range(len(table.by)))))

    @overload
    def risk(self: Survival[Raw], t: float) -> Mean: ...
    @overload
    def risk(self: Survival[Private], t: float) -> PrivateFamily: ...
    def risk(self, t: float) -> Mean | PrivateFamily:
        """The proportion of people with an event recorded by a time.

        This is a plain proportion, with exact estimates, e-values and monitors. It equals the true
        risk only if nobody is censored before ``t``.

        Parameters
        ----------
        t : float
            One of the edges, after the first.

        Returns
        -------
        Mean or PrivateFamily
        """
        curves = self._curves
        risk = CellMean(curves.source, place=curves.place, category=curves.table.edge_at(t))
        return cast(Mean | PrivateFamily, wrap_estimand(risk, Mean))

    def _summary(self, summary: Summary, edge: int) -> LargeSampleQuantity[P]:
        return LargeSampleQuantity(family_question(CurveSummary(self._curves, summary, edge)))


class GroupedSurvival(_LifeTableMethods[P, LargeSampleTable[P]]):
    """A survival curve for each group. `approximate` gives a `Table` of them at each edge.

    To compare two groups, take each with `cell`, as in
    ``difference(life.cell(arm="new").at(5), life.cell(arm="old").at(5))``.
    """

    def _as_private(
        self: GroupedSurvival[Raw], question: Question[Any]
    ) -> GroupedSurvival[Private]:
        return GroupedSurvival(question)

    @overload
    def risk(self: GroupedSurvival[Raw], t: float) -> Cells: ...
    @overload
    def risk(self: GroupedSurvival[Private], t: float) -> PrivateCells: ...
    def risk(self, t: float) -> Cells | PrivateCells:
        """Each group's proportion of people with an event recorded by a time.

        This is a plain proportion, with exact estimates, e-values and monitors. It equals the true
        risk only if nobody is censored before ``t``.

        Parameters
        ----------
        t : float
            One of the edges, after the first.

        Returns
        -------
        Cells or PrivateCells
        """
        curves = self._curves
        if curves.place:
            raise ValueError("take .risk(t) of the whole life table first, and then its cells")
        risks = Margin(curves.source, curves.axes, category=curves.table.edge_at(t))
        return PrivateCells(risks) if risks.releases else Cells(risks)

    def _summary(self, summary: Summary, edge: int) -> LargeSampleTable[P]:
        return LargeSampleTable(CurveSummaries(self._curves, summary, edge))


# The rest of this file reads and writes a life table and its curves in a study file.
def _from_study(
    time: Numeric, event: Binary, edges: list[float], by: Columns | None = None
) -> object:
    life = survival(time, event, edges)
    with errors_at("by"):
        return life if by is None else life.by(by)


_SURVIVAL = Form("quantities", _from_study, survival=COLUMN, event=COLUMN, edges=LIST, by=BY)
_SUMMARIES = {
    "at": method_form("at", NUMBER),
    "restricted_mean": method_form("restricted_mean", NUMBER),
    "median": method_form("median", BOOLEAN),
}


def _written_curves(curves: Curves) -> Written:
    by = curves.table.by
    if curves == (whole := Curves(curves.source, axes=tuple(range(len(by))))):
        return written(curves.source)
    if not curves.axes:
        return CELL(cell_selection.keys_at(by, curves.place), of=whole)
    cell = attrs.evolve(curves, axes=()) if curves.place else whole
    return MARGIN([by[axis].name for axis in curves.axes], of=cell)


def _written_summary(of: CurveSummary | CurveSummaries) -> Written:
    argument = True if of.summary == "median" else of.curves.table.edges[of.edge]
    return _SUMMARIES[of.summary](argument, of=of.curves)


register_writer(
    LifeTable, lambda of: _SURVIVAL(of.time, event=of.event, edges=of.edges, by=of.by or None)
)
register_writer(Curves, _written_curves)
register_writer(CurveSummary, _written_summary)
register_writer(CurveSummaries, _written_summary)
