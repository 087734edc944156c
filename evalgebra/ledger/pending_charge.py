"""Price a run against the ledger, without data, and refuse it if the budget cannot pay."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Sequence
from fractions import Fraction

from evalgebra.algebra.question_nodes import unit_of
from evalgebra.algebra.releases import Release, loss_of
from evalgebra.errors import InvalidComposition
from evalgebra.ledger.plan import Plan, changed_shares, no_finite_price, over_budget
from evalgebra.ledger.spend_index import SpendTotal
from evalgebra.ledger.storage import Record, Transaction
from evalgebra.privacy.costs import Cost, amounts, remaining_budget


def spend_totals(
    db: sqlite3.Connection, budget: Cost, priced: Iterable[tuple[Release, Sequence[Fraction]]] = ()
) -> list[SpendTotal]:
    """One total for each parameter of the budget that adds up (ε, δ or ρ), with these releases."""
    charges = [(region, price) for release, price in priced for region in release.charged]
    return [
        SpendTotal(db, number, [(region, price[number]) for region, price in charges])
        for number in range(len(amounts(budget)))
    ]


def within_budget(totals: Sequence[SpendTotal], budget: Cost) -> bool:
    return all(total.after <= limit for total, limit in zip(totals, amounts(budget), strict=True))


def unspent(db: sqlite3.Connection, budget: Cost) -> Cost:
    return remaining_budget(budget, [total.before for total in spend_totals(db, budget)])


class PendingCharge:
    """The releases of one run, priced against the ledger as it stands in one transaction."""

    def __init__(self, ledger: Transaction, budget: Cost, releases: Iterable[Release]) -> None:
        self._budget = budget
        stored = {release: ledger.find("release", release.digest) for release in releases}
        self.recorded: dict[Release, Record] = {r: record for r, record in stored.items() if record}
        self.new = [release for release, record in stored.items() if record is None]
        if self.new:
            _check_unit(ledger, unit_of(self.new))
        repeated = _already_released(ledger, [each for each in self.new if each.share])
        self.warning = changed_shares(len(repeated)) if repeated else None
        prices = {release: release.calibration.price(budget) for release in self.new}
        self._unpriced = [release for release, price in prices.items() if price is None]
        self._totals = spend_totals(
            ledger.db, budget, [(r, price) for r, price in prices.items() if price]
        )

    @property
    def refusal(self) -> str | None:
        """Why the budget cannot pay for the new releases, or None if it can."""
        if self._unpriced:
            return no_finite_price(self._unpriced[0], self._budget)
        if within_budget(self._totals, self._budget):
            return None
        after = [total.after for total in self._totals]
        remaining = self._remaining(paid=False)
        if self.warning is not None:
            return f"{self.warning}, which the remaining {remaining} cannot pay for"
        return over_budget(self.new, after, self._budget, remaining)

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


def _already_released(ledger: Transaction, releases: list[Release]) -> list[Release]:
    """Those of the releases whose statistics the ledger already holds, at any cost."""
    if not releases:
        return []
    known = set()
    for record in ledger.select("kind = 'release'"):
        # A statistic that is tuned to its cost has a new digest at a new cost, but the same text.
        body = record.body
        known |= {body["query"][-1]["statistic"]["node"], body["text"].rpartition(".private(")[0]}
    return [each for each in releases if known & {each.statistic.digest, repr(each.statistic)}]


def _check_unit(ledger: Transaction, unit: str | None) -> None:
    earlier = ledger.latest("release")
    if earlier is not None and (theirs := earlier.body["unit"]) != unit:
        raise InvalidComposition(
            f"this ledger protects unit={theirs!r}, and a loss for unit={unit!r} cannot be added "
            "to it; give every dataset the same unit"
        )
