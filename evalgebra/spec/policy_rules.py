"""What a policy file states, and the check of a study's releases against it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from evalgebra.algebra.releases import Release
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Request, slice_of
from evalgebra.privacy.costs import Cost
from evalgebra.spec.codebook import Codebook
from evalgebra.spec.data_files import FileSource, Holding
from evalgebra.spec.toml_syntax import suggestion


@attrs.frozen
class PolicyRules:
    """The fields of a `Policy`, which the parser and the curator need."""

    budget: Cost
    ledger: Path
    cap: Cost | None
    """The most that one run may cost."""
    strict: bool
    _holdings: Mapping[str, Holding]
    _codebooks: Mapping[str, Codebook]

    @property
    def _data(self) -> dict[Dataset, FileSource]:
        return {table: file for h in self._holdings.values() for table, file in h.data.items()}


def requests_by_table(releases: Iterable[Release]) -> dict[Dataset, list[Request]]:
    tables: defaultdict[Dataset, dict[Request, None]] = defaultdict(dict)
    for request in (each for release in releases for each in release.statistic.requests):
        tables[table_of(slice_of(request))][request] = None
    return {table: list(requests) for table, requests in tables.items()}


def codebook_of(policy: PolicyRules, dataset: Dataset) -> Codebook:
    if (name := dataset.name) not in policy._codebooks:
        raise ValueError(
            f"the policy has no dataset {name!r}; {suggestion(name, policy._codebooks)}"
        )
    return policy._codebooks[name]


def check_releases(policy: PolicyRules, releases: Iterable[Release]) -> None:
    for table, requests in requests_by_table(releases).items():
        codebook_of(policy, table).check(requests)
