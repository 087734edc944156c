"""Null hypotheses: the classes that name them, and the claims that they make."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Literal, TypeAlias, TypeVar

import attrs

from evalgebra import _checks
from evalgebra._formatting import short_number
from evalgebra.algebra.codec import UNSTORED, register
from evalgebra.algebra.quantity_wording import Caption, Description
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset

Side: TypeAlias = Literal["at_most", "at_least", "equals"]


class Hypothesis:
    """Subclass this to name a null, so that e-values about different quantities may be combined.

    Passing ``hypothesis=NoHarm`` to a test declares that ``NoHarm`` implies that test's null. A
    type checker then rejects a product or mixture of e-values under different hypotheses.

    Examples
    --------
    >>> class NoHarm(Hypothesis):
    ...     "The drug raises neither risk."
    """


class Unnamed(Hypothesis):
    """The hypothesis of a test that was given none, as in ``EValue[Unnamed]``.

    Such e-values can be combined only if they are about the same quantity.
    """


H = TypeVar("H", bound=Hypothesis)


@attrs.frozen
class Name:
    """The name of a hypothesis class, which is all that the ledger and study files record."""

    name: str
    origin: str = attrs.field(default="", eq=False, metadata=UNSTORED)
    """Where the class was defined, to tell apart two that share a name."""


register(Name)


def name_of(hypothesis: type[Hypothesis] | None) -> Name | None:
    if hypothesis is None or hypothesis is Unnamed:
        return None
    if not (isinstance(hypothesis, type) and Hypothesis in hypothesis.__mro__[1:]):
        raise TypeError(
            "write class NoHarm(ev.Hypothesis): ... and pass hypothesis=NoHarm; hypothesis must "
            f"be a subclass of Hypothesis, not {_checks.described(hypothesis)}"
        )
    return Name(hypothesis.__name__, f"{hypothesis.__module__}.{hypothesis.__qualname__}")


@attrs.frozen
class Claim:
    """One null hypothesis: on some slices, a quantity lies in a range or takes a given value."""

    quantity: Hashable
    """A value that identifies the quantity, whichever slices it is measured on."""
    slices: tuple[Dataset, ...]
    caption: Caption
    low: float = -math.inf
    high: float = math.inf
    value: Hashable = None
    """For a null that is not a range, such as a distribution, the value that it states."""

    @classmethod
    def that(
        cls, quantity: Hashable, slices: tuple[Dataset, ...], subject: Description, predicate: str
    ) -> Claim:
        return cls(quantity, slices, subject.stating(predicate))

    @classmethod
    def about(
        cls,
        quantity: Hashable,
        slices: tuple[Dataset, ...],
        subject: Description,
        side: Side,
        threshold: float,
    ) -> Claim:
        verb = {"at_most": "is at most", "at_least": "is at least", "equals": "equals"}[side]
        low = -math.inf if side == "at_most" else threshold
        high = math.inf if side == "at_least" else threshold
        claim = cls.that(quantity, slices, subject, f"{verb} {short_number(threshold)}")
        return attrs.evolve(claim, low=low, high=high)

    def with_suffix(self, words: str) -> Claim:
        text, notes, in_full = self.caption
        return attrs.evolve(self, caption=Caption(text + words, notes, in_full + words))

    def with_value(self, value: Hashable) -> Claim:
        return attrs.evolve(self, value=value)

    def and_also(self, other: Claim) -> Claim | None:
        """The conjunction of two claims about one quantity, or None if they contradict."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        if low > high or self.value != other.value:
            return None
        for claim in (self, other):
            if (claim.low, claim.high) == (low, high):
                return claim
        return attrs.evolve(self, caption=Caption.of(f"{self} and {other}"), low=low, high=high)

    def __str__(self) -> str:
        return self.caption.in_full


def column_identity(column: Column) -> Hashable:
    """A value that is equal for the same column on different slices."""
    return type(column).__name__, column.dataset.unit, *attrs.astuple(column, recurse=False)[1:]
