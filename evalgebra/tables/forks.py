"""A forked process inherits an engine's pool without its threads, and would wait for ever."""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path

from evalgebra.errors import DataError

_used: set[str] = set()
_inherited: set[str] = set()


def enter(engine: str) -> None:
    """Call this before an engine with threads or sockets of its own is used."""
    if engine in _inherited:
        raise DataError(
            f"this process was forked after {engine} had started, and cannot use it; start workers "
            "with multiprocessing.get_context('spawn'), or use threads"
        )
    _used.add(engine)


def _before_fork() -> None:
    # The caller may have started Polars too. Linux tells that by the names of the threads.
    if "polars" in sys.modules:
        for name in Path("/proc/self/task").glob("*/comm"):
            with contextlib.suppress(OSError):
                if name.read_bytes().startswith((b"polars-0", b"async-executor")):
                    _used.add("Polars")


if sys.platform != "win32":
    os.register_at_fork(before=_before_fork, after_in_child=lambda: _inherited.update(_used))
