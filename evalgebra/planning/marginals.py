"""The assumed distribution of one column, as atoms: a few values, each with a probability."""

from __future__ import annotations

import functools
import numbers
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from evalgebra import _checks
from evalgebra.data.columns import Binary, Categorical, Column, ColumnWithBounds
from evalgebra.data.requested_sums import Request, all_columns
from evalgebra.families.distributions import Distribution
from evalgebra.planning.synthetic_tallies import synthetic_tally
from evalgebra.stats.arrays import Floats, expit, floats

Marginal: TypeAlias = Distribution | tuple[float, ...]
"""A SciPy distribution, or the probabilities of the values 0, 1, 2, ..."""

_QUANTILE_LEVELS = expit(np.linspace(-16, 16, 600))


def checked_probabilities(listed: Any, subject: str, count: int) -> tuple[float, ...]:
    checked = _checks.proportions(listed, f"the truth about {subject}", count)
    return tuple(floats(checked) / sum(checked))


def marginal_of(column: Column, assumed: object) -> Marginal:
    if isinstance(column, Categorical):
        return checked_probabilities(assumed, repr(column), len(column.categories))
    if isinstance(column, Binary) and isinstance(assumed, numbers.Real):
        rate = _checks.real(assumed, "a rate")
        if not 0 <= rate <= 1:
            raise ValueError(f"the rate of {column!r} must be from 0 to 1, not {rate}")
        return 1 - rate, rate
    return Distribution.of(assumed, f"the truth about {column!r}")


class Atoms(NamedTuple):
    values: Floats
    probabilities: Floats


@functools.lru_cache(maxsize=256)
def atoms_of(marginal: Marginal, edges: tuple[float, ...] = ()) -> Atoms:
    """Discretise a distribution, so that no atom stands for values on both sides of an edge."""
    if not isinstance(marginal, Distribution):
        return Atoms(floats(np.arange(len(marginal))), floats(marginal))
    points = np.concatenate([marginal.quantiles(_QUANTILE_LEVELS), edges])
    cuts = floats(np.unique(np.ceil([points, points + 1]) - 0.5 if marginal.discrete else points))
    in_bins = marginal.bin_probabilities(cuts[np.isfinite(cuts)])
    in_bins = in_bins[in_bins > 1e-13]
    return Atoms(marginal.quantiles(np.cumsum(in_bins) - in_bins / 2), in_bins / in_bins.sum())


@functools.lru_cache(maxsize=8)
def tallies_of_atoms(request: Request, marginal: Marginal, edges: tuple[float, ...] = ()) -> Floats:
    """What one unit at each atom adds to the tally for this request."""
    (column,), values = all_columns([request]), atoms_of(marginal, edges).values
    return floats([synthetic_tally(request, {column: floats([x])}) for x in values])


@functools.lru_cache(maxsize=256)
def gauss_nodes(marginal: Marginal, column: ColumnWithBounds, count: int) -> tuple[Floats, Floats]:
    """``count`` Gaussian quadrature nodes in [0, 1] and their weights, by Golub–Welsch. They match
    the first ``2 * count - 1`` moments of the clamped and rescaled column."""
    values, probabilities = (np.pad(each, (0, count)) for each in atoms_of(marginal))
    scaled = np.clip((values - column.low) / (column.high - column.low), 0, 1)
    basis = np.sqrt(probabilities)[:, None]
    for _ in range(count - 1):
        basis = np.linalg.qr(np.column_stack([basis, scaled * basis[:, -1]]))[0]
    nodes, vectors = np.linalg.eigh((basis.T * scaled) @ basis)
    return floats(np.clip(nodes, 0, 1)), floats(vectors[0] ** 2 / np.sum(vectors[0] ** 2))


@functools.lru_cache(maxsize=256)
def life_table_probabilities(
    event: Distribution, censoring: Distribution | None, edges: tuple[float, ...]
) -> Floats:
    """The probability of each count in a life table.

    The order is censoring and then an event in each interval, survival past the last edge, and a
    time before the first edge. The times of the event and of censoring are independent.
    """
    for times in filter(None, [event, censoring]):
        if times.frozen.cdf(-1e-300) > 0.01:
            raise ValueError(
                f"assume times that are not negative, such as scipy.stats.expon(scale=5); "
                f"{times!r} is below 0 with probability {times.frozen.cdf(-1e-300):.2g}"
            )
    censor_times, censor_probabilities = floats([np.inf]), floats([1])
    if censoring is not None:
        censor_times, censor_probabilities = atoms_of(censoring, edges)
    # An event at the first edge is counted only if that edge is 0.
    cuts = floats([edges[0] or np.nextafter(0, -1), *edges[1:]])
    at_cuts, at_ends = event.frozen.sf(cuts), event.frozen.sf(np.minimum(censor_times, edges[-1]))
    of_outcomes = np.zeros(2 * len(edges))
    of_outcomes[1:-1:2] = -np.diff(censor_probabilities @ np.maximum.outer(at_ends, at_cuts))
    interval = np.searchsorted(edges, censor_times, side="right")
    of_outcomes[::2] = np.bincount(interval, censor_probabilities * at_ends, len(edges) + 1)[1:]
    of_outcomes[-1] = 1 - of_outcomes.sum()
    return floats(np.clip(of_outcomes, 0, 1))
