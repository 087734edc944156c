"""Large-sample estimates and p-values, by the delta method. They allow for the privacy noise."""

from __future__ import annotations

import math
from typing import ClassVar, overload

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, Expression, RawExpression
from evalgebra.algebra.method_versions import Versioned
from evalgebra.algebra.nodes import node
from evalgebra.algebra.question_nodes import Question, QuestionAbout, QuestionOrQuantity
from evalgebra.algebra.releases import Observed
from evalgebra.algebra.results.estimates import (
    ApproximateEstimate,
    ApproximatePValue,
    Estimate,
    Table,
)
from evalgebra.algebra.results.result import Origin, PValue
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Estimand, NullHypothesis, PseudoSamples, Quantities
from evalgebra.families.family import (
    Family,
    OfMean,
    Private,
    PrivateFamily,
    PrivateTabular,
    Raw,
    Tabular,
    parameter_of,
)
from evalgebra.families.large_sample import LargeSampleQuantity, LargeSampleTable, LargeSampleTest
from evalgebra.inference.fixed_sample import Estimated, EstimateQuestion, Tabulated

LARGE_SAMPLE_ASSUMPTION = (
    "Approximate: this is a large-sample result, which allows for the privacy noise but is not "
    "guaranteed at every sample size. It is for one planned analysis, and cannot be combined or "
    "monitored. The privacy guarantee is exact."
)


@overload
def approximate(
    x: PrivateFamily[OfMean] | LargeSampleQuantity[Private],
    confidence: float = 0.95,
    simultaneous: bool = False,
) -> Expression[Estimate]: ...
@overload
def approximate(
    x: PrivateTabular | LargeSampleTable[Private],
    confidence: float = 0.95,
    simultaneous: bool = False,
) -> Expression[Table]: ...
@overload
def approximate(
    x: LargeSampleTest[Private], confidence: float = 0.95, simultaneous: bool = False
) -> Expression[PValue]: ...
@overload
def approximate(
    x: Family[OfMean] | LargeSampleQuantity[Raw],
    confidence: float = 0.95,
    simultaneous: bool = False,
) -> RawExpression[Estimate]: ...
@overload
def approximate(
    x: Tabular | LargeSampleTable[Raw], confidence: float = 0.95, simultaneous: bool = False
) -> RawExpression[Table]: ...
@overload
def approximate(
    x: LargeSampleTest[Raw], confidence: float = 0.95, simultaneous: bool = False
) -> RawExpression[PValue]: ...
def approximate(
    x: Analysis, confidence: float = 0.95, simultaneous: bool = False
) -> Expression[Estimate | Table | PValue] | RawExpression[Estimate | Table | PValue]:
    """A large-sample estimate, table or p-value that allows for the privacy noise.

    As in statsmodels or lifelines, coverage is close to the stated confidence in large samples, but
    is not exact. Privacy is exact, and the answer costs only the release that it reads. Where the
    noise or the data allow no answer, the interval is unbounded and the result says why.

    Parameters
    ----------
    x : expression
        Anything that `estimate` takes except a quantile; a model or one of its coefficients; a
        survival curve or a summary of one; a comparison of any of these; or a test such as
        ``fit.test(term)`` or ``life.log_rank(column)``.
    confidence : float, default 0.95
        The confidence level, which must be chosen before the data is seen. A test ignores it.
    simultaneous : bool, default False
        Whether the confidence is for all the rows of a table at once, by Bonferroni's correction.

    Returns
    -------
    Expression or RawExpression
        The expression runs to an `Estimate`, a `Table` or a `PValue`, whose ``exact`` is False.

    Raises
    ------
    TypeError
        If ``x`` is a quantile, an e-value or a result.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> cells = ev.mean(trial.binary("ill")).by(arm=["old", "new"])
    >>> odds_ratio = ev.approximate(ev.logistic(cells, ["arm"]).exp()["arm=new"])
    >>> ill = [1] * 60 + [0] * 140 + [1] * 40 + [0] * 160
    >>> table = {"arm": ["old"] * 200 + ["new"] * 200, "ill": ill}
    >>> fit = ev.without_privacy(odds_ratio, {trial: table})
    >>> round(fit.value, 2), round(fit.low, 2), round(fit.high, 2), round(fit.p, 3)
    (0.58, 0.37, 0.92, 0.022)
    """
    confidence = _checks.confidence(confidence)
    _checks.instance(simultaneous, bool, "simultaneous", "True or False")
    asked = x._question if isinstance(x, Analysis) else None
    if isinstance(asked, EstimateQuestion | ApproximatedP):
        raise IllTyped("give approximate() the quantity itself, and not an estimate of it")
    question: Question[Estimate | Table | PValue]
    if isinstance(x, Family | PrivateFamily | LargeSampleQuantity):
        estimand = parameter_of(x)
        assert isinstance(estimand, Estimand)
        question = Approximated(estimand, confidence)
    elif isinstance(asked, Quantities):
        question = ApproximatedTable(asked, confidence, simultaneous)
    elif isinstance(asked, NullHypothesis):
        question = ApproximatedP(asked)
    else:
        raise IllTyped(
            "give approximate() a mean, a comparison, cells, a model, a life table, or a test such "
            f"as fit.test(term), with no null and no grid; it cannot take {_checks.described(x)}"
        )
    return Expression(question) if question.releases else RawExpression(question)


class _LargeSampleAnswer(QuestionOrQuantity, Versioned):
    function: ClassVar[str] = "approximate"
    why_approximate = "approximate() gives a large-sample answer"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return *self.large_sample_assumptions, LARGE_SAMPLE_ASSUMPTION

    def version_of_last_change(self, observed: Observed) -> int:
        return 3


@node
class Approximated(_LargeSampleAnswer, Estimated):
    def __attrs_post_init__(self) -> None:
        if self.estimand.is_binned:
            raise IllTyped("write estimate(x) for a quantile, which approximate() does not take")

    @property
    def explain_line(self) -> str:
        return f"approximate (large-sample) estimate at confidence {self.confidence}"

    def answer(self, origin: Origin) -> Estimate:
        limits = self.estimand.approximation(PseudoSamples(origin.observed), 1 - self.confidence)
        term = str(self.estimand.description)
        return ApproximateEstimate.of(origin, term, limits, self.confidence)


@node
class ApproximatedTable(_LargeSampleAnswer, Tabulated):
    @property
    def explain_line(self) -> str:
        return f"approximate (large-sample) estimates at confidence {self.confidence}"

    def answer(self, origin: Origin) -> Table:
        approximations = self.quantities.approximations(PseudoSamples(origin.observed), self.level)
        pairs = zip(self.quantities.terms, approximations, strict=True)
        rows = tuple(ApproximateEstimate.of(origin, *pair, self.confidence) for pair in pairs)
        return Table(origin, rows, self.confidence, self.simultaneous)


@node
class ApproximatedP(_LargeSampleAnswer, QuestionAbout[PValue]):
    hypothesis: NullHypothesis

    @property
    def explain_line(self) -> str:
        return f"approximate (large-sample) {self.hypothesis.name}"

    def answer(self, origin: Origin) -> PValue:
        p, degrees, reason = self.hypothesis.test(PseudoSamples(origin.observed))
        caution = "" if reason is None else reason.value
        log_p = math.log(max(p, 1e-300))
        return ApproximatePValue(origin, log_p, self.hypothesis.name, degrees, caution)

    def __repr__(self) -> str:
        return f"approximate({self.hypothesis!r})"
