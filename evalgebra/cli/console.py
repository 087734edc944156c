"""All output to the terminal. Control characters in the text are escaped."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from typing import TextIO

from evalgebra._text import encodable, escape_controls


def write(stream: TextIO | None, lines: Iterable[str]) -> bool:
    """Write the lines, and return False if that fails. A closed pipe is not a failure."""
    if stream is None or stream.closed:
        return True
    text = encodable("".join(f"{escape_controls(line)}\n" for line in lines), stream)
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Python flushes the stream once more as it exits, and would then change the exit code.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return isinstance(error, BrokenPipeError)
    return True


@contextlib.contextmanager
def progress(activity: str) -> Iterator[None]:
    """Show a spinner and a clock on a terminal. A progress bar would reveal the row count."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TextColumn(activity), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        display.add_task(activity, total=None)
        yield
