"""A study that a command has loaded, with its policy if it has one, and its evaluators."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import attrs

from evalgebra.cli import console
from evalgebra.cli.output_files import same_file
from evalgebra.errors import SpecError
from evalgebra.privacy.noise import SecureNoise
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.data_files import file_of
from evalgebra.spec.policy import Policy, PolicyCurator, PolicyEvaluator, warn_and_refuse
from evalgebra.spec.study import Study

_NOT_STRICT = "note: under a policy, only the policy or --strict makes a run strict, not the study"


@attrs.frozen
class LoadedStudy:
    path: Path
    study: Study
    strict: bool
    policy: Policy | None = None
    policy_path: Path | None = None

    @classmethod
    def load(cls, path: Path, policy_path: Path | None, strict: bool = False) -> LoadedStudy:
        if policy_path is None:
            study = Study.load(path)
            return cls(path, study, strict or study.strict)
        # The study's own strict key is ignored. Otherwise an analyst could set it to learn whether
        # anybody's value lies outside the codebook.
        policy = Policy.load(policy_path)
        study, strict = policy.study(path), strict or policy.strict
        if study.strict and not strict:
            console.write(sys.stderr, [_NOT_STRICT])
        return cls(path, study, strict, policy, policy_path)

    @property
    def ledger(self) -> Path:
        assert self.study.ledger is not None, "a loaded study has a ledger"
        return self.study.ledger

    @property
    def ledger_exists(self) -> bool:
        return os.path.isfile(self.ledger) and os.path.getsize(self.ledger) > 0

    def files_read(self) -> Iterator[Path]:
        yield from filter(None, (self.path, self.policy_path))
        for file in map(file_of, self.study.data.values()):
            yield from map(Path, [file.path, *glob.iglob(file.path, recursive=True)])

    def evaluator(self, *also_read: Path) -> Evaluator:
        """The evaluator for a run, which always charges a ledger file and draws secure noise."""
        # A nonempty file would be refused as a ledger, but an empty input would be overwritten.
        if any(same_file(self.ledger, each) for each in (*self.files_read(), *also_read)):
            raise SpecError(
                f"ledger: {self.ledger} is also the study or its data; choose another path"
            )
        if self.policy is not None:
            return self.policy.evaluator(self.strict)
        evaluator = Evaluator(self.study.data, self.study.budget, self.ledger)
        if self.strict:
            evaluator._curator.on_diagnostics = warn_and_refuse
        return evaluator

    def evaluator_without_data(self) -> Evaluator:
        """An evaluator that only previews runs. If no ledger exists, it uses one in memory."""
        ledger = self.ledger if self.ledger_exists else None
        if self.policy is None:
            return Evaluator({}, self.study.budget, ledger)
        return PolicyEvaluator(PolicyCurator(self.policy, {}, ledger, SecureNoise(), self.strict))


def has_released(evaluator: Evaluator) -> bool:
    """Tell whether the ledger holds a release. A refused run can leave a ledger with none."""
    with evaluator._curator.ledger.transaction(write=False) as ledger:
        return ledger.latest("release") is not None
