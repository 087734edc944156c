"""What is known of a value before the function runs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs

Maybe: TypeAlias = tuple[Any, ...]
"""The values that something may have."""

COMPUTED = object()
"""A value that exists only once the function runs."""
ANY: Maybe = (COMPUTED,)


@attrs.frozen(eq=False)
class Made:
    """A sequence that the function builds. It starts with these, and may go on."""

    front: tuple[Maybe, ...]


def either(slots: Iterable[Maybe]) -> Maybe:
    return tuple({id(value): value for slot in slots for value in slot}.values())
