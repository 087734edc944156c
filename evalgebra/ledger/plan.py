"""Describe a run before it is made: its `Plan`, and the reason for a refusal."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import attrs

from evalgebra._text import abridged, counted
from evalgebra.algebra.releases import Release
from evalgebra.privacy.costs import Cost, PureDP
from evalgebra.privacy.loss import Loss, format_loss


@attrs.frozen(repr=False)
class Plan:
    """What a run would draw, replay and cost if it were made now, from `Evaluator.plan`.

    Attributes
    ----------
    new : tuple of str
        The releases that would be drawn and charged.
    replayed : tuple of str
        The releases that the ledger already holds, which are free.
    cost : Loss
        The loss from the new releases alone.
    remaining : Cost
        What would be left of the budget. A refused run leaves it as it is.
    refusal : str or None
        Why the budget cannot pay, if it cannot.
    shares : tuple of (str, float)
        Each release that `allocate` made, with its fraction of the total cost.
    warning : str or None
        A notice that those shares have changed since an earlier run, if they have.
    """

    new: tuple[str, ...]
    replayed: tuple[str, ...]
    cost: Loss
    remaining: Cost
    refusal: str | None
    shares: tuple[tuple[str, float], ...] = ()
    warning: str | None = None

    @property
    def affordable(self) -> bool:
        """True if the budget can pay for the run."""
        return self.refusal is None

    def __repr__(self) -> str:
        shares = {release: f"{share:.1%} of the total: " for release, share in self.shares}
        lines = [
            *abridged(f"draw   {shares.get(each, '')}{each}" for each in self.new),
            *abridged(f"replay {shares.get(each, '')}{each}" for each in self.replayed),
        ]
        if self.refusal is not None:
            return "\n".join([*lines, f"Refused: {self.refusal}"])
        if self.warning is not None:
            lines.append(f"Warning: {self.warning}")
        return "\n".join([*lines, f"It costs {self.cost}, and leaves {self.remaining}."])


def changed_shares(count: int) -> str:
    return (
        "keep the earlier questions, weights and total as they were, and pay for a new question "
        "separately, with a cost of its own. The shares have changed since an earlier run, so "
        f"{counted(count, 'release')} that the ledger already holds would be drawn and charged "
        "again"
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
