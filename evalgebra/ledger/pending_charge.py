"""What a run would draw, replay and cost, decided without data."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Sequence
from fractions import Fraction

import attrs

from evalgebra._text import abridged
from evalgebra.algebra.questions import unit_of
from evalgebra.algebra.releases import Release, loss_of
from evalgebra.errors import InvalidComposition
from evalgebra.ledger.spend_index import SpendTotal
from evalgebra.ledger.storage import Record, Transaction
from evalgebra.privacy.costs import Cost, PureDP, amounts, remaining_budget
from evalgebra.privacy.loss import Loss, format_loss


@attrs.frozen(repr=False)
class Plan:
    """What running would do now."""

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


def spend_totals(
    db: sqlite3.Connection, budget: Cost, priced: Iterable[tuple[Release, Sequence[Fraction]]] = ()
) -> list[SpendTotal]:
    charges = [(who, price) for release, price in priced for who in release.charged]
    return [
        SpendTotal(db, number, [(who, price[number]) for who, price in charges])
        for number in range(len(amounts(budget)))
    ]


class PendingCharge:
    """Some releases, set against a ledger as it stands in one transaction."""

    def __init__(self, ledger: Transaction, budget: Cost, releases: Iterable[Release]) -> None:
        self._budget = budget
        found = {release: ledger.find("release", release.digest) for release in releases}
        self.recorded: dict[Release, Record] = {r: record for r, record in found.items() if record}
        self.new = [release for release, record in found.items() if record is None]
        if self.new:
            _check_unit(ledger, unit_of(self.new))
        prices = {release: release.calibration.price(budget) for release in self.new}
        self._unpriced = [release for release, price in prices.items() if price is None]
        self._meters = spend_totals(
            ledger.db, budget, [(r, price) for r, price in prices.items() if price]
        )

    @property
    def refusal(self) -> str | None:
        budget = self._budget
        if self._unpriced:
            advice = (
                "write mechanism='laplace', or state its cost as PureDP"
                if isinstance(budget, PureDP)
                else "state its cost as ApproxDP or PureDP, or budget with ZCDP.within(...)"
            )
            return f"{self._unpriced[0]!r} has no finite price in a budget of {budget}; {advice}"
        if all(m.after <= most for m, most in zip(self._meters, amounts(budget), strict=True)):
            return None
        names = " and ".join(abridged(map(repr, self.new), 2))
        after = format_loss(budget, [meter.after for meter in self._meters])
        return (
            f"releasing {names} would bring one person's loss to {after}, over the budget of "
            f"{budget}, of which {self._left(paid=False)} remains; lower the cost, or reuse an "
            "earlier release"
        )

    def _left(self, *, paid: bool) -> Cost:
        return remaining_budget(
            self._budget, [meter.after if paid else meter.before for meter in self._meters]
        )

    @property
    def plan(self) -> Plan:
        new, replayed = tuple(map(repr, self.new)), tuple(map(repr, self.recorded))
        return Plan(
            new, replayed, loss_of(self.new), self._left(paid=not self.refusal), self.refusal
        )

    def pay(self) -> None:
        for meter in self._meters:
            meter.commit()


def _check_unit(ledger: Transaction, unit: str | None) -> None:
    earlier = ledger.latest("release")
    if earlier is not None and (theirs := earlier.body["unit"]) != unit:
        raise InvalidComposition(
            f"this ledger protects unit={theirs!r}, and a loss for unit={unit!r} cannot be added "
            "to it; give every dataset the same unit"
        )
