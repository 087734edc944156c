"""How soon a monitor stops: after a change, and beside dpsprt's Laplace test."""

import itertools
import math
from importlib.util import find_spec

import numpy as np
from scipy import stats

import evalgebra as ev
from tests.benchmarks.measure import Figure, absent
from tests.runtime.streams import first_alarm
from tests.support import D, simulator

Y, RUNS = D.binary("y"), 300


def delays(rng):
    rates = [0.1] * 150 + [0.2] * 1050
    for epsilon, target in ((0.5, 15), (0.05, 25)):
        cost = ev.RDP(2, epsilon)
        tally = ev.mean(Y).private(cost).at_most(0.15)
        delay = np.median([first_alarm(tally, 128, rates, rng) - 150 for _ in range(1000)])
        yield Figure(f"median delay in batches at {cost}", delay, "of 1,000 streams", most=target)
        leaf = ev.mean(Y).at_most(0.15, bets=ev.Bets.uniform(0.2)).private(cost)
        alarms = sum(
            first_alarm(leaf, 128, rates, rng, restarts=False) < math.inf for _ in range(50)
        )
        yield Figure("streams in which the paper's product alarms at all", alarms, "of 50")


def our_stop(test, cost, rate, rng):
    monitor, used = ev.Monitor(test, simulator({}, cost, seed=int(rng.integers(2**62)))), 0
    while not monitor.alarm:
        used += (size := monitor.suggested_batch_size)
        monitor.update(used, {"y": rng.random(size) < rate})
    return used


def their_stop(null, rate, epsilon, rng):
    from dpsprt.core.algorithms import dp_sprt_laplace

    data = (rng.random(100_000) < rate).astype(float)
    _, stop, _ = dp_sprt_laplace(data, null, rate, 0.05, 0.05, epsilon, int(rng.integers(2**31)))
    assert 0 < stop < len(data)
    return stop


def figures():
    rng = np.random.default_rng(0)
    yield from delays(rng)
    if find_spec("dpsprt") is None:
        yield absent("dpsprt")
        return
    for (null, rate), epsilon in itertools.product(
        [(0.3, 0.7), (0.4, 0.6), (0.5, 0.55)], [0.1, 0.5, 1]
    ):
        cost = ev.PureDP(epsilon)
        test = ev.likelihood_ratio(Y, stats.bernoulli(null), stats.bernoulli(rate)).private(cost)
        ours = np.mean([our_stop(test, cost, rate, rng) for _ in range(RUNS)])
        theirs = np.mean([their_stop(null, rate, epsilon, rng) for _ in range(RUNS)])
        name = f"times sooner than dpsprt, {null} against {rate}, epsilon {epsilon}"
        yield Figure(
            name,
            theirs / ours,
            f"{ours:.0f} and {theirs:.0f} units",
            least=10 if epsilon == 0.1 else 3,
        )
