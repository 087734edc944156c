"""The curator (which reads the data and adds the noise) for runs that must obey a policy."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Collection, Sequence

from evalgebra.algebra.releases import Release, loss_of
from evalgebra.data.dataset import Dataset, slice_name
from evalgebra.data.requests import Request, Tallies
from evalgebra.errors import DataError, SpecError
from evalgebra.ledger import records
from evalgebra.ledger.pending_charge import PendingCharge
from evalgebra.ledger.storage import Ledger, Transaction
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import NoiseSource
from evalgebra.runtime.curator import Curator
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.runtime.exact_statistics import Data, refuse_repeated_files
from evalgebra.spec.policy_rules import PolicyRules, check_releases, codebook_of, requests_by_table
from evalgebra.stats.arrays import Floats
from evalgebra.tables.backends import as_file
from evalgebra.tables.codebook import tally_by_codebook
from evalgebra.tables.diagnostics.warnings import Diagnostic, warn
from evalgebra.tables.sources import DataSource


def for_any_study(raised: Sequence[Diagnostic]) -> list[Diagnostic]:
    """Drop the diagnostics that depend on the study, such as a monitor's count of old rows."""
    return [each for each in raised if each.about in ("codebook", "table", "replay", "shares")]


def warn_and_refuse(raised: Sequence[Diagnostic]) -> None:
    """Warn, and stop a strict run. The error omits the reasons, so an analyst may see it."""
    warn(raised)
    if any(diagnostic.about != "replay" for diagnostic in raised):
        raise DataError("the run is strict and has warnings, so nothing was charged")


class CappedCharge(PendingCharge):
    """A charge that also refuses a run that would cost more than the policy's cap for one run."""

    def __init__(
        self, ledger: Transaction, budget: Cost, releases: Collection[Release], cap: Cost
    ) -> None:
        super().__init__(ledger, budget, releases)
        self._cap = cap

    @functools.cached_property
    def refusal(self) -> str | None:
        if refusal := super().refusal:
            return refusal
        # The cap is checked as the budget of an empty ledger.
        with Ledger(None, records.opening_body(self._cap, False)).transaction(write=False) as empty:
            if PendingCharge(empty, self._cap, self.new).refusal is None:
                return None
        return (
            f"this run would cost {loss_of(self.new)}, which the policy's cap of {self._cap} for "
            "one run does not cover; ask for less, with costs in the measure of the cap"
        )


class PolicyCurator(Curator):
    """A curator whose errors and warnings about a table are the same for every study.

    The codebook alone parses the raw values, and the requests are computed from the parsed ones.
    """

    def __init__(
        self,
        policy: PolicyRules,
        data: Data,
        ledger: os.PathLike[str] | None,
        noise: NoiseSource,
        strict: bool,
    ) -> None:
        report = warn_and_refuse if strict else warn
        super().__init__(policy.budget, ledger, noise, lambda raised: report(for_any_study(raised)))
        self._policy, self.data = policy, data

    def price(self, ledger: Transaction, releases: Collection[Release]) -> PendingCharge:
        try:
            check_releases(self._policy, releases)
        except ValueError as error:
            raise SpecError(str(error)) from None
        if self._policy.cap is None:
            return super().price(ledger, releases)
        return CappedCharge(ledger, self.budget, releases, self._policy.cap)

    def read(self, releases: Collection[Release], data: Data) -> Tallies:
        tables = requests_by_table(releases)
        try:
            for table in tables:
                self._check_source(table, data)
        except ValueError as error:
            raise SpecError(str(error)) from None
        tallies: dict[Request, Floats] = {}
        for table, requests in tables.items():
            expected, table_tallies = codebook_of(self._policy, table).expected, None
            # The original error names the faulty value. The new error is raised outside any
            # handler, so that Python does not chain the original to it.
            with contextlib.suppress(DataError):
                table_tallies = tally_by_codebook(data[table], table, requests, expected)
            if table_tallies is None:
                raise DataError(
                    f"{slice_name(table)} cannot be read as the policy describes it, for "
                    "any study; "
                    "nothing was charged, and `evalgebra inspect --policy` tells the custodian why"
                )
            tallies |= table_tallies
        return tallies

    def _check_source(self, table: Dataset, data: Data) -> None:
        """Accept only the policy's own data, or a batch that the custodian gives to a monitor."""
        if table not in data:
            self._policy._holdings[table.name].listed(table)
        elif data[table] is not self.data.get(table):
            if self.simulated:  # a rehearsal, in which every table is synthetic
                return
            if table in self.data and not _same_file(data[table], self.data[table]):
                raise ValueError(
                    f"the policy has another file for {slice_name(table)}; give that one"
                )
            refuse_repeated_files({**self.data, table: data[table]})


def _same_file(*sources: DataSource) -> bool:
    a, b = map(as_file, sources)
    return a is not None and b is not None and os.path.realpath(a.path) == os.path.realpath(b.path)


class PolicyEvaluator(Evaluator):
    def __init__(self, curator: PolicyCurator) -> None:
        self._data, self._curator = dict(curator.data), curator
