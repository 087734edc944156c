"""What the commands print about a ledger: whether it is new, and how much budget is left."""

from __future__ import annotations

import os
from pathlib import Path

from evalgebra.cli import json_values
from evalgebra.cli.command_output import CommandOutput
from evalgebra.runtime.evaluator import Evaluator


def is_nonempty_file(ledger: Path) -> bool:
    return os.path.isfile(ledger) and os.path.getsize(ledger) > 0


def has_released(evaluator: Evaluator) -> bool:
    """Tell whether the ledger holds a release. A refused run can leave a ledger with none."""
    with evaluator._curator.ledger.transaction(write=False) as ledger:
        return ledger.latest("release") is not None


def new_ledger_notice(ledger: Path, had_releases: bool) -> list[str]:
    """Warn of the first charge to a ledger, since a mistyped path would start a new budget."""
    notice = [
        f"*** NEW LEDGER: this is the first charge to {ledger}, which is a new budget. ***",
        "*** If another ledger covers the same people, the losses in the two add up. ***",
        "",
    ]
    return [] if had_releases else notice


def balance(evaluator: Evaluator, ledger: Path, had_releases: bool) -> CommandOutput:
    """The remaining budget, the ledger's path, and the hash of its last record (its head)."""
    remaining, head = evaluator.remaining, evaluator.head
    lines = [
        f"Left: {remaining} of {evaluator.budget}.",
        f"Ledger: {ledger}{'' if had_releases else ' (new)'}",
        f"Head: {head}",
    ]
    fields = {
        "budget": json_values.of_cost(evaluator.budget),
        "remaining": json_values.of_cost(remaining),
        "ledger": str(ledger),
        "new_ledger": not had_releases,
        "head": head,
    }
    return CommandOutput(lines, fields)
