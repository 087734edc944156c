"""Draw the tally of a cross-classification, with its covariates, weights or follow-up times."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from evalgebra.algebra.descriptions import in_a_list
from evalgebra.algebra.releases import Statistic
from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.grouping_columns import Classifier
from evalgebra.data.requests import ONE, Covariate, FollowUp, Grouped, Joint, Moments, Request
from evalgebra.estimands.joint_ratio import JointSums
from evalgebra.families.distributions import Distribution
from evalgebra.planning.marginals import (
    Atoms,
    Marginal,
    checked_shares,
    follow_up_shares,
    gauss_nodes,
    marginal_of,
)
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.quadrature import bernstein_basis, exact_quadrature

CENSORING = "censoring"
"""The key of a truth under which the distribution of censoring times is given."""

Split: TypeAlias = Callable[[Any, Floats], Any]
"""Divides numbers of units among outcomes with these probabilities."""

_CELLS_AT_ONCE = 1_000
_MOST_STRATA = 200_000


def planned_requests(statistic: Statistic) -> dict[Request, Request]:
    """For each request that a statistic's value depends on, the request that is drawn for it.

    Two columns of one slice are drawn as one cell, with the second column as its covariate.
    """
    if not isinstance(statistic, JointSums):
        return {each: each for each in statistic.requests}
    cell = Grouped(Moments(statistic.first), (), (Covariate(statistic.second, 2),))
    return {statistic.requests[0]: cell}


def keys_given(classifier: Classifier) -> Sequence[object]:
    """A column's levels as a truth function receives them. A range is passed as its label."""
    return classifier.levels if isinstance(classifier.levels, tuple) else classifier.labels


class SimulatedCells:
    """Units classified into cells by independent columns, with an outcome distribution per cell.

    Each covariate takes a few values, which match enough of its moments for the tally to have the
    right mean and covariance. A stratum is a cell together with one value of each covariate.
    """

    def __init__(self, request: Grouped, given: Mapping[Any, Any]) -> None:
        self.request, self._truth = request, given
        # The truth need not be a polynomial in a covariate, so use more nodes than the degree
        # requires, and many more where that is cheap.
        least_nodes = 24 if len(request.covariates) == 1 and request.cells <= 10 else 0
        self._node_counts = [max(each.degree + 3, least_nodes) for each in request.covariates]
        if request.cells * math.prod(self._node_counts) > _MOST_STRATA:
            raise ValueError(
                "plan with fewer cells or continuous columns, or run the question on a synthetic "
                f"table; the truth would be needed at more than {_MOST_STRATA:,} points"
            )
        self._bases: list[list[Floats]] = [[] for _ in request.covariates]
        strata, shares = zip(*self._strata(), strict=True)
        self._shares = floats(shares)
        self._groups = list(self._outcomes(strata))
        self._stacked_bases = [floats(each) for each in self._bases]

    def _assumed(self, key: Column | str, cell: Mapping[str, Any]) -> Any:
        assumed = self._truth.get(key)
        try:
            return assumed(dict(cell)) if callable(assumed) else assumed
        except KeyError as error:
            raise ValueError(
                f"the truth about {key!r} looked up {error}, and is given only {list(cell)}"
            ) from error

    def _covariate(self, covariate: Covariate, cell: Mapping[str, Any]) -> Marginal:
        column = covariate.column
        for key in (column, str(column.name)):
            if key in self._truth:
                return marginal_of(column, self._assumed(key, cell))
        return _default_distribution(covariate)

    def _strata(self) -> Iterator[tuple[dict[str, Any], float]]:
        """For each stratum, the mapping that a truth function receives, and its share of people."""
        by, covariates = self.request.by, self.request.covariates
        margins = [
            checked_shares(self._truth.get(e.name, [1 / len(e)] * len(e)), repr(e.name), len(e))
            for e in by
        ]
        names = [*(each.name for each in by), *(str(each.column.name) for each in covariates)]
        for keys, shares in zip(
            itertools.product(*map(keys_given, by)), itertools.product(*margins), strict=True
        ):
            cell, axes = dict(zip(names, keys, strict=False)), []
            for each, count, bases in zip(covariates, self._node_counts, self._bases, strict=True):
                nodes, masses = gauss_nodes(self._covariate(each, cell), each.column, count)
                low, high = each.column.low, each.column.high
                if not 1e-4 < masses @ nodes < 1 - 1e-4:
                    raise ValueError(
                        f"check the units of the truth about {each.column.name}: nearly all of it "
                        f"lies on or outside its bounds, {low:g} and {high:g}"
                    )
                bases.append(bernstein_basis(nodes, each.degree))
                axes.append(zip((low + (high - low) * nodes).tolist(), masses, strict=True))
            for point in itertools.product(*axes):
                values = [*keys, *(value for value, _ in point)]
                share = math.prod([*shares, *(mass for _, mass in point)])
                yield dict(zip(names, values, strict=True)), share

    def _outcomes(
        self, strata: tuple[dict[str, Any], ...]
    ) -> Iterator[tuple[list[int], Floats, Floats]]:
        """For groups of strata, the probability of each outcome, and what it adds to the tally."""
        outcome, column, sums = self.request.request, self.request.column, self.request.outcome_sums
        distinct = strata if callable(self._truth[column]) else strata[:1]
        marginals: list[Any] = [marginal_of(column, self._assumed(column, e)) for e in distinct]
        marginals *= len(strata) // len(distinct)
        all_strata = list(range(len(strata)))
        if isinstance(outcome, FollowUp):
            shares = [
                follow_up_shares(times, self._censoring(each), outcome.edges)
                for times, each in zip(marginals, strata, strict=True)
            ]
            yield all_strata, floats(shares), floats(ONE * np.eye(sums + 1, sums))
        elif self.request.covariates:
            assert isinstance(column, Binary | Bounded)
            nodes, masses = zip(*(gauss_nodes(each, column, 3) for each in marginals), strict=True)
            parts = floats([bernstein_basis(each, sums - 1) for each in nodes])
            yield all_strata, floats(masses), ONE * parts
        else:
            strata_by_marginal: defaultdict[Marginal, list[int]] = defaultdict(list)
            for index, each in enumerate(marginals):
                strata_by_marginal[each].append(index)
            for each, indices in strata_by_marginal.items():
                probabilities, answers = Atoms(each).discretised()[1], Atoms(each).answers(outcome)
                for start in range(0, len(indices), _CELLS_AT_ONCE):
                    yield indices[start : start + _CELLS_AT_ONCE], probabilities, answers

    def _censoring(self, stratum: Mapping[str, Any]) -> Distribution | None:
        assumed = self._assumed(CENSORING, stratum)
        return None if assumed is None else Distribution.of(assumed, "the truth about censoring")

    def tally(self, size: int, split: Split) -> Floats:
        units = split(size, self._shares)
        sums: Any = np.zeros((len(units), self._groups[0][2].shape[-1]))
        for indices, masses, answers in self._groups:
            sums[indices] = (split(units[indices], masses)[:, None] @ answers)[:, 0]
        for basis in self._stacked_bases:
            # Sum over this covariate's values, and put its Bernstein sums on a new last axis.
            sums = sums.reshape(*basis.shape[:2], -1).swapaxes(1, 2) @ basis
        return floats(sums.ravel())

    @property
    def assumptions(self) -> Iterator[str]:
        request, given = self.request, self._truth
        if request.by:
            even = ", ".join(each.name for each in request.by if each.name not in given)
            yield (
                f"The columns that make the {request.cells:,} cells are taken to be independent"
                f"{f', and people to be spread evenly by {even}' if even else ''}."
            )
        for each in request.covariates:
            assumed = given.get(each.column, given.get(str(each.column.name)))
            name = each.column.name
            if assumed is None:
                yield f"By default, {name} is taken to follow {_default_distribution(each)!r}."
            elif request.by and not callable(assumed):
                yield f"The distribution of {name} is taken to be the same in every cell."
        names = [str(each.column.name) for each in request.covariates]
        if len(names) > 1:
            yield f"Within a cell, {in_a_list(names)} are taken to be independent."
        if names and not callable(given[request.column]):
            yield f"The outcome is taken not to depend on {' or '.join(names)}."
        if isinstance(request.request, FollowUp):
            if given.get(CENSORING) is None:
                yield "Nobody is taken to be censored before the last edge."
            else:
                yield "Censoring is taken to be independent of the time of the event."


def _default_distribution(covariate: Covariate) -> Distribution:
    """The normal distribution whose mean is three standard deviations from each bound."""
    low, high = covariate.column.low, covariate.column.high
    return Distribution(
        "norm", (("loc", (low + high) / 2), ("scale", float(f"{(high - low) / 6:.3g}")))
    )


def joint_moments(request: Joint, tally: Floats) -> Floats:
    """The answer to a request about two columns, from the tally of the cell that was drawn."""
    sums = tally.reshape(-1, 3)
    first, second = exact_quadrature(len(sums) - 1), exact_quadrature(2)
    weights = first.to_weights @ sums @ second.to_weights.T
    a, b = np.meshgrid(first.nodes, second.nodes, indexing="ij")
    if request.weighted:  # its first column is the weight times the value
        a = a * (1 - (1 - b) * (1 - request.second.low / request.second.high))
    return floats([np.sum(weights * each) for each in (1 / ONE, a, b, a * a, b * b, a * b)])
