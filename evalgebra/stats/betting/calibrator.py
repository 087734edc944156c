"""A p-to-e calibrator, for a family of tests that is nested in the level.

The calibrator f(p) = (1 − p + p·log p)/(p·log² p) is the mean of κp^(κ − 1) over κ in (0, 1). It
decreases in p and integrates to 1, so f of a p-value is an e-value. Its minimum is f(1) = ½.
"""

from __future__ import annotations

import math
from collections.abc import Callable

_LARGEST_P, _SMALLEST_P = 0.49, 1e-100
"""The range searched. A one-sided p needs an interval of level 2p < 1, and a larger p gets ½."""
_TEST_STEPS, _INVERSE_STEPS = 13, 50
"""Steps of bisection. Each run of a test computes an interval, while evaluating f is cheap."""


def log_e_of_p(p: float) -> float:
    log = math.log(p)
    return math.log(1 - p + p * log) - log - 2 * math.log(-log)


def _bracket(condition: Callable[[float], bool], steps: int) -> tuple[float, float]:
    """Return a p that fails the condition and a slightly larger one that meets it, by bisection."""
    fails, passes = _SMALLEST_P, _LARGEST_P
    for _ in range(steps):
        middle = math.exp(-math.sqrt(math.log(fails) * math.log(passes)))
        fails, passes = (fails, middle) if condition(middle) else (middle, passes)
    return fails, passes


def log_e(rejects: Callable[[float], bool]) -> float:
    """Return log f(p) for a level p at which the test rejects, or log ½ if none is found.

    Any level that rejects is an upper bound on an exact p-value, however it was found.
    """
    if not rejects(_LARGEST_P):
        return math.log(0.5)
    return log_e_of_p(_bracket(rejects, _TEST_STEPS)[1])


def p_for_log_e(log_value: float) -> float:
    """Return a p at and below which log f is at least ``log_value``."""
    return _bracket(lambda p: log_e_of_p(p) < log_value, _INVERSE_STEPS)[0]
