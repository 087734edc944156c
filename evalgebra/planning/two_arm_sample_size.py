"""Sizes for a difference of two means, each of whose results takes a slow search.

The plain estimate and its standard error put many simulated runs in order at once. Only the run
that decides the matter then needs its true result. This serves planning alone, and proves nothing.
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
from evalgebra.planning.size_search import by_halving, by_scaling
from evalgebra.stats.arrays import Floats, floats

_RUNS = 2_000
_MOST_ROUNDS = 8
_USUAL_MULTIPLE = 7.0


class _Plain(NamedTuple):
    """For each of some runs."""

    estimates: Floats
    errors: Floats


def _plain(gap: DifferenceOf, runs: Sequence[Observed]) -> _Plain:
    means, variances = [], []
    for arm in (gap.a, gap.b):
        sums, (low, high) = floats([run[arm.source].values for run in runs]), arm.limits
        values, size = np.linspace(0, 1, sums.shape[1]), np.maximum(sums.sum(axis=1), 1)
        mean = np.clip(sums @ values / size, 0, 1)
        # The last sum is Σ y². One more unit's worth keeps an arm that never varies from 0.
        squares = np.maximum(sums[:, -1] - size * mean**2, 0) + 1
        noise = runs[0][arm.source].noise.variance * np.square(values - mean[:, None]).sum(axis=1)
        means.append(low + (high - low) * mean)
        variances.append((squares + noise) * ((high - low) / size) ** 2)
    return _Plain(means[0] - means[1], np.sqrt(variances[0] + variances[1]))


def size_for_width(simulation: Simulation, gap: DifferenceOf, width: float) -> int | None:
    """Where the median run is narrow enough.

    Its width is a multiple of its standard error. The multiple changes slowly with the size, unless
    that is small, so it is measured again until the size settles.
    """
    if width >= gap.limits[1] - gap.limits[0]:
        return 1

    @functools.cache
    def median(size: int) -> tuple[Observed, float]:
        runs = [run.observed for run in simulation.trials(simulation.sizes(size), INTERVAL_RUNS)]
        errors = _plain(gap, runs).errors
        middle = np.argsort(errors)[len(runs) // 2]
        return runs[middle], errors[middle]

    def size_at(multiple: float) -> int | None:
        return by_halving(lambda size: multiple * median(size)[1] <= width, simulation.most)

    size = size_at(_USUAL_MULTIPLE)
    for _ in range(_MOST_ROUNDS):
        run, error = median(tried := size or simulation.most)
        size = size_at(max(simulation.widths(run)) / error)
        if abs((size or simulation.most) - tried) <= tried * (0.1 if tried >= 500 else 0.02):
            return size
    return by_halving(lambda n: simulation.is_narrow(simulation.sizes(n), width), simulation.most)


def size_for_power(
    simulation: Simulation, test: Reading, distance: Callable[[Observed], float], power: float
) -> int | None:
    """Where the run that this share of the others beat is just rejected, at ``distance`` 1."""
    gap = test.estimand
    assert isinstance(gap, DifferenceOf)

    def scores(runs: Sequence[Observed]) -> Floats:
        estimates, errors = _plain(gap, runs)
        return (estimates - test.threshold) / errors

    def typical(size: int) -> Observed:
        return simulation.typical(simulation.sizes(size)).observed

    above = scores([typical(simulation.most)])[0] > 0
    if test.side == ("at_least" if above else "at_most"):
        return None
    sign, rank, reach = 1 if above else -1, (1 - power) * _RUNS, min(power, 1 - power) * _RUNS / 4

    def excess(size: int) -> float:
        runs = [run.observed for run in simulation.trials(simulation.sizes(size), _RUNS)]
        near = np.argsort(sign * scores(runs))[math.floor(rank - reach) : math.ceil(rank + reach)]
        # The average of the runs near that rank is usual in all else. Taking it from the true mean,
        # and not from that of the runs, lessens the error of the simulation.
        usual = {
            source: seen._replace(values=seen.values + drawn[near].mean(0) - drawn.mean(0))
            for source, seen in typical(size).items()
            for drawn in [floats([run[source].values for run in runs])]
        }
        return 1 / found if (found := distance(usual)) > 0 else math.inf

    needed = 2 + statistics.NormalDist().inv_cdf(power)
    start = by_halving(lambda size: sign * scores([typical(size)])[0] >= needed, simulation.most)
    return by_scaling(excess, simulation.most, start or simulation.most, slack=0.02)
