"""What one unit adds to the sums of its group, written once for NumPy arrays and for queries.

Every number here is a whole number of at most ``ONE * ONE``, so floats hold it exactly, and every
engine gets the same result.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import attrs

from evalgebra.data.requested_sums import ONE


class _Numbers(Protocol):
    def __add__(self, other: Self | float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...


N = TypeVar("N", bound=_Numbers)


class Arithmetic(NamedTuple, Generic[N]):
    """The operations that arrays and queries spell differently."""

    ceil: Callable[[N], N]
    floor: Callable[[N], N]
    store: Callable[[list[N]], list[N]] = list
    """Returns its values unchanged, but makes a query compute each of them only once."""


@attrs.frozen
class MomentSummands:
    """The summands of up to two values: each value and its square, and then their product."""

    value_count: int

    @property
    def count(self) -> int:
        return (0, 2, 5)[self.value_count]

    def __call__(self, values: Sequence[N], arithmetic: Arithmetic[N]) -> list[N]:
        powers = [term for q in values for term in (q, arithmetic.ceil(q * q * (1 / ONE)))]
        pairs = itertools.combinations(values, 2)
        return powers + [arithmetic.floor(a * b * (1 / ONE)) for a, b in pairs]


@attrs.frozen
class BernsteinSummands:
    """``ONE``, divided among the products of the Bernstein polynomials of several values.

    A unit's weight of ``ONE`` is first split by its outcome, as for a mean with no covariate. Each
    piece is then split by each covariate in turn. Each split gives nonnegative integers that add up
    exactly, so the sensitivity is 1, and summing over a covariate undoes its split.
    """

    outcome_degree: int
    """0 if all the values are covariates. Otherwise 1 or 2, and the first is the outcome."""
    degrees: tuple[int, ...]

    @property
    def count(self) -> int:
        return math.prod(degree + 1 for degree in (self.outcome_degree, *self.degrees))

    def __call__(self, values: Sequence[N], arithmetic: Arithmetic[N]) -> list[N]:
        def share(part: N, fraction: N) -> N:
            """``part * fraction / ONE``, rounded. It is monotone, and at most ``part``."""
            return arithmetic.floor(part * fraction * (1 / ONE) + 0.5)

        whole, y = values[0] * 0 + ONE, values[0]
        parts = _gaps(whole, [y][: self.outcome_degree])
        if self.outcome_degree == 2:
            square = arithmetic.ceil(y * y * (1 / ONE))
            parts = _gaps(whole, [y * 2 - square, square])
        for q, degree in zip(values[-len(self.degrees) :], self.degrees, strict=True):
            # De Casteljau's recursion, for the upper tails of a binomial with probability q.
            tails = [q]
            for _ in range(degree - 1):
                moved = [share(weight, q) for weight in _gaps(whole, tails)]
                raised = [tail + each for tail, each in zip(tails, moved, strict=False)]
                tails = arithmetic.store([*raised, moved[-1]])
            parts = [
                piece
                for part in arithmetic.store(parts)
                for piece in _gaps(part, [share(part, tail) for tail in tails])
            ]
        return parts


def _gaps(top: N, cuts: Sequence[N]) -> list[N]:
    """The lengths of the pieces into which descending cuts divide the range from 0 to ``top``."""
    ends = [top, *cuts]
    return [*(upper - lower for upper, lower in itertools.pairwise(ends)), ends[-1]]
