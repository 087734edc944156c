"""Audit a ledger's releases: the noise and the charge of each, and the total spend."""

from __future__ import annotations

import datetime as dt
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

from evalgebra.algebra.codec import Json
from evalgebra.algebra.releases import FunctionFailed, Release
from evalgebra.families.user.arguments import user_statistics_in
from evalgebra.ledger import records
from evalgebra.ledger.audit_findings import Findings, Mismatch, load_query, require
from evalgebra.ledger.pending_charge import spend_totals, within_budget
from evalgebra.ledger.records import Outcome
from evalgebra.ledger.spend_index import INDEX_TABLES
from evalgebra.ledger.storage import Record
from evalgebra.ledger.tolerances import agrees
from evalgebra.privacy.costs import Cost, remaining_budget


class ReleaseAudit:
    def __init__(self, index: sqlite3.Connection, findings: Findings) -> None:
        """``index`` is an empty spend index, which is rebuilt from the releases."""
        self._index, self._findings = index, findings
        self._uncharged: list[tuple[Release, list[Fraction]]] = []
        self._used: set[Release] = set()
        self.budget: Cost | None = None
        self.simulated = False
        self.units: set[str | None] = set()
        self.outcomes: dict[Release, Outcome] = {}
        self.days: dict[Release, dt.date] = {}

    def _known_budget(self) -> Cost:
        if self.budget is None:
            raise Mismatch("no sound record of the budget comes before it")
        return self.budget

    def check_release(self, record: Record, body: Json) -> None:
        release = load_query(body["query"], Release)
        require(record.key == release.digest, "its key is not the digest of its query")
        require(release not in self.outcomes, f"{release!r} was drawn a second time")
        expected = records.implied_fields(release, self._known_budget())
        charge = [Fraction(amount) for amount in body["charge"]]
        price = [Fraction(amount) for amount in expected.pop("charge")]
        self.outcomes[release] = outcome = records.read_outcome(record, release)
        self.days[release] = record.day
        self.units.add(expected["unit"])
        for field, value in expected.items():
            require(agrees(body[field], value), f"its {field} is not what its query implies")
        close = all(math.isclose(a, b, rel_tol=1e-9) for a, b in zip(charge, price, strict=True))
        require(price and close, "its charge is not what its query implies")
        self._uncharged.append((release, charge))
        if isinstance(outcome, FunctionFailed):
            require(
                str(outcome) in (each.failure for each in user_statistics_in(release)),
                "it records a failure that its query cannot have",
            )
            self._findings.notices.append(
                f"record {record.number} was charged and gave no value: {outcome}"
            )
        else:
            numeric = all(type(value) is float for value in body["noisy"])
            require(
                numeric and len(outcome) == len(release.coordinates),
                "its vector is not one number for each coordinate",
            )

    def charge_run(self) -> None:
        """Charge the releases of one run together, as the evaluator did."""
        uncharged, self._uncharged = self._uncharged, []
        if uncharged:
            totals = spend_totals(self._index, self._known_budget(), uncharged)
            for total in totals:
                total.commit()
            require(within_budget(totals, self._known_budget()), "it goes over the budget")

    def use(self, releases: Sequence[Release]) -> None:
        require(all(each in self.outcomes for each in releases), "it uses an unrecorded release")
        self._used.update(releases)

    def check_complete(self) -> None:
        if self._uncharged:
            self.charge_run()
            self._findings.problems.append("the ledger ends with a release that belongs to no run")
        require(self.budget is not None, "it has no budget")
        require(self._used >= self.outcomes.keys(), "it holds a release that no run asked for")

    def check_index(self, stored: sqlite3.Connection) -> None:
        for table in INDEX_TABLES:
            query = f"SELECT * FROM {table}"
            same = set(stored.execute(query)) == set(self._index.execute(query))
            require(same, f"its index of {table} does not follow from its releases")

    def remaining(self) -> Cost | None:
        if self.budget is None:
            return None
        totals = spend_totals(self._index, self.budget)
        return remaining_budget(self.budget, [total.before for total in totals])

    def cautions(self) -> Iterator[str]:
        draws: defaultdict[str, list[Release]] = defaultdict(list)
        for release in self.outcomes:
            draws[repr(release.statistic)].append(release)
        for query, releases in draws.items():
            if len(releases) > 1:
                yield f"{query} was drawn {len(releases):,} times; picking the best is not valid"
            if not releases[0].statistic.proved:
                yield f"the sensitivity of {query} was declared by the caller, and is not proved"
