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
        return self._rehearsal(size, ())

    def _rehearsal(self, size: int, expressions: Iterable[Analysis]) -> Evaluator:
        """A rehearsal in which the survival times of these expressions are not negative."""
        codebooks = {table: self._codebooks[table.name] for table in self._data}
        columns = sum(len(codebook.codings) for codebook in codebooks.values())
        size = _checks.count(size, "size", MAX_SYNTHETIC_VALUES // max(columns, 10))
        rng = np.random.default_rng(0)
        requests = requests_by_table(r for each in expressions for r in each._question.releases)
        data = {
            table: codebook.synthetic(size, rng, _survival_times(requests.get(table, ())))
            for table, codebook in codebooks.items()
        }
        return PolicyEvaluator(PolicyCurator(self, data, None, SeededNoise(0), strict=False))


def _survival_times(requests: Iterable[Request]) -> list[Variable]:
    outcomes = (each.request for each in requests if isinstance(each, Grouped))
    return list(dict.fromkeys(each.column.name for each in outcomes if isinstance(each, FollowUp)))
