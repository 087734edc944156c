"""Sample sizes for a difference of two means, where each exact result needs a slow search.

A Wald estimate and standard error rank many simulated runs at once, so the exact result is needed
only for the run at the target quantile. No guarantee rests on this approximation.
"""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from evalgebra.algebra.releases import Observed
from evalgebra.estimands.base import Reading
from evalgebra.estimands.two_arms import DifferenceOf
from evalgebra.planning.simulation import INTERVAL_RUNS, Simulation
from evalgebra.planning.size_search import search_by_bisection, search_by_power_law
from evalgebra.stats.arrays import Floats, floats

_RUNS = 2_000
_MOST_ROUNDS = 8
_INITIAL_MULTIPLE = 7.0


class _Wald(NamedTuple):
    """The estimate and its standard error in each run."""

    estimates: Floats
    errors: Floats


def _wald(difference: DifferenceOf, runs: Sequence[Observed]) -> _Wald:
    means, variances = [], []
    for arm in (difference.a, difference.b):
        sums, (low, high) = floats([run[arm.source].values for run in runs]), arm.limits
        values, size = np.linspace(0, 1, sums.shape[1]), np.maximum(sums.sum(axis=1), 1)
        mean = np.clip(sums @ values / size, 0, 1)
        # The last sum is Σ y². Adding 1 keeps the variance of a constant arm positive.
        squares = np.maximum(sums[:, -1] - size * mean**2, 0) + 1
        noise = runs[0][arm.source].noise.variance * np.square(values - mean[:, None]).sum(axis=1)
        means.append(low + (high - low) * mean)
        variances.append((squares + noise) * ((high - low) / size) ** 2)
    return _Wald(means[0] - means[1], np.sqrt(variances[0] + variances[1]))


def size_for_width(simulation: Simulation, difference: DifferenceOf, width: float) -> int | None:
    """The size at which the median run's interval has this width.

    The width is a multiple of the standard error. The multiple changes slowly with the size, except
    at small sizes, so it is measured again until the size converges.
    """
    if width >= difference.limits[1] - difference.limits[0]:
        return 1

    @functools.cache
    def median(size: int) -> tuple[Observed, float]:
        runs = [run.observed for run in simulation.trials(simulation.sizes(size), INTERVAL_RUNS)]
        errors = _wald(difference, runs).errors
        middle = np.argsort(errors)[len(runs) // 2]
        return runs[middle], errors[middle]

    def size_at(multiple: float) -> int | None:
        return search_by_bisection(
            lambda size: multiple * median(size)[1] <= width, simulation.max_size
        )

    size = size_at(_INITIAL_MULTIPLE)
    for _ in range(_MOST_ROUNDS):
        run, error = median(tried := size or simulation.max_size)
        size = size_at(max(simulation.widths(run)) / error)
        if abs((size or simulation.max_size) - tried) <= tried * (0.1 if tried >= 500 else 0.02):
            return size
    return search_by_bisection(
        lambda n: simulation.is_narrow(simulation.sizes(n), width), simulation.max_size
    )


def size_for_power(
    simulation: Simulation, test: Reading, distance: Callable[[Observed], float], power: float
) -> int | None:
    """The size at which the run at the (1 − power) quantile just rejects (``distance`` is 1)."""
    difference = test.estimand
    assert isinstance(difference, DifferenceOf)

    def scores(runs: Sequence[Observed]) -> Floats:
        estimates, errors = _wald(difference, runs)
        return (estimates - test.threshold) / errors

    def typical(size: int) -> Observed:
        return simulation.typical(simulation.sizes(size)).observed

    above = scores([typical(simulation.max_size)])[0] > 0
    if test.side == ("at_least" if above else "at_most"):
        return None
    sign = 1 if above else -1
    rank, half_window = (1 - power) * _RUNS, min(power, 1 - power) * _RUNS / 4

    def excess(size: int) -> float:
        runs = [run.observed for run in simulation.trials(simulation.sizes(size), _RUNS)]
        near = np.argsort(sign * scores(runs))[
            math.floor(rank - half_window) : math.ceil(rank + half_window)
        ]
        # Averaging the runs near that rank gives a run that is otherwise typical.
        # Centring it on the true mean, and not on the runs' mean, reduces the simulation error.
        central = {}
        for source, expected in typical(size).items():
            drawn = floats([run[source].values for run in runs])
            values = expected.values + drawn[near].mean(0) - drawn.mean(0)
            central[source] = expected._replace(values=values)
        return 1 / half_widths if (half_widths := distance(central)) > 0 else math.inf

    needed_score = 2 + statistics.NormalDist().inv_cdf(power)
    start = search_by_bisection(
        lambda size: sign * scores([typical(size)])[0] >= needed_score, simulation.max_size
    )
    return search_by_power_law(
        excess, simulation.max_size, start or simulation.max_size, slack=0.02
    )
