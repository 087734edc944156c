"""Batches that are windows of entry times in one growing event log.

A person's entry is the earliest time among their rows, so windows that do not overlap hold
different people, however often those people return.
"""

from __future__ import annotations

import datetime as dt
from typing import Any, TypeAlias

from evalgebra import _checks
from evalgebra.algebra.nodes import Node, node
from evalgebra.data.keys import key_text
from evalgebra.data.slice_filters import Endpoint, between

Window: TypeAlias = tuple[Endpoint, Endpoint]
"""The half-open interval [start, end)."""


@node
class Entering(Node):
    """The column whose earliest value is a person's entry, and how long they are followed."""

    column: str
    follow_up: float | None = None

    def __attrs_post_init__(self) -> None:
        _checks.text(self.column, "entry")
        if self.follow_up is not None:
            _checks.positive(self.follow_up, "follow_up")

    def key(self, window: object) -> str:
        """The canonical text of a window, under which the ledger records its batch."""
        if not (isinstance(window, tuple | list) and len(window) == 2):
            raise TypeError(
                f"a monitor with entry={self.column!r} takes a window in place of a key, as in "
                "update((start, end), log)"
            )
        checked = between(self.column, *window)
        return _as_text((checked.low, checked.high))

    def __repr__(self) -> str:
        span = "" if self.follow_up is None else f", follow_up={_checks.show(self.follow_up)}"
        return f"entry={self.column!r}{span}"


def _as_text(window: Window) -> str:
    # Adding zero turns -0.0 into 0.0.
    start, end = (key_text(e + 0.0 if isinstance(e, float) else e) for e in window)
    return f"[{start}, {end})"


def endpoint_from_text(text: str) -> Endpoint:
    try:
        return float(text)
    except ValueError:
        return dt.datetime.fromisoformat(text)


def window_of(key: str) -> Window:
    start, end = map(endpoint_from_text, key[1:-1].split(", "))
    if _as_text((start, end)) != key:
        raise ValueError(f"{key!r} is not how a window is recorded")
    return start, end


def add_window(covered: tuple[Window, ...], key: str) -> tuple[Window, ...]:
    """Add a window to the covered intervals, and refuse an overlap. Intervals that touch merge."""
    window = window_of(key)
    if covered and type(covered[0][0]) is not type(window[0]):
        raise ValueError(
            f"the window {key} and the earlier {_as_text(covered[0])} must both be in numbers, or "
            "both in dates"
        )
    ordered: list[Any] = sorted([*covered, window])
    merged = ordered[:1]
    for start, end in ordered[1:]:
        if start < merged[-1][1]:
            other = merged[-1] if (start, end) == window else (start, end)
            raise ValueError(
                f"the window {key} overlaps {_as_text(other)}, whose people have been counted; "
                "start where an earlier window ended, or repeat one exactly"
            )
        if start == merged[-1][1]:
            start = merged.pop()[0]
        merged.append((start, end))
    return tuple(merged)
