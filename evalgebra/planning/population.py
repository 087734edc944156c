"""Draw the tallies that independent units from assumed distributions would give."""

from __future__ import annotations

import functools
import itertools
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from evalgebra import _checks
from evalgebra.data.columns import Binary, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import Grouped, Histogram, Joint, Request, Rows, Shares, all_columns
from evalgebra.families.distributions import Distribution, FrozenDistribution
from evalgebra.planning.synthetic_tallies import answer
from evalgebra.stats.arrays import Floats, expit, floats

Assumed: TypeAlias = float | Sequence[float] | FrozenDistribution
"""A rate for a binary column, the probabilities of categories, or a SciPy distribution."""

TruthByCell: TypeAlias = Callable[[Mapping[str, Any]], Assumed]
Truth: TypeAlias = Assumed | TruthByCell | Mapping[Any, Assumed | TruthByCell]
"""In a mapping, a key is a column, or for cells the name of a column that classifies."""

_Marginal: TypeAlias = Distribution | tuple[float, ...]
_Split: TypeAlias = Callable[[Any, Floats], Any]
"""Divides numbers of units among outcomes with these probabilities."""

_LEVELS = expit(np.linspace(-16, 16, 600))
_CELLS_AT_ONCE = 1_000


class _Atoms(NamedTuple):
    """A distribution discretised into atoms, none of which straddles an edge of a request."""

    marginal: _Marginal
    edges: tuple[float, ...] = ()

    @functools.lru_cache(maxsize=256)  # noqa: B019
    def discretised(self) -> tuple[Floats, Floats]:
        """A value and a probability for each atom."""
        if not isinstance(marginal := self.marginal, Distribution):
            return floats(np.arange(len(marginal))), floats(marginal)
        points = np.concatenate([marginal.quantiles(_LEVELS), self.edges])
        edges = floats(
            np.unique(np.ceil([points, points + 1]) - 0.5 if marginal.discrete else points)
        )
        masses = marginal.masses(edges[np.isfinite(edges)])
        masses = masses[masses > 1e-13]
        return marginal.quantiles(np.cumsum(masses) - masses / 2), masses / masses.sum()

    @functools.lru_cache(maxsize=8)  # noqa: B019
    def answers(self, request: Request) -> Floats:
        """The answer for one unit at each atom."""
        (column,) = all_columns([request])
        return floats([answer(request, {column: floats([x])}) for x in self.discretised()[0]])


class Population:
    """Draws the answers to requests.

    A tally is a sum over a distribution's atoms, so a draw takes the same time at any size. The
    exception is a caller's function, which needs the values themselves.
    """

    def __init__(self, requests: Iterable[Request], truth: Truth) -> None:
        self._requests = list(dict.fromkeys(requests))
        self.needs_rows = any(isinstance(request, Rows) for request in self._requests)
        columns = all_columns(self._requests)
        self.slices = list(dict.fromkeys(column.dataset for column in columns))
        given = truth if isinstance(truth, Mapping) else dict.fromkeys(columns, truth)
        grouped = [each for each in self._requests if isinstance(each, Grouped)]
        plain = [each for each in self._requests if not isinstance(each, Grouped)]
        if any(isinstance(each, Joint) for each in plain) or (grouped and self.needs_rows):
            raise ValueError(
                "planning draws each column on its own, and this result depends on how columns go "
                "together, as a weighted mean or a ratio within one slice does; run it on a "
                "synthetic table instead, with noise=SeededNoise(seed)"
            )
        for column in columns:
            if column not in given:
                raise ValueError(f"truth says nothing about {column!r}")
        classifiers = {each.name for request in grouped for each in request.by}
        for name in given:
            if isinstance(name, str) and name not in classifiers:
                raise ValueError(f"truth has the name {name!r}, which classifies no cells")
        self._cells = {request: _Cells(request, given) for request in grouped}
        self._atoms = {c: _atoms(_marginal(c, given[c]), c, plain) for c in all_columns(plain)}
        self._answers: dict[Request, tuple[Column, Floats]] = {}
        if not self.needs_rows:
            for request in plain:
                (column,) = all_columns([request])
                self._answers[request] = column, self._atoms[column].answers(request)
        assumptions = [_ONE_ROW for each in self.slices if each.unit is not None]
        assumptions += [cells.assumption for cells in self._cells.values()]
        self.assumptions = tuple(dict.fromkeys(assumptions))

    def draw(self, sizes: Mapping[Dataset, int], rng: np.random.Generator) -> dict[Request, Floats]:
        if not self.needs_rows:
            return self._tallies(sizes, rng.multinomial)
        values = {c: _sample(a.marginal, sizes[c.dataset], rng) for c, a in self._atoms.items()}
        return {request: answer(request, values) for request in self._requests}

    def expected(self, sizes: Mapping[Dataset, int]) -> dict[Request, Floats]:
        return self._tallies(sizes, np.multiply.outer)

    def _tallies(self, sizes: Mapping[Dataset, int], split: _Split) -> dict[Request, Floats]:
        counts = {c: split(sizes[c.dataset], a.discretised()[1]) for c, a in self._atoms.items()}
        found = {r: floats(counts[column] @ each) for r, (column, each) in self._answers.items()}
        return found | {r: c.tally(sizes[r.column.dataset], split) for r, c in self._cells.items()}


_ONE_ROW = (
    "Each person is taken to have one row. With several rows each, give the distribution of a "
    "person's average as the truth."
)


class _Cells:
    """Units that fall into cells by independent columns, with a distribution in each cell."""

    def __init__(self, request: Grouped, given: Mapping[Any, Any]) -> None:
        margins = [
            _shares(given.get(each.name, [1 / len(each)] * len(each)), repr(each.name), len(each))
            for each in request.by
        ]
        self._shares = floats(functools.reduce(np.multiply.outer, map(floats, margins))).ravel()
        even = ", ".join(each.name for each in request.by if each.name not in given)
        self.assumption = (
            f"The columns that make the {request.cells:,} cells are taken to be independent"
            f"{f', and people to be spread evenly by {even}' if even else ''}."
        )
        column, assumed = request.column, given[request.column]
        cells: defaultdict[_Marginal, list[int]] = defaultdict(list)
        if callable(assumed):
            names = [each.name for each in request.by]
            keys = [e.levels if isinstance(e.levels, tuple) else e.labels for e in request.by]
            for index, cell in enumerate(itertools.product(*keys)):
                cells[_marginal(column, assumed(dict(zip(names, cell, strict=True))))].append(index)
        else:
            cells[_marginal(column, assumed)] = list(range(request.cells))
        self._groups: list[tuple[list[int], Floats, Floats]] = []
        for marginal, indices in cells.items():
            atoms = _atoms(marginal, column, [request.request])
            masses, answers = atoms.discretised()[1], atoms.answers(request.request)
            for start in range(0, len(indices), _CELLS_AT_ONCE):
                self._groups.append((indices[start : start + _CELLS_AT_ONCE], masses, answers))

    def tally(self, size: int, split: _Split) -> Floats:
        units = split(size, self._shares)
        sums = np.zeros((len(units), self._groups[0][2].shape[1]))
        for indices, masses, answers in self._groups:
            sums[indices] = split(units[indices], masses) @ answers
        return sums.ravel()


def _atoms(marginal: _Marginal, column: Column, requests: Sequence[Request]) -> _Atoms:
    binned = (r for r in requests if isinstance(r, Histogram | Shares) and r.column == column)
    return _Atoms(marginal, tuple(edge for request in binned for edge in request.edges))


def _sample(marginal: _Marginal, size: int, rng: np.random.Generator) -> Floats:
    if isinstance(marginal, Distribution):
        return marginal.sample(size, rng)
    return floats(rng.choice(len(marginal), size, p=marginal))


def _shares(listed: Any, subject: str, count: int) -> tuple[float, ...]:
    shares = _checks.shares(listed, f"the truth about {subject}", count)
    return tuple(floats(shares) / sum(shares))


def _marginal(column: Column, assumed: object) -> _Marginal:
    if isinstance(column, Categorical):
        return _shares(assumed, repr(column), len(column.categories))
    if isinstance(column, Binary) and isinstance(assumed, numbers.Real):
        rate = _checks.real(assumed, "a rate")
        if not 0 <= rate <= 1:
            raise ValueError(f"the rate of {column!r} must be from 0 to 1, not {rate}")
        return 1 - rate, rate
    return Distribution.of(assumed, f"the truth about {column!r}")
