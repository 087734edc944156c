"""Measure how soon a monitor stops, after a change and compared with dpsprt's Laplace test.

The module also measures the coverage and width of a monitor's interval for two arms.
"""

import itertools
import math
from importlib.util import find_spec

import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra.algebra.results.result import Origin
from evalgebra.sequential.confidence_sequences import (
    ConfidenceSequence,
    interval_by_batch,
    pooled_interval,
)
from evalgebra.sequential.e_process import Stream
from tests.benchmarks.measure import Figure, not_installed
from tests.families.test_difference import tallies
from tests.runtime.experiments import MEANS
from tests.runtime.streams import first_alarm, follow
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


def experiment(test, batches, rng):
    """The state after each batch, given as (size, probability of the first arm, two rates)."""

    def counts():
        for size, probability, *rates in batches:
            sizes = (first := rng.binomial(size, probability)), size - first
            yield tallies(sizes, rng.binomial(sizes, rates))

    return list(follow(test, counts(), rng, restarts=False))


def interval(test, states, by_batch=True):
    """What a monitor at level 0.05 reports, or else the interval from the summed tallies."""
    term = test._question.term
    stream = Stream(term, restarts=False, follows=True)
    origin = Origin(ConfidenceSequence(term.estimand, 0.95, by_batch=by_batch), {})
    if by_batch:
        return interval_by_batch(origin, stream, states, 0.05)
    return pooled_interval(origin, stream, states[-1])


def width_against_pooling(test, batches, size, rate, rng, runs=5):
    """The median ratio of the two widths, with an even split and a lift of a fifth."""
    ratios = []
    for _ in range(runs):
        states = experiment(test, [(size, 0.5, 1.2 * rate, rate)] * batches, rng)
        ours, pooled = interval(test, states), interval(test, states, by_batch=False)
        ratios.append((ours.high - ours.low) / (pooled.high - pooled.low))
    return float(np.median(ratios))


def coverage(rng, runs=100):
    ramp = list(zip([0.05, 0.05, 0.1, 0.2, 0.5, 0.5], np.linspace(0.06, 0.16, 6), strict=True))
    for test, effect, lifted in (
        (ev.difference(*MEANS).equals(0), -0.01, lambda y: y - 0.01),
        (ev.ratio(*MEANS).equals(1), 1, lambda y: y),
    ):
        missed = np.zeros(2)
        for _ in range(runs):
            states = experiment(test, [(5000, p, lifted(y), y) for p, y in ramp], rng)
            histories = [states[:count] for count in range(1, len(states) + 1)]
            missed[0] += any(effect not in interval(test, history) for history in histories)
            missed[1] += effect not in interval(test, states, by_batch=False)
        name = f"share of ramps in which the {test._question.term.estimand.measure} is ever missed"
        note = f"of {runs}; the summed tallies miss in {missed[1]:.0f} at the last batch"
        yield Figure(name, missed[0] / runs, note, most=0.05)


def widths(rng):
    for (batches, size, rate), (measure, no_effect) in itertools.product(
        [
            *[(1, 1000, 0.1), (3, 1000, 0.1), (10, 1000, 0.1), (50, 1000, 0.1), (10, 1000, 0.5)],
            *[(10, 100_000, 0.1), (10, 1000, 0.01), (50, 100, 0.1)],
        ],
        [(ev.difference, 0), (ev.ratio, 1)],
    ):
        ratio = width_against_pooling(
            measure(*MEANS).equals(no_effect), batches, size, rate, rng, 9
        )
        name = f"width against summed tallies: {measure.__name__}, {batches} of {size} at {rate}"
        yield Figure(name, ratio, "median of 9", **({"most": 1.25} if size >= 1000 else {}))


def our_stopping_time(test, cost, rate, rng):
    monitor, used = ev.Monitor(test, simulator({}, cost, seed=int(rng.integers(2**62)))), 0
    while not monitor.alarm:
        used += (size := monitor.suggested_batch_size)
        monitor.update(used, {"y": rng.random(size) < rate})
    return used


def dpsprt_stopping_time(null, rate, epsilon, rng):
    from dpsprt.core.algorithms import dp_sprt_laplace

    data = (rng.random(100_000) < rate).astype(float)
    _, stop, _ = dp_sprt_laplace(data, null, rate, 0.05, 0.05, epsilon, int(rng.integers(2**31)))
    assert 0 < stop < len(data)
    return stop


def figures():
    rng = np.random.default_rng(0)
    yield from delays(rng)
    yield from coverage(np.random.default_rng(1))
    yield from widths(np.random.default_rng(2))
    if find_spec("dpsprt") is None:
        yield not_installed("dpsprt")
        return
    for (null, rate), epsilon in itertools.product(
        [(0.3, 0.7), (0.4, 0.6), (0.5, 0.55)], [0.1, 0.5, 1]
    ):
        cost = ev.PureDP(epsilon)
        test = ev.likelihood_ratio(Y, stats.bernoulli(null), stats.bernoulli(rate)).private(cost)
        ours = np.mean([our_stopping_time(test, cost, rate, rng) for _ in range(RUNS)])
        theirs = np.mean([dpsprt_stopping_time(null, rate, epsilon, rng) for _ in range(RUNS)])
        name = f"times sooner than dpsprt, {null} against {rate}, epsilon {epsilon}"
        yield Figure(
            name,
            theirs / ours,
            f"{ours:.0f} and {theirs:.0f} units",
            least=10 if epsilon == 0.1 else 3,
        )
