"""Means and their comparisons in a reader's words. No ledger records these."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from evalgebra.algebra.nulls import aside, notes_on
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.descriptions import Sharing, conditions, in_words, sharing_rules
from evalgebra.data.slice_steps import Step
from evalgebra.stats.effect_measures import Measure

_PHRASES: dict[Measure, tuple[str, str]] = {
    "difference": ("the difference in {}", "{} minus {}"),
    "ratio": ("the ratio of {}", "the ratio of {} to {}"),
    "odds_ratio": ("the odds ratio of {}", "the odds ratio of {} to {}"),
}
"""For one quantity in two groups, and for any two quantities."""


@attrs.frozen
class Topic:
    """A quantity's phrase in parts, so that a comparison can say once what its sides share."""

    what: str
    people: Dataset
    keys: tuple[str, ...] = ()
    """Those of a cell, such as ``active=1``."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, what: str, column: Column, *notes: str) -> Topic:
        """A quantity of this column's slice, with the notes that the column itself calls for."""
        return cls(what, column.dataset, notes=(*notes_on(column), *notes))

    def __str__(self) -> str:
        keys = f" with {' and '.join(self.keys)}" if self.keys else ""
        return f"{self.what} in {in_words(self.people)}{keys}{aside(self.notes)}"

    def without(self, other: Topic) -> str:
        """What sets its people apart from the other's."""
        own = conditions(_own(self.people, other.people))
        return " and ".join(filter(None, [own, *(k for k in self.keys if k not in other.keys)]))


def _cut(people: Dataset, steps: Iterable[Step]) -> Dataset:
    return attrs.evolve(people, _steps=tuple(steps))


def _own(people: Dataset, others: Dataset) -> Dataset:
    return _cut(people, (step for step in people.steps if step not in others.steps))


def rules_between(a: Topic, b: Topic) -> tuple[Sharing, ...]:
    """The rules by which people with rows in both groups were given to one.

    A step that both groups take is fair to them, whatever its rule.
    """
    own = _own(a.people, b.people), _own(b.people, a.people)
    return tuple(dict.fromkeys(rule for each in own for rule in sharing_rules(each)))


def comparison(measure: Measure, a: Topic, b: Topic) -> str:
    """A measure of two quantities, with the first as the minuend or the numerator.

    >>> arms = Dataset("trial").where(site="A").partition("arm", ["new", "old"])
    >>> comparison("ratio", *(Topic("the mean of harm", arm) for arm in arms))
    'the ratio of the mean of harm in trial where site = A for arm = new versus arm = old'
    """
    one, two = _PHRASES[measure]
    rules = [rule.brief for rule in rules_between(a, b)]
    if measure == "odds_ratio":
        a, b = (attrs.evolve(x, what=x.what.removeprefix("the mean of ")) for x in (a, b))
    first, second = a.without(b), b.without(a)
    kinds = {(each.what, _cut(each.people, ()), each.notes) for each in (a, b)}
    if len(kinds) > 1 or not (first and second):
        return two.format(a, b) + aside(r for r in rules if r not in (*a.notes, *b.notes))
    people = _cut(a.people, (step for step in a.people.steps if step in b.people.steps))
    both = Topic(a.what, people, tuple(key for key in a.keys if key in b.keys))
    return f"{one.format(both)} for {first} versus {second}{aside([*a.notes, *rules])}"
