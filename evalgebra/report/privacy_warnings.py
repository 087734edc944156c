"""Names and labels, made fit to show. They come from users and ledgers, and can hold anything."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from evalgebra._text import spelt_out, visible
from evalgebra.algebra.results.result import Result
from evalgebra.privacy.loss import Unbounded

SIMULATED = "Simulated with seeded noise: NOT PRIVATE"
SYNTHETIC = "SYNTHETIC"


def legible(text: str, can_show: Callable[[str], bool]) -> str:
    """Spell out the characters that are unsafe, and those that a font lacks."""
    return "".join(each if can_show(each) else spelt_out(each) for each in visible(text))


def as_synthetic(results: Mapping[str, Result]) -> dict[str, Result]:
    """With the mark in each name, since rows get copied."""
    return {f"{SYNTHETIC}: {name}": result for name, result in results.items()}


def privacy_warning(result: Result) -> str | None:
    """Why a result must not be taken for a private one, if it must not."""
    if isinstance(result.cost, Unbounded):
        return "Computed without noise: NOT PRIVATE"
    return SIMULATED if result.simulated else None
