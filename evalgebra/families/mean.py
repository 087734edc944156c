"""The mean of a binary or bounded column, alone or in the cells of a cross-classification."""

from __future__ import annotations

from typing import Any, Generic, TypeVar, cast

from evalgebra import _checks
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.results.result import Interval
from evalgebra.algebra.study_file_schema import (
    BETS,
    COLUMN,
    WHOLE,
    Form,
    InvalidEntry,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.columns import Binary, Bounded, ColumnWithBounds
from evalgebra.data.requested_sums import MAX_ROWS
from evalgebra.errors import IllTyped
from evalgebra.estimands.grouped.adjusted_means import AdjustedMean
from evalgebra.estimands.grouped.cell_selection import Columns, Levels, parse_by
from evalgebra.estimands.grouped.marginal_tables import CellMean, Margin
from evalgebra.estimands.grouped.tallies import CellSums
from evalgebra.estimands.mean import MeanBet, MeanGrid, MeanOf, Sums
from evalgebra.estimands.parameter_grid import MAX_GRID_SIZE, Segments
from evalgebra.estimands.ratio_of_paired_means import JointRatio, WeightedSums
from evalgebra.families.cells import (
    BY,
    CellMethods,
    Keys,
    Level,
    PrivateCellMethods,
    RawCellMethods,
    margin_of,
)
from evalgebra.families.family import (
    Family,
    InvertibleFamily,
    PrivateFamily,
    check_bets,
    family_question,
    parameter_of,
    written_test,
)
from evalgebra.families.large_sample import wrap_estimand
from evalgebra.stats.betting.strategies import Bets

Mean_co = TypeVar("Mean_co", covariant=True)
"""The class of one cell's mean, which is raw or private."""


def mean(
    column: Binary | Bounded,
    expected_size: int | None = None,
    *,
    weights: ColumnWithBounds | None = None,
) -> Mean:
    """The mean of a bounded column, or the proportion of a binary one.

    Its tests and intervals are valid at every sample size, for independent units. If the dataset
    has a ``unit``, each person's rows are averaged first, so everyone counts equally.

    Parameters
    ----------
    column : Column
        From ``dataset.binary(name)`` or ``dataset.bounded(name, low, high)``. Values are clamped to
        the bounds, so this is the mean of the clamped values. Missing ones are left out.
    expected_size : int, optional
        A public guess at the number of units, for which the e-values are tuned. A good guess
        narrows the interval of `invert_to_ci` by about a fifth. A bad one widens it, and never
        reduces its coverage.
    weights : Column, optional
        A binary or bounded column of the same slice that cannot be negative, such as survey
        weights. The quantity is then the mean of weight times value, over the mean weight.

    Returns
    -------
    Mean
        A raw family, in the column's own units.

    Raises
    ------
    TypeError
        If the column is numeric or categorical.
    ValueError
        If both ``expected_size`` and ``weights`` are given.

    Examples
    --------
    >>> import evalgebra as ev
    >>> coin = ev.Dataset("coin")
    >>> rate = ev.mean(coin.binary("heads"))
    >>> ev.without_privacy(rate.at_most(0.5), {coin: {"heads": [1] * 30}}).rejects(0.05)
    True
    """
    if not isinstance(column, Binary | Bounded):
        raise TypeError(
            "write dataset.binary(name) or dataset.bounded(name, low, high); mean() needs a "
            f"column with bounds, not {_checks.described(column)}"
        )
    if weights is not None:
        if expected_size is not None:
            raise ValueError("expected_size has no effect on a weighted mean; leave it out")
        return Mean(family_question(JointRatio(WeightedSums(column, weights))))
    if expected_size is not None:
        expected_size = _checks.count(expected_size, "expected_size", MAX_ROWS)
    return Mean(family_question(MeanOf(Sums(column), expected_size)))


class Mean(Family):
    """A raw mean or proportion, which `mean` builds.

    It is a `Family` that can also be broken down into cells with `by`. Compare two means with
    `difference`, `ratio` or `odds_ratio`.
    """

    def on_grid(self, k: int, *, bets: Bets | None = None) -> InvertibleFamily[Interval]:
        """Csillag and Mesquita's interval, from one e-value for each segment of the bounds.

        The ``k`` e-values are released separately and split the cost. The mean's own
        ``.private(cost)`` releases one tally instead, and usually gives a narrower interval.

        Parameters
        ----------
        k : int
            The number of equal segments, at most 10,000. The interval is a union of them.
        bets : Bets, optional
            The default is ``Bets.uniform(0.2)``.

        Returns
        -------
        InvertibleFamily
            Make it private, and pass it to `invert_to_ci`.

        Raises
        ------
        TypeError
            If the mean has weights, or comes from a cell.
        """
        check_bets(bets)
        estimand = self._unweighted("on_grid")
        segments = _checks.count(k, "the number of segments", MAX_GRID_SIZE)
        grid = MeanGrid(estimand.column, segments, bets or Bets.uniform(0.2))
        return InvertibleFamily(family_question(Segments(grid)))

    def by(self, columns: Columns | None = None, /, **levels: Levels) -> Cells:
        """The mean in each cell of a cross-classification, as one release.

        Every table, adjusted mean, test and model on the cells is then free. A person is left out
        unless they match a level of every column. The noise in a pooled mean grows with the square
        root of the number of cells. Cells of a weighted mean have only `approximate` answers.

        Parameters
        ----------
        columns : mapping, optional
            The same as the keywords, for formulas and for names that cannot be keywords.
        **levels
            For each of up to 16 columns, its public list of keys, `Ranges`, or `Continuous` bounds.
            There may be at most 100,000 cells.

        Returns
        -------
        Cells

        Raises
        ------
        ValueError
            If there are too many cells, or the mean has an ``expected_size``.

        Examples
        --------
        >>> import evalgebra as ev
        >>> ill = ev.mean(ev.Dataset("survey").binary("ill"))
        >>> cells = ill.by(active=[0, 1], age=ev.Ranges([18, 40, 120])).private(ev.PureDP(1))
        >>> risk_ratio = ev.ratio(cells.adjusted(active=1), cells.adjusted(active=0))
        >>> ev.e_bh([risk_ratio.equals(1), cells.same_across("age")]).cost.epsilon(0)
        1.0
        """
        if isinstance(weighted := parameter_of(self).sources[0], WeightedSums):
            # Its ``first`` column holds the values, and its ``second`` the weights.
            by = parse_by(columns, levels)
            return Cells(Margin.whole(CellSums(weighted.first, by, weighted.second)))
        estimand = self._unweighted("by")
        if estimand.expected_size is not None:
            raise ValueError("expected_size has no effect on cells; leave it out")
        return Cells(Margin.whole(CellSums(estimand.column, parse_by(columns, levels))))

    def _unweighted(self, method: str) -> MeanOf:
        if type(estimand := parameter_of(self)) is not MeanOf:
            raise IllTyped(
                f"{method}() needs the unweighted mean of a slice, not {_checks.described(self)}"
            )
        return estimand


class _MeanCellMethods(CellMethods, Generic[Mean_co]):
    def cell(self, mapping: Keys | None = None, /, **keys: Level) -> Mean_co:
        """The mean among people with these keys, pooled over any other column.

        Parameters
        ----------
        mapping : mapping, optional
            The same as the keywords, for formulas and for names that cannot be keywords.
        **keys
            A key for each of some columns, as in ``sex="f"``. Name a range by its label, its lower
            edge or the pair of its edges.

        Returns
        -------
        Mean or PrivateFamily
            Raw from raw cells, and private from private ones. If the mean has weights, it is a
            `LargeSampleQuantity`.

        Raises
        ------
        ValueError
            If a column or a key was not given to ``.by(...)``.
        """
        cells, fixed = margin_of(self), self._fixed_levels(mapping, keys, "cell")
        estimand = CellMean(cells.source, place=fixed, category=cells.category)
        return cast(Mean_co, wrap_estimand(estimand, Mean))

    def adjusted(self, mapping: Keys | None = None, /, **keys: Level) -> Mean_co:
        """This group's mean, standardised to the whole sample's distribution of the other columns.

        This is direct standardisation. It weights the group's mean in each stratum by that
        stratum's proportion of the people in this data. The interval widens by the weight of any
        stratum where the group is missing or tiny.

        Parameters
        ----------
        mapping, **keys
            The group, as in `cell`. Every other column is adjusted for.

        Returns
        -------
        Mean or PrivateFamily
            As in `cell`. Compare two with `difference`, `ratio` or `odds_ratio`.

        Raises
        ------
        ValueError
            If no column is left to adjust for, or one is `Continuous`. For the latter, use
            ``regression(cells, terms).adjusted(...)``.
        """
        estimand = AdjustedMean(margin_of(self), self._fixed_levels(mapping, keys, "adjusted"))
        return cast(Mean_co, wrap_estimand(estimand, Mean))


class Cells(_MeanCellMethods[Mean], RawCellMethods):
    """A raw mean in each cell of a cross-classification, which `Mean.by` builds.

    `private` releases all the cells at once, for the cost of one, and gives `PrivateCells`.
    """

    def _as_private(self, question: Question[Any]) -> PrivateCells:
        return PrivateCells(question)


class PrivateCells(_MeanCellMethods[PrivateFamily], PrivateCellMethods):
    """A released mean in each cell of a cross-classification. Every question about them is free.

    `estimate` gives their `Table`. `cell` and `adjusted` give one mean, `same_across` tests for an
    association, and `regression`, `logistic` and `poisson` fit models.
    """


# The rest of this file reads and writes a mean in a study file.
def _from_study(
    column: ColumnWithBounds,
    expected_size: int | None = None,
    grid: int | None = None,
    bets: Bets | None = None,
    weights: ColumnWithBounds | None = None,
    by: Any = None,
) -> object:
    if grid is not None and (weights is not None or by is not None):
        raise InvalidEntry("a mean with weights or cells has no grid; remove it", "grid")
    if grid is not None and expected_size is not None:
        raise InvalidEntry("has no effect on a grid; remove it", "expected_size")
    if grid is None and bets is not None:
        raise InvalidEntry("belongs to a test, or to a mean with a grid; move it", "bets")
    family = mean(column, expected_size, weights=weights)
    if grid is not None:
        with errors_at("grid"):
            return family.on_grid(grid, bets=bets)
    with errors_at("by"):
        return family if by is None else family.by(by)


MEAN = Form(
    "quantities",
    _from_study,
    mean=COLUMN,
    expected_size=WHOLE,
    grid=WHOLE,
    bets=BETS,
    weights=COLUMN,
    by=BY,
)
register_writer(Sums, lambda sums: MEAN(sums.column))
register_writer(MeanOf, lambda of: written(of.source).plus(expected_size=of.expected_size))
register_writer(MeanGrid, lambda grid: MEAN(grid.column, grid=grid.cells, bets=grid.bets))
register_writer(
    MeanBet,
    lambda b: written_test(MeanOf(Sums(b.column), b.expected_size), b.side, b.threshold, b.bets),
)
register_writer(CellSums, lambda sums: MEAN(sums.column, weights=sums.weights, by=sums.by))
register_writer(WeightedSums, lambda of: MEAN(of.first, weights=of.second))
register_writer(JointRatio, lambda of: written(of.source))
