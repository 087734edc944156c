"""The least value of a mixture of wagers along a broken line.

Each wager's log wealth is given at the line's corners, and runs straight between them. The log of a
sum of products of their wealths is then convex along each stretch.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from evalgebra.stats.arrays import Floats, floats

_STEPS = floats(np.linspace(0, 1, 9))


def minimum_along(corners: Floats, mixed: Callable[[Floats], Floats], rounds: int) -> Floats:
    """For each mixture, a lower bound on its log wealth along the whole line.

    ``corners`` has the axes (corner, mixture, wager). ``mixed`` reduces the last axis, and must be
    convex and rise in each wager. Every round brings the bound four times nearer to the true least.
    """
    least = mixed(corners).min(axis=0)
    left, right = corners[:-1], corners[1:]
    stretch, mixture = np.nonzero(mixed(np.minimum(left, right)) < least)
    start = left[stretch, mixture][:, None]
    rise = right[stretch, mixture][:, None] - start
    rows, low, width = np.arange(len(stretch)), np.zeros(len(stretch)), 1.0
    for last in [False] * (rounds - 1) + [True]:
        values = mixed(start + (low[:, None] + width * _STEPS)[..., None] * rise)
        # A convex function is least within a step of its least value on a grid.
        best = np.clip(values.argmin(axis=1), 1, len(_STEPS) - 2)
        found = values.min(axis=1)
        if last:
            # On either side of a point, it lies above the chord from the other side.
            sides = np.maximum(values[rows, best - 1], values[rows, best + 1])
            found = np.minimum(found, 2 * values[rows, best] - sides)
        np.minimum.at(least, mixture, found)
        low, width = low + width * _STEPS[best - 1], width * _STEPS[2]
    return floats(least)
