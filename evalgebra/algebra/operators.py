"""Ways to build on e-values. None of them costs anything beyond its releases."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, overload

import attrs

from evalgebra import _checks
from evalgebra.algebra.combinations import Combined, Mix, Product
from evalgebra.algebra.expressions import (
    EValue,
    Expression,
    PrivateEValue,
    RawExpression,
    combine,
    same_privacy,
    test_of,
)
from evalgebra.algebra.families.base import Invertible, PrivateInvertible, parameter_of
from evalgebra.algebra.forms import (
    LIST,
    NUMBER,
    QUANTITY,
    TEST,
    TESTS,
    TRUTH,
    Form,
    Misuse,
    Written,
    blamed,
    writes,
    written,
)
from evalgebra.algebra.nulls import H
from evalgebra.algebra.questions import EBH, Invert, R, ToP
from evalgebra.algebra.results import Discoveries, PValue
from evalgebra.algebra.sharp import ToSharpP
from evalgebra.algebra.terms import Scalar
from evalgebra.errors import IllTyped

MAX_PARTS = 100_000

_AnyEValue: TypeAlias = EValue[Any] | PrivateEValue[Any]


@overload
def product(*factors: PrivateEValue[H]) -> PrivateEValue[H]: ...
@overload
def product(*factors: EValue[H]) -> EValue[H]: ...
def product(*factors: EValue[H] | PrivateEValue[H]) -> EValue[H] | PrivateEValue[H]:
    """The product of e-values on provably disjoint people, as ``a * b`` gives for two.

    It is an e-value for the null that all the factors' nulls hold, and costs what its costliest
    factor does.

    >>> import evalgebra as ev
    >>> sites = ev.Dataset("trial").partition("site", ["A", "B", "C"])
    >>> tests = [ev.mean(s.binary("harm")).private(ev.RDP(2, 0.5)).at_most(0.1) for s in sites]
    >>> ev.product(*tests).cost.rdp(2)
    0.5
    """
    return combine(_checks.listed(factors, "a product", MAX_PARTS), None)


@overload
def mix(*parts: PrivateEValue[H], weights: Iterable[float] | None = None) -> PrivateEValue[H]: ...
@overload
def mix(*parts: EValue[H], weights: Iterable[float] | None = None) -> EValue[H]: ...
def mix(
    *parts: EValue[H] | PrivateEValue[H], weights: Iterable[float] | None = None
) -> EValue[H] | PrivateEValue[H]:
    """A weighted average, which is an e-value however its parts depend on each other.

    Its null is that all the parts' nulls hold. Weights add up to 1, and are equal by default.

    >>> import evalgebra as ev
    >>> harm, cost = ev.mean(ev.Dataset("trial").binary("harm")), ev.RDP(2, 0.5)
    >>> bold, timid = (harm.at_most(0.1, bets=ev.Bets.uniform(c)) for c in (0.5, 0.05))
    >>> ev.mix(bold.private(cost), timid.private(cost)).cost.rdp(2)
    1.0
    >>> ev.mix(bold, timid).private(cost).cost.rdp(2)
    0.5
    """
    size = len(_checks.listed(parts, "a mix", MAX_PARTS))
    if weights is None:
        return combine(parts, (1 / size,) * size)
    return combine(parts, _checks.shares(weights, "weights", size))


@overload
def to_p(e: PrivateEValue[H], *, sharp: bool = False) -> Expression[PValue]: ...
@overload
def to_p(e: EValue[H], *, sharp: bool = False) -> RawExpression[PValue]: ...
def to_p(
    e: EValue[H] | PrivateEValue[H], *, sharp: bool = False
) -> Expression[PValue] | RawExpression[PValue]:
    """The p-value ``min(1, 1 / e)``, which stays valid if the level is chosen afterwards.

    With ``sharp`` it is the smaller p-value for one look, at a level that is fixed beforehand. For
    a two-sided null on a released family, that is the least ``1 - confidence`` at which `estimate`
    leaves out the null. For a one-sided null it is half of that, since only one limit can err.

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


@overload
def invert_to_ci(family: PrivateInvertible[R], confidence: float = 0.95) -> Expression[R]: ...
@overload
def invert_to_ci(family: Invertible[R], confidence: float = 0.95) -> RawExpression[R]: ...
def invert_to_ci(
    family: Invertible[R] | PrivateInvertible[R], confidence: float = 0.95
) -> Expression[R] | RawExpression[R]:
    """The values that a family does not reject.

    They hold the true value with probability at least ``confidence``, at every sample size.

    >>> import evalgebra as ev
    >>> age = ev.mean(ev.Dataset("survey").bounded("age", 0, 110))
    >>> ev.invert_to_ci(age.private(ev.PureDP(1))).cost.epsilon(0)
    1.0
    """
    if not isinstance(family, Invertible | PrivateInvertible):
        raise IllTyped(
            f"{_checks.described(family)} is not a family with one null for each value; "
            "write invert_to_ci(mean(column).private(cost))"
        )
    question = Invert(parameter_of(family), _checks.confidence(confidence))
    return RawExpression(question) if isinstance(family, RawExpression) else Expression(question)


@overload
def e_bh(
    e_values: Iterable[PrivateEValue[Any]] | Mapping[str, PrivateEValue[Any]], level: float = 0.05
) -> Expression[Discoveries]: ...
@overload
def e_bh(
    e_values: Iterable[EValue[Any]] | Mapping[str, EValue[Any]], level: float = 0.05
) -> RawExpression[Discoveries]: ...
def e_bh(
    e_values: Iterable[_AnyEValue] | Mapping[str, _AnyEValue], level: float = 0.05
) -> Expression[Discoveries] | RawExpression[Discoveries]:
    """Test many nulls with a false discovery rate of at most ``level``, under any dependence.

    Given a mapping of names, the result names its discoveries by them.

    >>> import evalgebra as ev
    >>> trial, each = ev.Dataset("trial"), ev.RDP(2, 1).split(2)
    >>> risks = [ev.mean(trial.binary(c)).private(each).at_most(0.1) for c in ("rash", "fever")]
    >>> ev.e_bh(risks).cost.rdp(2)
    1.0
    """
    names: tuple[str, ...] = ()
    if isinstance(e_values, Mapping):
        names = tuple(_checks.text(name, "a test's name") for name in e_values)
        e_values = list(e_values.values())
    listed = _checks.listed(e_values, "e_values", MAX_PARTS)
    question = EBH(tuple(same_privacy(listed)), _checks.probability(level, "level"), names)
    return RawExpression(question) if isinstance(listed[0], RawExpression) else Expression(question)


def _alike(tests: list[Any]) -> list[Any]:
    if len(set(map(type, tests))) > 1:
        raise ValueError("only some of these have a cost; give one to all, or to none")
    return tests


def _interval_from_study(family: object, confidence: float = 0.95) -> object:
    if not isinstance(family, PrivateInvertible):
        if hasattr(family, "equals"):
            raise Misuse("frequencies have no interval; ask for the mean of a binary column")
        raise Misuse("this is a table of many numbers; ask for it under [estimates]", "of")
    with blamed("confidence"):
        return invert_to_ci(family, confidence)


def _discoveries_from_study(
    tests: list[Any], level: float = 0.05, names: list[str] | None = None
) -> object:
    if names is None:
        return e_bh(tests, level)
    with blamed("names"):
        if not len(names) == len(set(names)) == len(tests):
            raise ValueError("must give each test one name of its own")
        named = {_checks.text(n, "each name"): t for n, t in zip(names, tests, strict=True)}
    return e_bh(named, level)


def _written_mix(mixed: Mix) -> Written:
    even = mixed.weights == (1 / len(mixed.weights),) * len(mixed.weights)
    return MIX(mixed.components, weights=None if even else mixed.weights)


_ALIKE = attrs.evolve(TESTS, read=_alike)
PRODUCT = Form("tests", lambda tests: product(*tests), product=_ALIKE)
MIX = Form(
    "tests", lambda tests, weights=None: mix(*tests, weights=weights), mix=_ALIKE, weights=LIST
)
P_VALUE = Form("p_values", to_p, of=TEST, sharp=TRUTH)
DISCOVERIES = Form("discoveries", _discoveries_from_study, of=TESTS, level=NUMBER, names=LIST)
INTERVAL = Form("intervals", _interval_from_study, of=QUANTITY, confidence=NUMBER)

writes(Scalar, lambda leaf: written(leaf.source))
writes(Combined, lambda raw: written(raw.term))
writes(Product, lambda of: PRODUCT(of.factors))
writes(Mix, _written_mix)
writes(ToP, lambda question: P_VALUE(question.test))
writes(ToSharpP, lambda question: P_VALUE(question.test, sharp=True))
writes(EBH, lambda q: DISCOVERIES(q.tests, level=q.level, names=q.names or None))
writes(Invert, lambda question: INTERVAL(question.parameter, confidence=question.confidence))
