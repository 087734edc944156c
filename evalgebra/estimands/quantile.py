"""A quantile: the histogram that is released for it, and its tests and intervals.

These use the counts on either side of a *cut*, which is a boundary of the bins. Cut 0 is the
column's lower bound, and cut k follows bin k − 1. ``at`` is a null's threshold.
"""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Hashable

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, Side, column_identity
from evalgebra.algebra.quantity_wording import Description, name_in_prose
from evalgebra.algebra.releases import Blocks, Observed, Source, Statistic, statistic_as
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.data.requested_sums import (
    ONE,
    FractionalCounts,
    Histogram,
    Request,
    Tallies,
    relative_rounding_error,
)
from evalgebra.estimands.base import Estimand, Intervals, Noiseless, OneSide, Reading, sides_of
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.strategies import Bets, GridBets, Wagers
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.concentration.quantile_limits import cuts_passed
from evalgebra.stats.concentration.rank_bounds import Cuts, RankTest, Tree
from evalgebra.stats.noisy_tally import NoisyTally

MAX_RESOLUTION = 4_096
MAX_EDGES = 1_000
_DEFAULT_BINS = 100


class BinCounts(Statistic):
    """The number of units in each node of a tree of bins. A value on an edge is in the bin above.

    A unit is in one node of each level, so each level is a tally, and the levels share the cost.
    """

    is_tally = True
    column: Bounded | Numeric
    edges: tuple[float, ...]

    @property
    def tree(self) -> Tree:
        raise NotImplementedError

    @property
    def options(self) -> str:
        """The arguments of `quantile` that give these bins, as text with a leading comma."""
        raise NotImplementedError

    @functools.cached_property
    def boundaries(self) -> Floats:
        """The column's bounds, and the edges between them."""
        low, high = column_limits(self.column)
        return floats([low, *self.edges, high])

    @functools.cached_property
    def requests(self) -> tuple[Request, ...]:
        if isinstance(self.column, Numeric):
            return (FractionalCounts(self.column, self.edges),)
        return (Histogram(self.column, self.edges),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * self.tree.nodes

    @property
    def cost_splits(self) -> int:
        return len(self.tree.widths)

    @property
    def rounding_error(self) -> float:
        """The most that averaging in fixed point can change a person's value."""
        if isinstance(self.column, Numeric) or self.column.dataset.unit is None:
            return 0.0
        low, high = self.column.low, self.column.high
        return relative_rounding_error(self.column) * (high - low) + 4 * math.ulp(
            max(abs(low), abs(high))
        )

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        histogram = tallies[self.requests[0]] / (ONE if isinstance(self.column, Numeric) else 1)
        return self.tree.counts(histogram)

    def format_call(self, q: str) -> str:
        return f"quantile({self.column!r}, {q}{self.options})"

    def __repr__(self) -> str:
        return self.format_call("...")


def column_limits(column: Bounded | Numeric) -> tuple[float, float]:
    return (column.low, column.high) if isinstance(column, Bounded) else (-math.inf, math.inf)


def default_edges(column: Bounded | Numeric) -> tuple[float, ...]:
    low, high = column_limits(column)
    steps = range(1, _DEFAULT_BINS)
    return tuple(sorted({low + (high - low) * step / _DEFAULT_BINS for step in steps}))


@node
class Bins(BinCounts):
    """The number of units in each bin."""

    column: Bounded | Numeric
    edges: tuple[float, ...]

    def __attrs_post_init__(self) -> None:
        for edge in self.edges:
            _checks.real(edge, "each edge")

    @functools.cached_property
    def tree(self) -> Tree:
        return Tree.flat(len(self.edges) + 1)

    @property
    def is_default(self) -> bool:
        return isinstance(self.column, Bounded) and self.edges == default_edges(self.column)

    @property
    def options(self) -> str:
        if self.is_default:
            return ""
        edges = [_checks.show(edge) for edge in self.edges[:8]]
        if len(self.edges) > 8:
            edges.append("...")
        return f", edges=[{', '.join(edges)}]"


@node
class CountTree(BinCounts):
    """Equal bins, with coarser levels above them, so that any rank is a sum of a few counts."""

    column: Bounded
    resolution: int

    def __attrs_post_init__(self) -> None:
        _checks.count(self.resolution, "resolution", MAX_RESOLUTION, least=2)

    @functools.cached_property
    def edges(self) -> tuple[float, ...]:  # type: ignore[override]
        low, span = self.column.low, self.column.high - self.column.low
        return tuple(low + span * step / self.resolution for step in range(1, self.resolution))

    @functools.cached_property
    def tree(self) -> Tree:
        return Tree.balanced(self.resolution)

    @property
    def options(self) -> str:
        return f", resolution={self.resolution}"


def _format_edge(edge: float, at: float) -> str:
    """Format an edge to six digits, or to as many as distinguish it from the tested value."""
    candidates = (f"{edge:.{digits}g}" for digits in range(6, 18))
    return next(each for each in candidates if float(each) != at or edge == at)


@node
class QuantileOf(Estimand):
    """The ``q``-quantile of a column."""

    is_binned = True
    source: Source
    q: float

    def __attrs_post_init__(self) -> None:
        _checks.probability(self.q, "q")

    @property
    def bins(self) -> BinCounts:
        return statistic_as(self.source, BinCounts)

    @property
    def description(self) -> Description:
        name = "median" if self.q == 0.5 else f"{self.q:.10g}-quantile"
        return Description.of(f"{name} of {name_in_prose(self.bins.column)}", self.bins.column)

    @property
    def quantity_identity(self) -> Hashable:
        return "quantile", self.q, column_identity(self.bins.column)

    @property
    def limits(self) -> tuple[float, float]:
        return column_limits(self.bins.column)

    def _cut(self, side: OneSide, at: float) -> int:
        """The cut on the alternative's side of the bin that contains the tested value.

        That bin counts in the null's favour; otherwise ties on an edge would reject a true null.
        """
        if side == "at_most":
            return bisect.bisect_right(self.bins.edges, at + self.bins.rounding_error) + 1
        return bisect.bisect_right(self.bins.edges, at - self.bins.rounding_error)

    def _rank_test(self, observed: Observed, side: OneSide, cuts: Cuts) -> RankTest:
        counts, noise, draws = observed[self.source]
        below, above = self.bins.tree.split(counts, cuts, draws)
        if side == "at_most":
            return RankTest(below, above, 1 - self.q, noise)
        return RankTest(above, below, self.q, noise)

    def claim(self, side: Side, at: float) -> Claim:
        """The null, with a note on the wider null that the bins test in its place."""
        claim, last = super().claim(side, at), self.bins.tree.bins
        cuts = {s: self._cut(s, at) for s in sides_of(side)}
        values = {s: float(self.bins.boundaries[cut]) for s, cut in cuts.items() if 0 < cut < last}
        rounding = 2 * self.bins.rounding_error + 2 * math.ulp(at)
        if len(values) == len(cuts) and all(abs(end - at) <= rounding for end in values.values()):
            return claim
        words = {"at_least": "at least", "at_most": "below"}
        tested = " and ".join(
            f"{words[s]} {_format_edge(values[s], at)}" for s in words if s in values
        )
        note = f"tested as {tested}, to fit the bins" if values else "the bins cannot test this"
        return claim.with_suffix(f" ({note})")

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        test = self._rank_test(observed, side, np.array([self._cut(side, at)]))
        log_wealth, log_weights = test.wagers(GridBets(bets))
        return Wagers(log_wealth[0], log_weights)

    def unrejected_intervals(self, observed: Observed, level: float) -> Intervals:
        bins = np.arange(self.bins.tree.bins)
        log_e = np.maximum(
            self._rank_test(observed, "at_most", bins + 1).log_e,
            self._rank_test(observed, "at_least", bins).log_e,
        )
        not_rejected = np.flatnonzero(log_e < math.log(2 / level))
        return (self._range_of_bins(index, index) for index in not_rejected.tolist())

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        """Move each limit in from the column's bound, up to the first cut that is not rejected.

        This is fixed-sequence testing. A limit passes the true quantile only if the nearest cut
        beyond that quantile is rejected. That is one fixed test of a true null, so the other cuts
        need no multiplicity correction.
        """
        bins = self.bins.tree.bins
        total, draws = self._rank_test(observed, "at_most", np.array([0])).tested_side
        noise, cuts = observed[self.source].noise, np.arange(1, bins)
        sample = NoisyTally((0.0, float(total[0])), noise, (0, int(draws[0])), zero_one=True)

        def passed(side: OneSide, cuts: Cuts) -> int:
            grids = [cuts % width == 0 for width in self.bins.tree.widths[:0:-1]]
            return cuts_passed(self._rank_test(observed, side, cuts), sample, level / 2, grids)

        first, last = sorted([passed("at_most", cuts), bins - 1 - passed("at_least", cuts[::-1])])
        low, high = self._range_of_bins(first, last)
        # A bin excludes its upper edge, unless rounding puts that edge past the column's bound.
        boundaries = self.bins.boundaries
        if last < bins - 1 and boundaries[last + 1] + self.bins.rounding_error <= self.limits[1]:
            high = max(low, math.nextafter(high, -math.inf))

        # Noisy ranks need not increase, so they are sorted before the quantile is interpolated.
        cuts = np.arange(first, last + 2)
        ranks = np.sort(self._rank_test(observed, "at_least", cuts).scores)
        values = boundaries[cuts]
        values = np.where(np.isfinite(values), values, values.clip(boundaries[1], boundaries[-2]))
        value = min(max(float(np.interp(0, ranks, values)), low), high)
        return ExactEstimate(value, low, high, sample.size, sample.may_be_empty)

    @property
    def version_of_estimator(self) -> int:
        at_bound = self.bins.edges[-1] + self.bins.rounding_error > self.limits[1]
        return 2 if at_bound or len(self.bins.tree.widths) > 1 else 1

    def _range_of_bins(self, first: int, last: int) -> tuple[float, float]:
        """The range of the values that may fall in the bins from ``first`` to ``last``."""
        (low, high), rounding_error = self.limits, self.bins.rounding_error
        start, end = float(self.bins.boundaries[first]), float(self.bins.boundaries[last + 1])
        return max(start - rounding_error, low), min(end + rounding_error, high)

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        edges = floats(self.bins.edges)
        pad = np.ptp(edges) / len(edges) or 1.0
        return super().log_e_curve(observed, max(low, edges[0] - pad), min(high, edges[-1] + pad))

    def raw_e_value(self, side: Side, at: float, bets: Bets | None) -> LogE:
        # One null needs only three bins: below the value, tied with it, and above it.
        error = self.bins.rounding_error
        tied = Bins(self.bins.column, (at - error, math.nextafter(at + error, math.inf)))
        return Noiseless(Reading(QuantileOf(tied, self.q), side, at, bets))

    def estimand_for_study_file(self, at: float) -> Estimand:
        # A raw test makes its own bins, whatever edges its family had.
        column = self.bins.column
        edges = default_edges(column) if isinstance(column, Bounded) else (at,)
        return QuantileOf(Bins(column, edges), self.q)

    def __repr__(self) -> str:
        with_q = self.bins.format_call(_checks.show(self.q))
        return repr(self.source).replace(repr(self.bins), with_q, 1)
