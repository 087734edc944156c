"""Where a function's name might take in more than the function reads, or less."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from evalgebra.algebra.fingerprints.holders import (
    ARRAY_MEMBERS,
    MAPPINGS,
    declared,
    is_record,
    offered,
)
from evalgebra.algebra.fingerprints.reads import Reads


def doubts(reads: Reads) -> Iterator[str]:
    """What is used whole, although only some of it may be read."""
    yield from reads.unclear
    for key, holder in reads.lost.items():
        read, kind = reads.parts.get(key, {}).keys(), type(holder).__name__
        if isinstance(holder, tuple) and _is_one_thing(reads, holder):
            continue
        if is_record(holder):
            # Such a name may be meant for one of the function's arguments.
            unclear = {n for n in offered(holder) if f".{n}" in reads.asked} & ARRAY_MEMBERS
            if unread := [n for n in (*declared(holder), *unclear) if f".{n}" not in read]:
                yield f"a {kind} that it passes on, whose .{min(unread)} it may never read"
        elif isinstance(holder, MAPPINGS) and key not in reads.entries_used:
            steps = {f"[{each!r}]" for each in holder if isinstance(each, str)}
            mixed = len({np.isscalar(each) for each in holder.values() if each is not None}) > 1
            if steps - read - reads.asked and (mixed or steps & reads.asked):
                yield f"a {kind} that it passes on, or looks into by a computed key"


def _is_one_thing(reads: Reads, row: tuple[object, ...]) -> bool:
    """Whether a named tuple serves as a plain one, such as a pair of bounds."""
    named = any(f".{name}" in reads.asked for name in declared(row))
    alike = all(map(np.isscalar, row)) and not named
    return (alike or id(row) in reads.entries_used) and not getattr(row, "__dict__", None)
