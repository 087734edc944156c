"""Draw the tallies that independent units would give under the *truth*: assumed distributions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from evalgebra.algebra.releases import Statistic
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import (
    FractionalCounts,
    Histogram,
    LifeTableCounts,
    PairedMoments,
    PerCellRequest,
    Request,
    Rows,
    all_columns,
    slice_of,
)
from evalgebra.families.distributions import Distribution, FrozenDistribution
from evalgebra.planning.marginals import Marginal, atoms_of, marginal_of, tallies_of_atoms
from evalgebra.planning.simulated_cells import (
    CENSORING,
    Multinomial,
    SimulatedCells,
    joint_moments,
    planned_requests,
)
from evalgebra.planning.synthetic_tallies import synthetic_tally
from evalgebra.stats.arrays import Floats, floats

Assumed: TypeAlias = float | Sequence[float] | FrozenDistribution
"""A rate for a binary column, the probabilities of categories, or a SciPy distribution."""

TruthByCell: TypeAlias = Callable[[Mapping[str, Any]], Assumed]
Truth: TypeAlias = Assumed | TruthByCell | Mapping[Any, Assumed | TruthByCell]
"""In a mapping, a key is a column, the name of a column in ``.by``, or ``"censoring"``."""

_ONE_ROW_ASSUMPTION = (
    "Each person is taken to have one row. With several rows each, give the distribution of a "
    "person's average as the truth."
)


def outcome_columns(requests: Iterable[Request]) -> list[Column]:
    """The columns that a truth must describe. Covariates and weights have a default."""
    ungrouped = (r.request if isinstance(r, PerCellRequest) else r for r in requests)
    return all_columns(
        Rows((r.column,)) if isinstance(r, LifeTableCounts) else r for r in ungrouped
    )


class Population:
    """Draws the tallies that some statistics request.

    Each distribution is discretised to a few values, its *atoms*, whose counts take the same time
    to draw at any size. Only a statistic that calls a user's function needs individual rows.
    """

    def __init__(self, statistics: Iterable[Statistic], truth: Truth) -> None:
        planned = {r: p for each in statistics for r, p in planned_requests(each).items()}
        self._requests = list(planned.values())
        self.needs_rows = any(isinstance(request, Rows) for request in self._requests)
        self.slices = list(dict.fromkeys(map(slice_of, self._requests)))
        columns = outcome_columns(self._requests)
        given = truth if isinstance(truth, Mapping) else dict.fromkeys(columns, truth)
        grouped = {r: each for r, each in planned.items() if isinstance(each, PerCellRequest)}
        ungrouped = [each for each in self._requests if not isinstance(each, PerCellRequest)]
        if grouped and self.needs_rows:
            raise ValueError(
                "run this on a synthetic table, with noise=SeededNoise(seed); planning cannot draw "
                "cells or weights together with the rows that a function needs"
            )
        _check_keys(given, columns, grouped)
        self._cells = {request: SimulatedCells(each, given) for request, each in grouped.items()}
        self._marginals = {c: marginal_of(c, given[c]) for c in all_columns(ungrouped)}
        self._probabilities: dict[Column, Floats] = {}
        self._atom_tallies: dict[Request, tuple[Column, Floats]] = {}
        if not self.needs_rows:
            for request in ungrouped:
                (column,) = all_columns([request])
                marginal, edges = self._marginals[column], _edges_of(column, ungrouped)
                self._probabilities[column] = atoms_of(marginal, edges).probabilities
                self._atom_tallies[request] = column, tallies_of_atoms(request, marginal, edges)
        assumptions = [_ONE_ROW_ASSUMPTION for each in self.slices if each.unit is not None]
        assumptions += [each for cells in self._cells.values() for each in cells.assumptions]
        self.assumptions = tuple(dict.fromkeys(assumptions))

    def draw(self, sizes: Mapping[Dataset, int], rng: np.random.Generator) -> dict[Request, Floats]:
        if not self.needs_rows:
            return self._tallies(sizes, rng.multinomial)
        values = {c: _sample(m, sizes[c.dataset], rng) for c, m in self._marginals.items()}
        return {request: synthetic_tally(request, values) for request in self._requests}

    def expected(self, sizes: Mapping[Dataset, int]) -> dict[Request, Floats]:
        return self._tallies(sizes, lambda units, p: np.expand_dims(units, -1) * p)

    def _tallies(
        self, sizes: Mapping[Dataset, int], multinomial: Multinomial
    ) -> dict[Request, Floats]:
        counts = {c: multinomial(sizes[c.dataset], p) for c, p in self._probabilities.items()}
        sums = {r: floats(counts[c] @ each) for r, (c, each) in self._atom_tallies.items()}
        for request, cells in self._cells.items():
            tally = cells.tally(sizes[slice_of(request)], multinomial)
            sums[request] = (
                joint_moments(request, tally) if isinstance(request, PairedMoments) else tally
            )
        return sums


def _check_keys(
    given: Mapping[Any, Any], columns: Sequence[Column], grouped: Mapping[Request, PerCellRequest]
) -> None:
    for column in columns:
        if column not in given:
            raise ValueError(f"truth says nothing about {column!r}")
    names = set()
    for request, cells in grouped.items():
        names |= {each.name for each in cells.by}
        names |= {str(each.column.name) for each in cells.covariates}
        if isinstance(cells.request, LifeTableCounts):
            names.add(CENSORING)
            if (event := cells.request.event) in given and event not in columns:
                raise ValueError(
                    f"give the distribution of censoring times under {CENSORING!r}, and nothing "
                    f"about {event!r}, which follows from the two times"
                )
        if isinstance(request, PairedMoments) and not (
            request.weighted or callable(given[request.numerator])
        ):
            raise ValueError(
                f"give the truth about {request.numerator!r} as a function of "
                f"{request.denominator.name}, or run this on a synthetic table, since it depends "
                "on how the two go together"
            )
    for name in given:
        if isinstance(name, str) and name not in names:
            raise ValueError(f"truth has the name {name!r}, which classifies no cells")


def _edges_of(column: Column, requests: Sequence[Request]) -> tuple[float, ...]:
    binned = (
        r for r in requests if isinstance(r, Histogram | FractionalCounts) and r.column == column
    )
    return tuple(edge for request in binned for edge in request.edges)


def _sample(marginal: Marginal, size: int, rng: np.random.Generator) -> Floats:
    if isinstance(marginal, Distribution):
        return marginal.sample(size, rng)
    return floats(rng.choice(len(marginal), size, p=marginal))
