"""What the commands print about a ledger: whether it is new, and how much budget is left."""

from __future__ import annotations

from pathlib import Path

from evalgebra.cli import json_values
from evalgebra.cli.command_output import CommandOutput
from evalgebra.runtime.evaluator import Evaluator


def has_released(evaluator: Evaluator) -> bool:
    """Tell whether the ledger holds a release. A refused run can leave a ledger with none."""
    with evaluator._curator.ledger.transaction(write=False) as ledger:
        return ledger.latest("release") is not None


def with_ledger_status(
    output: CommandOutput, evaluator: Evaluator, ledger: Path, is_new: bool
) -> CommandOutput:
    """Add the remaining budget, the ledger's path, and the hash of its last record (its head)."""
    lines, remaining, head = list(output.lines), evaluator.remaining, evaluator.head
    if is_new:  # A mistyped path starts a new budget, so say this first.
        lines = [
            f"*** NEW LEDGER: this is the first charge to {ledger}, which is a new budget. ***",
            "*** If another ledger covers the same people, the losses in the two add up. ***",
            "",
            *lines,
        ]
    lines += [
        f"Left: {remaining} of {evaluator.budget}.",
        f"Ledger: {ledger}{' (new)' if is_new else ''}",
        f"Head: {head}",
    ]
    fields = {
        **output.json,
        "budget": json_values.of_cost(evaluator.budget),
        "remaining": json_values.of_cost(remaining),
        "ledger": str(ledger),
        "new_ledger": is_new,
        "head": head,
    }
    return CommandOutput(lines, fields, output.code)
