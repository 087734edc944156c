"""Histograms of a column, flat or as a tree of counts, from which quantiles are estimated."""

from __future__ import annotations

import functools
import math

from evalgebra import _checks
from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Blocks, Statistic
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.data.requests import ONE, Histogram, Request, Shares, Tallies, rounding
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.rank_bounds import Tree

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
            return (Shares(self.column, self.edges),)
        return (Histogram(self.column, self.edges),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * self.tree.nodes

    @property
    def parts(self) -> int:
        return len(self.tree.widths)

    @property
    def rounding_error(self) -> float:
        """The most that averaging in fixed point can change a person's value."""
        if isinstance(self.column, Numeric) or self.column.dataset.unit is None:
            return 0.0
        low, high = self.column.low, self.column.high
        return rounding(self.column) * (high - low) + 4 * math.ulp(max(abs(low), abs(high)))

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
