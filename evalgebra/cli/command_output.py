"""What a command returns: its output as lines of text and as JSON, and an exit code."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs

from evalgebra.algebra.codec import Json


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


@attrs.frozen
class CommandOutput:
    lines: Sequence[str]
    json: Mapping[str, Json]
    code: Exit = Exit.OK

    def followed_by(self, other: CommandOutput) -> CommandOutput:
        lines = [*self.lines, *other.lines]
        return CommandOutput(lines, {**self.json, **other.json}, self.code or other.code)


def files_written(paths: Sequence[Path]) -> CommandOutput:
    return CommandOutput([f"Wrote {path}" for path in paths], {"written": list(map(str, paths))})


class UsageError(Exception):
    """The arguments do not fit the study."""


class OutputError(Exception):
    """A file that was asked for cannot be written."""


def indented(text: object) -> list[str]:
    return [f"  {line}" for line in str(text).split("\n")]
