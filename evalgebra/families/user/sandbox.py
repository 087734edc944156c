"""Run a caller's function so that nothing but a number comes out of it.

An exception, a warning or a printed line can quote the data, and even an exit reveals that some
value was unusual. So on private data every failure becomes NaN, and all output is suppressed.
"""

from __future__ import annotations

import contextlib
import math
import signal
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

_Input = TypeVar("_Input")

_DATA_IS_PUBLIC = ContextVar("data_is_public", default=False)
_MUTED = ContextVar("muted", default=False)


@contextlib.contextmanager
def _flag_set(flag: ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


def on_public_data() -> contextlib.AbstractContextManager[None]:
    """A context in which a function may print, and its exceptions are raised."""
    return _flag_set(_DATA_IS_PUBLIC)


def call_on_each(compute: Callable[[_Input], float], inputs: Iterable[_Input]) -> list[float]:
    """Call ``compute`` on each input. On private data, any failure gives NaN."""
    with _OUTPUT_FILTER, np.errstate(all="ignore"):
        if _DATA_IS_PUBLIC.get():
            return [compute(each) for each in inputs]
        values = []
        with _flag_set(_MUTED), _interruptions() as interrupts:
            for each in inputs:
                try:
                    values.append(compute(each))
                except BaseException:  # such as SystemExit, or a panic in Rust
                    values.append(math.nan)
                if interrupts:
                    break
    if interrupts:
        raise interrupts[0]
    return values


@contextlib.contextmanager
def _interruptions() -> Iterator[list[BaseException]]:
    """Record a real SIGINT or SIGTERM, to distinguish it from an exception in the function."""
    interrupts: list[BaseException] = []

    def handle(number: int, frame: types.FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except (KeyboardInterrupt, SystemExit) as stop:
            interrupts.append(type(stop)(*stop.args))  # a new one, whose traceback holds no data
            raise

    handlers: dict[int, Callable[..., object]] = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if callable(handler := signal.getsignal(number))
        and threading.current_thread() is threading.main_thread()
    }
    try:
        for number in handlers:
            signal.signal(number, handle)
        yield interrupts
    finally:
        for number, earlier in handlers.items():
            signal.signal(number, earlier)


class _FilteredStream:
    """A stream that drops the output of a caller's function, and passes on other threads'."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: Any) -> Any:
        return len(text) if _MUTED.get() else self._stream.write(text)

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._stream, name)
        return _FilteredStream(attribute) if name == "buffer" else attribute


class _OutputFilter:
    """Filters the process's streams and warnings, until the last thread inside it leaves."""

    def __init__(self) -> None:
        self._lock, self._threads, self._changes = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._threads += 1
            if self._threads == 1:
                self._changes.enter_context(warnings.catch_warnings(action="ignore"))
                streams: Any = [each and _FilteredStream(each) for each in (sys.stdout, sys.stderr)]
                self._changes.enter_context(contextlib.redirect_stdout(streams[0]))
                self._changes.enter_context(contextlib.redirect_stderr(streams[1]))

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._threads -= 1
            if not self._threads:
                self._changes.close()


_OUTPUT_FILTER = _OutputFilter()
