"""The statistics that calibrate a conformal predictor: the scores' mean, or their histogram."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Blocks, ObservedValue, Statistic
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.data.requested_sums import (
    MAX_ROWS,
    ONE,
    FractionalCounts,
    Moments,
    Request,
    Tallies,
    relative_rounding_error,
)
from evalgebra.estimands.quantile import MAX_EDGES
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.conformal_coverage import excluded_bins


@node
class Calibrate(Statistic):
    """The log e-values of ``conformal(method="mean")``, for n scores in [a, b] whose sum is Σ.

    With ``levels``, there is one for each score s on a grid: log((n + 1)s / (Σ + s)). Otherwise
    there is only one, log((n + 1) / (Σ + b)), to which a test point adds the log of its score.
    Padding the sample to ``min_size`` and rounding the scores up can only lower these.
    """

    column: Bounded
    min_size: int
    levels: int | None = None
    """The number of scores on the grid."""

    def __attrs_post_init__(self) -> None:
        _checks.count(self.min_size, "min_size", MAX_ROWS)
        if self.column.low <= 0 or self.column.high / self.column.low > 1e12:
            raise ValueError(
                "add a constant to the scores, or write method='rank'; "
                f"{_checks.described(self.column)} needs a lower bound above 0, and at least 1e-12 "
                "of the upper one"
            )

    @property
    def requests(self) -> tuple[Request, ...]:
        return (Moments(self.column),)

    @property
    def _rounding_error(self) -> float:
        return relative_rounding_error(self.column) * (self.column.high - self.column.low)

    @property
    def score_levels(self) -> Floats:
        return floats(np.linspace(self.column.low, self.column.high, self.levels or 0))

    @property
    def sensitivities(self) -> tuple[float, ...]:
        a, b, m = self.column.low, self.column.high + self._rounding_error, self.min_size
        if self.levels is None:
            return (math.log1p((b - a) / (m * a + b)),)
        # Csillag and Mesquita's bound (Proposition 4.3), with ``min_size`` for the private n.
        return (2 * (b / a) / (m + 1),) * self.levels

    @property
    def suggested_tally_call(self) -> str | None:
        return None if self.levels is None else repr(attrs.evolve(self, levels=None))

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        units, scaled_sum, _ = tallies[self.requests[0]]
        a, b = self.column.low, self.column.high
        size = max(units, self.min_size)
        padded_sum = units * a + scaled_sum / ONE * (b - a) + (size - units) * b
        total = padded_sum + size * self._rounding_error
        if self.levels is None:
            return floats([math.log((size + 1) / (total + b + self._rounding_error))])
        return floats(np.log((size + 1) * self.score_levels / (total + self.score_levels)))

    def __repr__(self) -> str:
        grid = "" if self.levels is None else f".on_grid({self.levels})"
        return f"conformal({self.column!r}, min_size={self.min_size}){grid}"


@node
class ScoreCounts(Statistic):
    """A histogram of conformal scores. A person's weight is split among the bins of their rows.

    Finer bins locate the quantile better but add more noise to its rank, so their number grows with
    ``min_size``. They are narrowest at the lower bound, since the upper bound is usually generous.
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
        return (FractionalCounts(Numeric(self.column.dataset, self.column.name), self.edges),)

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

    def threshold(self, noisy: ObservedValue, miscoverage: float) -> float:
        """The upper edge of the highest bin that a prediction set must include."""
        # Rounding down a person's fraction in each bin loses at most this much of their weight.
        undercount = 0.0 if self.column.dataset.unit is None else len(noisy.values) / ONE
        included = ~excluded_bins(noisy.values, noisy.noise, miscoverage, self.min_size, undercount)
        return float(np.append(self.edges, math.inf)[included].max(initial=-math.inf))

    def __repr__(self) -> str:
        return f"conformal({self.column!r}, min_size={self.min_size}, method='rank')"
