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
class Doubt:
    message: str
    about: Literal["table", "codebook", "query", "replay"] = "table"
    """A doubt about the ``table`` or its ``codebook`` arises whatever is asked of the columns that
    are read. One about the ``query`` depends on its keys or its kinds of column, so whoever chose
    those could learn from a refusal. One about a ``replay`` is never a reason to refuse."""


Doubts: TypeAlias = list[Doubt]

_raised: ContextVar[Doubts] = ContextVar("doubts")


def doubts() -> Doubts:
    """The list to which the read in progress adds its doubts. If nobody listens, they are dropped.

    Another thread, such as one of Polars', may append to the list but cannot look it up.
    """
    return _raised.get([])


def is_heard() -> bool:
    return _raised.get(None) is not None


@contextlib.contextmanager
def listening() -> Iterator[Doubts]:
    raised: Doubts = []
    token = _raised.set(raised)
    try:
        yield raised
    finally:
        _raised.reset(token)


def warn(raised: Sequence[Doubt]) -> None:
    """Issue each doubt once."""
    for message in dict.fromkeys(doubt.message for doubt in raised):
        _checks.warn(message)


def refuse(raised: Sequence[Doubt]) -> None:
    """What a strict run does in place of `warn`."""
    if grave := dict.fromkeys(doubt.message for doubt in raised if doubt.about != "replay"):
        lines = (part for message in grave for part in parts_of(message + "\n"))
        raise DataError(Message(*lines, "The run is strict, so nothing was charged."))
    warn(raised)
