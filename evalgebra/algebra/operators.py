"""The public `product`, `mix` and `e_bh`. They cost nothing beyond the releases that they read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, overload

import attrs

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import Scalar
from evalgebra.algebra.expressions import (
    EValue,
    Expression,
    PrivateEValue,
    RawExpression,
    combine,
    tests_of,
)
from evalgebra.algebra.nulls import H
from evalgebra.algebra.products_and_mixtures import Combined, Mix, Product
from evalgebra.algebra.question_nodes import EBH
from evalgebra.algebra.results.result import Discoveries
from evalgebra.algebra.study_file_schema import (
    LIST,
    NUMBER,
    TESTS,
    Form,
    Written,
    errors_at,
    register_writer,
    written,
)

MAX_PARTS = 100_000

_AnyEValue: TypeAlias = EValue[Any] | PrivateEValue[Any]


@overload
def product(*factors: PrivateEValue[H]) -> PrivateEValue[H]: ...
@overload
def product(*factors: EValue[H]) -> EValue[H]: ...
def product(*factors: EValue[H] | PrivateEValue[H]) -> EValue[H] | PrivateEValue[H]:
    """The product of e-values on provably different people, as ``a * b`` gives for two.

    It is an e-value for the null that all the factors' nulls hold, and costs what its costliest
    factor does.

    Parameters
    ----------
    *factors : EValue or PrivateEValue
        All raw or all private, on separate batches or on slices such as `Dataset.partition` gives.
        They must share a hypothesis or, if they have none, be about the same quantity.

    Returns
    -------
    EValue or PrivateEValue
        The product, which is private if the factors are.

    Raises
    ------
    InvalidComposition
        If two factors may share a person, their hypotheses or quantities differ, or only some are
        private. For e-values on the same people, use `mix`.

    Examples
    --------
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
    """A weighted average of e-values, which is an e-value however they depend on each other.

    Its null is that all the parts' nulls hold. Private parts on the same people add up their costs,
    unless they read the same release. Mixing raw parts and making the mixture private costs one
    release.

    Parameters
    ----------
    *parts : EValue or PrivateEValue
        All raw or all private. They must share a hypothesis or, lacking one, a quantity.
    weights : iterable of float, optional
        One for each part, chosen before the data is seen. They add up to 1, and are equal by
        default.

    Returns
    -------
    EValue or PrivateEValue
        The mixture, which is private if the parts are.

    Raises
    ------
    InvalidComposition
        If the hypotheses or quantities differ, the nulls contradict each other, or only some parts
        are private.
    ValueError
        If a weight is negative, or the weights do not add up to 1.

    Examples
    --------
    >>> import evalgebra as ev
    >>> harm, cost = ev.mean(ev.Dataset("trial").binary("harm")), ev.RDP(2, 0.5)
    >>> large, small = (harm.at_most(0.1, bets=ev.Bets.uniform(c)) for c in (0.5, 0.05))
    >>> ev.mix(large.private(cost), small.private(cost)).cost.rdp(2)
    1.0
    >>> ev.mix(large, small).private(cost).cost.rdp(2)
    0.5
    """
    size = len(_checks.listed(parts, "a mix", MAX_PARTS))
    if weights is None:
        return combine(parts, (1 / size,) * size)
    return combine(parts, _checks.proportions(weights, "weights", size))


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
    """Test many nulls by the e-BH procedure, which controls the false discovery rate.

    Of n nulls it rejects those with the k largest e-values, for the largest k at which they all
    reach ``n / (k * level)``. This is valid under any dependence, and costs only the releases that
    it reads.

    Parameters
    ----------
    e_values : iterable or mapping of EValue or PrivateEValue
        All raw or all private, about any quantities. The keys of a mapping name the discoveries.
    level : float, default 0.05
        The bound on the false discovery rate.

    Returns
    -------
    Expression or RawExpression
        The expression is private if the e-values are. Running it gives `Discoveries`.

    Raises
    ------
    TypeError
        If a value is not an e-value, or only some are private.

    Examples
    --------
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
    question = EBH(tuple(tests_of(listed)), _checks.probability(level, "level"), names)
    return RawExpression(question) if isinstance(listed[0], RawExpression) else Expression(question)


def _all_raw_or_all_private(tests: list[Any]) -> list[Any]:
    if len(set(map(type, tests))) > 1:
        raise ValueError("only some of these have a cost; give one to all, or to none")
    return tests


def _discoveries_from_study(
    tests: list[Any], level: float = 0.05, names: list[str] | None = None
) -> object:
    if names is None:
        return e_bh(tests, level)
    with errors_at("names"):
        if not len(names) == len(set(names)) == len(tests):
            raise ValueError("must give each test one name of its own")
        named = {_checks.text(n, "each name"): t for n, t in zip(names, tests, strict=True)}
    return e_bh(named, level)


def _written_mix(mixed: Mix) -> Written:
    equal = mixed.weights == (1 / len(mixed.weights),) * len(mixed.weights)
    return MIX(mixed.components, weights=None if equal else mixed.weights)


_OPERANDS = attrs.evolve(TESTS, read=_all_raw_or_all_private)
PRODUCT = Form("tests", lambda tests: product(*tests), product=_OPERANDS)
MIX = Form(
    "tests", lambda tests, weights=None: mix(*tests, weights=weights), mix=_OPERANDS, weights=LIST
)
DISCOVERIES = Form("discoveries", _discoveries_from_study, of=TESTS, level=NUMBER, names=LIST)

register_writer(Scalar, lambda leaf: written(leaf.source))
register_writer(Combined, lambda raw: written(raw.term))
register_writer(Product, lambda term: PRODUCT(term.factors))
register_writer(Mix, _written_mix)
register_writer(EBH, lambda q: DISCOVERIES(q.tests, level=q.level, names=q.names or None))
