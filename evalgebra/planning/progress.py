"""A line of progress for long planning, on a terminal and nowhere else."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar

PATIENCE = 1.0
"""The seconds before anything is shown."""

_WIDTH = 60


class _Line:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due, self._shown = self._start + PATIENCE, False

    def show(self, text: str) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due, self._shown = now + 0.2, True
            _write(f"Planning: {text} ({now - self._start:.0f} s)")

    def clear(self) -> None:
        if self._shown:
            _write("")


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)


def _write(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"\r{text[:_WIDTH]:{_WIDTH}}", end="\r", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Let `report` show its text within this block. An inner block shares the outer one's line."""
    if _LINE.get() or sys.stderr is None or sys.stderr.closed or not sys.stderr.isatty():
        yield
        return
    token = _LINE.set(line := _Line())
    try:
        yield
    finally:
        _LINE.reset(token)
        line.clear()


def report(text: str) -> None:
    if line := _LINE.get():
        line.show(text)
