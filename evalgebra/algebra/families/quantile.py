"""Quantiles, from binary bets on the bins of one histogram."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Hashable, Iterable

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.families.base import Family, family_question
from evalgebra.algebra.families.estimand import Estimand, Noiseless, OneSide, Pieces, Reading
from evalgebra.algebra.forms import COLUMN, LIST, NUMBER, Form, writes, written
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Side, in_prose, unsliced
from evalgebra.algebra.releases import (
    Blocks,
    Observed,
    Seen,
    Source,
    Statistic,
    statistic_as,
)
from evalgebra.algebra.terms import LogE
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.data.requests import ONE, Histogram, Request, Shares, Tallies, rounding
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.bets import Bets, Chosen, Wagers
from evalgebra.stats.payoffs import NoisyTally

MAX_EDGES = 1_000
_DEFAULT_BINS = 100


def quantile(column: Bounded | Numeric, q: float, edges: Iterable[float] | None = None) -> Family:
    """E-values for the ``q``-quantile, valid for independent units and with any ties.

    ``.private(cost)`` releases one histogram, which serves every ``q``. Its ``edges`` are public,
    and an interval is a union of its bins. By default 100 equal bins span a bounded column.

    >>> import evalgebra as ev
    >>> stays = ev.Dataset("stays")
    >>> median = ev.quantile(stays.bounded("days", 0, 10), 0.5, edges=range(10))
    >>> ev.without_privacy(median, {stays: {"days": [2.5, 3.5, 4.5] * 100}}).pieces
    ((3.0, 4.0),)
    """
    if not isinstance(column, Bounded | Numeric):
        raise TypeError(
            f"quantile() needs a bounded or numeric column, not {_checks.described(column)}"
        )
    if isinstance(column, Numeric) and (edges is None or column.dataset.unit is not None):
        raise ValueError(
            f"a quantile of {column!r} needs edges= and a dataset without a unit; "
            "otherwise write dataset.bounded(name, low, high)"
        )
    low, high = _limits(column)
    if edges is None:
        edges = default_edges(column)
    cuts = [_checks.real(edge, "each edge") for edge in _checks.listed(edges, "edges", MAX_EDGES)]
    if any(later <= earlier for earlier, later in itertools.pairwise(cuts)):
        raise ValueError("edges must be strictly increasing")
    inner = tuple(edge for edge in cuts if low < edge < high)
    if not inner:
        raise ValueError(f"no edge lies strictly inside the bounds of {column!r}")
    return Family(family_question(QuantileOf(Bins(column, inner), _checks.probability(q, "q"))))


def _limits(column: Bounded | Numeric) -> tuple[float, float]:
    return (column.low, column.high) if isinstance(column, Bounded) else (-math.inf, math.inf)


def default_edges(column: Bounded | Numeric) -> tuple[float, ...]:
    low, high = _limits(column)
    steps = range(1, _DEFAULT_BINS)
    return tuple(sorted({low + (high - low) * step / _DEFAULT_BINS for step in steps}))


@node
class Bins(Statistic):
    """The number of units in each bin. A value on an edge is in the bin above it."""

    is_tally = True
    column: Bounded | Numeric
    edges: tuple[float, ...]

    @property
    def requests(self) -> tuple[Request, ...]:
        if isinstance(self.column, Numeric):
            return (Shares(self.column, self.edges),)
        return (Histogram(self.column, self.edges),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * (len(self.edges) + 1)

    @property
    def slack(self) -> float:
        """How far averaging in fixed point can move a person's value."""
        if isinstance(self.column, Numeric) or self.column.dataset.unit is None:
            return 0.0
        low, high = self.column.low, self.column.high
        return rounding(self.column) * (high - low) + 4 * math.ulp(max(abs(low), abs(high)))

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return tallies[self.requests[0]] / (ONE if isinstance(self.column, Numeric) else 1)

    @property
    def is_default(self) -> bool:
        return isinstance(self.column, Bounded) and self.edges == default_edges(self.column)

    def spell(self, q: str) -> str:
        if self.is_default:
            return f"quantile({self.column!r}, {q})"
        edges = [_checks.show(edge) for edge in self.edges[:8]] + ["..."] * (len(self.edges) > 8)
        return f"quantile({self.column!r}, {q}, edges=[{', '.join(edges)}])"

    def __repr__(self) -> str:
        return self.spell("...")


@node
class QuantileOf(Estimand):
    source: Source
    q: float

    @property
    def bins(self) -> Bins:
        return statistic_as(self.source, Bins)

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
        return _limits(self.bins.column)

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        at += self.bins.slack if side == "at_most" else -self.bins.slack
        return self._at_bin(
            observed[self.source], side, bisect.bisect_right(self.bins.edges, at), bets
        )

    def _at_bin(self, seen: Seen, side: OneSide, held: int, bets: Bets | None) -> Wagers:
        """Bet that too many units lie strictly beyond the bin that holds the tested value.

        That bin counts in the null's favour; otherwise ties on an edge would reject a true null.
        """
        if side == "at_most":
            inside, beyond, share = seen.values[: held + 1], seen.values[held + 1 :], 1 - self.q
        else:
            inside, beyond, share = seen.values[held:], seen.values[:held], self.q
        draws = len(inside) * seen.draws, len(beyond) * seen.draws
        tally = NoisyTally((float(inside.sum()), float(beyond.sum())), seen.noise, draws)
        return tally.wagers(share, Chosen(bets))

    def pieces(self, observed: Observed, level: float) -> Pieces:
        (low, high), slack, seen = self.limits, self.bins.slack, observed[self.source]
        for held, (start, end) in enumerate(itertools.pairwise([low, *self.bins.edges, high])):
            logs = (self._at_bin(seen, side, held, None).log_e for side in ("at_most", "at_least"))
            if max(logs) < math.log(2 / level):
                yield max(start - slack, low), min(end + slack, high)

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
        return repr(self.source).replace(repr(self.bins), self.bins.spell(_checks.show(self.q)), 1)


QUANTILE = Form("quantities", quantile, quantile=COLUMN, q=NUMBER, edges=LIST)
writes(Bins, lambda bins: QUANTILE(bins.column, edges=None if bins.is_default else bins.edges))
writes(QuantileOf, lambda of: written(of.source).plus(q=of.q))
