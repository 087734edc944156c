"""Null hypotheses, and the statement of what an expression's validity rests on."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Literal, Self, TypeAlias, TypeVar

import attrs

from evalgebra import _checks
from evalgebra._checks import show
from evalgebra._text import visible
from evalgebra.algebra.codec import UNSTORED, register
from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.descriptions import in_words, sharing_rules
from evalgebra.data.formula_tree import is_condition, of_people
from evalgebra.data.keys import show_key

Side: TypeAlias = Literal["at_most", "at_least", "equals"]


class Hypothesis:
    """Subclass this to name a null, so that leaves about different quantities may combine.

    Passing ``hypothesis=NoHarm`` to a leaf declares that ``NoHarm`` implies that leaf's null.

    >>> class NoHarm(Hypothesis):
    ...     "The drug raises neither risk."
    """


class Unnamed(Hypothesis):
    """The type of a leaf that was given no hypothesis."""


H = TypeVar("H", bound=Hypothesis)


@attrs.frozen
class Name:
    """A hypothesis class as a value. The ledger and study files know it by name alone."""

    name: str
    origin: str = attrs.field(default="", eq=False, metadata=UNSTORED)
    """Where the class was defined, to tell apart two that share a name."""


register(Name)


def name_of(hypothesis: type[Hypothesis] | None) -> Name | None:
    if hypothesis is None or hypothesis is Unnamed:
        return None
    if not (isinstance(hypothesis, type) and Hypothesis in hypothesis.__mro__[1:]):
        raise TypeError(
            f"hypothesis must be a subclass of Hypothesis, not {_checks.described(hypothesis)}; "
            "write class NoHarm(ev.Hypothesis): ... and pass hypothesis=NoHarm"
        )
    return Name(hypothesis.__name__, f"{hypothesis.__module__}.{hypothesis.__qualname__}")


@attrs.frozen
class Claim:
    """One null: a quantity, on some slices, lies in a range or takes a given value."""

    quantity: Hashable
    """What is spoken of, apart from the slices."""
    slices: tuple[Dataset, ...]
    text: str
    low: float = -math.inf
    high: float = math.inf
    value: Hashable = None

    @classmethod
    def about(
        cls, quantity: Hashable, slices: tuple[Dataset, ...], subject: str, side: Side, at: float
    ) -> Claim:
        verb = {"at_most": "is at most", "at_least": "is at least", "equals": "equals"}[side]
        low, high = -math.inf if side == "at_most" else at, math.inf if side == "at_least" else at
        return cls(quantity, slices, f"{subject} {verb} {show(at)}", low, high)

    def and_also(self, other: Claim) -> Claim | None:
        """Both claims about one quantity on the same slices, or None if they cannot both hold."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        if low > high or self.value != other.value:
            return None
        if (low, high) in ((self.low, self.high), (other.low, other.high)):
            return self if (low, high) == (self.low, self.high) else other
        return attrs.evolve(self, text=f"{self.text} and {other.text}", low=low, high=high)


def unsliced(column: Column) -> Hashable:
    """A column apart from its slice: what must agree for two leaves to be about one quantity."""
    return type(column).__name__, column.dataset.unit, *attrs.astuple(column, recurse=False)[1:]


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
    if averaged and not of_people(column.name):
        notes.append("each person's rows are averaged first")
    return tuple(notes)


def aside(notes: Iterable[str]) -> str:
    """Notes in brackets, each once, to follow a phrase."""
    text = "; ".join(dict.fromkeys(notes))
    return text and f" ({text})"


def in_prose(column: Column, *, averaged: bool = True) -> str:
    notes = aside(notes_on(column, averaged=averaged))
    return f"{values_in_prose(column)} in {in_words(column.dataset)}{notes}"


@attrs.frozen
class Sensitivity:
    """How far one person can move a statistic, and whether that is proved or only declared."""

    statistic: str
    value: float
    proved: bool
    _slices: tuple[Dataset, ...] = attrs.field(default=(), eq=False, repr=False)

    def __str__(self) -> str:
        text = self.statistic
        # The longest first, since one slice's spelling can begin with another's.
        for spelling in sorted(map(repr, self._slices[:20]), key=len, reverse=True):
            text = text.replace(f"{spelling}.", "")
        if self._slices:
            text += f" in {'; '.join(abridged(map(in_words, self._slices), 3))}"
        return f"{self.value:.4g} ({'proved' if self.proved else 'declared'}) for {text}"


class Declaration(str):
    """An assumption that the analyst vouches for, and that the library cannot check.

    It is text like any other assumption, and a report sets it apart.

    >>> Declaration("the batches hold different people.")
    'Declared: the batches hold different people.'
    """

    statement: str

    def __new__(cls, statement: str) -> Self:
        declaration = super().__new__(cls, f"Declared: {statement}")
        declaration.statement = statement
        return declaration

    def __getnewargs__(self) -> tuple[str]:
        return (self.statement,)


@attrs.frozen(repr=False)
class Validity:
    """What an expression tests, and everything that its guarantees rely on."""

    null: str
    assumptions: tuple[str, ...]
    sensitivities: tuple[Sensitivity, ...]

    def __repr__(self) -> str:
        lines = [
            f"Null: {self.null}",
            "Assumptions:",
            *abridged(f"  - {assumption}" for assumption in self.assumptions),
            "Sensitivities:",
            *abridged(f"  - {sensitivity}" for sensitivity in self.sensitivities),
        ]
        return "\n".join(map(visible, lines))


def abridged(items: Iterable[str], most: int = 20) -> list[str]:
    listed = list(items)
    return listed if len(listed) <= most else [*listed[:most], f"... {len(listed) - most:,} more"]
