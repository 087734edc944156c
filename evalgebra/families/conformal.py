"""Conformal prediction: one private calibration that serves any number of test points."""

from __future__ import annotations

from typing import Any, Literal, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression, RawExpression
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.releases import statistic_as
from evalgebra.algebra.study_file_schema import (
    COLUMN,
    TEXT,
    WHOLE,
    Form,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.columns import Bounded
from evalgebra.data.requested_sums import MAX_ROWS
from evalgebra.estimands.conformal_statistics import Calibrate, ScoreCounts
from evalgebra.estimands.parameter_grid import MAX_GRID_SIZE
from evalgebra.families.conformal_predictor import Predict, Predictor, checked_scores
from evalgebra.families.family import Releasable
from evalgebra.stats.arrays import floats


@overload
def conformal(
    scores: Bounded, min_size: int, method: Literal["mean"] = "mean"
) -> MeanCalibration: ...
@overload
def conformal(scores: Bounded, min_size: int, method: Literal["rank"]) -> ConformalCalibration: ...
def conformal(scores: Bounded, min_size: int, method: str = "mean") -> ConformalCalibration:
    """Calibrate a conformal predictor, whose sets hold the true label with a chosen probability.

    The guarantee needs a test point's score to be exchangeable with the calibration scores, so fit
    the model on other data. Coverage is averaged over the calibration set, the noise and the test
    point. With ``unit=``, the test point is a random row of a new person. Only the calibration set
    is protected.

    Parameters
    ----------
    scores : Column
        From ``dataset.bounded(name, low, high)``: the score of each calibration point's true label.
        A larger score means a worse fit. See `conformal_scores`.
    min_size : int
        A public guess at a lower bound on the number of units. A wrong guess makes the sets larger,
        and never reduces coverage.
    method : {"mean", "rank"}, default "mean"
        "mean" releases the mean score and gives e-values, so the confidence may be chosen
        afterwards. "rank" releases a histogram and bounds a quantile of the scores. Its sets are
        nearly those of split conformal prediction, and its confidence must be fixed beforehand.

    Returns
    -------
    ConformalCalibration
        After ``.private(cost)`` it runs to a `Predictor`. The mean method gives the subclass
        `MeanCalibration`.

    Raises
    ------
    ValueError
        If the method is "mean" and the scores' lower bound is not above 0.

    Examples
    --------
    >>> import evalgebra as ev
    >>> held_out = ev.Dataset("held_out")
    >>> calibration = ev.conformal(held_out.bounded("score", 1, 100), min_size=500)
    >>> predictor = ev.without_privacy(calibration, {held_out: {"score": [2.0] * 1000}})
    >>> predictor.sets([[3.0, 80.0]], confidence=0.95)
    array([[ True, False]])
    """
    _checks.instance(scores, Bounded, "scores", "dataset.bounded(name, low, high)")
    size = _checks.count(min_size, "min_size", MAX_ROWS)
    if method == "rank":
        return ConformalCalibration(Predict(ScoreCounts(scores, size)))
    if method != "mean":
        raise ValueError(f"method must be 'mean' or 'rank', not {method!r}")
    return MeanCalibration(Predict(Calibrate(scores, size)))


def conformal_scores(probabilities: ArrayLike) -> NDArray[np.float64]:
    """Csillag and Mesquita's conformal score for a classifier's predicted probabilities.

    The score is ``p ** -0.25``, rescaled so that a probability of 1 scores 1, and 0.01 or less
    scores 100. Declare it with ``dataset.bounded(name, 1, 100)``.

    Parameters
    ----------
    probabilities : array_like
        Of the shape (points, labels) or (points,).

    Returns
    -------
    numpy.ndarray
        The scores, in the same shape.

    Raises
    ------
    ValueError
        If a probability is NaN or outside [0, 1].

    Examples
    --------
    >>> conformal_scores([1.0, 0.5, 0.0]).round(1)
    array([  1. ,   9.7, 100. ])
    """
    values = checked_scores(probabilities, "probabilities")
    if not np.all((values >= 0) & (values <= 1 + 1e-6)):
        raise ValueError("probabilities must lie between 0 and 1")
    return floats(1 + 99 * (np.clip(values, 0.01, 1) ** -0.25 - 1) / (0.01**-0.25 - 1))


class ConformalCalibration(Releasable, RawExpression[Predictor]):
    """A raw conformal calibration, which `conformal` builds.

    After `private` it runs to a `Predictor`, whose predictions are all free.
    """

    def _as_private(self, question: Question[Any]) -> Expression[Predictor]:
        return Expression(question)


class MeanCalibration(ConformalCalibration):
    """A raw conformal calibration by the mean score, which is the default of `conformal`."""

    def on_grid(self, k: int) -> ConformalCalibration:
        """Release one e-value for each of ``k`` values of the score, as Csillag and Mesquita do.

        These ``k`` levels split the cost. Without a grid, one release serves every score.

        Parameters
        ----------
        k : int
            The number of levels, from 2 to 10,000.

        Returns
        -------
        ConformalCalibration
        """
        calibrate = statistic_as(self._question.sources[0], Calibrate)
        levels = _checks.count(k, "the number of levels", MAX_GRID_SIZE, least=2)
        return ConformalCalibration(Predict(attrs.evolve(calibrate, levels=levels)))


# The rest of this file reads and writes a calibration in a study file.
def _from_study(
    scores: Bounded, min_size: int, method: Any = "mean", grid: int | None = None
) -> object:
    calibration = conformal(scores, min_size, method)
    if grid is None:
        return calibration
    with errors_at("grid"):
        if not isinstance(calibration, MeanCalibration):
            raise ValueError("a grid of levels belongs to the mean method; leave it out")
        return calibration.on_grid(grid)


CONFORMAL = Form(
    "predictors", _from_study, conformal=COLUMN, min_size=WHOLE, method=TEXT, grid=WHOLE
)
register_writer(ScoreCounts, lambda of: CONFORMAL(of.column, min_size=of.min_size, method="rank"))
register_writer(Calibrate, lambda of: CONFORMAL(of.column, min_size=of.min_size, grid=of.levels))
register_writer(Predict, lambda question: written(question.source))
