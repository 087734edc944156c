"""Find the least sample size that meets a goal, or None if no size up to ``most`` does."""

from __future__ import annotations

import math
from collections.abc import Callable


def search_by_bisection(enough: Callable[[int], bool], most: int) -> int | None:
    """The least size that is enough, to within 2%."""
    low, high = 0, 64
    while not enough(high):
        if high == most:
            return None
        low, high = high, min(8 * high, most)
    while high - low > max(1, high // 50):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def search_by_power_law(
    excess: Callable[[int], float], most: int, start: int = 4_096, slack: float = 0.01
) -> int | None:
    """The size at which ``excess`` falls to between ``1 - slack`` and 1.

    Each step extrapolates as if ``excess`` were a power of the size, and falls back on bisection.
    """
    low, high, size = 0, most + 1, min(start, most)
    slope, previous = -0.5, None
    while high - low > (1 if high > most else max(1, high // 50)):
        ratio = excess(size)
        low, high = (low, size) if ratio <= 1 else (size, high)
        guess = 0.0
        if 0 < ratio < math.inf:
            if previous is None:
                previous = size, ratio
            elif abs(step := math.log(size / previous[0])) > 0.2:  # a shorter step is mostly noise
                slope, previous = math.log(ratio / previous[1]) / step, (size, ratio)
            if slope < -0.25:
                if 1 - slack <= ratio <= 1:
                    break
                guess = size * (ratio / (1 - 0.4 * slack)) ** (-1 / slope)
        fallback = 64 * low if high > most else math.sqrt(max(low, 0.5) * high)
        size = math.ceil(guess if low < guess < high else fallback)
        size = min(max(size, low + 1), high - 1)
    return high if high <= most else None
