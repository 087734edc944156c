"""Phrases that describe columns, quantities and comparisons. The ledger records none of them."""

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
"""Each measure has a phrase for one quantity in two groups, and one for any two quantities."""


def values_in_prose(column: Column) -> str:
    """Describe a column's values, without its slice."""
    name = f"[{column.name}]" if is_condition(column.name) else str(column.name)
    if isinstance(column, Binary) and column.true is not None:
        name = f"[{name} is {show_key(column.true)}]"
    if isinstance(column, Bounded):
        name += f" (clamped to [{show(column.low)}, {show(column.high)}])"
    return name


def notes_on(column: Column, *, averaged: bool = True) -> tuple[str, ...]:
    """Notes on who is left out of a column's slice, and on how a person's rows are combined.

    ``averaged`` is False for a statement about single rows.
    """
    if column.dataset.unit is None:
        return ()
    notes = [rule.brief for rule in sharing_rules(column.dataset) if rule.shared == "drop"]
    if averaged and not is_person_level(column.name):
        notes.append("each person's rows are averaged first")
    return tuple(notes)


def parenthetical(notes: Iterable[str]) -> str:
    """The distinct notes in brackets, to follow a phrase. With no notes it is empty."""
    text = "; ".join(dict.fromkeys(notes))
    return f" ({text})" if text else ""


def in_prose(column: Column, *, averaged: bool = True) -> str:
    """Describe a column's values, with its slice and its notes."""
    notes = parenthetical(notes_on(column, averaged=averaged))
    return f"{values_in_prose(column)} in {describe_slice(column.dataset)}{notes}"


@attrs.frozen
class Description:
    """The parts of a quantity's description. A comparison mentions the shared parts once."""

    what: str
    people: Dataset
    keys: tuple[str, ...] = ()
    """The keys of a cell, such as ``active=1``."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, what: str, column: Column, *notes: str) -> Description:
        """Describe a quantity on this column's slice, adding the column's own notes."""
        return cls(what, column.dataset, notes=(*notes_on(column), *notes))

    def __str__(self) -> str:
        keys = f" with {' and '.join(self.keys)}" if self.keys else ""
        return f"{self.what} in {describe_slice(self.people)}{keys}{parenthetical(self.notes)}"

    def without(self, other: Description) -> str:
        """The conditions that select this quantity's people and not the other's."""
        own = describe_steps(_without_shared_steps(self.people, other.people))
        keys = [key for key in self.keys if key not in other.keys]
        return " and ".join([own, *keys] if own else keys)


def _with_steps(people: Dataset, steps: Iterable[Step]) -> Dataset:
    return attrs.evolve(people, _steps=tuple(steps))


def _without_shared_steps(people: Dataset, others: Dataset) -> Dataset:
    return _with_steps(people, (step for step in people.steps if step not in others.steps))


def rules_between(a: Description, b: Description) -> tuple[Sharing, ...]:
    """The rules that assigned people with rows in both groups to one of them.

    A step that both groups share is left out, since it cannot favour either.
    """
    own = _without_shared_steps(a.people, b.people), _without_shared_steps(b.people, a.people)
    return tuple(dict.fromkeys(rule for each in own for rule in sharing_rules(each)))


def comparison(measure: Measure, a: Description, b: Description) -> str:
    """Describe the difference ``a`` − ``b``, or the ratio or odds ratio of ``a`` to ``b``.

    >>> arms = Dataset("trial").where(site="A").partition("arm", ["new", "old"])
    >>> comparison("ratio", *(Description("the mean of harm", arm) for arm in arms))
    'the ratio of the mean of harm in trial where site = A for arm = new versus arm = old'
    """
    in_two_groups, of_two_quantities = _PHRASES[measure]
    rules = [rule.brief for rule in rules_between(a, b)]
    if measure == "odds_ratio":
        a, b = (attrs.evolve(x, what=x.what.removeprefix("the mean of ")) for x in (a, b))
    first, second = a.without(b), b.without(a)
    kinds = {(each.what, _with_steps(each.people, ()), each.notes) for each in (a, b)}
    if len(kinds) > 1 or not (first and second):
        new_rules = [rule for rule in rules if rule not in (*a.notes, *b.notes)]
        return of_two_quantities.format(a, b) + parenthetical(new_rules)
    people = _with_steps(a.people, (step for step in a.people.steps if step in b.people.steps))
    both = Description(a.what, people, tuple(key for key in a.keys if key in b.keys))
    notes = parenthetical([*a.notes, *rules])
    return f"{in_two_groups.format(both)} for {first} versus {second}{notes}"
