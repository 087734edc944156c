"""From a family of tests that is nested in the level, to an e-value.

The calibrator f(p) = (1 − p + p log p) / (p log² p) is the mean of κ p^(κ − 1) over κ in (0, 1).
It falls in p and its integral is 1, so f of a p-value is an e-value.
"""

from __future__ import annotations

import math
from collections.abc import Callable

_LARGEST_P, _SMALLEST_P = 0.49, 1e-100


def log_at(p: float) -> float:
    """log f(p), for p below 1."""
    log = math.log(p)
    return math.log(1 - p + p * log) - log - 2 * math.log(-log)


def _least(holds: Callable[[float], bool], steps: int) -> tuple[float, float]:
    """A p that fails and a slightly larger one that holds, by bisection on log(−log p)."""
    fails, passes = _SMALLEST_P, _LARGEST_P
    for _ in range(steps):
        middle = math.exp(-math.sqrt(math.log(fails) * math.log(passes)))
        fails, passes = (fails, middle) if holds(middle) else (middle, passes)
    return fails, passes


def log_e(rejects: Callable[[float], bool]) -> float:
    """Any level that rejects bounds an exact p-value from above, however it was found."""
    if not rejects(_LARGEST_P):
        return math.log(0.5)
    return log_at(_least(rejects, 13)[1])


def p_for(log_value: float) -> float:
    """A p at and below which log f is at least this."""
    return _least(lambda p: log_at(p) < log_value, 50)[0]
