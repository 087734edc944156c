"""What looks like a mistake in a table that can still be read.

A doubt depends on the data without noise, so it is for the custodian alone, like a `DataError`.
It never changes a tally, and its message never quotes a cell.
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
    about: Literal["table", "codebook", "query", "replay"] = "table"
    """A doubt about the ``table`` or its ``codebook`` arises whatever is asked of the columns that
    are read. One about the ``query`` depends on its keys or its kinds of column, so whoever chose
    those could learn from a refusal. One about a ``replay`` is never a reason to refuse."""


Diagnostics: TypeAlias = list[Diagnostic]

_raised: ContextVar[Diagnostics] = ContextVar("doubts")


def current_diagnostics() -> Diagnostics:
    """The list to which the read in progress adds its doubts. If nobody listens, they are dropped.

    Another thread, such as one of Polars', may append to the list but cannot look it up.
    """
    return _raised.get([])


def is_collecting() -> bool:
    return _raised.get(None) is not None


@contextlib.contextmanager
def collect_diagnostics() -> Iterator[Diagnostics]:
    raised: Diagnostics = []
    token = _raised.set(raised)
    try:
        yield raised
    finally:
        _raised.reset(token)


def warn(raised: Sequence[Diagnostic]) -> None:
    """Issue each doubt once."""
    for message in dict.fromkeys(diagnostic.message for diagnostic in raised):
        _checks.warn(message)


def refuse(raised: Sequence[Diagnostic]) -> None:
    """What a strict run does in place of `warn`."""
    if grave := dict.fromkeys(
        diagnostic.message for diagnostic in raised if diagnostic.about != "replay"
    ):
        lines = (part for message in grave for part in parts_of(message + "\n"))
        raise DataError(Message(*lines, "The run is strict, so nothing was charged."))
    warn(raised)
