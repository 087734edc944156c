"""Conformal scores: the paper's, their checks, and their histogram."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Blocks, Seen, Statistic
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.data.requests import ONE, Request, Shares, Tallies
from evalgebra.estimands.histograms import MAX_EDGES
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.conformal_coverage import excluded_bins


def conformal_scores(probabilities: ArrayLike) -> NDArray[np.float64]:
    """The paper's score for predicted probabilities: ``p ** -0.25``, stretched onto [1, 100].

    >>> conformal_scores([1.0, 0.5, 0.0]).round(1)
    array([  1. ,   9.7, 100. ])
    """
    values = checked_scores(probabilities, "probabilities")
    if not np.all((values >= 0) & (values <= 1 + 1e-6)):
        raise ValueError("probabilities must lie between 0 and 1")
    return floats(1 + 99 * (np.clip(values, 0.01, 1) ** -0.25 - 1) / (0.01**-0.25 - 1))


def checked_scores(values: ArrayLike, name: str) -> Floats:
    try:
        array = floats(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have the shape (points, labels) or (points,), not {array.shape}"
        )
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN")
    return array


@node
class ScoreCounts(Statistic):
    """A histogram of conformal scores. A person is shared among the bins of their own rows.

    Finer bins fit the quantile better and put more noise in its rank, so their number grows with
    ``min_size``. They are narrowest at the lower bound, since an upper bound is usually generous.
    """

    is_tally = True
    column: Bounded
    min_size: int

    @functools.cached_property
    def edges(self) -> tuple[float, ...]:
        bins = min(max(math.isqrt(8 * self.min_size), 16), MAX_EDGES)
        low, high = self.column.low, self.column.high
        edges = {low + (high - low) * step**2 / bins**2 for step in range(1, bins)}
        # Between the bounds, a score is on the same side of an edge whether it is clamped or not.
        return tuple(sorted(edge for edge in edges if low < edge <= high))

    @functools.cached_property
    def requests(self) -> tuple[Request, ...]:
        return (Shares(Numeric(self.column.dataset, self.column.name), self.edges),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * (len(self.edges) + 1)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            "The confidence is chosen without looking at the predictor. Its sets come from a bound "
            "on the scores' quantile, which is no e-value.",
        )

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return tallies[self.requests[0]] / ONE

    def threshold(self, seen: Seen, miss: float) -> float:
        """The top of the highest bin that may not be left out."""
        # Rounding a person's share of each bin down loses at most this much of them.
        undercount = 0.0 if self.column.dataset.unit is None else len(seen.values) / ONE
        kept = ~excluded_bins(seen.values, seen.noise, miss, self.min_size, undercount)
        return float(np.append(self.edges, math.inf)[kept].max(initial=-math.inf))

    def __repr__(self) -> str:
        return f"conformal({self.column!r}, min_size={self.min_size}, method='rank')"
