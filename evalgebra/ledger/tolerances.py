"""Compare recorded numbers with recomputed ones, allowing for floating-point differences."""

from __future__ import annotations

import math

from evalgebra.algebra.codec import Json

_COMPUTED = {"value", "low", "high", "pieces", "p", "log_p", "log_e", "indices", "standard_error"}
"""The fields of a result that may differ between versions of a statistical method."""


def changed_figures(recorded: Json, derived: Json) -> list[str] | None:
    """Describe each recorded figure that differs from the recomputed one.

    Return None if something differs that no change of method explains, such as the
    confidence level, the sample size or the row names ("term") of a table.
    """
    if recorded.keys() != derived.keys():
        return None
    if len(recorded.get("rows", ())) != len(derived.get("rows", ())):
        return None
    differences = []
    for key, current in derived.items():
        if key == "rows":
            for row, current_row in zip(recorded[key], current, strict=True):
                if (in_row := changed_figures(row, current_row)) is None:
                    return None
                differences += [f"for {row['term']}, {each}" for each in in_row]
        elif not agrees(recorded[key], current, max(1e-12, _tolerance(key, derived))):
            if key not in _COMPUTED or not _is_numeric(recorded[key], like=current):
                return None
            differences.append(f"{key} was recorded as {recorded[key]}, and is now {current}")
    return differences


def _is_numeric(recorded: Json, like: Json) -> bool:
    if isinstance(like, list):
        return isinstance(recorded, list) and all(_is_numeric(each, each) for each in recorded)
    return type(recorded) in (int, float) or recorded in (None, "inf", "-inf")


def agrees(recorded: Json, derived: Json, tolerance: float = 1e-12) -> bool:
    """Equality of JSON, up to the last digits in which numerical libraries may differ."""
    if isinstance(recorded, dict) and isinstance(derived, dict):
        return recorded.keys() == derived.keys() and all(
            agrees(recorded[key], derived[key], max(tolerance, _tolerance(key, derived)))
            for key in recorded
        )
    if isinstance(recorded, list) and isinstance(derived, list):
        pairs = zip(recorded, derived, strict=False)
        return len(recorded) == len(derived) and all(agrees(*pair, tolerance) for pair in pairs)
    if isinstance(recorded, float) and isinstance(derived, float):
        return math.isclose(recorded, derived, rel_tol=1e-7, abs_tol=tolerance)
    return isinstance(recorded, bool) == isinstance(derived, bool) and bool(recorded == derived)


def _tolerance(key: str, numbers: dict[str, Json]) -> float:
    """An absolute tolerance, as cancellation can leave a log or a confidence limit near 0."""
    if key.startswith("log_") or key == "peak":  # a monitor's largest log e-value so far
        return 1e-7
    low, high = numbers.get("low"), numbers.get("high")
    if isinstance(low, float) and isinstance(high, float) and key not in ("confidence", "size"):
        return 1e-7 * (high - low)
    return 0
