"""Tallies that count units by the bin of their value, and so give the rank of every edge."""

from __future__ import annotations

import functools
import math

from evalgebra import _checks
from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Blocks, Statistic
from evalgebra.data.columns import Bounded, Numeric
from evalgebra.data.requests import ONE, Histogram, Request, Shares, Tallies, rounding
from evalgebra.stats.arrays import Floats
from evalgebra.stats.concentration.rank_bounds import Tree

MAX_RESOLUTION = 4_096
MAX_EDGES = 1_000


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
        """The arguments of `quantile` that ask for these bins, each after a comma."""
        raise NotImplementedError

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
    def slack(self) -> float:
        """How far averaging in fixed point can move a person's value."""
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
