"""Helpers that make text safe to show. Names from users and ledgers can hold any character."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TextIO

# Control characters, the marks that reorder text, and bytes of a path that fit no encoding.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_IN_ASCII = str.maketrans({"├": "|", "│": "|", "└": "`", "─": "-", "ε": "epsilon", "δ": "delta"})


def as_escapes(characters: str) -> str:
    return characters.encode("unicode_escape").decode()


def escape_controls(text: str) -> str:
    r"""The text on one line, with escapes for the characters that a terminal would act on.

    >>> print(escape_controls("caf\xe9 \x1b[31m"))
    café \x1b[31m
    """
    return _UNSAFE.sub(lambda match: as_escapes(match[0]), text)


def shortened(text: str, most: int) -> str:
    """At most ``most`` characters. The middle is cut, since similar names often differ at the end.

    >>> shortened("visits.where(site='Leeds')", 15)
    "visits.…Leeds')"
    """
    kept = (most - 1) // 2
    return text if len(text) <= most else f"{text[:kept]}…{text[-kept:]}"


def encodable(text: str, stream: TextIO | None) -> str:
    """Replace the characters that the stream, such as a pipe on Windows, cannot encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if encoding.lower().startswith("utf"):
        return text
    return text.translate(_IN_ASCII).encode(encoding, "backslashreplace").decode(encoding)


def capitalised(text: str) -> str:
    """Capitalise the first letter and, unlike `str.capitalize`, leave the rest unchanged."""
    return text[:1].upper() + text[1:]


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(1200, "row"), counted(2, "batch", "batches")
    ('1 row', '1,200 rows', '2 batches')
    """
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def abridged(items: Iterable[str], most: int = 20) -> list[str]:
    """The first ``most`` items, followed by a count of the rest."""
    listed = list(items)
    return listed if len(listed) <= most else [*listed[:most], f"... {len(listed) - most:,} more"]
