"""Find a column by its name, allowing for differences in case and spacing."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Sequence

from evalgebra.errors import DataError


def normalise_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def closest_name(name: str, names: Sequence[str]) -> int | None:
    """The position of the name that was most likely meant."""
    normalised = [normalise_name(other) for other in names]
    close = difflib.get_close_matches(normalise_name(name), normalised, n=1)
    return normalised.index(close[0]) if close else None


def locate(name: str, names: Sequence[str]) -> int:
    """The position of the column with exactly this name, or else with the same normalised name."""
    positions = [i for i, other in enumerate(names) if other == name] or [
        i for i, other in enumerate(names) if normalise_name(other) == normalise_name(name)
    ]
    if len(positions) > 1:
        first, second = positions[0] + 1, positions[1] + 1
        raise DataError(f"columns {first} and {second} are both named {name!r}; rename one")
    if not positions:
        close = closest_name(name, names)
        hint = "" if close is None else f"; did you mean {names[close]!r}?"
        raise DataError(f"the table has no column {name!r}{hint}")
    return positions[0]
