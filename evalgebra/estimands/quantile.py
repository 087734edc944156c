"""A quantile, from the share of units on either side of each edge of a histogram."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Hashable

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.descriptions import in_prose
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, Side, unsliced
from evalgebra.algebra.releases import Observed, Source, statistic_as
from evalgebra.algebra.terms import LogE
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.estimands.base import Estimand, Noiseless, OneSide, Pieces, Reading, sides_of
from evalgebra.estimands.histograms import BinCounts
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.payoffs import NoisyTally
from evalgebra.stats.betting.strategies import Bets, GridBets, Wagers
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.concentration.nuisance_bounds import NoisySample
from evalgebra.stats.concentration.rank_bounds import Cuts, RankTest, Tree

_DEFAULT_BINS = 100


def _beside(edge: float, at: float) -> str:
    """An edge to six digits, or to as many as tell it from the tested value."""
    shown = (f"{edge:.{digits}g}" for digits in range(6, 18))
    return next(each for each in shown if float(each) != at or edge == at)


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
        edges = [_checks.show(edge) for edge in self.edges[:8]] + ["..."] * (len(self.edges) > 8)
        return f", edges=[{', '.join(edges)}]"


@node
class QuantileOf(Estimand):
    is_binned = True
    source: Source
    q: float

    @property
    def bins(self) -> BinCounts:
        return statistic_as(self.source, BinCounts)

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    @property
    def subject(self) -> str:
        return f"the {self.q:.10g}-quantile of {in_prose(self.bins.column)}"

    @property
    def quantity(self) -> Hashable:
        return "quantile", self.q, unsliced(self.bins.column)

    @property
    def limits(self) -> tuple[float, float]:
        return column_limits(self.bins.column)

    @functools.cached_property
    def _ends(self) -> Floats:
        """The value at each cut: the limits, and the edges between them."""
        low, high = self.limits
        return floats([low, *self.bins.edges, high])

    def _cut(self, side: OneSide, at: float) -> int:
        """The cut past the bin that holds the tested value.

        That bin counts in the null's favour; otherwise ties on an edge would reject a true null.
        """
        if side == "at_most":
            return bisect.bisect_right(self.bins.edges, at + self.bins.slack) + 1
        return bisect.bisect_right(self.bins.edges, at - self.bins.slack)

    def _excess(self, observed: Observed, side: OneSide, cuts: Cuts) -> RankTest:
        seen = observed[self.source]
        below, above = self.bins.tree.split(seen.values, cuts, seen.draws)
        if side == "at_most":
            return RankTest(below, above, 1 - self.q, seen.noise)
        return RankTest(above, below, self.q, seen.noise)

    def claim(self, side: Side, at: float) -> Claim:
        """The null, and the wider one that the bins test in its place."""
        claim, last = super().claim(side, at), self.bins.tree.bins
        cuts = {each: self._cut(each, at) for each in sides_of(side)}
        ends = {each: float(self._ends[cut]) for each, cut in cuts.items() if 0 < cut < last}
        rounding = 2 * self.bins.slack + 2 * math.ulp(at)
        if len(ends) == len(cuts) and all(abs(end - at) <= rounding for end in ends.values()):
            return claim
        words = {"at_least": "at least", "at_most": "below"}
        tested = " and ".join(f"{words[s]} {_beside(ends[s], at)}" for s in words if s in ends)
        note = f"tested as {tested}, to fit the bins" if ends else "the bins cannot test this"
        return attrs.evolve(claim, text=f"{claim.text} ({note})")

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        excess = self._excess(observed, side, np.array([self._cut(side, at)]))
        log_wealth, log_weights = excess.wagers(GridBets(bets))
        return Wagers(log_wealth[0], log_weights)

    def pieces(self, observed: Observed, level: float) -> Pieces:
        bins = np.arange(self.bins.tree.bins)
        logs = np.maximum(
            self._excess(observed, "at_most", bins + 1).log_e,
            self._excess(observed, "at_least", bins).log_e,
        )
        kept = np.flatnonzero(logs < math.log(2 / level))
        return (self._span(held, held) for held in kept.tolist())

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        """Each end moves in from its limit, and stops at the first cut that is not rejected.

        It passes a true quantile only by rejecting the nearest cut beyond that quantile. That is
        one fixed test of a true null, so the other cuts need no share of the level.
        """
        bins = self.bins.tree.bins
        total, draws = self._excess(observed, "at_most", np.array([0])).beyond
        tally = NoisyTally((0.0, float(total[0])), observed[self.source].noise, (0, int(draws[0])))
        everyone, cuts = NoisySample(tally, zero_one=True), np.arange(1, bins)

        def passed(side: OneSide, cuts: Cuts) -> int:
            grids = [cuts % width == 0 for width in self.bins.tree.widths[:0:-1]]
            return self._excess(observed, side, cuts).cuts_passed(everyone, level / 2, grids)

        first, last = sorted([passed("at_most", cuts), bins - 1 - passed("at_least", cuts[::-1])])
        low, high = self._span(first, last)
        # A bin leaves out its upper edge. The column's bound is still possible if it is under that.
        if last < bins - 1 and self._ends[last + 1] + self.bins.slack <= self.limits[1]:
            high = max(low, math.nextafter(high, -math.inf))

        # Noise ruffles the ranks, so they are sorted before the quantile is read off them.
        cuts = np.arange(first, last + 2)
        ends = self._ends[cuts]
        ends = np.where(np.isfinite(ends), ends, ends.clip(self._ends[1], self._ends[-2]))
        value = np.interp(0, np.sort(self._excess(observed, "at_least", cuts).scores), ends)
        return ExactEstimate(
            min(max(float(value), low), high), low, high, everyone.size, everyone.may_be_empty
        )

    @property
    def estimate_last_changed(self) -> int:
        at_bound = self.bins.edges[-1] + self.bins.slack > self.limits[1]
        return 2 if at_bound or len(self.bins.tree.widths) > 1 else 1

    def _span(self, first: int, last: int) -> tuple[float, float]:
        """The values whose bin may be one of these."""
        (low, high), slack = self.limits, self.bins.slack
        start, end = float(self._ends[first]), float(self._ends[last + 1])
        return max(start - slack, low), min(end + slack, high)

    def profile(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        edges = floats(self.bins.edges)
        margin = np.ptp(edges) / len(edges) or 1.0
        return super().profile(observed, max(low, edges[0] - margin), min(high, edges[-1] + margin))

    def statistic(self, side: Side, at: float, bets: Bets | None) -> LogE:
        # One null needs only three bins: below the value, tied with it, and above it.
        slack = self.bins.slack
        tied = Bins(self.bins.column, (at - slack, math.nextafter(at + slack, math.inf)))
        return Noiseless(Reading(QuantileOf(tied, self.q), side, at, bets))

    def declared(self, at: float) -> Estimand:
        # A raw test cuts its own bins, whatever edges its family had.
        column = self.bins.column
        edges = default_edges(column) if isinstance(column, Bounded) else (at,)
        return QuantileOf(Bins(column, edges), self.q)

    def __repr__(self) -> str:
        return repr(self.source).replace(
            repr(self.bins), self.bins.format_call(_checks.show(self.q)), 1
        )
