"""Divide one total cost among the releases that a set of raw questions needs.

The shares are part of each release's identity. If they changed, questions that were run before
would be charged again. So the arithmetic is exact, and a test checks it against a stored ledger.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar, overload

import attrs

from evalgebra import _checks
from evalgebra._text import abridged
from evalgebra.algebra.e_value_nodes import Scalar
from evalgebra.algebra.expressions import Analysis, EValue, Expression, PrivateEValue, RawExpression
from evalgebra.algebra.nodes import rewrite
from evalgebra.algebra.nulls import H
from evalgebra.algebra.products_and_mixtures import as_statistic
from evalgebra.algebra.question_nodes import Question, R, Test, unit_of
from evalgebra.algebra.releases import Release, Statistic, release, statistic_of
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import as_test_on_tally
from evalgebra.privacy.accountant import max_individual_loss
from evalgebra.privacy.costs import Cost, amounts, check_cost, with_amounts
from evalgebra.privacy.exact_arithmetic import exact_decimal
from evalgebra.privacy.population_regions import Region

Name = TypeVar("Name", bound=Hashable)
_Amounts: TypeAlias = dict[Statistic, Fraction]

_ROUNDS = 3
"""How many rounds divide up the unused cost. Each round leaves less of it, and usually none."""
_MAX_SEARCH_SIZE = 1_000
"""The limit on (regions) × (distinct sets of columns that define them). Above it, searching each
region is slow, so the largest total on anyone is used as an upper bound for every region."""


class Paper(dict[Name, Expression[Any]]):
    """One paper's private questions, with the `allocate` arguments that a study file records."""

    questions: Mapping[Name, RawExpression[Any]]
    cost: Cost
    weights: Mapping[Name, float]

    def copy_with(self, expressions: Mapping[Name, Expression[Any]]) -> Paper[Name]:
        """A copy that holds these expressions, which may include some with separate costs."""
        paper = Paper(expressions)
        vars(paper).update(vars(self))
        return paper

    @property
    def is_intact(self) -> bool:
        """False if one of the questions that share the total has been removed or replaced."""
        return allocate(self.questions, self.cost, self.weights).items() <= self.items()


@overload
def allocate(
    questions: Mapping[Name, EValue[H]], cost: Cost, weights: Mapping[Name, float] | None = None
) -> dict[Name, PrivateEValue[H]]: ...
@overload
def allocate(
    questions: Mapping[Name, RawExpression[R]],
    cost: Cost,
    weights: Mapping[Name, float] | None = None,
) -> dict[Name, Expression[R]]: ...
def allocate(
    questions: Mapping[Name, RawExpression[Any]],
    cost: Cost,
    weights: Mapping[Name, float] | None = None,
) -> Mapping[Name, Expression[Any]]:
    """Make raw questions private, so that the largest loss to any person is exactly ``cost``.

    Questions about the same statistic share one release, and releases on different people do not
    compete for the cost. The shares depend only on the questions and their weights, and not on
    their names or order, so running the same questions again is free.

    Parameters
    ----------
    questions : mapping of names to raw expressions
        Estimates, tests, p-values, intervals or any other questions, written without ``.private``.
    cost : Cost
        The total privacy loss. Each release gets a share of it, rounded down.
    weights : mapping of names to positive numbers, optional
        The relative importance of each question, which is 1 by default. A question divides its
        weight among those of its releases that read the same people. A release that several
        questions share takes the largest of their weights.

    Returns
    -------
    dict
        The private questions under the same names, for `Evaluator.run` or `Evaluator.plan`.

    Raises
    ------
    TypeError
        If a value is not a question, or is already private.
    ValueError
        If there is no question, or a weight is not positive or belongs to no question.

    Examples
    --------
    >>> import evalgebra as ev
    >>> harm, cure = (ev.mean(ev.Dataset("trial").binary(name)) for name in ("harm", "cure"))
    >>> questions = {"Harm": ev.estimate(harm), "Cure": ev.estimate(cure), "Low": cure.at_most(0.5)}
    >>> paper = ev.allocate(questions, ev.PureDP(1), weights={"Cure": 3})
    >>> {name: question.cost.epsilon(0) for name, question in paper.items()}
    {'Harm': 0.25, 'Cure': 0.75, 'Low': 0.75}
    """
    cost = check_cost(cost)
    if not isinstance(questions, Mapping):
        raise TypeError(
            'give each question a name, as in {"Risk": estimate(mean(column))}; questions must be '
            f"a mapping, not {type(questions).__name__}"
        )
    if not questions:
        raise ValueError("give at least one question")
    raw = {name: _raw_question(name, value) for name, value in questions.items()}
    weight_of = _checked_weights(weights, raw)

    prepared = {name: _ready_to_release(question) for name, question in raw.items()}
    release_weights: _Amounts = {}
    for name, question in prepared.items():
        ones = {statistic_of(source): Fraction(1) for source in question.sources}
        for statistic, count in _largest_totals(ones, ones).items():
            divided = exact_decimal(weight_of[name]) / count
            release_weights[statistic] = max(divided, release_weights.get(statistic, divided))
    shares = _shares(release_weights)

    def with_release(value: object) -> object:
        # Equal statistics may differ in their aliases, so each gets a release object of its own.
        return _release(value, cost, shares[value]) if isinstance(value, Statistic) else value

    paper: Paper[Name] = Paper()
    paper.questions, paper.cost, paper.weights = dict(questions), cost, weight_of
    for name, question in prepared.items():
        kind = PrivateEValue if isinstance(question, Test) else Expression
        paper[name] = kind(rewrite(question, with_release, stop_at=(Statistic,)))
    # `unit_of` raises if the releases protect different units, whose losses cannot be added.
    unit_of(each for private in paper.values() for each in private._question.releases)
    return paper


def _raw_question(name: object, value: object) -> Question[Any]:
    if isinstance(value, Analysis) and value._question.releases:
        raise IllTyped(
            f"remove .private(...) from the question {name!r}, or run it outside allocate(); "
            "it is already private"
        )
    if not isinstance(value, Analysis):
        raise IllTyped(
            f"give {name!r} a raw question, such as estimate(mean(column)); "
            f"it is a value of type {type(value).__name__}"
        )
    if not isinstance(value, RawExpression):
        exact = "" if value._question.why_approximate else "estimate(x) or "
        raise IllTyped(f"write {exact}approximate(x) for {name!r}, which is not yet a question")
    return value._question


def _checked_weights(
    weights: Mapping[Name, float] | None, names: Collection[Name]
) -> dict[Name, float]:
    if not isinstance(weights, Mapping | None):
        raise TypeError(f"weights must map names to numbers, not be a {type(weights).__name__}")
    checked = dict.fromkeys(names, 1.0)
    for name, weight in (weights or {}).items():
        if name not in names:
            raise ValueError(
                f"correct or remove the weight for {name!r}, since no question has that name; "
                f"the names are {', '.join(abridged(map(repr, names)))}"
            )
        checked[name] = _checks.positive(weight, f"the weight of {name!r}")
    return checked


def _ready_to_release(question: Question[Any]) -> Question[Any]:
    """Rewrite each test to read its families' tallies, which other questions can share.

    If one of a test's leaves has no tally, the whole test becomes one log e-value.
    """

    def for_test(value: object) -> object:
        if not isinstance(value, Test):
            return value
        term = rewrite(value.term, as_test_on_tally, stop_at=(Scalar,))
        if any(isinstance(leaf, Scalar) for leaf in term.leaves()):
            term = Scalar(as_statistic(value.term))
        return attrs.evolve(value, term=term)

    return rewrite(question, for_test, stop_at=(Test, Statistic))


def _largest_totals(amounts: _Amounts, statistics: Collection[Statistic]) -> _Amounts:
    """For each statistic, the largest total of the amounts on any one person whom it reads."""
    by_region: defaultdict[Region, Fraction] = defaultdict(Fraction)
    for statistic, amount in amounts.items():
        for region in statistic.charged_regions:
            by_region[region] += amount
    if len(by_region) * len({region.shape for region in by_region}) > _MAX_SEARCH_SIZE:
        return dict.fromkeys(statistics, max_individual_loss(by_region.items()))

    @functools.cache
    def within(region: Region) -> Fraction:
        # Regions are boxes, so any that overlap each other and this one share a point inside it.
        return max_individual_loss(item for item in by_region.items() if region.overlaps(item[0]))

    return {statistic: max(map(within, statistic.charged_regions)) for statistic in statistics}


def _shares(weights: _Amounts) -> _Amounts:
    """Each release's fraction of the total cost. The largest sum on any one person is 1.

    In each round a release gains (the least unspent fraction among its people) × (its weight) /
    (the largest total weight on any of them), so nobody's shares exceed 1. The next round repeats
    this for the releases whose people all have something unspent.
    """
    shares = dict.fromkeys(weights, Fraction(0))
    unspent = dict.fromkeys(weights, Fraction(1))
    for _ in range(_ROUNDS):
        competing = _largest_totals({each: weights[each] for each in unspent}, unspent)
        for each in unspent:
            shares[each] += unspent[each] * weights[each] / competing[each]
        unspent = {
            each: 1 - used for each, used in _largest_totals(shares, unspent).items() if used < 1
        }
    # This is 1, unless the slices overlap so much that the accountant gives only an upper bound.
    total = max_individual_loss(
        (region, shares[each]) for each in shares for region in each.charged_regions
    )
    return {each: share / total for each, share in shares.items()}


def _release(statistic: Statistic, total: Cost, share: Fraction) -> Release:
    try:
        cost = check_cost(with_amounts(total, [amount * share for amount in amounts(total)]))
    except ValueError:
        raise ValueError(
            f"make the weights more even, or raise the cost; a share of {float(share):.3g} of "
            f"{total} is too small to spend"
        ) from None
    return attrs.evolve(
        release(statistic, cost, mechanism="auto", temper=True, label=None), share=float(share)
    )
