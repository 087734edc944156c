"""Refuse a run, without reading data, if the budget cannot pay for it.

A release's price is its cost, converted to the privacy measure of the budget.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Sequence
from fractions import Fraction

from evalgebra._text import abridged, counted
from evalgebra.algebra.question_nodes import unit_of
from evalgebra.algebra.releases import Release, loss_of
from evalgebra.errors import InvalidComposition
from evalgebra.ledger.run_preview import Plan
from evalgebra.ledger.spend_index import SpendTotal
from evalgebra.ledger.storage import Transaction
from evalgebra.privacy.costs import Cost, PureDP, amounts, remaining_budget
from evalgebra.privacy.loss import format_loss


def spend_totals(
    db: sqlite3.Connection, budget: Cost, priced: Iterable[tuple[Release, Sequence[Fraction]]] = ()
) -> list[SpendTotal]:
    """The total of each additive parameter (ε, δ or ρ), before and after these releases."""
    charges = [(region, price) for release, price in priced for region in release.charged_regions]
    return [
        SpendTotal(db, position, [(region, price[position]) for region, price in charges])
        for position in range(len(amounts(budget)))
    ]


def within_budget(totals: Sequence[SpendTotal], budget: Cost) -> bool:
    return all(total.after <= limit for total, limit in zip(totals, amounts(budget), strict=True))


def unspent(db: sqlite3.Connection, budget: Cost) -> Cost:
    return remaining_budget(budget, [total.before for total in spend_totals(db, budget)])


class PendingCharge:
    """The releases of one run, priced against the ledger as it stands in one transaction."""

    def __init__(self, ledger: Transaction, budget: Cost, releases: Iterable[Release]) -> None:
        self._budget = budget
        found = {release: ledger.find("release", release.digest) for release in releases}
        self.recorded = {release: record for release, record in found.items() if record}
        self.new = [release for release, record in found.items() if record is None]
        if self.new:
            _check_unit(ledger, unit_of(self.new))
        self.warning = _reallocation_warning(ledger, [each for each in self.new if each.share])
        prices = {release: release.calibration.price(budget) for release in self.new}
        self._unpriced = [release for release, price in prices.items() if price is None]
        self._totals = spend_totals(
            ledger.db, budget, [(r, price) for r, price in prices.items() if price]
        )

    @property
    def refusal(self) -> str | None:
        """Why the budget cannot pay for the new releases, or None if it can."""
        budget = self._budget
        if self._unpriced:
            advice = "state its cost as ApproxDP or PureDP, or budget with ZCDP.within(...)"
            if isinstance(budget, PureDP):
                advice = "write mechanism='laplace', or state its cost as PureDP"
            return f"{self._unpriced[0]!r} has no finite price in a budget of {budget}; {advice}"
        if within_budget(self._totals, budget):
            return None
        remaining = self._remaining(paid=False)
        if self.warning is not None:
            return f"{self.warning}, which the remaining {remaining} cannot pay for"
        names = " and ".join(abridged(map(repr, self.new), 2))
        loss = format_loss(budget, [total.after for total in self._totals])
        return (
            f"releasing {names} would bring one person's loss to {loss}, over the budget of "
            f"{budget}, of which {remaining} remains; lower the cost, or reuse an earlier release"
        )

    def _remaining(self, *, paid: bool) -> Cost:
        return remaining_budget(
            self._budget, [total.after if paid else total.before for total in self._totals]
        )

    @property
    def plan(self) -> Plan:
        new, replayed = tuple(map(repr, self.new)), tuple(map(repr, self.recorded))
        shares = tuple((repr(r), r.share) for r in (*self.new, *self.recorded) if r.share)
        remaining = self._remaining(paid=not self.refusal)
        return Plan(new, replayed, loss_of(self.new), remaining, self.refusal, shares, self.warning)

    def pay(self) -> None:
        for total in self._totals:
            total.commit()


def _reallocation_warning(ledger: Transaction, allocated: list[Release]) -> str | None:
    """A warning if `allocate` gave new costs to statistics that the ledger already holds."""
    if not allocated:
        return None
    known = set()
    for record in ledger.select("kind = 'release'"):
        # A statistic that is tuned to its cost has a new digest at a new cost, but the same text.
        body = record.body
        known |= {body["query"][-1]["statistic"]["node"], body["text"].rpartition(".private(")[0]}
    repeated = [each for each in allocated if known & {each.statistic.digest, repr(each.statistic)}]
    if not repeated:
        return None
    return (
        "keep the earlier questions, weights and total as they were, and pay for a new question "
        "separately, with a cost of its own. The shares have changed since an earlier run, so "
        f"{counted(len(repeated), 'release')} that the ledger already holds would be drawn and "
        "charged again"
    )


def _check_unit(ledger: Transaction, unit: str | None) -> None:
    earlier = ledger.latest("release")
    if earlier is not None and (theirs := earlier.body["unit"]) != unit:
        raise InvalidComposition(
            f"this ledger protects unit={theirs!r}, and a loss for unit={unit!r} cannot be added "
            "to it; give every dataset the same unit"
        )
