"""Quantities, tables and tests that have only large-sample answers, from `approximate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Generic

from evalgebra.algebra.expressions import check_exact
from evalgebra.algebra.question_nodes import Question
from evalgebra.estimands.base import Estimand
from evalgebra.families.family import (
    Family,
    P,
    Private,
    PrivateFamily,
    Raw,
    Releasable,
    family_question,
    parameter_of,
)


class LargeSample(Releasable, Generic[P]):
    """The base of these classes. Its type parameter, `Raw` or `Private`, says if it has noise."""

    if not TYPE_CHECKING:
        # A type checker reports these methods as missing. At run time they raise with advice.
        def __getattr__(self, name):
            if name in ("at_most", "at_least", "equals"):
                check_exact(self, f"read the p-value of approximate(x) in place of .{name}()")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class LargeSampleQuantity(LargeSample[P]):
    """One number, such as an odds ratio from a model, for which `approximate` gives an `Estimate`.

    `difference`, `ratio` and `odds_ratio` compare two of them.
    """

    def _as_private(
        self: LargeSampleQuantity[Raw], question: Question[Any]
    ) -> LargeSampleQuantity[Private]:
        return LargeSampleQuantity(question)

    def __repr__(self) -> str:
        return repr(parameter_of(self))


class LargeSampleTable(LargeSample[P]):
    """Several numbers, for which `approximate` gives a `Table`."""

    def _as_private(
        self: LargeSampleTable[Raw], question: Question[Any]
    ) -> LargeSampleTable[Private]:
        return LargeSampleTable(question)


class LargeSampleTest(LargeSample[P]):
    """A null hypothesis, for which `approximate` gives a `PValue`."""

    def _as_private(
        self: LargeSampleTest[Raw], question: Question[Any]
    ) -> LargeSampleTest[Private]:
        return LargeSampleTest(question)


def wrap_estimand(estimand: Estimand, raw_class: type[Family] = Family) -> Any:
    """Wrap an estimand in a public class: a family if it has an exact method.

    Whether there is an exact method can depend on values, such as a model's terms, so a type
    checker may expect a family where this gives a `LargeSampleQuantity`.
    """
    question = family_question(estimand)
    if estimand.why_approximate:
        return LargeSampleQuantity(question)
    return PrivateFamily(question) if estimand.is_private else raw_class(question)
