"""A preview of a run: which releases it would draw or replay, and what it would cost."""

from __future__ import annotations

import attrs

from evalgebra._text import abridged
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.loss import Loss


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
        A notice that those fractions have changed since an earlier run, if they have.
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
