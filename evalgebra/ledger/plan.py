"""Describe a run before it is made: its `Plan`, and the reason for a refusal."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import attrs

from evalgebra._text import abridged
from evalgebra.algebra.releases import Release
from evalgebra.privacy.costs import Cost, PureDP
from evalgebra.privacy.loss import Loss, format_loss


@attrs.frozen(repr=False)
class Plan:
    """What a run would draw, replay and cost, if it were made now."""

    new: tuple[str, ...]
    """The releases that would be drawn and charged."""
    replayed: tuple[str, ...]
    """The releases that the ledger already holds."""
    cost: Loss
    """The loss from the new releases alone."""
    remaining: Cost
    """What would be left of the budget. A refused run leaves it as it is."""
    refusal: str | None
    """Why the budget cannot pay, if it cannot."""

    @property
    def affordable(self) -> bool:
        return self.refusal is None

    def __repr__(self) -> str:
        verdict = f"It costs {self.cost}, and leaves {self.remaining}."
        return "\n".join(
            [
                *abridged(f"draw   {release}" for release in self.new),
                *abridged(f"replay {release}" for release in self.replayed),
                verdict if self.refusal is None else f"Refused: {self.refusal}",
            ]
        )


def no_finite_price(release: Release, budget: Cost) -> str:
    if isinstance(budget, PureDP):
        advice = "write mechanism='laplace', or state its cost as PureDP"
    else:
        advice = "state its cost as ApproxDP or PureDP, or budget with ZCDP.within(...)"
    return f"{release!r} has no finite price in a budget of {budget}; {advice}"


def over_budget(
    new: Iterable[Release], after: Iterable[Fraction], budget: Cost, remaining: Cost
) -> str:
    names = " and ".join(abridged(map(repr, new), 2))
    return (
        f"releasing {names} would bring one person's loss to {format_loss(budget, after)}, over "
        f"the budget of {budget}, of which {remaining} remains; lower the cost, or reuse an "
        "earlier release"
    )
