"""The public `Policy` class, and the curator that holds every run to a policy's rules.

A curator is the part of an evaluator that prices releases, reads the data and adds the noise.
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.releases import Release, loss_of
from evalgebra.data.dataset import Dataset, slice_name, table_of
from evalgebra.data.requested_sums import Request, Tallies, slice_of
from evalgebra.errors import DataError, SpecError
from evalgebra.ledger import records
from evalgebra.ledger.pending_charge import PendingCharge
from evalgebra.ledger.storage import Ledger, Transaction
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import NoiseSource, SecureNoise, SeededNoise
from evalgebra.runtime.curator import Curator
from evalgebra.runtime.data_binding import Data, refuse_repeated_files
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.codebook import Codebook
from evalgebra.spec.data_files import DatasetFiles, FileSource, absolute_path, all_sources
from evalgebra.spec.parser.policy import read_policy
from evalgebra.spec.parser.study import read_study
from evalgebra.spec.study import Study
from evalgebra.spec.synthetic_tables import synthetic_table
from evalgebra.spec.toml_syntax import read_document, suggestion
from evalgebra.stats.arrays import Floats
from evalgebra.tables.backends import as_file
from evalgebra.tables.codebook import tally_by_codebook
from evalgebra.tables.diagnostics.warnings import Diagnostic, warn
from evalgebra.tables.sources import DataSource

REHEARSAL_SIZE = 10_000
MAX_SYNTHETIC_VALUES = 100_000_000


@attrs.frozen
class Policy:
    """A custodian's rules: the budget, the ledger, the data and a public codebook.

    No study can change them. Read a policy with `load` and an analyst's study with `study`, and
    then run the study's expressions on `evaluator`.

    Attributes
    ----------
    budget : Cost
        The most privacy loss that any one person may bear, over all studies.
    ledger : pathlib.Path
        The ledger that all studies share.
    cap : Cost or None
        The most that one run may cost, if there is such a limit.
    strict : bool
        True if data that breaks the codebook is always a `DataError`.
    """

    budget: Cost
    ledger: Path
    cap: Cost | None
    strict: bool
    _files: Mapping[str, DatasetFiles]
    _codebooks: Mapping[str, Codebook]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Policy:
        """Read a policy file. Neither the data nor the ledger is opened.

        Parameters
        ----------
        path : str or path-like
            The TOML file.

        Returns
        -------
        Policy
            The policy.

        Raises
        ------
        SpecError
            If the file cannot be read, or has a mistake.
        """
        file = absolute_path(path)
        try:
            return cls(**read_policy(read_document(file, "policy"), file))
        except SpecError as error:
            raise SpecError(f"in the policy {file.name}: {error}") from None

    def study(self, path: str | os.PathLike[str]) -> Study:
        """Read an analyst's study file under these rules. No data is read.

        Parameters
        ----------
        path : str or path-like
            The study's TOML file.

        Returns
        -------
        Study
            The study, whose expressions can be run on `evaluator` or `rehearsal`.

        Raises
        ------
        SpecError
            If the file cannot be read, has a mistake, or breaks the policy.
        """
        file = absolute_path(path)
        return Study(**read_study(read_document(file), file, self))

    def evaluator(self, strict: bool = False) -> Evaluator:
        """Make an evaluator of the policy's data and ledger.

        Parameters
        ----------
        strict : bool, default False
            If this or the policy's own ``strict`` is True, data that breaks the codebook is a
            `DataError`.

        Returns
        -------
        Evaluator
            An evaluator that refuses expressions that break the codebook, and runs over the cap.
        """
        strict = _checks.instance(strict, bool, "strict", "True or False") or self.strict
        return PolicyEvaluator(PolicyCurator(self, self._data, self.ledger, SecureNoise(), strict))

    def rehearsal(self, size: int = REHEARSAL_SIZE) -> Evaluator:
        """Make an evaluator of synthetic tables that follow the codebook, to try a study out.

        The evaluator starts with the whole budget, and touches neither the data nor the ledger.

        Parameters
        ----------
        size : int, default 10000
            The number of people in each synthetic table.

        Returns
        -------
        Evaluator
            An evaluator with the same rules as `evaluator`, which marks its results as simulated.
        """
        columns = sum(len(self._codebooks[table.name].codings) for table in self._data)
        size = _checks.count(size, "size", MAX_SYNTHETIC_VALUES // max(columns, 10))
        return PolicyEvaluator(_RehearsalCurator(self, size))

    @property
    def _data(self) -> dict[Dataset, FileSource]:
        return all_sources(self._files)

    def _check_codebooks(self, releases: Iterable[Release]) -> None:
        for table, requests in requests_by_table(releases).items():
            if table.name not in self._codebooks:
                advice = suggestion(table.name, self._codebooks)
                raise ValueError(f"the policy has no dataset {table.name!r}; {advice}")
            self._codebooks[table.name].check(requests)

    def _check_has_files(self, releases: Iterable[Release]) -> None:
        for table in requests_by_table(releases):
            self._files[table.name].check_has_file(table)


def requests_by_table(releases: Iterable[Release]) -> dict[Dataset, list[Request]]:
    tables: defaultdict[Dataset, dict[Request, None]] = defaultdict(dict)
    for request in (each for release in releases for each in release.statistic.requests):
        tables[table_of(slice_of(request))][request] = None
    return {table: list(requests) for table, requests in tables.items()}


def independent_of_study(raised: Sequence[Diagnostic]) -> list[Diagnostic]:
    """Drop the diagnostics that depend on both data and study, which an analyst could exploit."""
    return [each for each in raised if each.about in ("codebook", "table", "replay", "shares")]


def warn_and_refuse(raised: Sequence[Diagnostic]) -> None:
    """Warn, and stop a strict run. The error omits the reasons, so it is safe for analysts."""
    warn(raised)
    if any(diagnostic.about != "replay" for diagnostic in raised):
        raise DataError("the run is strict and has warnings, so nothing was charged")


class _CappedCharge(PendingCharge):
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
        with Ledger(None, records.first_record_body(self._cap, simulated=False)).transaction(
            write=False
        ) as empty:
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
        policy: Policy,
        data: Data,
        ledger: os.PathLike[str] | None,
        noise: NoiseSource,
        strict: bool,
    ) -> None:
        report = warn_and_refuse if strict else warn
        super().__init__(
            policy.budget, ledger, noise, lambda raised: report(independent_of_study(raised))
        )
        self._policy, self.data = policy, data

    def price(self, ledger: Transaction, releases: Collection[Release]) -> PendingCharge:
        try:
            self._policy._check_codebooks(releases)
        except ValueError as error:
            raise SpecError(str(error)) from None
        if self._policy.cap is None:
            return super().price(ledger, releases)
        return _CappedCharge(ledger, self.budget, releases, self._policy.cap)

    def read(self, releases: Collection[Release], data: Data) -> Tallies:
        tables = requests_by_table(releases)
        try:
            for table in tables:
                self._check_source(table, data)
        except ValueError as error:
            raise SpecError(str(error)) from None
        tallies: dict[Request, Floats] = {}
        for table, requests in tables.items():
            tallies |= self._tally(data[table], table, requests)
        return tallies

    def _tally(self, source: DataSource, table: Dataset, requests: list[Request]) -> Tallies:
        declarations = self._policy._codebooks[table.name].declarations
        # The original error names the faulty value. The new error is raised outside any handler,
        # so that Python does not chain the original to it.
        with contextlib.suppress(DataError):
            return tally_by_codebook(source, table, requests, declarations)
        raise DataError(
            f"{slice_name(table)} cannot be read as the policy describes it, for any study; "
            "nothing was charged, and `evalgebra inspect --policy` tells the custodian why"
        )

    def _check_source(self, table: Dataset, data: Data) -> None:
        """Accept only the policy's own data, or a batch that the custodian gives to a monitor."""
        if table not in data:
            self._policy._files[table.name].check_has_file(table)
        elif not self.simulated and data[table] is not self.data.get(table):
            if table in self.data and not _same_file(data[table], self.data[table]):
                raise ValueError(
                    f"the policy has another file for {slice_name(table)}; give that one"
                )
            refuse_repeated_files({**self.data, table: data[table]})


def _same_file(*sources: DataSource) -> bool:
    a, b = map(as_file, sources)
    return a is not None and b is not None and os.path.realpath(a.path) == os.path.realpath(b.path)


class _RehearsalCurator(PolicyCurator):
    """Draws synthetic tables for each run, from one seed, with no negative survival time."""

    def __init__(self, policy: Policy, size: int) -> None:
        super().__init__(policy, {}, None, SeededNoise(0), strict=False)
        self._size = size

    def read(self, releases: Collection[Release], data: Data) -> Tallies:
        requests, rng = requests_by_table(releases), np.random.default_rng(0)
        synthetic: dict[Dataset, DataSource] = {}
        if any(table not in data for table in requests):  # a monitor brings its own table
            for table in self._policy._data:
                codebook = self._policy._codebooks[table.name]
                wanted = requests.get(table, ())
                synthetic[table] = synthetic_table(codebook, self._size, rng, wanted)
        return super().read(releases, {**synthetic, **data})


class PolicyEvaluator(Evaluator):
    """An evaluator that is given its curator, in place of making one."""

    def __init__(self, curator: PolicyCurator) -> None:
        self._data, self._curator = dict(curator.data), curator
