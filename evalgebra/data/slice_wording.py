"""Describe slices and units in prose. No ledger records this wording, so it may change."""

from __future__ import annotations

import datetime as dt
from typing import NamedTuple

import attrs

from evalgebra._checks import show
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, Shared, batch_of
from evalgebra.data.formula_tree import (
    PRECEDENCE,
    Derived,
    Variable,
    is_condition,
    is_person_level,
    label_of,
    text_of,
)
from evalgebra.data.keys import key_text
from evalgebra.data.slice_filters import Between, Cohort, FairPart, Part, Step, Where

UNEVEN_EXCLUSION_NOTE = (
    "This biases a comparison if the probability of being left out differs between the groups. "
    "Under an uneven split, frequent visitors in the smaller group are the most likely to be seen "
    "in another too."
)


def describe_slice(dataset: Dataset) -> str:
    """The words for a slice in a sentence.

    >>> from evalgebra import Dataset
    >>> describe_slice(Dataset("trial", unit="id").partition("arm", ["old", "new"])[1])
    'trial where arm = new'
    """
    batch = "" if (key := batch_of(dataset)) is None else f" (batch {key})"
    steps = " and ".join(map(str, selections(dataset)))
    return dataset.name + batch + (f" where {steps}" if steps else "")


class Selection(NamedTuple):
    """The condition ``column = level``. If ``column`` is empty, ``level`` is a whole condition."""

    column: str
    level: str

    def __str__(self) -> str:
        return f"{self.column} = {self.level}" if self.column else self.level


def selections(dataset: Dataset) -> tuple[Selection, ...]:
    """A slice's steps, such as ``arm = new`` and ``18 <= age < 65``."""
    return tuple(map(_selection, dataset.steps))


def _selection(step: Step) -> Selection:
    name = _variable_text(step.column)
    if isinstance(step, Between | Cohort):
        subject = name if isinstance(step, Between) else f"first {name}"
        return Selection("", f"{key_text(step.low)} <= {subject} < {key_text(step.high)}")
    key = step.key if isinstance(step, Where) else step.keys[step.index]
    if is_condition(step.column) and isinstance(step.column, Derived) and key in (0, 1):
        condition = step.column if key else Derived("~", (step.column,))
        return Selection("", text_of(condition, PRECEDENCE["&"], aliases="substituted"))
    return Selection(name, key_text(key))


def _variable_text(variable: Variable) -> str:
    if isinstance(variable, str):
        return label_of(variable)
    return text_of(variable, PRECEDENCE["+"], aliases="substituted")


@attrs.frozen
class SharingRule:
    """How one partition treats a person who is seen in several of its parts."""

    column: str
    shared: Shared
    time: str | None = None

    @property
    def clause(self) -> str:
        """The rule as a clause, for the sentence that states a result."""
        treatments = {
            "first": "count in the first listed",
            "drop": "are left out",
            "earliest": f"go by their earliest {self.time}",
        }
        return f"people seen in several parts of {self.column} {treatments[self.shared]}"

    @property
    def assumption(self) -> str:
        seen = f"A person seen in several parts of {self.column}"
        if self.shared == "first":
            return (
                f"{seen} counts in the first listed, with their rows in that part. If there are "
                "such people, parts can differ by their order alone; to compare parts, give "
                "partition() shared='earliest' or shared='drop'."
            )
        if self.shared == "drop":
            remain = "so each part describes those who stayed in it"
            return f"{seen} is left out, {remain}. {UNEVEN_EXCLUSION_NOTE}"
        return (
            f"{seen} is assigned, with all their rows, to the part of their earliest {self.time}. "
            "If parts tie for that, the person is left out, which affects a smaller part more; "
            "finer times make ties rare. A row without a time does not affect the assignment."
        )


def sharing_rules(dataset: Dataset) -> tuple[SharingRule, ...]:
    return tuple(_sharing_rule(step) for step in dataset.steps if isinstance(step, Part | FairPart))


def _sharing_rule(step: Part | FairPart) -> SharingRule:
    column = _variable_text(step.column)
    if isinstance(step, Part):
        return SharingRule(column, "first")
    if step.time is None:
        return SharingRule(column, "drop")
    return SharingRule(column, "earliest", str(step.time))


def unit_assumptions(column: Column) -> list[str]:
    """Sentences that say what a column's units are, and how a person's rows become one value."""
    dataset = column.dataset
    if dataset.unit is None:
        return ["Rows are independent draws, each from a different person."]
    summary = f"{column.name} over" if is_person_level(column.name) else "the average of"
    return [
        f"People, told apart by {dataset.unit}, are independent draws; each counts once, by "
        f"{summary} their rows.",
        *(_entry_assumption(step) for step in dataset.steps if isinstance(step, Cohort)),
        *(rule.assumption for rule in sharing_rules(dataset)),
    ]


def _entry_assumption(step: Cohort) -> str:
    rows = "all their rows so far"
    if step.follow_up is not None:
        span = show(step.follow_up)
        if isinstance(step.low, dt.datetime):
            span += " day" if step.follow_up == 1 else " days"
        rows = f"their rows less than {span} after it"
    return (
        f"A person enters at their earliest {step.column}, and brings {rows}. Windows of entry "
        "hold different people only if old rows are never deleted, and backdated rows never added."
    )
