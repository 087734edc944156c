"""The only path from data to a released value.

A run is priced (its cost is computed), and refused if the budget cannot pay. Otherwise the data is
tallied, noise is added, and the releases and their charge are committed before anything returns.
"""

from __future__ import annotations

import functools
import os
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NoReturn, TypeVar

import numpy as np

from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.releases import FunctionFailed, Release, Statistic
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requested_sums import Request, Tallies, slice_of
from evalgebra.errors import BudgetExceeded, DataError
from evalgebra.ledger import records
from evalgebra.ledger.function_identity import check_unchanged
from evalgebra.ledger.pending_charge import PendingCharge
from evalgebra.ledger.records import VectorOrFailure
from evalgebra.ledger.storage import Ledger, Transaction
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import NoiseSource, SeededNoise, add_noise, assign_blocks
from evalgebra.runtime.data_binding import BatchFiles, Data
from evalgebra.runtime.diagnostics import CountCheck, changed_files, failed_checks, with_advice
from evalgebra.stats.arrays import Floats, floats
from evalgebra.tables.diagnostics.warnings import Diagnostic, collect_diagnostics
from evalgebra.tables.tally import tally

T = TypeVar("T")


def releases_of(questions: Sequence[Question[Result]]) -> list[Release]:
    return list(dict.fromkeys(release for question in questions for release in question.releases))


def read_tallies(statistics: Iterable[Statistic], data: Data) -> Tallies:
    """Answer every request, with one pass over each table."""
    tables: defaultdict[Dataset, dict[Request, None]] = defaultdict(dict)
    for statistic in statistics:
        for request in statistic.requests:
            tables[table_of(slice_of(request))][request] = None
    for table in tables:
        if table not in data:
            raise DataError(f"no data is bound to {table!r}; pass {{{table!r}: table}} as the data")
    tallies: dict[Request, Floats] = {}
    for table, requests in tables.items():
        tallies |= tally(data[table], list(requests))
    return tallies


def compute_exact(
    statistic: Statistic, tallies: Tallies, noise_source: NoiseSource
) -> VectorOrFailure:
    try:
        return statistic.compute(tallies, functools.partial(assign_blocks, noise_source))
    except FunctionFailed as failure:
        # The original exception's traceback holds the data, so only its message is kept.
        return FunctionFailed(str(failure))


def with_noise(exact: Mapping[Release, Floats], noise_source: NoiseSource) -> dict[Release, Floats]:
    """Temper each coordinate of each release, and add independent noise to it."""
    tempered, noises = [], []
    for release, vector in exact.items():
        for value, coordinate in zip(vector, release.coordinates, strict=True):
            tempered.append(coordinate.power * value)
            noises.append(coordinate.noise)
    noisy = iter(add_noise(noise_source, tempered, noises))
    return {each: floats([next(noisy) for _ in each.coordinates]) for each in exact}


class Curator:
    """The trusted curator, which alone sees exact statistics and draws real noise."""

    def __init__(
        self,
        budget: Cost,
        path: str | os.PathLike[str] | None,
        noise: NoiseSource,
        on_diagnostics: Callable[[Sequence[Diagnostic]], None],
    ) -> None:
        """``on_diagnostics`` receives a run's data warnings before any charge, and may raise."""
        self.budget, self._noise, self.on_diagnostics = budget, noise, on_diagnostics
        self.batch_files = BatchFiles()
        self.simulated = isinstance(noise, SeededNoise)
        self.ledger = Ledger(path, records.first_record_body(budget, self.simulated))
        with self.ledger.transaction(write=False) as ledger:
            records.check_first_record(ledger, budget, self.simulated, path)

    def price(self, ledger: Transaction, releases: Collection[Release]) -> PendingCharge:
        """What the releases would cost. A policy is enforced by overriding this and `read`."""
        return PendingCharge(ledger, self.budget, releases)

    def read(self, releases: Collection[Release], data: Data) -> Tallies:
        return read_tallies([each.statistic for each in releases], data)

    def release(
        self,
        questions: Sequence[Question[Result]],
        data: Data,
        finish: Callable[[Transaction, list[Origin]], T],
        checks: Sequence[CountCheck] = (),
    ) -> T:
        """Make every release that the questions need, or none of them.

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
        # Under the caller's NumPy settings an underflow could raise, which would reveal data.
        with np.errstate(all="ignore"):
            # Reading can be slow, so it holds no lock, and the run is priced again afterwards.
            exact = self._exact_statistics(charge, data, checks)
            with self.ledger.transaction(write=True) as ledger:
                charge = self.price(ledger, releases)
                failure: Exception | None = None
                if charge.refusal is None:
                    outputs = self._record(ledger, charge, exact)
                    self.batch_files.remember(files)
                    try:
                        origins = [self._origin(q, ledger, charge, outputs) for q in questions]
                        return finish(ledger, origins)
                    except sqlite3.Error:
                        raise
                    except Exception as error:
                        # A failure now can depend on the data, so it does not undo the charge.
                        ledger.append("run", records.run_body(questions, None))
                        failure = error
        if failure is None:
            self._refuse(charge)
        raise with_advice(failure)

    def _exact_statistics(
        self, charge: PendingCharge, data: Data, checks: Sequence[CountCheck]
    ) -> dict[Release, VectorOrFailure]:
        checks = checks if charge.new else ()
        with collect_diagnostics() as diagnostics:
            tallies = self.read([*charge.new, *(check.tally for check in checks)], data)
        diagnostics += failed_checks(checks, tallies)
        if charge.warning is not None:
            diagnostics.append(Diagnostic(charge.warning, about="shares"))
        self.on_diagnostics([*diagnostics, *changed_files(charge.recorded, data)])
        return {each: compute_exact(each.statistic, tallies, self._noise) for each in charge.new}

    def _record(
        self, ledger: Transaction, charge: PendingCharge, exact: dict[Release, VectorOrFailure]
    ) -> dict[Release, VectorOrFailure]:
        outputs = {
            each: records.read_output(record, each) for each, record in charge.recorded.items()
        }
        vectors = {r: v for r in charge.new if not isinstance(v := exact[r], FunctionFailed)}
        noisy = with_noise(vectors, self._noise)
        for each in charge.new:
            # A release has no vector only if the caller's function failed.
            outputs[each] = noisy[each] if each in vectors else exact[each]
            body = records.release_body(each, self.budget, outputs[each])
            ledger.append("release", body, each.digest)
        charge.pay()
        return outputs

    def _origin(
        self,
        question: Question[Result],
        ledger: Transaction,
        charge: PendingCharge,
        outputs: dict[Release, VectorOrFailure],
    ) -> Origin:
        replayed = all(release in charge.recorded for release in question.releases)
        # A replayed release has the day of its record, and a new one that of this transaction.
        days = tuple(charge.recorded.get(release, ledger).day for release in question.releases)
        observed = records.observed(question, outputs)
        return Origin(question, observed, replayed, self.simulated, days)

    def _refuse(self, charge: PendingCharge) -> NoReturn:
        with self.ledger.transaction(write=True) as ledger:
            ledger.append("refusal", records.refusal_body(charge.new, charge.refusal))
        raise BudgetExceeded(charge.refusal)
