"""Collect warnings about a table that can be read, but looks mistaken.

A warning depends on the data without noise, so like a `DataError` it is for the custodian alone. It
never changes a tally, and its message never quotes a value.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Literal, TypeAlias

import attrs

from evalgebra import _checks
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import Message, parts_of


@attrs.frozen
class Diagnostic:
    message: str
    about: Literal["table", "codebook", "query", "replay", "shares"] = "table"
    """A strict run turns every warning into an error, except those about a ``replay``. Only a
    ``query`` warning depends on the query's keys or column types, so that its error could tell an
    analyst about the data. A ``shares`` warning, on dividing a cost, depends only on the ledger.
    """


Diagnostics: TypeAlias = list[Diagnostic]

_collected: ContextVar[Diagnostics] = ContextVar("diagnostics")


def current_diagnostics() -> Diagnostics:
    """The list that collects the warnings of the scan in progress, or else a throwaway list.

    Another thread, such as one of Polars', may append to the list but cannot look it up.
    """
    return _collected.get([])


def is_collecting() -> bool:
    return _collected.get(None) is not None


@contextlib.contextmanager
def collect_diagnostics() -> Iterator[Diagnostics]:
    diagnostics: Diagnostics = []
    token = _collected.set(diagnostics)
    try:
        yield diagnostics
    finally:
        _collected.reset(token)


def warn(diagnostics: Sequence[Diagnostic]) -> None:
    for message in dict.fromkeys(diagnostic.message for diagnostic in diagnostics):
        _checks.warn(message)


def refuse(diagnostics: Sequence[Diagnostic]) -> None:
    """Raise the warnings as one error, which a strict run does in place of `warn`."""
    messages = dict.fromkeys(each.message for each in diagnostics if each.about != "replay")
    if messages:
        lines = (part for message in messages for part in parts_of(message + "\n"))
        raise DataError(Message(*lines, "The run is strict, so nothing was charged."))
    warn(diagnostics)
