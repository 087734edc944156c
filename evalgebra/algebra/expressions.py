"""The public classes that wrap a question. Raw and private expressions have different types."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

import attrs

from evalgebra import _checks
from evalgebra._text import encodable
from evalgebra.algebra.e_value_nodes import LogE, Scalar, Term
from evalgebra.algebra.nulls import H, Hypothesis, Name, name_of
from evalgebra.algebra.products_and_mixtures import Mix, Product, as_statistic
from evalgebra.algebra.question_nodes import Question, R_co, Test
from evalgebra.algebra.releases import release
from evalgebra.algebra.results.explain import Explanation, explain
from evalgebra.algebra.results.result import Evidence, Result, notebook_html
from evalgebra.algebra.validity import Validity
from evalgebra.errors import IllTyped, InvalidComposition
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.mechanisms import Mechanism

_NO_ARITHMETIC = (
    "compare two quantities with difference(a, b) or ratio(a, b), or rescale a column before its "
    "release, as in col('age') / 10; a large-sample quantity has no arithmetic"
)


@attrs.frozen(repr=False)
class Analysis:
    """The base of all expressions. Each can state its null and its cost without any data."""

    _question: Question[Any] = attrs.field(alias="_question")

    @property
    def cost(self) -> Loss:
        """The largest privacy loss to any one person. For a raw expression it is unbounded."""
        return self._question.loss

    @property
    def validity(self) -> Validity:
        """The null, each assumption, and each sensitivity."""
        return self._question.validity

    def explain(self) -> str:
        """Describe what would be released, without reading any data or spending anything.

        Returns
        -------
        str
            The expression as a tree, with each release's noise, bias and cost, and any cheaper or
            more powerful way to ask the same question.
        """
        return Explanation(encodable(explain(self._question), sys.stdout))

    def __repr__(self) -> str:
        return repr(self._question)

    def _repr_html_(self) -> str:
        return notebook_html(Explanation(explain(self._question)).html(), self.validity)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "an expression has no value until it is run; write evaluator.run(e).rejects(level)"
        )

    if not TYPE_CHECKING:
        # A type checker reports these operations as missing. At run time they raise with advice.
        __array_ufunc__ = None

        def __add__(self, other):
            if self._question.why_approximate:
                raise IllTyped(_NO_ARITHMETIC)
            raise IllTyped(
                f"write mix(a, b); {_checks.described(self)} cannot be added: a sum of e-values is "
                "not one"
            )

        def __mul__(self, other):
            if self._question.why_approximate and not isinstance(other, Analysis):
                raise IllTyped(_NO_ARITHMETIC)
            raise not_an_e_value(other if isinstance(self, EValue | PrivateEValue) else self)

        def __sub__(self, other):
            raise IllTyped(
                f"for two means write difference(a, b); {_checks.described(self)} has no arithmetic"
            )

        def __truediv__(self, other):
            raise IllTyped(
                f"for two means write ratio(a, b); {_checks.described(self)} has no arithmetic"
            )

        __radd__, __rmul__ = __add__, __mul__


class RawExpression(Analysis, Generic[R_co]):
    """An expression without noise, whose type parameter is the type of its result.

    An `Evaluator` refuses it, and only `without_privacy` evaluates it. To get a private expression,
    call ``.private(cost)`` on the family or e-value that it is built from.
    """

    if not TYPE_CHECKING:

        def private(self, *args, **kwargs) -> NoReturn:
            """Raise `TypeError`. Call ``.private(cost)`` on what this is built from."""
            raise IllTyped(
                f"write .private(cost) on its part; {_checks.described(self)} is made private from "
                "within"
            )


class Expression(Analysis, Generic[R_co]):
    """A private expression. Its type parameter is the type of result that `Evaluator.run` gives.

    It is an immutable description that holds no data, so its `cost`, `validity` and `explain` can
    be read before anything is spent.
    """

    if not TYPE_CHECKING:

        def private(self, *args, **kwargs) -> NoReturn:
            """Raise `TypeError`, since this expression is already private."""
            raise already_private(self)


class EValue(RawExpression[Evidence], Generic[H]):
    """A raw e-value. Its type parameter is the null hypothesis.

    An e-value is a nonnegative statistic whose mean is at most 1 under the null. Methods such as
    `Family.at_most` build one. Combine raw e-values with ``*``, `product` or `mix`, and call
    `private` before running the result.
    """

    def private(
        self,
        cost: Cost,
        mechanism: Mechanism = "auto",
        temper: bool = True,
        label: str | None = None,
    ) -> PrivateEValue[H]:
        """Release the logarithm of the e-value with noise, less a bias that keeps it valid.

        No data is read and nothing is charged until an `Evaluator` runs the result. The release
        answers this null only. To test several nulls or get an interval for one cost, call
        ``.private(cost)`` on the family instead.

        Parameters
        ----------
        cost : Cost
            The most privacy loss that any one person bears, such as ``PureDP(1)``.
        mechanism : {"auto", "gaussian", "laplace"}, default "auto"
            The distribution of the noise. "auto" takes the one with the smaller variance.
        temper : bool, default True
            No bias keeps an e-value valid under Laplace noise of scale 1 or more. If True, an
            e-value that would need a scale above 0.8 is first raised to a power below 1, which
            lowers its sensitivity.
        label : str, optional
            A release that the ledger already holds is replayed for free. A new label asks for fresh
            noise, which is charged again.

        Returns
        -------
        PrivateEValue

        Raises
        ------
        MechanismUnavailable
            If Gaussian noise is asked to meet `PureDP`, or ``temper`` is False and Laplace noise
            would need a scale of 1 or more.

        Examples
        --------
        >>> import evalgebra as ev
        >>> test = ev.mean(ev.Dataset("trial").binary("harm")).at_most(0.1)
        >>> test.private(ev.PureDP(1)).cost.epsilon(0)
        1.0
        """
        test = test_of(self)
        released = release(as_statistic(test.term), cost, mechanism, temper, label)
        return PrivateEValue(Test(Scalar(released), test.hypothesis))

    def __mul__(self, other: EValue[H]) -> EValue[H]:
        return combine([self, other], None)


class PrivateEValue(Expression[Evidence], Generic[H]):
    """A private e-value, whose type parameter is the null hypothesis. Running it gives `Evidence`.

    Its mean under the null, over both the data and the noise, is at most 1. It can be passed to
    `product` (or ``*``), `mix`, `to_p` and `e_bh`, none of which adds to the cost.
    """

    def __mul__(self, other: PrivateEValue[H]) -> PrivateEValue[H]:
        return combine([self, other], None)


E = TypeVar("E", bound="EValue[Any] | PrivateEValue[Any]")


def raw_leaf(statistic: LogE, hypothesis: type[Hypothesis] | None) -> EValue[Any]:
    return EValue(Test(Scalar(statistic), name_of(hypothesis)))


def private_leaf(term: Term, hypothesis: type[Hypothesis] | None) -> PrivateEValue[Any]:
    return PrivateEValue(Test(term, name_of(hypothesis)))


def check_exact(
    value: object, advice: str = "write approximate(x) for a large-sample answer"
) -> None:
    """Refuse an expression that has only a large-sample answer where an exact one is needed."""
    if isinstance(value, Analysis) and (reason := value._question.why_approximate):
        raise IllTyped(f"{advice}, since {reason}")


def already_private(expression: object) -> IllTyped:
    return IllTyped(
        "for a new release, call .private(cost, label=...) on the raw expression; "
        f"{_checks.described(expression)} is already private"
    )


def not_an_e_value(value: object) -> IllTyped:
    """The error for a value that was used as an e-value, with advice that fits the value."""
    if isinstance(value, Analysis) and value._question.why_approximate:
        return IllTyped(
            "combine or monitor an exact test, such as mean(column).private(cost).at_most(t); "
            "an approximate answer is not an e-value, and cannot become one"
        )
    if isinstance(value, Analysis):
        advice = "combine e-values first, and convert with to_p() last"
        return IllTyped(
            f"{value!r} is not an e-value; a family needs a null such as .at_most(t); {advice}"
        )
    if isinstance(value, list | tuple | Iterator):
        return IllTyped("e-values are passed one by one, not in a collection; write *e_values")
    if isinstance(value, Result):
        return IllTyped("a result cannot be built on; combine expressions first, and run the whole")
    return IllTyped(
        "write product(...) to multiply many, or mix(a, b, weights=...) to weight them; "
        f"{_checks.described(value)} is not an e-value"
    )


def test_of(value: object) -> Test:
    if not (isinstance(value, EValue | PrivateEValue) and isinstance(value._question, Test)):
        raise not_an_e_value(value)
    return value._question


def tests_of(values: Sequence[E]) -> list[Test]:
    """The tests inside these e-values, which must be all raw or all private."""
    tests = [test_of(value) for value in values]
    if len({type(value) for value in values}) > 1:
        raw = next(value for value in values if isinstance(value, EValue))
        raise IllTyped(
            "call .private(cost) on the raw e-value, or combine raw e-values and make the whole "
            f"private; {_checks.described(raw)} is raw, and cannot be combined with a private "
            "e-value"
        )
    return tests


def combine(values: Sequence[E], weights: tuple[float, ...] | None) -> E:
    """The mixture with these weights, or the product if ``weights`` is None."""
    tests = tests_of(values)
    hypothesis = _shared_hypothesis(tests)
    if len(tests) == 1:
        return values[0]
    terms = tuple(test.term for test in tests)
    term = Product(terms) if weights is None else Mix(terms, weights)
    return attrs.evolve(values[0], _question=Test(term, hypothesis))


def _shared_hypothesis(tests: Sequence[Test]) -> Name | None:
    first = tests[0]
    for test in tests[1:]:
        ours, theirs = first.hypothesis, test.hypothesis
        if ours != theirs or (ours and theirs and ours.origin != theirs.origin):
            # A name's ``origin`` is the module path of its hypothesis class.
            names = [(n.origin or n.name) if n else "no hypothesis" for n in (ours, theirs)]
            raise IllTyped(
                "give both the same hypothesis=, or use e_bh() to test them separately; "
                f"{_checks.described(test)} is under {names[1]}, and cannot be combined with an "
                f"e-value under {names[0]}"
            )
        claim, other = first.term.first_claim, test.term.first_claim
        if ours is None and claim.quantity != other.quantity:
            raise InvalidComposition(
                f"name a hypothesis that implies both and pass it as hypothesis=; '{claim}' "
                f"and '{other}' are about different quantities"
            )
    return first.hypothesis
