"""Names and labels, made fit to show. They come from users and ledgers, and can hold anything."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable

from evalgebra.algebra.results import Result
from evalgebra.privacy.loss import Unbounded

SIMULATED = "Simulated with seeded noise: NOT PRIVATE"

_INVISIBLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def legible(text: str, can_show: Callable[[str], bool] = lambda _: True) -> str:
    r"""Spell out the characters that would be hidden, or would rearrange those around them.

    >>> print(legible("caf\xe9 \x1b[31m"))
    café \x1b[31m
    """
    return "".join(
        each
        if unicodedata.category(each) not in _INVISIBLE
        and unicodedata.bidirectional(each) not in _REORDERING
        and can_show(each)
        else each.encode("unicode_escape").decode()
        for each in text
    )


def shortened(text: str, most: int) -> str:
    """At most this many characters. The middle goes, since sibling slices differ at the end.

    >>> shortened("visits.where(site='Leeds')", 15)
    "visits.…Leeds')"
    """
    kept = (most - 1) // 2
    return text if len(text) <= most else f"{text[:kept]}…{text[-kept:]}"


def caution(result: Result) -> str | None:
    """Why a result must not be taken for a private one, if it must not."""
    if isinstance(result.cost, Unbounded):
        return "Computed without noise: NOT PRIVATE"
    return SIMULATED if result.simulated else None
