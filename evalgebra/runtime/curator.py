"""The one path from data to a released value: plan, refuse, tally, add noise, record."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np

from evalgebra.algebra.questions import Question
from evalgebra.algebra.releases import FunctionFailed, Observed, Release
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.data.requests import Tallies
from evalgebra.errors import BudgetExceeded, DataError, EvalgebraError, LedgerError
from evalgebra.ledger import records
from evalgebra.ledger.function_identity import check_unchanged
from evalgebra.ledger.pending_charge import PendingCharge
from evalgebra.ledger.records import Outcome
from evalgebra.ledger.storage import Ledger, Transaction
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import NoiseSource, SeededNoise, add_noise
from evalgebra.runtime.batch_files import BatchFiles
from evalgebra.runtime.exact_statistics import Data, compute, exact_values, outdated, read_tallies
from evalgebra.stats.arrays import Floats, floats
from evalgebra.tables.diagnostics.warnings import (
    Diagnostic,
    collect_diagnostics,
    current_diagnostics,
)

T = TypeVar("T")


def releases_of(questions: Sequence[Question[Result]]) -> list[Release]:
    return list(dict.fromkeys(release for question in questions for release in question.releases))


def _with_noise(exact: Mapping[Release, Floats], source: NoiseSource) -> dict[Release, Floats]:
    pairs = [
        pair for r, vector in exact.items() for pair in zip(vector, r.coordinates, strict=True)
    ]
    tempered = [coordinate.power * value for value, coordinate in pairs]
    drawn = iter(add_noise(source, tempered, [coordinate.noise for _, coordinate in pairs]))
    return {each: floats([next(drawn) for _ in each.coordinates]) for each in exact}


def simulate_releases(
    releases: Iterable[Release], exact: Observed, source: SeededNoise
) -> Observed:
    """What releasing exact statistics of synthetic data would show. Nothing is recorded."""
    noisy = _with_noise({each: exact[each.statistic].values for each in releases}, source)
    return {each: each.observe(vector) for each, vector in noisy.items()}


class CountCheck(NamedTuple):
    """A tally that is read in the same pass and never released, to check the table by its total."""

    tally: Release
    least: float
    diagnostic: Diagnostic
    counted: slice = slice(None)
    """The coordinates that make up the total."""


class Curator:
    def __init__(
        self,
        budget: Cost,
        path: str | os.PathLike[str] | None,
        noise: NoiseSource,
        on_diagnostics: Callable[[Sequence[Diagnostic]], None],
    ) -> None:
        """``on_diagnostics`` hears the doubts about a run's data before any charge, and
        may raise."""
        self.budget, self._noise, self.on_diagnostics = budget, noise, on_diagnostics
        self.batch_files = BatchFiles()
        self.simulated = isinstance(noise, SeededNoise)
        self.ledger = Ledger(path, records.opening_body(budget, self.simulated))
        with self.ledger.transaction(write=False) as ledger:
            recorded, simulated = records.read_opening(ledger)
            unspent = ledger.latest("release") is None
        if recorded != budget:
            advice = ". It holds no release yet, so it can also be deleted" if unspent else ""
            raise LedgerError(
                f"the ledger {path} has the budget {recorded}, and a budget cannot be changed; "
                f"open it with that one, not {budget}{advice}"
            )
        if simulated != self.simulated:
            raise LedgerError(
                f"the ledger {path} holds {'simulated' if simulated else 'real'} releases, and "
                "seeded noise never shares a ledger with real noise; use another file"
            )

    def price(self, ledger: Transaction, releases: Collection[Release]) -> PendingCharge:
        """A policy adds its refusals here and in `read`."""
        return PendingCharge(ledger, self.budget, releases)

    def read(self, releases: Collection[Release], data: Data) -> Tallies:
        return read_tallies([each.statistic for each in releases], data)

    def release(
        self,
        questions: Sequence[Question[Result]],
        data: Data,
        finish: Callable[[Transaction, list[Origin]], T],
        witnesses: Sequence[CountCheck] = (),
    ) -> T:
        """Release all that the questions need, or nothing.

        ``finish`` turns the released values into results and records them. Its value is returned
        only after the charge, the releases and its own records have been committed together.
        """
        releases = releases_of(questions)
        check_unchanged(releases)
        with self.ledger.transaction(write=False) as ledger:
            charge = self.price(ledger, releases)
        if charge.refusal is not None:
            self._refuse(charge)

        files = self.batch_files.check(data, DataError) if charge.new else []
        # The caller's NumPy settings could turn an underflow into an error on some tables only.
        with np.errstate(all="ignore"):
            # Reading can be slow, so it holds no lock, and the charge is drawn up again afterwards.
            with collect_diagnostics() as raised:
                tallies = self._witnessed(charge.new, data, witnesses)
            self.on_diagnostics([*raised, *outdated(charge.recorded, data)])
            exact = {each: compute(each.statistic, tallies, self._noise) for each in charge.new}
            with self.ledger.transaction(write=True) as ledger:
                charge = self.price(ledger, releases)
                failure: Exception | None = None
                if charge.refusal is None:
                    outcomes = self._record(ledger, charge, exact)
                    self.batch_files.keep(files)
                    try:
                        origins = [self._origin(q, ledger, charge, outcomes) for q in questions]
                        return finish(ledger, origins)
                    except sqlite3.Error:
                        raise
                    except Exception as error:
                        # A failure now can depend on the data, so it does not undo the charge.
                        ledger.append("run", records.run_body(questions, None))
                        failure = error
        if failure is None:
            self._refuse(charge)
        if not isinstance(failure, FunctionFailed):
            raise failure
        raise EvalgebraError(
            f"{failure}. That depends on the data, so the release stands charged; "
            "make the function safe on any table, the empty one too, and try it on synthetic data"
        )

    def _witnessed(
        self, new: Collection[Release], data: Data, witnesses: Sequence[CountCheck]
    ) -> Tallies:
        if not new:
            return self.read(new, data)
        tallies = self.read([*new, *(each.tally for each in witnesses)], data)
        for tally, least, diagnostic, counted in witnesses:
            (seen,) = exact_values([tally.statistic], tallies, self._noise).values()
            if seen.values[counted].sum() < least:
                current_diagnostics().append(diagnostic)
        return tallies

    def _record(
        self, ledger: Transaction, charge: PendingCharge, exact: dict[Release, Outcome]
    ) -> dict[Release, Outcome]:
        outcomes = {
            each: records.read_outcome(record, each) for each, record in charge.recorded.items()
        }
        vectors = {r: v for r in charge.new if not isinstance(v := exact[r], FunctionFailed)}
        drawn = _with_noise(vectors, self._noise)
        for each in charge.new:
            # Only a failure has no draw.
            outcomes[each] = drawn[each] if each in vectors else exact[each]
            body = records.release_body(each, self.budget, outcomes[each])
            ledger.append("release", body, each.digest)
        charge.pay()
        return outcomes

    def _origin(
        self,
        question: Question[Result],
        ledger: Transaction,
        charge: PendingCharge,
        outcomes: dict[Release, Outcome],
    ) -> Origin:
        replayed = all(release in charge.recorded for release in question.releases)
        days = tuple(charge.recorded.get(release, ledger).day for release in question.releases)
        observed = records.observed(question, outcomes)
        return Origin(question, observed, replayed, self.simulated, days)

    def _refuse(self, charge: PendingCharge) -> NoReturn:
        with self.ledger.transaction(write=True) as ledger:
            ledger.append(
                "refusal", {"releases": list(map(repr, charge.new)), "reason": charge.refusal}
            )
        raise BudgetExceeded(charge.refusal)
