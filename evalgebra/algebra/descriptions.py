"""Means and their comparisons in a reader's words. No ledger records these."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from evalgebra._checks import show
from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.descriptions import Sharing, describe_slice, describe_steps, sharing_rules
from evalgebra.data.formula_tree import is_condition, is_person_level
from evalgebra.data.keys import show_key
from evalgebra.data.slice_steps import Step
from evalgebra.stats.effect_measures import Measure

_PHRASES: dict[Measure, tuple[str, str]] = {
    "difference": ("the difference in {}", "{} minus {}"),
    "ratio": ("the ratio of {}", "the ratio of {} to {}"),
    "odds_ratio": ("the odds ratio of {}", "the odds ratio of {} to {}"),
}
"""For one quantity in two groups, and for any two quantities."""


def values_in_prose(column: Column) -> str:
    """A column apart from its slice."""
    name = f"[{column.name}]" if is_condition(column.name) else str(column.name)
    if isinstance(column, Binary) and column.true is not None:
        name = f"[{name} is {show_key(column.true)}]"
    if isinstance(column, Bounded):
        name += f" (clamped to [{show(column.low)}, {show(column.high)}])"
    return name


def notes_on(column: Column, *, averaged: bool = True) -> tuple[str, ...]:
    """Whom a slice of people leaves out, and how a person's rows become one value.

    ``averaged`` is False for a statement about single rows.
    """
    if column.dataset.unit is None:
        return ()
    notes = [rule.brief for rule in sharing_rules(column.dataset) if rule.shared == "drop"]
    if averaged and not is_person_level(column.name):
        notes.append("each person's rows are averaged first")
    return tuple(notes)


def parenthetical(notes: Iterable[str]) -> str:
    """Notes in brackets, each once, to follow a phrase."""
    text = "; ".join(dict.fromkeys(notes))
    return text and f" ({text})"


def in_prose(column: Column, *, averaged: bool = True) -> str:
    notes = parenthetical(notes_on(column, averaged=averaged))
    return f"{values_in_prose(column)} in {describe_slice(column.dataset)}{notes}"


@attrs.frozen
class Description:
    """A quantity's phrase in parts, so that a comparison can say once what its sides share."""

    what: str
    people: Dataset
    keys: tuple[str, ...] = ()
    """Those of a cell, such as ``active=1``."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, what: str, column: Column, *notes: str) -> Description:
        """A quantity of this column's slice, with the notes that the column itself calls for."""
        return cls(what, column.dataset, notes=(*notes_on(column), *notes))

    def __str__(self) -> str:
        keys = f" with {' and '.join(self.keys)}" if self.keys else ""
        return f"{self.what} in {describe_slice(self.people)}{keys}{parenthetical(self.notes)}"

    def without(self, other: Description) -> str:
        """What sets its people apart from the other's."""
        own = describe_steps(_own(self.people, other.people))
        return " and ".join(filter(None, [own, *(k for k in self.keys if k not in other.keys)]))


def _cut(people: Dataset, steps: Iterable[Step]) -> Dataset:
    return attrs.evolve(people, _steps=tuple(steps))


def _own(people: Dataset, others: Dataset) -> Dataset:
    return _cut(people, (step for step in people.steps if step not in others.steps))


def rules_between(a: Description, b: Description) -> tuple[Sharing, ...]:
    """The rules by which people with rows in both groups were given to one.

    A step that both groups take is fair to them, whatever its rule.
    """
    own = _own(a.people, b.people), _own(b.people, a.people)
    return tuple(dict.fromkeys(rule for each in own for rule in sharing_rules(each)))


def comparison(measure: Measure, a: Description, b: Description) -> str:
    """A measure of two quantities, with the first as the minuend or the numerator.

    >>> arms = Dataset("trial").where(site="A").partition("arm", ["new", "old"])
    >>> comparison("ratio", *(Description("the mean of harm", arm) for arm in arms))
    'the ratio of the mean of harm in trial where site = A for arm = new versus arm = old'
    """
    one, two = _PHRASES[measure]
    rules = [rule.brief for rule in rules_between(a, b)]
    if measure == "odds_ratio":
        a, b = (attrs.evolve(x, what=x.what.removeprefix("the mean of ")) for x in (a, b))
    first, second = a.without(b), b.without(a)
    kinds = {(each.what, _cut(each.people, ()), each.notes) for each in (a, b)}
    if len(kinds) > 1 or not (first and second):
        return two.format(a, b) + parenthetical(r for r in rules if r not in (*a.notes, *b.notes))
    people = _cut(a.people, (step for step in a.people.steps if step in b.people.steps))
    both = Description(a.what, people, tuple(key for key in a.keys if key in b.keys))
    return f"{one.format(both)} for {first} versus {second}{parenthetical([*a.notes, *rules])}"
