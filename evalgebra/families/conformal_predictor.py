"""A calibrated conformal predictor, which gives prediction sets and can be saved to a file."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalgebra import _checks
from evalgebra._formatting import format_rounded_up
from evalgebra.algebra.codec import Json
from evalgebra.algebra.nodes import dump, load, node
from evalgebra.algebra.quantity_wording import Caption, in_prose
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.releases import ObservedValue, Release, Source, statistic_as, statistic_of
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.data.formula_tree import is_person_level
from evalgebra.estimands.conformal_statistics import Calibrate, ScoreCounts
from evalgebra.stats.arrays import Floats, floats

_FORMAT = {"evalgebra": "predictor", "format": 1}


@node
class Predict(Question["Predictor"]):
    source: Source

    @property
    def statistic(self) -> Calibrate | ScoreCounts:
        if isinstance(statistic := statistic_of(self.source), ScoreCounts):
            return statistic
        return statistic_as(statistic, Calibrate)

    @property
    def caption(self) -> Caption:
        column = self.statistic.column
        if (unit := column.dataset.unit) is None:
            return Caption.of(f"a test point's score is exchangeable with {in_prose(column)}")
        scores = in_prose(column, averaged=False)
        return Caption.of(f"a new person (by {unit}) is exchangeable with those who gave {scores}")

    @property
    def assumptions(self) -> tuple[str, ...]:
        column = self.statistic.column
        assumptions = ["The model that gives the scores was fitted on other data."]
        if column.dataset.unit is not None and not is_person_level(column.name):
            assumptions.append(
                "Coverage is of one row, drawn at random, of a new person. All new rows together "
                "may be covered less often, if people with more rows are harder to predict."
            )
        return tuple(assumptions)

    def answer(self, origin: Origin) -> Predictor:
        return Predictor(origin, tuple(map(float, origin.observed[self.source].values)))

    def __repr__(self) -> str:
        return repr(self.source)


@attrs.frozen(repr=False)
class Predictor(Result):
    """Conformal prediction sets, which are the result of running `conformal`.

    A private predictor holds released values only, so it can be saved and shared. Using it costs no
    privacy.
    """

    _values: tuple[float, ...] = attrs.field(alias="_values")
    """Log e-values if the statistic is `Calibrate`, or a histogram if it is `ScoreCounts`."""

    @property
    def _question(self) -> Predict:
        assert isinstance(self._origin.question, Predict)
        return self._origin.question

    def sets(
        self, scores: ArrayLike, confidence: float = 0.95, *, nonempty: bool = False
    ) -> NDArray[np.bool_]:
        """Which labels are in each test point's prediction set.

        Parameters
        ----------
        scores : array_like
            The score of every candidate label, in the shape (points, labels) or (points,). Compute
            them as the calibration scores were. They are clamped to the same bounds.
        confidence : float, default 0.95
            The minimum probability that a set holds the true label. With ``method="rank"``, choose
            it before seeing the predictor.
        nonempty : bool, default False
            Whether to replace an empty set by the label with the lowest score.

        Returns
        -------
        numpy.ndarray of bool
            Shaped like ``scores``, and True where the label is in the set.

        Raises
        ------
        ValueError
            If a score is NaN, or ``nonempty`` is given scores of one dimension.
        """
        confidence = _checks.confidence(confidence)
        statistic, values = self._question.statistic, checked_scores(scores, "scores")
        clamped = np.clip(values, statistic.column.low, statistic.column.high)
        if isinstance(statistic, ScoreCounts) or statistic.levels is None:
            kept = clamped <= self._threshold(confidence)
        else:
            # Rounding a score down to the grid lowers its e-value, so coverage is kept.
            level = np.searchsorted(statistic.score_levels, clamped, "right") - 1
            kept = self._grid_scores_kept(confidence)[level]
        if nonempty:
            if values.ndim != 2 or values.shape[1] == 0:
                raise ValueError("nonempty=True needs scores of the shape (points, labels)")
            empty = np.flatnonzero(~kept.any(axis=1))
            kept[empty, values[empty].argmin(axis=1)] = True
        return np.asarray(kept, dtype=np.bool_)

    def threshold(self, confidence: float = 0.95) -> float:
        """The score up to which labels are kept.

        If the scores are absolute residuals, this is the half-width of a prediction interval.

        Parameters
        ----------
        confidence : float, default 0.95
            As in `sets`.

        Returns
        -------
        float
            It is ``inf`` if every label is kept, and ``-inf`` if none is.
        """
        return self._threshold(_checks.confidence(confidence))

    def _threshold(self, confidence: float) -> float:
        statistic, source = self._question.statistic, self._question.source
        if isinstance(statistic, ScoreCounts):
            return statistic.threshold(self._origin.observed[source], 1 - confidence)
        if statistic.levels is not None:
            upper_edges = np.append(statistic.score_levels[1:], math.inf)
            return float(upper_edges[self._grid_scores_kept(confidence)].max(initial=-math.inf))
        # The e-value is the test score times a released factor. Tempering raises both to a power.
        power = source.coordinates[0].power if isinstance(source, Release) else 1.0
        log_score = (_log_cutoff(confidence) - self._values[0]) / power
        if log_score >= math.log(statistic.column.high):
            return math.inf
        return math.exp(log_score) if log_score >= math.log(statistic.column.low) else -math.inf

    def _grid_scores_kept(self, confidence: float) -> NDArray[np.bool_]:
        return floats(self._values) < _log_cutoff(confidence)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the predictor as JSON, which `Predictor.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing one is replaced.

        Raises
        ------
        ValueError
            If the predictor came from `without_privacy`.
        """
        if not self._question.releases:
            raise ValueError(
                "this predictor is not private, so it is not saved; use .private(cost)"
            )
        values = {_values_key(self._question): self._values}
        fields = {"query": dump(self._question), **values, "simulated": self.simulated}
        Path(path).write_text(json.dumps(_FORMAT | fields, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Predictor:
        """Read a saved predictor. No code in the file is run.

        Parameters
        ----------
        path : str or path-like
            A file that `save` wrote.

        Returns
        -------
        Predictor

        Raises
        ------
        ValueError
            If the file is not a saved predictor.
        """
        content = Path(path).read_bytes()
        try:
            data = json.loads(content)
            if {key: data[key] for key in _FORMAT} != _FORMAT:
                raise ValueError(f"its format is {data['format']!r}, and this version reads 1")
            question = load(data["query"], Predict)
            values, source = floats(data[_values_key(question)]), question.source
            size = len(question.statistic.sensitivities)
            if values.shape != (size,) or not np.isfinite(values).all():
                raise ValueError("its values do not fit its query")
            simulated = bool(data["simulated"])
        except (ValueError, TypeError, KeyError, AssertionError) as error:
            raise ValueError(f"{path} is not a saved predictor: {error}") from None
        # Log e-values are saved with their bias already subtracted.
        observation = ObservedValue(values)
        if isinstance(source, Release) and source.statistic.is_tally:
            observation = source.observe(values)
        return question.answer(Origin(question, {source: observation}, simulated=simulated))

    @property
    def title(self) -> str:
        column = self._question.statistic.column
        score = "a test point's true score"
        if (unit := column.dataset.unit) is not None:
            row = "" if is_person_level(column.name) else "a random row of "
            score = f"the true score of {row}a new person (by {unit})"
        return f"Bound on {score}"

    @property
    def _data_notes(self) -> tuple[str, ...]:
        return (f"judging by {in_prose(self._question.statistic.column, averaged=False)}",)

    def _answer_text(self) -> str:
        return f"at most {format_rounded_up(self.threshold(), 4)}, with 95% confidence"

    def _numbers(self) -> dict[str, Json]:
        return {"threshold": self.threshold(), "confidence": 0.95}


def _values_key(question: Predict) -> str:
    return "counts" if question.statistic.is_tally else "log_e"


def _log_cutoff(confidence: float) -> float:
    return -math.log1p(-confidence)


def checked_scores(values: ArrayLike, name: str) -> Floats:
    try:
        array = floats(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have the shape (points, labels) or (points,), not {array.shape}"
        )
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN")
    return array
