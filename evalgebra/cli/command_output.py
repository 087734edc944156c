"""What a command returns: its output as lines of text and as JSON, and an exit code."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from pathlib import Path

import attrs

from evalgebra.algebra.codec import Json
from evalgebra.cli import json_values
from evalgebra.runtime.evaluator import Evaluator


class Exit(enum.IntEnum):
    """Scripts depend on these numbers. Python itself exits with 1 on a bug."""

    OK = 0
    USAGE = 2
    STUDY = 3
    DATA = 4
    BUDGET = 5
    LEDGER = 6
    MISMATCH = 7
    OUTPUT = 8
    ALARM = 10
    INTERRUPTED = 130


@attrs.define
class CommandOutput:
    lines: list[str] = attrs.field(factory=list)
    json: dict[str, Json] = attrs.field(factory=dict)
    code: Exit = Exit.OK

    def add_ledger_status(self, evaluator: Evaluator, ledger: Path, is_new: bool) -> None:
        if is_new:  # A mistyped path starts a new budget, so this goes first.
            self.lines[:0] = [
                f"*** NEW LEDGER: this is the first charge to {ledger}, which is a new budget. ***",
                "*** If another ledger covers the same people, the losses in the two add up. ***",
                "",
            ]
        remaining, head = evaluator.remaining, evaluator.head
        self.lines += [
            f"Left: {remaining} of {evaluator.budget}.",
            f"Ledger: {ledger}{' (new)' if is_new else ''}",
            f"Head: {head}",
        ]
        self.json |= {
            "budget": json_values.of_cost(evaluator.budget),
            "remaining": json_values.of_cost(remaining),
            "ledger": str(ledger),
            "new_ledger": is_new,
            "head": head,
        }

    def add_files_written(self, paths: Sequence[Path]) -> None:
        self.lines += [f"Wrote {path}" for path in paths]
        self.json["written"] = list(map(str, paths))


class UsageError(Exception):
    """The arguments do not fit the study."""


class OutputError(Exception):
    """A file that was asked for cannot be written."""


def indented(text: object) -> list[str]:
    return [f"  {line}" for line in str(text).split("\n")]
