"""The order in which to build entries that refer to each other, found without recursion."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping

from evalgebra._text import abridged
from evalgebra.spec.parser.toml_table import TomlTable

MAX_DEPTH = 100


def in_dependency_order(
    entries: Mapping[str, TomlTable], uses: Mapping[str, Iterable[str]]
) -> list[TomlTable]:
    """List each entry after those that it uses. Unknown names are ignored, and reported later."""
    graph = {name: [used for used in uses[name] if used in entries] for name in entries}
    try:
        names = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise entries[cycle[0]].error(
            f"is defined through itself: {' -> '.join(abridged(cycle))}; remove one of these uses"
        ) from None
    depths: dict[str, int] = {}
    for name in names:
        depths[name] = 1 + max((depths[used] for used in graph[name]), default=0)
        if depths[name] > MAX_DEPTH:
            raise entries[name].error(
                f"is nested more than {MAX_DEPTH} deep; list many parts in one product or mix"
            )
    return [entries[name] for name in names]
