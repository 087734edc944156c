"""A study's ledger. A command always charges a file, and always draws real noise."""

from __future__ import annotations

import os
from pathlib import Path

from evalgebra.cli import facts
from evalgebra.cli.outputs import files_read, same_file
from evalgebra.cli.reply import Reply
from evalgebra.errors import SpecError
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.study import Study


def ledger_of(study: Study) -> Path:
    assert study.ledger is not None, "a loaded study has a ledger"
    return study.ledger


def is_started(ledger: Path) -> bool:
    return os.path.isfile(ledger) and os.path.getsize(ledger) > 0


def open_evaluator(study: Study, path: Path, *also_read: Path) -> Evaluator:
    ledger = ledger_of(study)
    # A ledger refuses any other file by its content, but would take over an empty one.
    if any(same_file(ledger, each) for each in (*files_read(study, path), *also_read)):
        raise SpecError(f"ledger: {ledger} is also the study or its data; choose another path")
    return Evaluator(study.data, study.budget, ledger)


def balance(evaluator: Evaluator, ledger: Path, was_started: bool) -> Reply:
    """What is left, and the head to keep. A new ledger is pointed out: it is a new budget."""
    remaining, head = evaluator.remaining, evaluator.head
    lines = [
        f"Left: {remaining} of {evaluator.budget}.",
        f"Ledger: {ledger}{'' if was_started else ' (new)'}",
        f"Head: {head}",
    ]
    found = {
        "budget": facts.of_cost(evaluator.budget),
        "remaining": facts.of_cost(remaining),
        "ledger": str(ledger),
        "new_ledger": not was_started,
        "head": head,
    }
    return Reply(lines, found)
