"""The mean of a binary or bounded column, alone or in the cells of a cross-classification."""

from __future__ import annotations

from typing import Any, cast

from evalgebra import _checks
from evalgebra.algebra.questions import Question
from evalgebra.algebra.results.result import Interval
from evalgebra.algebra.study_forms import (
    BETS,
    COLUMN,
    WHOLE,
    Form,
    InvalidEntry,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.columns import Binary, Bounded, Scaled
from evalgebra.data.requests import MAX_ROWS
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Estimand
from evalgebra.estimands.grid import MAX_GRID_SIZE, Segments
from evalgebra.estimands.grouped.classification import Columns, Levels, classifiers
from evalgebra.estimands.grouped.margins import Margin
from evalgebra.estimands.grouped.tallies import CellSums
from evalgebra.estimands.joint_ratio import JointRatio, WeightedSums
from evalgebra.estimands.mean import MeanBet, MeanGrid, MeanOf, Sums
from evalgebra.families.cells import BY, CellsOfMeans, RawCells, ReleasedCells
from evalgebra.families.family import (
    Family,
    InvertibleFamily,
    PrivateFamily,
    Releasable,
    check_bets,
    family_question,
    parameter_of,
    written_test,
)
from evalgebra.families.large_sample import typed_estimand
from evalgebra.stats.betting.strategies import Bets


def mean(
    column: Binary | Bounded, expected_size: int | None = None, *, weights: Scaled | None = None
) -> Mean:
    """E-values for the mean of a column, in the column's own units.

    They are valid at every sample size, for independent units. ``expected_size`` is a public guess
    at the number of units: a good one narrows an interval by about a fifth, and a bad one costs
    width but never coverage. With ``weights``, a column of the same slice that cannot be negative,
    it is the mean of weight times value over the mean weight.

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
    __slots__ = ()

    def on_grid(self, k: int, *, bets: Bets | None = None) -> InvertibleFamily[Interval]:
        """The paper's interval: an e-value for each of ``k`` segments, by default with c = 0.2."""
        check_bets(bets)
        estimand = self._plain("on_grid")
        cells = _checks.count(k, "the number of cells", MAX_GRID_SIZE)
        grid = MeanGrid(estimand.column, cells, bets or Bets.uniform(0.2))
        return InvertibleFamily(family_question(Segments(grid)))

    def by(self, columns: Columns | None = None, /, **levels: Levels) -> Cells:
        """The mean in each cell of a cross-classification, as one release.

        Keywords, or one mapping, give each column's public keys, `Ranges` or `Continuous` bounds.
        Whoever matches none of a column's levels is left out. Noise grows with the square root of
        the number of sums. Cells of a weighted mean have only `approximate` answers.

        >>> import evalgebra as ev
        >>> ill = ev.mean(ev.Dataset("survey").binary("ill"))
        >>> cells = ill.by(active=[0, 1], age=ev.Ranges([18, 40, 120])).private(ev.PureDP(1))
        >>> risk_ratio = ev.ratio(cells.adjusted(active=1), cells.adjusted(active=0))
        >>> ev.e_bh([risk_ratio.equals(1), cells.same_across("age")]).cost.epsilon(0)
        1.0
        """
        if isinstance(weighted := parameter_of(self).sources[0], WeightedSums):
            by = classifiers(columns, levels)
            return Cells(Margin.whole(CellSums(weighted.first, by, weighted.second)))
        estimand = self._plain("by")
        if estimand.expected_size is not None:
            raise ValueError("expected_size has no effect on cells; leave it out")
        return Cells(Margin.whole(CellSums(estimand.column, classifiers(columns, levels))))

    def _plain(self, method: str) -> MeanOf:
        if type(estimand := parameter_of(self)) is not MeanOf:
            raise IllTyped(
                f"{method}() needs the unweighted mean of a slice, not {_checks.described(self)}"
            )
        return estimand


class Cells(CellsOfMeans[Mean], RawCells, Releasable["PrivateCells"]):
    """A raw mean in each cell."""

    __slots__ = ()

    def _as_private(self, question: Question[Any]) -> PrivateCells:
        return PrivateCells(question)

    def _mean(self, estimand: Estimand) -> Mean:
        return cast(Mean, typed_estimand(estimand, Mean))


class PrivateCells(CellsOfMeans[PrivateFamily], ReleasedCells):
    """A released mean in each cell. Every question about them is free."""

    __slots__ = ()

    def _mean(self, estimand: Estimand) -> PrivateFamily:
        return cast(PrivateFamily, typed_estimand(estimand))


def _from_study(
    column: Scaled,
    expected_size: int | None = None,
    grid: int | None = None,
    bets: Bets | None = None,
    weights: Scaled | None = None,
    by: Any = None,
) -> object:
    if grid is not None and (weights is not None or by is not None):
        raise InvalidEntry("a mean with weights or cells has no grid; remove it", "grid")
    if grid is None:
        if bets is not None:
            raise InvalidEntry("belongs to a test, or to a mean with a grid; move it", "bets")
        family = mean(column, expected_size, weights=weights)
        with errors_at("by"):
            return family if by is None else family.by(by)
    if expected_size is not None:
        raise InvalidEntry("has no effect on a grid; remove it", "expected_size")
    family = mean(column)
    with errors_at("grid"):
        return family.on_grid(grid, bets=bets)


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
