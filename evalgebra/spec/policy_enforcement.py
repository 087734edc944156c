"""A run under a policy. It takes the curator's one path, and only adds refusals to it."""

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
    """Leave out what only some studies would raise, such as a monitor's count of its old rows."""
    return [
        diagnostic for diagnostic in raised if diagnostic.about in ("codebook", "table", "replay")
    ]


def warn_and_refuse(raised: Sequence[Diagnostic]) -> None:
    """Strictness whose error may be passed on: the reasons go to the custodian, as warnings."""
    warn(raised)
    if any(diagnostic.about != "replay" for diagnostic in raised):
        raise DataError("the run is strict and has warnings, so nothing was charged")


class CappedBill(PendingCharge):
    def __init__(
        self, ledger: Transaction, budget: Cost, releases: Collection[Release], cap: Cost
    ) -> None:
        super().__init__(ledger, budget, releases)
        self._cap = cap

    @functools.cached_property
    def refusal(self) -> str | None:
        if refusal := super().refusal:
            return refusal
        # The cap is a budget that each run starts afresh.
        with Ledger(None, records.opening_body(self._cap, False)).transaction(write=False) as empty:
            if PendingCharge(empty, self._cap, self.new).refusal is None:
                return None
        return (
            f"this run would cost {loss_of(self.new)}, which the policy's cap of {self._cap} for "
            "one run does not cover; ask for less, with costs in the measure of the cap"
        )


class PolicyCurator(Curator):
    """Whether a run fails on a table, and what it warns of, does not depend on what is asked.

    The codebook alone parses the cells, and the requests are computed from those typed values.
    """

    def __init__(
        self,
        policy: PolicyRules,
        data: Data,
        ledger: os.PathLike[str] | None,
        noise: NoiseSource,
        strict: bool,
    ) -> None:
        settle = warn_and_refuse if strict else warn
        super().__init__(policy.budget, ledger, noise, lambda raised: settle(for_any_study(raised)))
        self._policy, self.data = policy, data

    def price(self, ledger: Transaction, releases: Collection[Release]) -> PendingCharge:
        try:
            check_releases(self._policy, releases)
        except ValueError as error:
            raise SpecError(str(error)) from None
        if self._policy.cap is None:
            return super().price(ledger, releases)
        return CappedBill(ledger, self.budget, releases, self._policy.cap)

    def read(self, releases: Collection[Release], data: Data) -> Tallies:
        tables = requests_by_table(releases)
        try:
            for table in tables:
                self._check_source(table, data)
        except ValueError as error:
            raise SpecError(str(error)) from None
        tallies: dict[Request, Floats] = {}
        for table, requests in tables.items():
            expected, found = codebook_of(self._policy, table).expected, None
            # The error is raised outside the handler, so that it does not carry the one that says
            # which cell is at fault.
            with contextlib.suppress(DataError):
                found = tally_by_codebook(data[table], table, requests, expected)
            if found is None:
                raise DataError(
                    f"{slice_name(table)} cannot be read as the policy describes it, for "
                    "any study; "
                    "nothing was charged, and `evalgebra inspect --policy` tells the custodian why"
                )
            tallies |= found
        return tallies

    def _check_source(self, table: Dataset, data: Data) -> None:
        """The data is the policy's, or a batch that the custodian has handed to a monitor."""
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
    def __init__(self, guard: PolicyCurator) -> None:
        self._data, self._curator = dict(guard.data), guard
