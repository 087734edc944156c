"""Independent units from assumed laws, and the tallies that they would give."""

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

_Law: TypeAlias = Distribution | tuple[float, ...]
_Split: TypeAlias = Callable[[Any, Floats], Any]
"""Shares out some numbers of units, by these probabilities."""

_LEVELS = expit(np.linspace(-16, 16, 600))
_CELLS_AT_ONCE = 1_000


class _Atoms(NamedTuple):
    """A law cut into atoms, of which none straddles an edge of a request."""

    law: _Law
    edges: tuple[float, ...] = ()

    @functools.lru_cache(maxsize=256)  # noqa: B019
    def cut(self) -> tuple[Floats, Floats]:
        """A value and a probability for each atom."""
        if not isinstance(law := self.law, Distribution):
            return floats(np.arange(len(law))), floats(law)
        points = np.concatenate([law.quantiles(_LEVELS), self.edges])
        edges = floats(np.unique(np.ceil([points, points + 1]) - 0.5 if law.discrete else points))
        masses = law.masses(edges[np.isfinite(edges)])
        masses = masses[masses > 1e-13]
        return law.quantiles(np.cumsum(masses) - masses / 2), masses / masses.sum()

    @functools.lru_cache(maxsize=8)  # noqa: B019
    def answers(self, request: Request) -> Floats:
        """The answer for one unit at each atom."""
        (column,) = all_columns([request])
        return floats([answer(request, {column: floats([x])}) for x in self.cut()[0]])


class Population:
    """Draws the answers to requests.

    A tally is a sum over a law's atoms. So a draw takes the same time at any size, except for a
    caller's function, which needs the values themselves.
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
        for name in (key for key in given if isinstance(key, str) and key not in classifiers):
            raise ValueError(f"truth has the name {name!r}, which classifies no cells")
        self._cells = {request: _Cells(request, given) for request in grouped}
        self._atoms = {c: _atoms(_law(c, given[c]), c, plain) for c in all_columns(plain)}
        self._answers = {
            request: (column, self._atoms[column].answers(request))
            for request in plain
            if not self.needs_rows
            for column in all_columns([request])
        }
        self.assumptions = tuple(
            dict.fromkeys(
                [
                    *(_ONE_ROW for each in self.slices if each.unit is not None),
                    *(cells.assumption for cells in self._cells.values()),
                ]
            )
        )

    def draw(self, sizes: Mapping[Dataset, int], rng: np.random.Generator) -> dict[Request, Floats]:
        if not self.needs_rows:
            return self._tallies(sizes, rng.multinomial)
        values = {c: _sample(a.law, sizes[c.dataset], rng) for c, a in self._atoms.items()}
        return {request: answer(request, values) for request in self._requests}

    def expected(self, sizes: Mapping[Dataset, int]) -> dict[Request, Floats]:
        return self._tallies(sizes, np.multiply.outer)

    def _tallies(self, sizes: Mapping[Dataset, int], split: _Split) -> dict[Request, Floats]:
        counts = {c: split(sizes[c.dataset], a.cut()[1]) for c, a in self._atoms.items()}
        found = {r: floats(counts[column] @ each) for r, (column, each) in self._answers.items()}
        return found | {r: c.tally(sizes[r.column.dataset], split) for r, c in self._cells.items()}


_ONE_ROW = (
    "Each person is taken to have one row. With several rows each, give the distribution of a "
    "person's average as the truth."
)


class _Cells:
    """Units that fall into cells by independent columns, with a law for the outcome in each."""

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
        cells: defaultdict[_Law, list[int]] = defaultdict(list)
        if callable(assumed):
            names = [each.name for each in request.by]
            keys = [e.levels if isinstance(e.levels, tuple) else e.labels for e in request.by]
            for index, cell in enumerate(itertools.product(*keys)):
                cells[_law(column, assumed(dict(zip(names, cell, strict=True))))].append(index)
        else:
            cells[_law(column, assumed)] = list(range(request.cells))
        self._groups = [
            (
                indices[start : start + _CELLS_AT_ONCE],
                atoms.cut()[1],
                atoms.answers(request.request),
            )
            for law, indices in cells.items()
            for atoms in [_atoms(law, column, [request.request])]
            for start in range(0, len(indices), _CELLS_AT_ONCE)
        ]

    def tally(self, size: int, split: _Split) -> Floats:
        units = split(size, self._shares)
        sums = np.zeros((len(units), self._groups[0][2].shape[1]))
        for indices, masses, answers in self._groups:
            sums[indices] = split(units[indices], masses) @ answers
        return sums.ravel()


def _atoms(law: _Law, column: Column, requests: Sequence[Request]) -> _Atoms:
    binned = (r for r in requests if isinstance(r, Histogram | Shares) and r.column == column)
    return _Atoms(law, tuple(edge for request in binned for edge in request.edges))


def _sample(law: _Law, size: int, rng: np.random.Generator) -> Floats:
    if isinstance(law, Distribution):
        return law.sample(size, rng)
    return floats(rng.choice(len(law), size, p=law))


def _shares(listed: Any, subject: str, count: int) -> tuple[float, ...]:
    shares = _checks.shares(listed, f"the truth about {subject}", count)
    return tuple(floats(shares) / sum(shares))


def _law(column: Column, assumed: object) -> _Law:
    if isinstance(column, Categorical):
        return _shares(assumed, repr(column), len(column.categories))
    if isinstance(column, Binary) and isinstance(assumed, numbers.Real):
        rate = _checks.real(assumed, "a rate")
        if not 0 <= rate <= 1:
            raise ValueError(f"the rate of {column!r} must be from 0 to 1, not {rate}")
        return 1 - rate, rate
    return Distribution.of(assumed, f"the truth about {column!r}")
