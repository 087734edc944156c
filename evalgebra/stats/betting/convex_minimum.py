"""The minimum of a mixture of bets along a polyline.

Each bet's log wealth is given at the corners, and is linear between them. The log of a sum of
products of the wealths is then convex on each segment.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from evalgebra.stats.arrays import Floats, floats

_GRID = floats(np.linspace(0, 1, 9))
"""Each round keeps two of these eight steps, and so narrows the search fourfold."""


def minimum_along_polyline(
    corners: Floats, log_mixture: Callable[[Floats], Floats], rounds: int
) -> Floats:
    """For each mixture, bound its log wealth from below along the whole polyline.

    ``corners`` has the axes (corner, mixture, bet). ``log_mixture`` reduces the last axis, and
    must be convex and increasing in each bet. More ``rounds`` give a tighter bound.
    """
    minimum = log_mixture(corners).min(axis=0)
    left, right = corners[:-1], corners[1:]
    segment, mixture = np.nonzero(log_mixture(np.minimum(left, right)) < minimum)
    start = left[segment, mixture][:, None]
    change = right[segment, mixture][:, None] - start
    rows, low, width = np.arange(len(segment)), np.zeros(len(segment)), 1.0
    for round_number in range(1, rounds + 1):
        values = log_mixture(start + (low[:, None] + width * _GRID)[..., None] * change)
        # A convex function has its minimum within one step of its minimum on a grid.
        best = np.clip(values.argmin(axis=1), 1, len(_GRID) - 2)
        bound = values.min(axis=1)
        if round_number == rounds:
            # On either side of a point, the function is above the other side's extended chord.
            sides = np.maximum(values[rows, best - 1], values[rows, best + 1])
            bound = np.minimum(bound, 2 * values[rows, best] - sides)
        np.minimum.at(minimum, mixture, bound)
        low, width = low + width * _GRID[best - 1], width * _GRID[2]
    return floats(minimum)
