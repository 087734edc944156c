"""The nodes of an e-value. A `Term` is a tree of products and mixtures, with tests as leaves."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from evalgebra.algebra.nodes import node, walk
from evalgebra.algebra.nulls import Claim
from evalgebra.algebra.releases import Observed, ReadsSources, Source, Statistic, statistic_as
from evalgebra.stats.betting.strategies import Wagers

T = TypeVar("T")


class Term(ReadsSources):
    """An e-value. Its leaves read releases if it is private, and exact statistics if it is raw."""

    @property
    def operands(self) -> tuple[Term, ...]:
        return ()

    @functools.cached_property
    def first_claim(self) -> Claim:
        return self.operands[0].first_claim

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        """This node's log e-value, given those of its operands."""
        raise NotImplementedError

    def log_e(self, observed: Observed) -> float:
        return self.fold(lambda term, operand_logs: term.combine(operand_logs, observed))

    def fold(self, combine: Callable[[Term, list[T]], T]) -> T:
        """Evaluate the tree from the leaves up, calling ``combine`` once for each distinct term."""
        values: dict[Term, T] = {}
        for term in walk([self], operands_of):
            values[term] = combine(term, [values[each] for each in term.operands])
        return values[self]

    def wagers(self, observed: Observed) -> Wagers:
        """The bets whose mixture is this e-value. A monitor multiplies each across batches."""
        return Wagers.single(self.log_e(observed))

    def leaves(self) -> Iterator[Leaf]:
        return (term for term in walk([self], operands_of) if isinstance(term, Leaf))


def operands_of(term: Term) -> tuple[Term, ...]:
    return term.operands


class Leaf(Term):
    @property
    def claims(self) -> tuple[Claim, ...]:
        raise NotImplementedError

    @functools.cached_property
    def first_claim(self) -> Claim:
        return self.claims[0]


class LogE(Statistic):
    """A statistic that is one log e-value."""

    @property
    def claims(self) -> tuple[Claim, ...]:
        raise NotImplementedError

    @property
    def growth_rate(self) -> float | None:
        """The expected log e-value per unit under the alternative, or None if it is unknown."""
        return None


@node
class Scalar(Leaf):
    """One log e-value: exact, or released with noise and a bias that keeps it valid."""

    source: Source

    @property
    def statistic(self) -> LogE:
        return statistic_as(self.source, LogE)

    @property
    def claims(self) -> tuple[Claim, ...]:
        return self.statistic.claims

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        return float(observed[self.source].values[0])

    def __repr__(self) -> str:
        return repr(self.source)
