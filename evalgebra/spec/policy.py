"""A policy: the custodian's rules, which no study can change."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.data.dataset import Dataset
from evalgebra.errors import SpecError
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import SecureNoise, SeededNoise
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.study import FileSource, Holding, Study, absolute_path

if TYPE_CHECKING:
    from evalgebra.spec.codebook import Codebook

POLICY_FORMAT = 1
REHEARSAL_SIZE = 10_000
MAX_SYNTHETIC_CELLS = 100_000_000


@attrs.frozen
class Policy:
    """The budget, the ledger, the data and a public codebook, as a policy file states them.

    Read an analyst's study with `study`, and run its expressions on `evaluator`.
    """

    budget: Cost
    ledger: Path
    cap: Cost | None
    """The most that one run may cost."""
    strict: bool
    _holdings: Mapping[str, Holding]
    _codebooks: Mapping[str, Codebook]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Policy:
        """Read a policy file, or raise `SpecError`. Neither the data nor the ledger is opened."""
        from evalgebra.spec.parser.policy import read_policy
        from evalgebra.spec.parser.toml_text import read_document

        file = absolute_path(path)
        try:
            return read_policy(read_document(file, "policy"), file)
        except SpecError as error:
            raise SpecError(f"in the policy {file.name}: {error}") from None

    def study(self, path: str | os.PathLike[str]) -> Study:
        """Read a study file under these rules, or raise `SpecError`. No data is read."""
        from evalgebra.spec.parser.study import read_study
        from evalgebra.spec.parser.toml_text import read_document

        file = absolute_path(path)
        return read_study(read_document(file), file, self)

    @property
    def _data(self) -> dict[Dataset, FileSource]:
        return {table: file for h in self._holdings.values() for table, file in h.data.items()}

    def evaluator(self, strict: bool = False) -> Evaluator:
        """An evaluator of the policy's data and ledger, which keeps to its codebook and its cap.

        If either it or the policy is ``strict``, data that breaks the codebook is a `DataError`.
        """
        from evalgebra.spec.policy_enforcement import PolicyCurator, PolicyEvaluator

        strict = _checks.instance(strict, bool, "strict", "True or False") or self.strict
        return PolicyEvaluator(PolicyCurator(self, self._data, self.ledger, SecureNoise(), strict))

    def rehearsal(self, size: int = REHEARSAL_SIZE) -> Evaluator:
        """Like `evaluator`, but on synthetic tables of ``size`` people, made from the codebook.

        It starts from the whole budget, touches neither the data nor the ledger, and marks its
        results as simulated.
        """
        from evalgebra.spec.policy_enforcement import PolicyCurator, PolicyEvaluator

        books = {t: self._codebooks[n] for n, held in self._holdings.items() for t in held.paths}
        columns = sum(len(book.codings) for book in books.values())
        size = _checks.count(size, "size", MAX_SYNTHETIC_CELLS // max(columns, 10))
        rng = np.random.default_rng(0)
        data = {table: book.synthetic(size, rng) for table, book in books.items()}
        return PolicyEvaluator(PolicyCurator(self, data, None, SeededNoise(0), strict=False))
