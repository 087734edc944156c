"""Exact estimates for one analysis of a fixed sample, at a confidence that is chosen beforehand.

They read the same releases as e-values do, so they cost nothing more. They are narrower than a
confidence set from e-values, but cannot be continued with more data.
"""

from __future__ import annotations

from typing import ClassVar, overload

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression, RawExpression, check_exact
from evalgebra.algebra.method_versions import Versioned, version_of_mean_intervals
from evalgebra.algebra.nodes import node
from evalgebra.algebra.question_nodes import Question, QuestionAbout, R
from evalgebra.algebra.releases import Observed
from evalgebra.algebra.results.estimates import Estimate, Table
from evalgebra.algebra.results.result import Origin
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import NO_NULL, Estimand, Quantities
from evalgebra.families.family import Family, PrivateFamily, PrivateTabular, Tabular, parameter_of

FIXED_SAMPLE_ASSUMPTION = (
    "Fixed-sample: the level was fixed beforehand, and the result cannot be continued with more "
    "data, multiplied or monitored."
)


@overload
def estimate(
    family: PrivateFamily, confidence: float = 0.95, simultaneous: bool = False
) -> Expression[Estimate]: ...
@overload
def estimate(
    family: PrivateTabular, confidence: float = 0.95, simultaneous: bool = False
) -> Expression[Table]: ...
@overload
def estimate(
    family: Family, confidence: float = 0.95, simultaneous: bool = False
) -> RawExpression[Estimate]: ...
@overload
def estimate(
    family: Tabular, confidence: float = 0.95, simultaneous: bool = False
) -> RawExpression[Table]: ...
def estimate(
    family: Family | PrivateFamily | Tabular | PrivateTabular,
    confidence: float = 0.95,
    simultaneous: bool = False,
) -> Expression[Estimate | Table] | RawExpression[Estimate | Table]:
    """A value with an exact confidence interval, or for many quantities a table of them.

    For independent units, each limit has a one-sided error rate of at most (1 − confidence)/2, at
    every sample size and allowing for the privacy noise. The estimate costs only the release that
    it reads, and is valid for one analysis of a fixed sample. To go on collecting data, use
    `invert_to_ci` or a `Monitor`.

    Parameters
    ----------
    family : expression
        A mean, a comparison, a quantile, frequencies, cells or a `regression` on categorical
        columns, usually after ``.private(cost)``.
    confidence : float, default 0.95
        The confidence level, which must be chosen before the data is seen.
    simultaneous : bool, default False
        Whether the confidence is for all the rows of a table at once, by Bonferroni's correction.

    Returns
    -------
    Expression or RawExpression
        The expression is private if ``family`` is. It runs to an `Estimate` or a `Table`.

    Raises
    ------
    TypeError
        If ``family`` is an e-value or a grid, or has only a large-sample answer, as a logistic
        model does. `approximate` gives that answer.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> risk = ev.estimate(ev.mean(trial.binary("harm")))
    >>> ev.without_privacy(risk, {trial: {"harm": [1] * 27 + [0] * 268}})
    Proportion with harm: 0.092 (95% CI 0.060 to 0.132)
    From 295 people in trial. NOT PRIVATE.
    """
    confidence = _checks.confidence(confidence)
    _checks.instance(simultaneous, bool, "simultaneous", "True or False")
    check_exact(family)
    question: Question[Estimate | Table]
    if isinstance(family, Family | PrivateFamily):
        estimand = parameter_of(family)
        assert isinstance(estimand, Estimand)
        question = Estimated(estimand, confidence)
    elif isinstance(family, Tabular | PrivateTabular):
        assert isinstance(family._question, Quantities)
        question = Tabulated(family._question, confidence, simultaneous)
    else:
        raise IllTyped(
            "write estimate(family.private(cost)) for a mean, a comparison, a quantile, "
            "frequencies or cells, with no null and no grid. For a test write to_p(test, "
            "sharp=True), and for a grid invert_to_ci(grid); "
            f"{_checks.described(family)} has no estimate"
        )
    return (RawExpression if isinstance(family, Family | Tabular) else Expression)(question)


class EstimateQuestion(QuestionAbout[R], Versioned):
    """An estimate, or a table of them. `approximate` builds subclasses of both."""

    function: ClassVar[str] = "estimate"
    confidence: float

    @property
    def null(self) -> str:
        return NO_NULL.format(self.caption.in_full)

    @property
    def explain_line(self) -> str:
        return f"estimate at confidence {self.confidence}, fixed-sample"


@node
class Estimated(EstimateQuestion[Estimate]):
    estimand: Estimand
    confidence: float

    @property
    def assumptions(self) -> tuple[str, ...]:
        return *self.estimand.estimate_assumptions, FIXED_SAMPLE_ASSUMPTION

    def version_of_last_change(self, observed: Observed) -> int:
        return max(version_of_mean_intervals(observed), self.estimand.version_of_estimator)

    def answer(self, origin: Origin) -> Estimate:
        limits = self.estimand.exact_estimate(origin.observed, 1 - self.confidence)
        return Estimate._of(origin, str(self.estimand.description), limits, self.confidence)

    def __repr__(self) -> str:
        return f"{self.function}({self.estimand!r}, confidence={self.confidence})"


@node
class Tabulated(EstimateQuestion[Table]):
    gives_table = True

    quantities: Quantities
    confidence: float
    simultaneous: bool = False

    @property
    def assumptions(self) -> tuple[str, ...]:
        return *self.quantities.assumptions, FIXED_SAMPLE_ASSUMPTION

    def version_of_last_change(self, observed: Observed) -> int:
        return version_of_mean_intervals(observed)

    @property
    def level(self) -> float:
        """The error rate of one row, with Bonferroni's correction if they must all hold."""
        return (1 - self.confidence) / (len(self.quantities.terms) if self.simultaneous else 1)

    def answer(self, origin: Origin) -> Table:
        estimates = self.quantities.exact_estimates(origin.observed, self.level)
        pairs = zip(self.quantities.terms, estimates, strict=True)
        rows = tuple(Estimate._of(origin, term, limits, self.confidence) for term, limits in pairs)
        return Table(origin, rows, self.confidence, self.simultaneous)

    def __repr__(self) -> str:
        together = ", simultaneous=True" if self.simultaneous else ""
        return f"{self.function}({self.quantities!r}, confidence={self.confidence}{together})"
