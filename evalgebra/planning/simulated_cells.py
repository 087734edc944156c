"""Draw the tally of a cross-classification, with its covariates, weights or follow-up times.

The *truth* maps each column to its assumed distribution, or to a function that gives one by cell.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from evalgebra.algebra.quantity_wording import in_a_list
from evalgebra.algebra.releases import Statistic
from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.grouping_columns import Classifier
from evalgebra.data.requested_sums import (
    ONE,
    BernsteinColumn,
    LifeTableCounts,
    Moments,
    PairedMoments,
    PerCellRequest,
    Request,
)
from evalgebra.estimands.ratio_of_paired_means import JointSums
from evalgebra.families.distributions import Distribution
from evalgebra.planning.marginals import (
    Marginal,
    atoms_of,
    checked_probabilities,
    gauss_nodes,
    life_table_probabilities,
    marginal_of,
    tallies_of_atoms,
)
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.pseudo_sample import bernstein_basis, quadrature_for_polynomials

CENSORING = "censoring"
"""The key of the truth under which the distribution of censoring times is given."""

Multinomial: TypeAlias = Callable[[Any, Floats], Any]
"""Divides numbers of units among outcomes with these probabilities, at random or on average."""

_CELLS_AT_ONCE = 1_000
_MOST_STRATA = 200_000


def planned_requests(statistic: Statistic) -> dict[Request, Request]:
    """For each request that a statistic's value depends on, the request that is drawn for it.

    The two columns of a ratio are drawn as one cell, with the denominator as its covariate.
    """
    if not isinstance(statistic, JointSums):
        return {each: each for each in statistic.requests}
    cell = PerCellRequest(Moments(statistic.first), (), (BernsteinColumn(statistic.second, 2),))
    return {statistic.requests[0]: cell}


def level_keys(classifier: Classifier) -> Sequence[object]:
    """A column's levels as a truth function receives them. A range is passed as its label."""
    return classifier.levels if isinstance(classifier.levels, tuple) else classifier.labels


class SimulatedCells:
    """Units classified into cells by independent columns, with an outcome distribution per cell.

    Each covariate takes a few values, which match enough of its moments for the tally to have the
    right mean and covariance. A stratum is a cell together with one value of each covariate.
    """

    def __init__(self, request: PerCellRequest, truth: Mapping[Any, Any]) -> None:
        self.request, self._truth = request, truth
        # The truth need not be a polynomial in a covariate, so use more nodes than the degree
        # requires, and many more where that is cheap.
        least_nodes = 24 if len(request.covariates) == 1 and request.cell_count <= 10 else 0
        node_counts = [max(each.degree + 3, least_nodes) for each in request.covariates]
        if request.cell_count * math.prod(node_counts) > _MOST_STRATA:
            raise ValueError(
                "plan with fewer cells or continuous columns, or run the question on a synthetic "
                f"table; the truth would be needed at more than {_MOST_STRATA:,} points"
            )
        # A stratum is held as the mapping that a truth function receives.
        strata, shares = [], []
        bases: list[list[Floats]] = [[] for _ in request.covariates]
        names = [str(each.column.name) for each in request.covariates]
        for cell, key_shares in self._cells():
            axes = []
            for each, count, by_cell in zip(request.covariates, node_counts, bases, strict=True):
                nodes, probabilities = self._nodes(each, cell, count)
                by_cell.append(bernstein_basis(nodes, each.degree))
                low, high = each.column.low, each.column.high
                axes.append(zip((low + (high - low) * nodes).tolist(), probabilities, strict=True))
            for point in itertools.product(*axes):
                strata.append(cell | dict(zip(names, (value for value, _ in point), strict=True)))
                shares.append(math.prod([*key_shares, *(probability for _, probability in point)]))
        self._shares, self._bases = floats(shares), [floats(each) for each in bases]
        self._outcomes = list(self._outcomes_in(strata))

    def _assumed(self, key: Column | str, cell: Mapping[str, Any]) -> Any:
        assumed = self._truth.get(key)
        try:
            return assumed(dict(cell)) if callable(assumed) else assumed
        except KeyError as error:
            raise ValueError(
                f"the truth about {key!r} looked up {error}, and is given only {list(cell)}"
            ) from error

    def _cells(self) -> Iterator[tuple[dict[str, Any], tuple[float, ...]]]:
        """For each cell, its key in each column, and the share of people who have each key."""
        by, names = self.request.by, [each.name for each in self.request.by]
        shares_by_column = [
            checked_probabilities(
                self._truth.get(e.name, [1 / len(e)] * len(e)), repr(e.name), len(e)
            )
            for e in by
        ]
        for keys, shares in zip(
            itertools.product(*map(level_keys, by)),
            itertools.product(*shares_by_column),
            strict=True,
        ):
            yield dict(zip(names, keys, strict=True)), shares

    def _nodes(
        self, covariate: BernsteinColumn, cell: Mapping[str, Any], count: int
    ) -> tuple[Floats, Floats]:
        """The values in [0, 1] that a covariate takes in one cell, and their probabilities."""
        column = covariate.column
        key = column if column in self._truth else str(column.name)
        if key in self._truth:
            marginal = marginal_of(column, self._assumed(key, cell))
        else:
            marginal = _default_distribution(covariate)
        nodes, probabilities = gauss_nodes(marginal, column, count)
        if not 1e-4 < probabilities @ nodes < 1 - 1e-4:
            raise ValueError(
                f"check the units of the truth about {column.name}: nearly all of it lies on or "
                f"outside its bounds, {column.low:g} and {column.high:g}"
            )
        return nodes, probabilities

    def _outcomes_in(
        self, strata: list[dict[str, Any]]
    ) -> Iterator[tuple[list[int], Floats, Floats]]:
        """For groups of strata: their indices, each outcome's probability, and its tally."""
        outcome, column, sum_count = (
            self.request.request,
            self.request.column,
            self.request.outcome_sum_count,
        )
        distinct = strata if callable(self._truth[column]) else strata[:1]
        marginals: list[Any] = [marginal_of(column, self._assumed(column, e)) for e in distinct]
        marginals *= len(strata) // len(distinct)
        all_strata = list(range(len(strata)))
        if isinstance(outcome, LifeTableCounts):
            by_stratum = [
                life_table_probabilities(times, self._censoring(each), outcome.edges)
                for times, each in zip(marginals, strata, strict=True)
            ]
            yield all_strata, floats(by_stratum), floats(ONE * np.eye(sum_count + 1, sum_count))
        elif self.request.covariates:
            assert isinstance(column, Binary | Bounded)
            nodes, weights = zip(*(gauss_nodes(each, column, 3) for each in marginals), strict=True)
            unit_tallies = floats([bernstein_basis(each, sum_count - 1) for each in nodes])
            yield all_strata, floats(weights), ONE * unit_tallies
        else:
            strata_by_marginal: defaultdict[Marginal, list[int]] = defaultdict(list)
            for index, each in enumerate(marginals):
                strata_by_marginal[each].append(index)
            for each, indices in strata_by_marginal.items():
                atoms, tallies = atoms_of(each), tallies_of_atoms(outcome, each)
                for start in range(0, len(indices), _CELLS_AT_ONCE):
                    yield indices[start : start + _CELLS_AT_ONCE], atoms.probabilities, tallies

    def _censoring(self, stratum: Mapping[str, Any]) -> Distribution | None:
        assumed = self._assumed(CENSORING, stratum)
        return None if assumed is None else Distribution.of(assumed, "the truth about censoring")

    def tally(self, size: int, multinomial: Multinomial) -> Floats:
        units = multinomial(size, self._shares)
        sums: Any = np.zeros((len(units), self._outcomes[0][2].shape[-1]))
        for indices, probabilities, tallies in self._outcomes:
            sums[indices] = (multinomial(units[indices], probabilities)[:, None] @ tallies)[:, 0]
        for basis in self._bases:
            # Sum over this covariate's values, and put its Bernstein sums on a new last axis.
            sums = sums.reshape(*basis.shape[:2], -1).swapaxes(1, 2) @ basis
        return floats(sums.ravel())

    @property
    def assumptions(self) -> Iterator[str]:
        request, truth = self.request, self._truth
        if request.by:
            even = ", ".join(each.name for each in request.by if each.name not in truth)
            yield (
                f"The columns that make the {request.cell_count:,} cells are taken to be "
                "independent"
                f"{f', and people to be spread evenly by {even}' if even else ''}."
            )
        for each in request.covariates:
            assumed = truth.get(each.column, truth.get(str(each.column.name)))
            name = each.column.name
            if assumed is None:
                yield f"By default, {name} is taken to follow {_default_distribution(each)!r}."
            elif request.by and not callable(assumed):
                yield f"The distribution of {name} is taken to be the same in every cell."
        names = [str(each.column.name) for each in request.covariates]
        if len(names) > 1:
            yield f"Within a cell, {in_a_list(names)} are taken to be independent."
        if names and not callable(truth[request.column]):
            yield f"The outcome is taken not to depend on {' or '.join(names)}."
        if isinstance(request.request, LifeTableCounts):
            if truth.get(CENSORING) is None:
                yield "Nobody is taken to be censored before the last edge."
            else:
                yield "Censoring is taken to be independent of the time of the event."


def _default_distribution(covariate: BernsteinColumn) -> Distribution:
    """The normal distribution whose mean is three standard deviations from each bound."""
    low, high = covariate.column.low, covariate.column.high
    return Distribution(
        "norm", (("loc", (low + high) / 2), ("scale", float(f"{(high - low) / 6:.3g}")))
    )


def joint_moments(request: PairedMoments, tally: Floats) -> Floats:
    """The sums of 1, a, b, a², b² and ab for two columns, from the drawn cell's Bernstein sums."""
    sums = tally.reshape(-1, 3)
    first, second = quadrature_for_polynomials(len(sums) - 1), quadrature_for_polynomials(2)
    weights = first.to_weights @ sums @ second.to_weights.T
    a, b = np.meshgrid(first.nodes, second.nodes, indexing="ij")
    if request.weighted:  # the numerator is the weight times the value
        a = a * (1 - (1 - b) * (1 - request.denominator.low / request.denominator.high))
    return floats([np.sum(weights * each) for each in (1 / ONE, a, b, a * a, b * b, a * b)])
