"""Refuse to use an engine in a process that was forked after the engine had started.

Such a process inherits the engine's thread pool without its threads, and would hang.
"""

from __future__ import annotations

import contextlib
import os
import re
import sys
from pathlib import Path

from evalgebra.errors import DataError

_used: set[str] = set()
_inherited: set[str] = set()


def register_use(engine: str) -> None:
    """Call this before an engine with threads or sockets of its own is used."""
    if engine in _inherited:
        raise DataError(
            f"this process was forked after {engine} had started, and cannot use it; start workers "
            "with multiprocessing.get_context('spawn'), or use threads"
        )
    _used.add(engine)


def _before_fork() -> None:
    # The user's own code may have started Polars, which on Linux shows in the threads' names. A
    # thread is named only when it first runs, so look for both of the names that Polars uses.
    if "polars" in sys.modules:
        for name in Path("/proc/self/task").glob("*/comm"):
            with contextlib.suppress(OSError):
                if re.match(rb"polars-\d|async-executor", name.read_bytes()):
                    _used.add("Polars")


if sys.platform != "win32":
    os.register_at_fork(before=_before_fork, after_in_child=lambda: _inherited.update(_used))
