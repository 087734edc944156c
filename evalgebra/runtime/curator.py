"""The one path from data to a released value: plan, refuse, tally, add noise, record."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn, TypeVar

import numpy as np

from evalgebra.algebra.questions import Question
from evalgebra.algebra.releases import FunctionFailed, Observed, Release
from evalgebra.algebra.results import Origin, Result
from evalgebra.errors import BudgetExceeded, EvalgebraError, LedgerError
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import NoiseSource, SeededNoise, add_noise
from evalgebra.runtime import records
from evalgebra.runtime.binding import Data, compute, read
from evalgebra.runtime.ledger import Ledger, Transaction
from evalgebra.runtime.plan import Bill
from evalgebra.runtime.records import Outcome
from evalgebra.stats.arrays import Floats, floats

T = TypeVar("T")


def releases_of(questions: Sequence[Question[Result]]) -> list[Release]:
    return list(dict.fromkeys(release for question in questions for release in question.releases))


def with_noise(release: Release, exact: Floats, source: NoiseSource) -> Floats:
    pairs = zip(exact.tolist(), release.coordinates, strict=True)
    return floats([add_noise(source, each.power * value, each.noise) for value, each in pairs])


def simulate(releases: Iterable[Release], exact: Observed, source: SeededNoise) -> Observed:
    """What releasing exact statistics of synthetic data would show. Nothing is recorded."""
    return {r: r.observe(with_noise(r, exact[r.statistic].values, source)) for r in releases}


class Curator:
    def __init__(
        self, budget: Cost, path: str | os.PathLike[str] | None, noise: NoiseSource
    ) -> None:
        self.budget, self._noise = budget, noise
        self.simulated = isinstance(noise, SeededNoise)
        self.ledger = Ledger(path, records.opening_body(budget, self.simulated))
        with self.ledger.transaction(write=False) as ledger:
            recorded, simulated = records.read_opening(ledger)
        if recorded != budget:
            raise LedgerError(
                f"the ledger {path} has the budget {recorded}, and a budget cannot be changed; "
                f"open it with that one, not {budget}"
            )
        if simulated != self.simulated:
            raise LedgerError(
                f"the ledger {path} holds {'simulated' if simulated else 'real'} releases, and "
                "seeded noise never shares a ledger with real noise; use another file"
            )

    def release(
        self,
        questions: Sequence[Question[Result]],
        data: Data,
        finish: Callable[[Transaction, list[Origin]], T],
    ) -> T:
        """Release all that the questions need, or nothing.

        ``finish`` turns the released values into results and records them. Its value is returned
        only after the charge, the releases and its own records have been committed together.
        """
        releases = releases_of(questions)
        for release in releases:
            release.statistic.check_unchanged()
        with self.ledger.transaction(write=False) as ledger:
            bill = Bill(ledger, self.budget, releases)
        if bill.refusal is not None:
            self._refuse(bill)

        # The caller's NumPy settings could turn an underflow into an error on some tables only.
        with np.errstate(all="ignore"):
            # Reading can be slow, so it holds no lock, and the bill is drawn up again afterwards.
            tallies = read([each.statistic for each in bill.new], data)
            exact = {each: compute(each.statistic, tallies, self._noise) for each in bill.new}
            with self.ledger.transaction(write=True) as ledger:
                bill = Bill(ledger, self.budget, releases)
                if bill.refusal is None:
                    outcomes = self._record(ledger, bill, exact)
                    try:
                        return finish(ledger, [self._origin(q, bill, outcomes) for q in questions])
                    except sqlite3.Error:
                        raise
                    except Exception as error:
                        # A failure now can depend on the data, so it does not undo the charge.
                        ledger.append("run", records.run_body(questions, None))
                        failure = error
        if bill.refusal is not None:
            self._refuse(bill)
        if not isinstance(failure, FunctionFailed):
            raise failure
        raise EvalgebraError(
            f"{failure}. That depends on the data, so the release stands charged; "
            "make the function safe on any table, the empty one too, and try it on synthetic data"
        )

    def _record(
        self, ledger: Transaction, bill: Bill, exact: dict[Release, Outcome]
    ) -> dict[Release, Outcome]:
        outcomes = {
            each: records.read_outcome(record, each) for each, record in bill.recorded.items()
        }
        for each in bill.new:
            value = exact[each]
            outcomes[each] = (
                value if isinstance(value, FunctionFailed) else with_noise(each, value, self._noise)
            )
            ledger.append(
                "release", records.release_body(each, self.budget, outcomes[each]), each.digest
            )
        bill.pay()
        return outcomes

    def _origin(
        self, question: Question[Result], bill: Bill, outcomes: dict[Release, Outcome]
    ) -> Origin:
        replayed = all(release in bill.recorded for release in question.releases)
        return Origin(question, records.observed(question, outcomes), replayed, self.simulated)

    def _refuse(self, bill: Bill) -> NoReturn:
        with self.ledger.transaction(write=True) as ledger:
            ledger.append(
                "refusal", {"releases": list(map(repr, bill.new)), "reason": bill.refusal}
            )
        raise BudgetExceeded(bill.refusal)
