"""Words for columns, quantities and comparisons. The ledger records none of them.

A `Description` holds separate phrases, and a `Caption` the finished wording that is printed. A
`Selection` is a condition such as ``sex = f``. A `SharingRule` says what a partition does with a
person who has rows in several parts.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

import attrs

from evalgebra._formatting import short_number
from evalgebra._text import abridged
from evalgebra.data.columns import Binary, Bounded, Column, zero_one_status
from evalgebra.data.dataset import Dataset, batch_of
from evalgebra.data.formula_tree import alias_of, is_condition, is_person_level, label_of
from evalgebra.data.keys import show_key
from evalgebra.data.slice_filters import Step
from evalgebra.data.slice_wording import Selection, SharingRule, selections, sharing_rules
from evalgebra.stats.effect_measures import Measure


def name_in_prose(column: Column) -> str:
    """A column's name. A condition is put in brackets, to set it apart from the sentence."""
    name = label_of(column.name)
    if is_condition(column.name) and not alias_of(column.name):
        name = f"[{name}]"
    if isinstance(column, Binary) and column.true is not None:
        name = f"[{name} is {show_key(column.true)}]"
    return name


def clamp_note(name: str, low: float, high: float) -> str:
    return f"{name} is clamped to [{short_number(low)}, {short_number(high)}]"


def clamp_notes(*columns: Column) -> tuple[str, ...]:
    bounded = (each for each in columns if isinstance(each, Bounded))
    return tuple(clamp_note(label_of(each.name), each.low, each.high) for each in bounded)


def multirow_notes(column: Column, *, averaged: bool = True) -> tuple[str, ...]:
    """Notes on who is left out of a column's slice, and on how a person's rows are combined.

    ``averaged`` is False for a statement about single rows.
    """
    if column.dataset.unit is None:
        return ()
    notes = [rule.clause for rule in sharing_rules(column.dataset) if rule.shared == "drop"]
    if averaged and not is_person_level(column.name):
        notes.append("each person's rows are averaged first")
    return tuple(notes)


def parenthetical(notes: Iterable[str]) -> str:
    """The distinct notes in brackets, to follow a phrase. With no notes it is empty."""
    text = "; ".join(dict.fromkeys(notes))
    return f" ({text})" if text else ""


def in_a_list(names: Iterable[str], conjunction: str = "and") -> str:
    *others, last = abridged(names, 10)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


class Caption(NamedTuple):
    """A quantity or a null in words. A result prints the short ``text``, and then the ``notes``."""

    text: str
    notes: tuple[str, ...]
    in_full: str
    """The text and all the notes, as one phrase."""

    @classmethod
    def of(cls, text: str, *notes: str) -> Caption:
        return cls(text, tuple(dict.fromkeys(notes)), text + parenthetical(notes))


@attrs.frozen
class Description:
    """A quantity, as separate phrases, so that a comparison need not repeat the common ones."""

    what: str
    """A noun phrase with no article, such as ``mean of age``."""
    people: Dataset | None
    """The slice that the quantity is about, or None if the other fields already name it."""
    keys: tuple[Selection, ...] = ()
    """The keys of a cell."""
    notes: tuple[str, ...] = ()
    outcome_name: str = ""
    """For a mean or a proportion, the column's name. Otherwise it is empty."""
    average: Literal["mean", "risk", None] = None
    """The word for this average in a comparison, as in "risk ratio" or "mean difference"."""
    qualifier: str = ""
    """A word such as ``adjusted``, which precedes the name of any measure of this quantity."""
    by: str = ""
    """The grouping columns. Their levels are the groups compared, or a table's rows."""
    levels: tuple[str, str] | None = None
    """The two groups that are compared."""

    @classmethod
    def of(cls, what: str, column: Column, *notes: str, averaged: bool = True) -> Description:
        """Describe a quantity on this column's slice, adding the column's own notes."""
        own = *clamp_notes(column), *multirow_notes(column, averaged=averaged)
        return cls(what, column.dataset, notes=(*own, *notes))

    @classmethod
    def mean_of(cls, column: Column, *notes: str) -> Description:
        name = name_in_prose(column)
        is_risk = isinstance(column, Binary) and zero_one_status(column) != "averaged"
        described = cls.of(f"{'proportion with' if is_risk else 'mean of'} {name}", column, *notes)
        return attrs.evolve(described, outcome_name=name, average="risk" if is_risk else "mean")

    def qualified(self, word: str, *notes: str) -> Description:
        """The same quantity, but weighted or adjusted as these notes say."""
        qualifier = f"{word} {self.qualifier}".rstrip()
        return attrs.evolve(self, qualifier=qualifier, notes=(*notes, *self.notes))

    def renamed(self, what: str) -> Description:
        """Another quantity that is computed from the same values."""
        return attrs.evolve(self, what=what, average=None)

    @property
    def selections(self) -> tuple[Selection, ...]:
        return (*selections(self.people), *self.keys) if self.people else self.keys

    @property
    def _in_dataset(self) -> str:
        if self.people is None:
            return ""
        key = batch_of(self.people)
        return f"in {self.people.name}" + ("" if key is None else f" (batch {key})")

    @property
    def _where(self) -> str:
        return f" where {_all_of(self.selections)}" if self.selections else ""

    @property
    def _name(self) -> str:
        return f"{self.qualifier} {self.what}".lstrip()

    @property
    def _groups(self) -> str:
        if self.levels is None:
            return f"by {self.by}" if self.by else ""
        return (f"{self.by} = " if self.by else "") + " vs ".join(self.levels)

    @property
    def _with_groups(self) -> str:
        return f"{self._name} ({self._groups})" if self._groups else self._name

    @property
    def _with_dataset(self) -> str:
        return f"{self._with_groups} {self._in_dataset}".rstrip()

    @property
    def _all_notes(self) -> tuple[str, ...]:
        return tuple(filter(None, dict.fromkeys([self._in_dataset, *self.notes])))

    @property
    def caption(self) -> Caption:
        """The quantity in words. If both levels are words, their column is named in a note."""
        groups, notes = self._groups, self._all_notes
        if self.by and self.levels and all(map(_is_a_word, self.levels)):
            groups, notes = " vs ".join(self.levels), (*notes, f"groups are defined by {self.by}")
        text = self._name + self._where + (f", {groups}" if groups else "")
        return Caption(text, notes, str(self))

    def stating(self, predicate: str) -> Caption:
        """A statement about the quantity, such as a null."""
        text = f"the {self._with_groups}{self._where} {predicate}"
        return Caption(text, self._all_notes, f"{self} {predicate}")

    @property
    def without_article(self) -> str:
        return self._with_dataset + self._where + parenthetical(self.notes)

    def __str__(self) -> str:
        return f"the {self.without_article}"

    def conditions_not_in(self, other: Description) -> str:
        """The conditions that select this quantity's people and not the other's."""
        return _all_of(_own_selections(self, other))


def in_prose(column: Column, *, averaged: bool = True) -> str:
    """Describe a column's values, with its slice and its notes."""
    return Description.of(name_in_prose(column), column, averaged=averaged).without_article


def _is_a_word(level: str) -> bool:
    """Whether a level makes sense without its column's name, as "new" does and "1" does not."""
    return level[:1].isalpha() and level.lower() not in ("yes", "no", "true", "false", "y", "n")


def _all_of(chosen: Iterable[Selection]) -> str:
    return " and ".join(map(str, chosen))


def _steps(described: Description) -> tuple[Step, ...]:
    return described.people.steps if described.people else ()


def _restricted(described: Description, other: Description, *, shared: bool) -> Description:
    """If ``shared``, keep the steps and keys common to both. Otherwise keep the rest."""
    steps = tuple(step for step in _steps(described) if (step in _steps(other)) == shared)
    return attrs.evolve(
        described,
        people=described.people and attrs.evolve(described.people, _steps=steps),
        keys=tuple(key for key in described.keys if (key in other.keys) == shared),
    )


def _own_selections(described: Description, other: Description) -> tuple[Selection, ...]:
    return _restricted(described, other, shared=False).selections


def sharing_rules_between(a: Description, b: Description) -> tuple[SharingRule, ...]:
    """The rules for people with rows in both groups. Steps common to both are ignored."""
    own = _restricted(a, b, shared=False).people, _restricted(b, a, shared=False).people
    return tuple(dict.fromkeys(rule for each in own if each for rule in sharing_rules(each)))


def comparison(measure: Measure, a: Description, b: Description) -> Description:
    """Describe the difference ``a`` − ``b``, or the ratio or odds ratio of ``a`` to ``b``.

    >>> arms = Dataset("trial").where(site="A").partition("arm", ["new", "old"])
    >>> ratio = comparison("ratio", *(Description.mean_of(arm.binary("harm")) for arm in arms))
    >>> ratio.caption.text
    'risk ratio of harm where site = A, new vs old'
    """
    notes = [note for note in a.notes if note in b.notes]
    for side, own, other in ("first", a, b), ("second", b, a):
        notes += (f"for the {side}, {note}" for note in own.notes if note not in other.notes)
    notes += (
        rule.clause for rule in sharing_rules_between(a, b) if rule.clause not in a.notes + b.notes
    )
    first, second = _own_selections(a, b), _own_selections(b, a)
    if not (first and second) or (a._with_groups, a._in_dataset) != (b._with_groups, b._in_dataset):
        return _of_unlike_quantities(measure, a, b, tuple(notes))
    common = _restricted(a, b, shared=True)
    described = Description(
        _measure_of(measure, a), common.people, common.keys, tuple(notes), qualifier=a.qualifier
    )
    if len(first) == len(second) == 1 and "" != first[0].column == second[0].column:
        return attrs.evolve(described, by=first[0].column, levels=(first[0].level, second[0].level))
    return attrs.evolve(described, levels=(_all_of(first), _all_of(second)))


def _measure_of(measure: Measure, compared: Description) -> str:
    """The standard name for an effect measure that compares one quantity in two groups."""
    if compared.average is None:
        words = {"difference": "difference in", "ratio": "ratio of", "odds_ratio": "odds ratio of"}
        return f"{words[measure]} {attrs.evolve(compared, qualifier='')._with_groups}"
    name = "odds ratio" if measure == "odds_ratio" else f"{compared.average} {measure}"
    return f"{name} of {compared.outcome_name}"


def _of_unlike_quantities(
    measure: Measure, a: Description, b: Description, notes: tuple[str, ...]
) -> Description:
    """Describe a comparison by naming each side in full, in square brackets."""
    same_dataset = a._in_dataset == b._in_dataset
    first, second = (
        f"[{each._with_groups if same_dataset else each._with_dataset}{each._where}]"
        for each in (a, b)
    )
    what = f"{measure.replace('_', ' ')} of {first} to {second}"
    if measure == "difference":
        what = f"difference of {first} minus {second}"
    if a.people and same_dataset:
        return Description(what, attrs.evolve(a.people, _steps=()), notes=notes)
    return Description(what, None, notes=("in two sources", *notes))
