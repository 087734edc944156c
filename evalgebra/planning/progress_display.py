"""A progress line for slow planning, shown only on a terminal."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY = 1.0
"""The number of seconds to wait before showing the progress line."""

_DISPLAY: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Let `report` show its text within this block. An inner block shares the outer one's line."""
    if _DISPLAY.get() or sys.stderr is None or sys.stderr.closed or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    display = Progress(
        "Planning: {task.description} ({task.elapsed:.0f} s)",
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    display.add_task("")
    token = _DISPLAY.set(display)
    try:
        yield
    finally:
        _DISPLAY.reset(token)
        with contextlib.suppress(OSError):  # a closed terminal must not lose the result
            display.live.stop()


def report(text: str) -> None:
    if display := _DISPLAY.get():
        (task,) = display.tasks
        display.update(task.id, description=text)
        if (task.elapsed or 0) >= DELAY:
            with contextlib.suppress(OSError):
                display.start()  # does nothing once started
