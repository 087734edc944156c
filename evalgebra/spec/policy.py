"""The public `Policy` class: the custodian's rules, which no study can change."""

from __future__ import annotations

import os
from collections.abc import Iterable

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis
from evalgebra.data.formula_tree import Variable
from evalgebra.data.requests import FollowUp, Grouped, Request
from evalgebra.errors import SpecError
from evalgebra.privacy.noise import SecureNoise, SeededNoise
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.data_files import absolute_path
from evalgebra.spec.parser.policy import read_policy
from evalgebra.spec.parser.study import read_study
from evalgebra.spec.parser.toml_text import read_document
from evalgebra.spec.policy_enforcement import PolicyCurator, PolicyEvaluator
from evalgebra.spec.policy_rules import PolicyRules, requests_by_table
from evalgebra.spec.study import Study

REHEARSAL_SIZE = 10_000
MAX_SYNTHETIC_VALUES = 100_000_000


@attrs.frozen
class Policy(PolicyRules):
    """The budget, the ledger, the data and a public codebook, as a policy file states them.

    Read an analyst's study with `study`, and run its expressions on `evaluator`.
    """

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Policy:
        """Read a policy file, or raise `SpecError`. Neither the data nor the ledger is opened."""
        file = absolute_path(path)
        try:
            return cls(**read_policy(read_document(file, "policy"), file))
        except SpecError as error:
            raise SpecError(f"in the policy {file.name}: {error}") from None

    def study(self, path: str | os.PathLike[str]) -> Study:
        """Read a study file under these rules, or raise `SpecError`. No data is read."""
        file = absolute_path(path)
        return Study(**read_study(read_document(file), file, self))

    def evaluator(self, strict: bool = False) -> Evaluator:
        """An evaluator of the policy's data and ledger, which keeps to its codebook and its cap.

        If ``strict`` is set here or in the policy, data that breaks the codebook is a `DataError`.
        """
        strict = _checks.instance(strict, bool, "strict", "True or False") or self.strict
        return PolicyEvaluator(PolicyCurator(self, self._data, self.ledger, SecureNoise(), strict))

    def rehearsal(self, size: int = REHEARSAL_SIZE) -> Evaluator:
        """Like `evaluator`, but on synthetic tables of ``size`` people, made from the codebook.

        It starts from the whole budget, touches neither the data nor the ledger, and marks its
        results as simulated.
        """
        return self._rehearsal(size, ())

    def _rehearsal(self, size: int, asked: Iterable[Analysis]) -> Evaluator:
        """A rehearsal in which the survival times of these expressions are not negative."""
        codebooks = {table: self._codebooks[table.name] for table in self._data}
        columns = sum(len(codebook.codings) for codebook in codebooks.values())
        size = _checks.count(size, "size", MAX_SYNTHETIC_VALUES // max(columns, 10))
        rng = np.random.default_rng(0)
        requests = requests_by_table(r for each in asked for r in each._question.releases)
        data = {
            table: codebook.synthetic(size, rng, _survival_times(requests.get(table, ())))
            for table, codebook in codebooks.items()
        }
        return PolicyEvaluator(PolicyCurator(self, data, None, SeededNoise(0), strict=False))


def _survival_times(requests: Iterable[Request]) -> list[Variable]:
    outcomes = (each.request for each in requests if isinstance(each, Grouped))
    return list(dict.fromkeys(each.column.name for each in outcomes if isinstance(each, FollowUp)))
