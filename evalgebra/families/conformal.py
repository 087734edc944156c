"""Conformal prediction: a private calibration that serves any test points."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any, Literal, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalgebra import _checks
from evalgebra._formatting import upper_bound
from evalgebra.algebra.codec import Json
from evalgebra.algebra.descriptions import in_prose
from evalgebra.algebra.expressions import Expression, RawExpression
from evalgebra.algebra.nodes import dump, load, node
from evalgebra.algebra.questions import Question
from evalgebra.algebra.releases import (
    Blocks,
    Release,
    Seen,
    Source,
    Statistic,
    statistic_as,
    statistic_of,
)
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.algebra.study_forms import (
    COLUMN,
    TEXT,
    WHOLE,
    Form,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.columns import Bounded
from evalgebra.data.formula_tree import is_person_level
from evalgebra.data.requests import MAX_ROWS, ONE, Moments, Request, Tallies, rounding
from evalgebra.estimands.grid import MAX_CELLS
from evalgebra.families.conformal_scores import ScoreCounts, checked_scores
from evalgebra.families.family import released
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Mechanism
from evalgebra.stats.arrays import Floats, floats

_FORMAT = {"evalgebra": "predictor", "format": 1}


@overload
def conformal(scores: Bounded, min_size: int, method: Literal["mean"] = "mean") -> Conformal: ...
@overload
def conformal(scores: Bounded, min_size: int, method: Literal["rank"]) -> ConformalLevels: ...
def conformal(scores: Bounded, min_size: int, method: str = "mean") -> ConformalLevels:
    """Calibrate a predictor on scores, where a larger score means a worse fit.

    If a test point's score is exchangeable with these, its true label is in the predicted set with
    probability at least the confidence. With ``unit=``, the test point is a random row of a new
    person. ``min_size`` is a public lower guess at the number of units. A wrong one makes the sets
    larger, and never costs coverage.

    ``"mean"`` releases the mean of positive scores, and gives e-values, so the confidence may be
    chosen afterwards. ``"rank"`` releases a histogram and bounds the scores' quantile. Its sets are
    nearly those of split conformal prediction, at a confidence that is fixed beforehand.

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
        return ConformalLevels(Predict(ScoreCounts(scores, size)))
    if method != "mean":
        raise ValueError(f"method must be 'mean' or 'rank', not {method!r}")
    if scores.low <= 0 or scores.high / scores.low > 1e12:
        raise ValueError(
            f"{scores!r} needs a lower bound above 0, and at least 1e-12 of the upper one; "
            "add a constant to the scores, or write method='rank'"
        )
    return Conformal(Predict(Calibrate(scores, size)))


class ConformalLevels(RawExpression["Predictor"]):
    __slots__ = ()

    def private(
        self,
        cost: Cost,
        mechanism: Mechanism = "auto",
        temper: bool = True,
        label: str | None = None,
    ) -> Expression[Predictor]:
        """Release the calibration. Every later prediction, at any confidence, is free."""
        return Expression(released(self, cost, mechanism, temper, label))


class Conformal(ConformalLevels):
    __slots__ = ()

    def on_grid(self, k: int) -> ConformalLevels:
        """The paper's route: one e-value for each of ``k`` score levels, with the cost split."""
        calibrate = statistic_as(self._question.sources[0], Calibrate)
        levels = _checks.count(k, "the number of levels", MAX_CELLS, least=2)
        return ConformalLevels(Predict(attrs.evolve(calibrate, levels=levels)))


@node
class Calibrate(Statistic):
    """For scores in [a, b], log (n + 1)s / (Σ + s) at each level s, or else log (n + 1) / (Σ + b).

    Padding to ``min_size`` and rounding the scores up can only lower either.
    """

    column: Bounded
    min_size: int
    levels: int | None = None

    @property
    def requests(self) -> tuple[Request, ...]:
        return (Moments(self.column),)

    @property
    def _lift(self) -> float:
        return rounding(self.column) * (self.column.high - self.column.low)

    @property
    def steps(self) -> Floats:
        return floats(np.linspace(self.column.low, self.column.high, self.levels or 0))

    @property
    def sensitivities(self) -> tuple[float, ...]:
        a, b, m = self.column.low, self.column.high + self._lift, self.min_size
        if self.levels is None:
            return (math.log1p((b - a) / (m * a + b)),)
        return (2 * (b / a) / (m + 1),) * self.levels  # Proposition 4.3, at the public size

    @property
    def one_tally(self) -> str | None:
        return None if self.levels is None else repr(attrs.evolve(self, levels=None))

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        units, first, _ = tallies[self.requests[0]]
        a, b, size = self.column.low, self.column.high, max(units, self.min_size)
        total = units * a + first / ONE * (b - a) + (size - units) * b + size * self._lift
        if self.levels is None:
            return floats([math.log((size + 1) / (total + b + self._lift))])
        return floats(np.log((size + 1) * self.steps / (total + self.steps)))

    def __repr__(self) -> str:
        grid = "" if self.levels is None else f".on_grid({self.levels})"
        return f"conformal({self.column!r}, min_size={self.min_size}){grid}"


@node
class Predict(Question["Predictor"]):
    source: Source

    @property
    def calibrate(self) -> Calibrate | ScoreCounts:
        found = statistic_of(self.source)
        return found if isinstance(found, ScoreCounts) else statistic_as(found, Calibrate)

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    @property
    def brief(self) -> str:
        column = self.calibrate.column
        if (unit := column.dataset.unit) is None:
            return f"a test point's score is exchangeable with {in_prose(column)}"
        scores = in_prose(column, averaged=False)
        return f"a new person (by {unit}) is exchangeable with those who gave {scores}"

    @property
    def extra_assumptions(self) -> tuple[str, ...]:
        by_person = (
            "Coverage is of one row, drawn at random, of a new person. All new rows together may "
            "be covered less often, if people with more rows are harder to predict."
        )
        column = self.calibrate.column
        has_rows = column.dataset.unit is not None and not is_person_level(column.name)
        fitted = "The model that gives the scores was fitted on other data."
        return (fitted, *[by_person] * has_rows)

    def answer(self, origin: Origin) -> Predictor:
        return Predictor(origin, tuple(map(float, origin.observed[self.source].values)))

    def __repr__(self) -> str:
        return repr(self.source)


@attrs.frozen(repr=False)
class Predictor(Result):
    """Prediction sets at any confidence. It holds released values only, and can be shipped."""

    _logs: tuple[float, ...] = attrs.field(alias="_logs")
    """The released values: log e-values, or for the rank method, counts."""

    @property
    def _question(self) -> Predict:
        assert isinstance(self._origin.question, Predict)
        return self._origin.question

    def sets(
        self, scores: ArrayLike, confidence: float = 0.95, *, nonempty: bool = False
    ) -> NDArray[np.bool_]:
        """Which labels are in each point's set, as an array shaped like ``scores``.

        With ``nonempty``, an empty set becomes the best single label, as in the paper.
        """
        confidence = _checks.confidence(confidence)
        calibrate, values = self._question.calibrate, checked_scores(scores, "scores")
        clamped = np.clip(values, calibrate.column.low, calibrate.column.high)
        if isinstance(calibrate, ScoreCounts) or calibrate.levels is None:
            kept = clamped <= self._threshold(confidence)
        else:
            # Rounding a score down to a level lowers its e-value, so coverage is kept.
            kept = self._kept_levels(confidence)[
                np.searchsorted(calibrate.steps, clamped, "right") - 1
            ]
        if nonempty:
            if values.ndim != 2 or values.shape[1] == 0:
                raise ValueError("nonempty=True needs scores of the shape (points, labels)")
            empty = np.flatnonzero(~kept.any(axis=1))
            kept[empty, values[empty].argmin(axis=1)] = True
        return np.asarray(kept, dtype=np.bool_)

    def threshold(self, confidence: float = 0.95) -> float:
        """The score up to which labels are kept: +inf if all of them are, and −inf if none."""
        return self._threshold(_checks.confidence(confidence))

    def _threshold(self, confidence: float) -> float:
        calibrate, source = self._question.calibrate, self._question.source
        if isinstance(calibrate, ScoreCounts):
            return calibrate.threshold(self._origin.observed[source], 1 - confidence)
        if calibrate.levels is not None:
            ends = np.append(calibrate.steps[1:], math.inf)
            return float(ends[self._kept_levels(confidence)].max(initial=-math.inf))
        # Tempering applies to the whole e-value s·g, and so to the test score as well.
        power = source.coordinates[0].power if isinstance(source, Release) else 1.0
        log_score = (_log_cutoff(confidence) - self._logs[0]) / power
        if log_score >= math.log(calibrate.column.high):
            return math.inf
        return math.exp(log_score) if log_score >= math.log(calibrate.column.low) else -math.inf

    def _kept_levels(self, confidence: float) -> NDArray[np.bool_]:
        return floats(self._logs) < _log_cutoff(confidence)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the predictor as JSON, which `Predictor.load` reads."""
        if not self._question.releases:
            raise ValueError(
                "this predictor is not private, so it is not saved; use .private(cost)"
            )
        values = {_values_key(self._question): self._logs}
        fields = {"query": dump(self._question), **values, "simulated": self.simulated}
        Path(path).write_text(json.dumps(_FORMAT | fields, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Predictor:
        """Read a saved predictor. No code in the file is run."""
        content = Path(path).read_bytes()
        try:
            data = json.loads(content)
            if {key: data[key] for key in _FORMAT} != _FORMAT:
                raise ValueError(f"its format is {data['format']!r}, and this version reads 1")
            question = load(data["query"], Predict)
            values, source = floats(data[_values_key(question)]), question.source
            size = len(question.calibrate.sensitivities)
            if values.shape != (size,) or not np.isfinite(values).all():
                raise ValueError("its values do not fit its query")
            simulated = bool(data["simulated"])
        except (ValueError, TypeError, KeyError, AssertionError) as error:
            raise ValueError(f"{path} is not a saved predictor: {error}") from None
        # Log e-values are saved with their bias already taken off.
        seen = Seen(values)
        if isinstance(source, Release) and source.statistic.is_tally:
            seen = source.observe(values)
        return question.answer(Origin(question, {source: seen}, False, simulated))

    def _finding(self) -> str:
        column = self._question.calibrate.column
        score = "a test point's true score"
        if (unit := column.dataset.unit) is not None:
            row = "" if is_person_level(column.name) else "a random row of "
            score = f"the true score of {row}a new person (by {unit})"
        return (
            f"With 95% confidence, {score} is at most {upper_bound(self.threshold(), 4)}, "
            f"judging by {in_prose(column, averaged=False)}."
        )

    def _numbers(self) -> dict[str, Json]:
        return {"threshold": self.threshold(), "confidence": 0.95}


def _values_key(question: Predict) -> str:
    return "counts" if question.calibrate.is_tally else "log_e"


def _log_cutoff(confidence: float) -> float:
    return -math.log1p(-confidence)


def _from_study(
    scores: Bounded, min_size: int, method: Any = "mean", grid: int | None = None
) -> object:
    calibration = conformal(scores, min_size, method)
    if grid is None:
        return calibration
    with errors_at("grid"):
        if not isinstance(calibration, Conformal):
            raise ValueError("a grid of levels belongs to the mean method; leave it out")
        return calibration.on_grid(grid)


CONFORMAL = Form(
    "predictors", _from_study, conformal=COLUMN, min_size=WHOLE, method=TEXT, grid=WHOLE
)
register_writer(ScoreCounts, lambda on: CONFORMAL(on.column, min_size=on.min_size, method="rank"))
register_writer(Calibrate, lambda on: CONFORMAL(on.column, min_size=on.min_size, grid=on.levels))
register_writer(Predict, lambda question: written(question.source))
