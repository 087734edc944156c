"""Labels for results that are not private, or that come from synthetic data."""

from __future__ import annotations

from collections.abc import Mapping

from evalgebra.algebra.results.result import Result
from evalgebra.privacy.loss import Unbounded

SIMULATED = "Simulated with seeded noise: NOT PRIVATE"
SYNTHETIC = "SYNTHETIC"


def as_synthetic(results: Mapping[str, Result]) -> dict[str, Result]:
    """Mark each name as synthetic, so that a row still says so when it is copied elsewhere."""
    return {f"{SYNTHETIC}: {name}": result for name, result in results.items()}


def privacy_warning(result: Result) -> str | None:
    """The reason that a result is not private, or None if it is private."""
    if isinstance(result.cost, Unbounded):
        return "Computed without noise: NOT PRIVATE"
    return SIMULATED if result.simulated else None
