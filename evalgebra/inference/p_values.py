"""P-values: the reciprocal of an e-value, and the smaller fixed-sample p-value."""

from __future__ import annotations

import bisect
import functools
import math
from typing import overload

import attrs

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import Scalar
from evalgebra.algebra.expressions import EValue, Expression, PrivateEValue, RawExpression, test_of
from evalgebra.algebra.method_versions import Versioned, version_of_mean_intervals
from evalgebra.algebra.nodes import node, walk
from evalgebra.algebra.nulls import H
from evalgebra.algebra.products_and_mixtures import Product
from evalgebra.algebra.question_nodes import ToP
from evalgebra.algebra.releases import Observed, Release, Source
from evalgebra.algebra.results.result import Origin, PValue
from evalgebra.algebra.study_file_schema import BOOLEAN, TEST, Form, register_writer
from evalgebra.algebra.validity import Validity
from evalgebra.estimands.base import Reading, as_test_on_tally
from evalgebra.inference.fixed_sample import FIXED_SAMPLE_ASSUMPTION
from evalgebra.stats.concentration.tail_bounds import noise_factor

_SMALLEST_P = 1e-15
# Levels just below these are tried first, so that p < 0.05 agrees with the 95% interval.
_COMMON_LEVELS = [
    level * (1 - 1e-12) for level in (_SMALLEST_P, 1e-6, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.5, 1)
]
_WHY_THE_E_VALUE_DIFFERS = (
    "It holds for one planned analysis only. The e-value for this null asks for more evidence, "
    "because it lets you go on collecting data, and so may not reject."
)


@overload
def to_p(e: PrivateEValue[H], *, sharp: bool = False) -> Expression[PValue]: ...
@overload
def to_p(e: EValue[H], *, sharp: bool = False) -> RawExpression[PValue]: ...
def to_p(
    e: EValue[H] | PrivateEValue[H], *, sharp: bool = False
) -> Expression[PValue] | RawExpression[PValue]:
    """The p-value of an e-value, at no further cost.

    By default p is ``min(1, 1 / e)``, which stays valid if the level is chosen afterwards. Combine
    e-values first and convert last, since p-values cannot be multiplied or mixed.

    Parameters
    ----------
    e : EValue or PrivateEValue
        The test, such as ``family.at_most(t)``.
    sharp : bool, default False
        Whether to give the smaller fixed-sample p-value, which holds for one analysis at a level
        that is chosen beforehand. For a two-sided null on a released family, p is the smallest
        ``1 - confidence`` at which `estimate` excludes the null. For a one-sided null p is half of
        that. Where no sharper bound is known, p is ``1 / e`` and the result says so.

    Returns
    -------
    Expression or RawExpression
        The expression is private if ``e`` is, and runs to a `PValue`.

    Raises
    ------
    TypeError
        If ``e`` is not an e-value, such as a family with no null.

    Examples
    --------
    >>> import evalgebra as ev
    >>> coin = ev.Dataset("coin")
    >>> evaluator = ev.Evaluator({coin: {"heads": [1] * 600 + [0] * 400}}, ev.PureDP(1))
    >>> fair = ev.mean(coin.binary("heads")).private(ev.PureDP(1)).equals(0.5)
    >>> evaluator.run(ev.to_p(fair, sharp=True)).p < evaluator.run(ev.to_p(fair)).p
    True
    """
    kind = ToSharpP if _checks.instance(sharp, bool, "sharp", "True or False") else ToP
    question = kind(test_of(e))
    return RawExpression(question) if isinstance(e, RawExpression) else Expression(question)


@attrs.frozen(repr=False)
class SharpPValue(PValue):
    @property
    def _question(self) -> ToSharpP:
        assert isinstance(self._origin.question, ToSharpP)
        return self._origin.question

    def _answer_text(self) -> str:
        if not self._question.is_sharper:
            return super()._answer_text()
        if self._question.reading is not None and self.p <= _SMALLEST_P:
            return f"fixed-sample p < {_SMALLEST_P:g}"
        return f"fixed-sample {super()._answer_text()}"

    @property
    def _cautions(self) -> tuple[str, ...]:
        if not self._question.is_sharper:
            return ("The p-value is 1/E, since no sharper bound is known for this test.",)
        if self.p <= 0.05 and not self._e_value_rejects(self._question):
            return (_WHY_THE_E_VALUE_DIFFERS,)
        return ()

    def _e_value_rejects(self, question: ToSharpP) -> bool:
        """True if the e-value rejects at 0.05. A raw test's e-value may not have been computed."""
        observed = self._origin.observed
        if not all(source in observed for source in question.test.sources):
            return False
        return question.test.answer(self._origin).rejects(0.05)


@node
class ToSharpP(ToP, Versioned):
    """The fixed-sample p-value of a test."""

    explain_line = "to_p, fixed-sample"

    @functools.cached_property
    def reading(self) -> Reading | None:
        """The test as a comparison of one estimand with a threshold, or None if it is not one."""
        leaf = as_test_on_tally(self.test.term)
        return leaf if isinstance(leaf, Reading) else None

    @functools.cached_property
    def sources(self) -> tuple[Source, ...]:
        return (self.reading or self.test).sources

    @functools.cached_property
    def _markov_factor(self) -> float:
        """A constant c ≤ 1 for which the noise on log E gives P(E ≥ t) ≤ c/t under the null."""

        factors = walk([self.test.term], lambda t: t.operands if isinstance(t, Product) else ())
        sources = (each.source for each in factors if isinstance(each, Scalar))
        noises = (each.coordinates[0].noise for each in sources if isinstance(each, Release))
        return min((float(noise_factor(noise, coefficient=1.0)) for noise in noises), default=1.0)

    @property
    def is_sharper(self) -> bool:
        return self.reading is not None or self._markov_factor < 1

    @property
    def validity(self) -> Validity:
        base = self.test.validity
        of_estimate = () if self.reading is None else self.reading.estimand.estimate_assumptions
        assumptions = dict.fromkeys([*base.assumptions, *of_estimate, FIXED_SAMPLE_ASSUMPTION])
        return attrs.evolve(base, assumptions=tuple(assumptions))

    def rejection_score(self, observed: Observed, level: float) -> float:
        """A smooth score that is positive where p < ``level``, and faster to compute than p."""
        if (reading := self.reading) is None:
            return math.log(level / self._markov_factor) + self.test.term.log_e(observed)
        distance = self.distance(observed, level)
        # A two-sided distance has a kink at zero, which squaring removes.
        return distance * abs(distance) - 1 if reading.side == "equals" else distance - 1

    def distance(self, observed: Observed, level: float) -> float:
        """The distance from the null value to the middle of the interval, in half-widths."""
        assert self.reading is not None
        return 1 + 2 * _distance_outside(self.reading, observed, level)

    def _log_p(self, observed: Observed) -> float:
        if (reading := self.reading) is None:
            return min(0.0, math.log(self._markov_factor) - self.test.term.log_e(observed))
        # Bisection returns a level that rejects, so stopping early can only overstate p.
        rejects = functools.partial(_excludes, reading, observed)
        first = bisect.bisect_left(_COMMON_LEVELS, True, key=rejects)
        if first == len(_COMMON_LEVELS):
            return 0.0
        retained, rejected = _COMMON_LEVELS[max(first - 1, 0)], _COMMON_LEVELS[first]
        while rejected > 1.005 * retained:
            middle = math.sqrt(retained * rejected)
            retained, rejected = (retained, middle) if rejects(middle) else (middle, rejected)
        return math.log(rejected)

    def version_of_last_change(self, observed: Observed) -> int:
        if self.reading is None:
            return 1
        return max(version_of_mean_intervals(observed), self.reading.estimand.version_of_estimator)

    def answer(self, origin: Origin) -> PValue:
        return SharpPValue(origin, self._log_p(origin.observed))

    def __repr__(self) -> str:
        return f"to_p({self.test!r}, sharp=True)"


def _excludes(test: Reading, observed: Observed, level: float) -> bool:
    """True if the confidence interval excludes the whole null, in a test at this level."""
    return level < 1 and _distance_outside(test, observed, level) > 0


def _distance_outside(test: Reading, observed: Observed, level: float) -> float:
    """How far the null lies outside the confidence interval. It is negative if they overlap.

    The distance is divided by the interval's width, unless the width is zero or infinite.
    """
    two_sided_level = level
    if test.side != "equals":
        two_sided_level = 2 * (level if level < 0.5 else 0.4999)
    interval = test.estimand.exact_estimate(observed, two_sided_level)
    above, below = interval.low - test.threshold, test.threshold - interval.high
    gap = {"at_most": above, "at_least": below, "equals": max(above, below)}[test.side]
    width = interval.high - interval.low
    distance = abs(gap) / width if 0 < width < math.inf else abs(gap)
    # A quantile's interval can miss an edge by one float, and the sign must survive rounding.
    return max(distance, 1e-12) * (1 if gap > 0 else -1)


P_VALUE = Form("p_values", to_p, of=TEST, sharp=BOOLEAN)
register_writer(ToP, lambda question: P_VALUE(question.test))
register_writer(ToSharpP, lambda question: P_VALUE(question.test, sharp=True))
