"""The public classes of a family, and the ``.private`` that families, cells and models share.

Each class is a thin wrapper around a question. A family has a raw class and a private one, so that
a type checker can refuse to run a raw expression.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Generic, Literal, Protocol, TypeAlias, TypeVar, overload

from evalgebra import _checks
from evalgebra.algebra.expressions import (
    Analysis,
    EValue,
    Expression,
    PrivateEValue,
    RawExpression,
    already_private,
    check_exact,
    private_leaf,
    raw_leaf,
)
from evalgebra.algebra.nodes import rewrite
from evalgebra.algebra.nulls import H, Hypothesis, Side, Unnamed
from evalgebra.algebra.question_nodes import Invert, Parameter, Question, R_co
from evalgebra.algebra.releases import Release, Statistic, release, statistic_of
from evalgebra.algebra.results.result import Interval
from evalgebra.algebra.study_file_schema import (
    BETS,
    HYPOTHESIS,
    NUMBER,
    QUANTITY,
    Form,
    InvalidEntry,
    ValueType,
    Written,
    errors_at,
    one_of,
    register_writer,
    written,
)
from evalgebra.estimands.base import Estimand, Noiseless, Reading
from evalgebra.estimands.parameter_grid import Segments
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Mechanism
from evalgebra.stats.betting.strategies import Bets

# The type parameter Kind lets a type checker refuse a ratio of quantiles. Only quantile() sets it.
# It defaults to Any, so a plain Family or PrivateFamily stands for any kind of quantity.
OfMean: TypeAlias = Literal["mean"]
OfQuantile: TypeAlias = Literal["quantile"]
if TYPE_CHECKING:
    import typing_extensions

    Kind = typing_extensions.TypeVar("Kind", default=Any)
else:
    Kind = TypeVar("Kind")

Raw: TypeAlias = Literal["raw"]
Private: TypeAlias = Literal["private"]
P = TypeVar("P", Raw, Private)
"""Whether an expression's statistics have been released with noise."""

Private_co = TypeVar("Private_co", covariant=True)
_AnyEValue: TypeAlias = EValue[Any] | PrivateEValue[Any]
_Raw: TypeAlias = "_TestMethods[Raw]"
_Private: TypeAlias = "_TestMethods[Private]"


def family_question(parameter: Parameter[R_co]) -> Invert[R_co]:
    """The question that a family answers if it is run directly: its 95% confidence set."""
    return Invert(parameter, confidence=0.95)


def parameter_of(family: Analysis) -> Parameter[Any]:
    assert isinstance(family._question, Invert)
    return family._question.parameter


class _HasPrivateClass(Protocol[Private_co]):
    """The type of ``self`` in `Releasable.private`, which tells a type checker what it returns."""

    @property
    def _question(self) -> Question[Any]: ...

    def _as_private(self, question: Question[Any]) -> Private_co: ...


class Releasable(Analysis):
    """An expression that can be made private. ``_as_private`` wraps it in its private class."""

    def private(
        self: _HasPrivateClass[Private_co],
        cost: Cost,
        mechanism: Mechanism = "auto",
        temper: bool = True,
        label: str | None = None,
    ) -> Private_co:
        """Add noise to the statistics behind this expression, so that an `Evaluator` can run it.

        No data is read and nothing is charged until it is run. The release is usually a tally: a
        short vector of sums, such as the counts of yes and no in every cell. Every test, interval
        and model that is built on the result reads the same noisy tally, and costs nothing more.

        There are two exceptions. ``on_grid(k)`` releases a log e-value for each box of the grid,
        and these split the cost. By default, `conformal` releases one log e-value.

        Parameters
        ----------
        cost : Cost
            The most privacy loss that any one person bears, such as ``PureDP(1)``.
        mechanism : {"auto", "gaussian", "laplace"}, default "auto"
            The distribution of the noise. "auto" takes the one with the smaller variance.
        temper : bool, default True
            As in `EValue.private`. It has no effect on a tally.
        label : str, optional
            A release that the ledger already holds is replayed for free. A new label asks for fresh
            noise, which is charged again.

        Returns
        -------
        private expression
            The same question, asked of the release. A `Family` gives a `PrivateFamily`, `Cells`
            give `PrivateCells`, and so on.

        Raises
        ------
        MechanismUnavailable
            If the noise cannot meet the cost, as with Gaussian noise and `PureDP`.

        Examples
        --------
        >>> import evalgebra as ev
        >>> rate = ev.mean(ev.Dataset("trial").binary("harm")).private(ev.PureDP(1))
        >>> ev.e_bh([rate.at_most(0.1), rate.at_least(0.3)]).cost.epsilon(0)
        1.0
        """
        raw = self._question
        if raw.releases:
            raise already_private(self)
        releases: dict[object, Release] = {
            each: release(statistic_of(each), cost, mechanism, temper, label)
            for each in raw.sources
        }
        return self._as_private(
            rewrite(raw, lambda v: releases.get(v, v) if isinstance(v, Statistic) else v)
        )


class PrivateInvertibleFamily(Expression[R_co]):
    """Private e-values, one for each value of a parameter or each box of a grid.

    `invert_to_ci` turns it into a confidence set, whose class is the type parameter. Running it
    directly gives that set at 95%.
    """

    def __repr__(self) -> str:
        return repr(parameter_of(self))


class InvertibleFamily(Releasable, RawExpression[R_co]):
    """Raw e-values, one for each value of a parameter or each box of a grid.

    `Mean.on_grid` and `CustomFamily.on_grid` return one. Call `private`, and then `invert_to_ci`
    for a confidence set, whose class is the type parameter. `Family` is a subclass.
    """

    def _as_private(self, question: Question[Any]) -> PrivateInvertibleFamily[R_co]:
        return PrivateInvertibleFamily(question)

    def __repr__(self) -> str:
        return repr(parameter_of(self))


def check_bets(bets: Bets | None) -> None:
    if bets is not None:
        _checks.instance(bets, Bets, "bets", "Bets.uniform(c)")


class _TestMethods(Analysis, Generic[P]):
    """The tests of one number. Their e-values are private if the family is."""

    @overload
    def at_most(self: _Raw, t: float, *, bets: Bets | None = None) -> EValue[Unnamed]: ...
    @overload
    def at_most(
        self: _Raw, t: float, *, bets: Bets | None = None, hypothesis: type[H]
    ) -> EValue[H]: ...
    @overload
    def at_most(
        self: _Private, t: float, *, bets: Bets | None = None
    ) -> PrivateEValue[Unnamed]: ...
    @overload
    def at_most(
        self: _Private, t: float, *, bets: Bets | None = None, hypothesis: type[H]
    ) -> PrivateEValue[H]: ...
    def at_most(
        self, t: float, *, bets: Bets | None = None, hypothesis: type[Hypothesis] | None = None
    ) -> _AnyEValue:
        """The e-value against the null that the quantity is at most ``t``.

        The method names the null, so a large e-value is evidence that the quantity is above ``t``.
        Under the null its mean is at most 1, at every sample size.

        Parameters
        ----------
        t : float
            The null value, in the quantity's own units.
        bets : Bets, optional
            Your own mixture of bets. The default suits a wide range of sample sizes and effects.
            Adjusted means and coefficients take none.
        hypothesis : subclass of Hypothesis, optional
            A named hypothesis that you declare to imply this null. E-values about different
            quantities can be combined only if they share one.

        Returns
        -------
        EValue or PrivateEValue
            Raw from a raw family. From a private family it is private, at no further cost.

        Raises
        ------
        ValueError
            If ``t`` is outside the values that the quantity can take.

        Examples
        --------
        >>> import evalgebra as ev
        >>> coin = ev.Dataset("coin")
        >>> test = ev.mean(coin.binary("heads")).at_most(0.5)
        >>> ev.without_privacy(test, {coin: {"heads": [1] * 80 + [0] * 20}}).rejects(0.05)
        True
        """
        return self._test("at_most", t, bets, hypothesis)

    @overload
    def at_least(self: _Raw, t: float, *, bets: Bets | None = None) -> EValue[Unnamed]: ...
    @overload
    def at_least(
        self: _Raw, t: float, *, bets: Bets | None = None, hypothesis: type[H]
    ) -> EValue[H]: ...
    @overload
    def at_least(
        self: _Private, t: float, *, bets: Bets | None = None
    ) -> PrivateEValue[Unnamed]: ...
    @overload
    def at_least(
        self: _Private, t: float, *, bets: Bets | None = None, hypothesis: type[H]
    ) -> PrivateEValue[H]: ...
    def at_least(
        self, t: float, *, bets: Bets | None = None, hypothesis: type[Hypothesis] | None = None
    ) -> _AnyEValue:
        """The e-value against the null that the quantity is at least ``t``.

        A large e-value is evidence that the quantity is below ``t``.

        Parameters
        ----------
        t, bets, hypothesis
            As in `at_most`.

        Returns
        -------
        EValue or PrivateEValue
            Raw from a raw family. From a private family it is private, at no further cost.
        """
        return self._test("at_least", t, bets, hypothesis)

    @overload
    def equals(self: _Raw, t: float, *, bets: Bets | None = None) -> EValue[Unnamed]: ...
    @overload
    def equals(
        self: _Raw, t: float, *, bets: Bets | None = None, hypothesis: type[H]
    ) -> EValue[H]: ...
    @overload
    def equals(self: _Private, t: float, *, bets: Bets | None = None) -> PrivateEValue[Unnamed]: ...
    @overload
    def equals(
        self: _Private, t: float, *, bets: Bets | None = None, hypothesis: type[H]
    ) -> PrivateEValue[H]: ...
    def equals(
        self, t: float, *, bets: Bets | None = None, hypothesis: type[Hypothesis] | None = None
    ) -> _AnyEValue:
        """The e-value against the null that the quantity equals ``t``, for a two-sided test.

        Parameters
        ----------
        t, bets, hypothesis
            As in `at_most`.

        Returns
        -------
        EValue or PrivateEValue
            Raw from a raw family. From a private family it is private, at no further cost.
        """
        return self._test("equals", t, bets, hypothesis)

    def _test(
        self, side: Side, t: float, bets: Bets | None, hypothesis: type[Hypothesis] | None
    ) -> _AnyEValue:
        estimand = parameter_of(self)
        assert isinstance(estimand, Estimand)
        check_bets(bets)
        if bets is not None and estimand.fixed_sample_only:
            raise ValueError(f"leave out bets=; {_checks.described(estimand)} chooses its own bets")
        # The sensitivity of a raw e-value holds only for a threshold within these limits.
        threshold, (low, high) = _checks.finite(t, "the threshold"), estimand.limits
        if not low <= threshold <= high:
            raise ValueError(
                f"use the column's own units; the threshold {_checks.show(threshold)} is outside "
                f"[{_checks.show(low)}, {_checks.show(high)}], where {estimand.description} lies"
            )
        if estimand.is_private:
            return private_leaf(Reading(estimand, side, threshold, bets), hypothesis)
        return raw_leaf(estimand.raw_e_value(side, threshold, bets), hypothesis)


class PrivateFamily(_TestMethods[Private], PrivateInvertibleFamily[Interval], Generic[Kind]):
    """One number, such as a mean, a difference or a quantile, after ``.private(cost)``.

    Pass it to `estimate` for a value and an interval, or to `invert_to_ci` for an interval from
    e-values. Test it with `at_most`, `at_least` or `equals`. All of these read the same release, so
    together they cost no more than one.
    """


class Family(_TestMethods[Raw], InvertibleFamily[Interval], Generic[Kind]):
    """One number, such as a mean, a difference or a quantile, with a test for each value.

    It is raw, so an `Evaluator` will not run it. Usually `private` comes next, after which every
    estimate and test is free. If you name a null first, as in ``family.at_most(t).private(cost)``,
    only that one e-value is released.
    """

    def _as_private(self, question: Question[Any]) -> PrivateFamily[Kind]:
        return PrivateFamily(question)


class Tabular(Releasable):
    """Several raw quantities, such as cells or coefficients, of which `estimate` makes a table."""


class PrivateTabular(Analysis):
    """Several private quantities, of which `estimate` makes a table."""


# The rest of this file reads and writes a test in a study file.
def _test_from_study(
    family: Any,
    bets: Bets | None = None,
    hypothesis: type[Hypothesis] | None = None,
    **null: object,
) -> object:
    side = one_of(("at_most", "at_least", "equals"), null)
    check_exact(family, "read its p-value under [estimates], with approximate = true")
    if not hasattr(family, "equals"):
        if isinstance(getattr(family._question, "parameter", None), Segments):
            raise InvalidEntry("a mean with a grid gives only an interval; remove its grid", "of")
        raise InvalidEntry("this is not one number, so it cannot be tested against a value", "of")
    with errors_at(side):
        if hasattr(family, "at_most"):
            return getattr(family, side)(null[side], bets=bets, hypothesis=hypothesis)
        if side != "equals" or bets is not None:
            raise InvalidEntry("a test of frequencies takes equals = [probabilities], and no bets")
        return family.equals(null[side], hypothesis=hypothesis)


TEST_OF = Form(
    "tests",
    _test_from_study,
    of=QUANTITY,
    bets=BETS,
    hypothesis=HYPOTHESIS,
    at_most=NUMBER,
    at_least=NUMBER,
    equals=ValueType("a number, or a list of probabilities", (int, float, list)),
)


def written_test(family: Estimand, side: Side, at: float, bets: Bets | None) -> Written:
    return TEST_OF(family, **{side: at}, bets=bets)


def _written_raw(test: Noiseless) -> Written:
    if isinstance(leaf := test.leaf, Reading):
        return written_test(
            leaf.estimand.estimand_for_study_file(leaf.threshold),
            leaf.side,
            leaf.threshold,
            leaf.bets,
        )
    return written(leaf)


register_writer(
    Reading, lambda test: written_test(test.estimand, test.side, test.threshold, test.bets)
)
register_writer(Noiseless, _written_raw)
register_writer(Segments, lambda segments: written(segments.source))
