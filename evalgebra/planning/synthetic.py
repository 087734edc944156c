"""Statistics of synthetic data, for planning and testing. No table of the custodian's is read."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.distributions import Distribution, Frozen
from evalgebra.data.columns import Binary, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import Histogram, Request, Rows, Shares, columns_of
from evalgebra.stats.arrays import Floats, expit, floats
from evalgebra.tables.tally import tally

Assumed: TypeAlias = float | Sequence[float] | Frozen
"""A rate for a binary column, the probabilities of categories, or a SciPy distribution."""

_PLAIN = Dataset("synthetic")
_LEVELS = expit(np.linspace(-16, 16, 600))


def answer(request: Request, values: Mapping[Column, Floats]) -> Floats:
    """The answer for units with these values, where a category is given by its position."""
    columns = columns_of(request)
    plain = [_plain(column, str(position)) for position, column in enumerate(columns)]
    table = {str(mine.name): values[column] for mine, column in zip(plain, columns, strict=True)}
    if not isinstance(request, Rows):
        changes: Any = {"column": plain[0]}
        (answered,) = tally(table, [attrs.evolve(request, **changes)]).values()
        return answered
    (rows,) = tally(table, [Rows(tuple(plain))]).values()
    people = [] if columns[0].dataset.unit is None else [np.arange(rows.shape[1])]
    return floats([*rows, *people])


def _plain(column: Column, name: str) -> Column:
    if isinstance(column, Categorical):
        return _PLAIN.categorical(name, range(len(column.categories)))
    if isinstance(column, Binary):
        return _PLAIN.binary(name)
    return attrs.evolve(column, dataset=_PLAIN, name=name)


class Population:
    """Draws the answers to requests, for independent units from assumed laws.

    A law is cut into atoms, and a tally is a sum over atoms. So a draw takes the same time at any
    size, except for a caller's function, which needs the values themselves.
    """

    def __init__(self, requests: Iterable[Request], truth: Mapping[Column, Assumed]) -> None:
        self._requests = list(dict.fromkeys(requests))
        self.needs_rows = any(isinstance(request, Rows) for request in self._requests)
        self._laws = {column: _law(column, assumed) for column, assumed in truth.items()}
        self._atoms = {column: self._cut(column) for column in truth}
        self._per_atom = {
            request: floats(
                [answer(request, {column: floats([x])}) for x in self._atoms[column][0]]
            )
            for request in self._requests
            if not self.needs_rows and not isinstance(request, Rows)
            for column in columns_of(request)
        }

    def _cut(self, column: Column) -> tuple[Floats, Floats]:
        """A value and a probability for each atom. No atom straddles an edge of a request."""
        law = self._laws[column]
        if not isinstance(law, Distribution):
            return floats(np.arange(len(law))), law
        binned = [
            r for r in self._requests if isinstance(r, Histogram | Shares) and r.column == column
        ]
        points = np.concatenate([law.quantiles(_LEVELS), *(request.edges for request in binned)])
        edges = floats(np.unique(np.ceil([points, points + 1]) - 0.5 if law.discrete else points))
        masses = law.masses(edges[np.isfinite(edges)])
        masses = masses[masses > 1e-13]
        return law.quantiles(np.cumsum(masses) - masses / 2), masses / masses.sum()

    def draw(self, sizes: Mapping[Dataset, int], rng: np.random.Generator) -> dict[Request, Floats]:
        if self.needs_rows:
            values = {
                column: self._sample(column, sizes[column.dataset], rng) for column in self._laws
            }
            return {request: answer(request, values) for request in self._requests}
        counts = {
            c: rng.multinomial(sizes[c.dataset], masses) for c, (_, masses) in self._atoms.items()
        }
        return {r: floats(counts[columns_of(r)[0]] @ each) for r, each in self._per_atom.items()}

    def _sample(self, column: Column, size: int, rng: np.random.Generator) -> Floats:
        law = self._laws[column]
        return (
            law.sample(size, rng)
            if isinstance(law, Distribution)
            else floats(rng.choice(len(law), size, p=law))
        )


def _law(column: Column, assumed: Assumed) -> Distribution | Floats:
    if isinstance(column, Categorical):
        listed: Any = assumed
        shares = _checks.shares(listed, f"the truth about {column!r}", len(column.categories))
        return floats(shares) / sum(shares)
    if isinstance(column, Binary) and isinstance(assumed, numbers.Real):
        rate = _checks.real(assumed, "a rate")
        if not 0 <= rate <= 1:
            raise ValueError(f"the rate of {column!r} must be from 0 to 1, not {rate}")
        return floats([1 - rate, rate])
    return Distribution.of(assumed, f"the truth about {column!r}")
