"""Measure the stopping time, false alarms and speed of A/B monitors at PureDP(1)."""

import functools
import itertools
import math

import numpy as np

import evalgebra as ev
from tests.benchmarks.measure import Figure, ratio, seconds
from tests.runtime.experiments import COST, MEANS, before, people_to_alarm, visits
from tests.support import PEOPLE, D, simulator

RATES = 0.13, 0.10
RATE = ev.mean(D.binary("y"))


def no_gain(allocation=None):
    return ev.difference(*MEANS, allocation=allocation).at_most(0)


def batch(rng, size, probability):
    first = rng.random(size) < probability
    return {"arm": np.where(first, "a", "b"), "y": rng.random(size) < np.where(first, *RATES)}


def stopping_times(rng):
    for name, allocation, splits, most in [
        ("even batches of 100, declared", 0.5, [(100, 0.5)] * 500, 9_000),
        ("batches of 1,000 split 10/90, declared", 0.1, [(1000, 0.1)] * 100, 25_000),
        ("even batches of 100", None, [(100, 0.5)] * 500, math.inf),
        ("batches of 1,000 split 10/90", None, [(1000, 0.1)] * 100, math.inf),
        (
            "batches of 1,000, 20/80 and 80/20 by turns",
            None,
            [(1000, 0.2), (1000, 0.8)] * 50,
            math.inf,
        ),
    ]:
        stream, runs = [(*split, *RATES) for split in splits], 201 if allocation else 51
        people = np.median([people_to_alarm(no_gain(allocation), stream, rng) for _ in range(runs)])
        yield Figure(f"median people to the alarm, {name}", people, f"of {runs}", most=most)


def stalls(rng, runs=30):
    """Count the streams that never alarm, although their pooled rows give a log e-value over 10."""
    suggested = ev.Monitor(no_gain(), simulator({})).suggested_batch_size
    for size, probability, people in ((suggested, 0.5, 24_000), (1000, 0.1, 60_000)):
        stalled = 0
        for seed in range(runs):
            monitor = ev.Monitor(no_gain(), simulator({}, seed=seed), restarts=False)
            rows = [batch(rng, size, probability) for _ in range(math.ceil(people / size))]
            if not any(monitor.update(*each).alarm for each in enumerate(rows)):
                pooled = {name: np.concatenate([r[name] for r in rows]) for name in rows[0]}
                stalled += simulator({D: pooled}).run(no_gain()).log_e > 10
        name = f"streams that stall, batches of {size} with a share of {probability}"
        yield Figure(name, stalled, f"of {runs}", most=0)
    stalled = 0
    for seed in range(runs):
        monitor = ev.Monitor(RATE.at_most(0.1).private(COST), simulator({}, seed=seed))
        size = monitor.suggested_batch_size
        rows = ({"y": rng.random(size) < 0.15} for _ in range(16_000 // size))
        stalled += not any(monitor.update(*each).alarm for each in enumerate(rows))
    yield Figure(f"streams of a leaf that stall, batches of {size}", stalled, f"of {runs}", most=0)


def false_alarms(rng, runs=200):
    days = np.arange(30)
    baselines, ramp = 0.2 + 0.15 * np.sin(days), np.where(days % 5, 0.1 + days / 40, 0.5)
    sizes, steady = np.where(days % 7 < 5, 2000, 20), np.full(30, 0.1)
    for name, test, splits, factor in [
        ("a difference, changing split", no_gain(), ramp, 1),
        ("a difference, declared 10/90", no_gain(0.1), steady, 1),
        ("a ratio, changing split", ev.ratio(*MEANS).at_most(2), ramp, 2),
        ("a ratio, declared 10/90", ev.ratio(*MEANS, allocation=0.1).at_least(2), steady, 2),
    ]:
        stream = list(zip(sizes, splits, factor * baselines, baselines, strict=True))
        alarms = np.mean([people_to_alarm(test, stream, rng) < math.inf for _ in range(runs)])
        yield Figure(f"false alarms, drifting baseline, {name}", alarms, f"of {runs}", most=0.05)


def user_monitor(evaluator, allocation=None):
    arms = PEOPLE.partition("arm", [0, 1], shared="earliest", time="day")
    lift = ev.difference(*(ev.mean(arm.binary("y")) for arm in arms), allocation=allocation)
    return ev.Monitor(lift.private(COST).equals(0), evaluator, restarts=False, entry="day")


def returning_users(rng, runs=100):
    alarms = {None: 0, 0.5: 0}
    for seed in range(runs):
        log, evaluator = visits(rng, 4000, 10, crossing=0.1), simulator({}, COST, seed)
        for allocation in alarms:
            monitor = user_monitor(evaluator, allocation)
            for day in range(10):
                monitor.update((day, day + 1), before(log, day + 3))
            alarms[allocation] += monitor.alarm
    for allocation, count in alarms.items():
        name = f"false alarms, users who return and cross over, allocation={allocation}"
        yield Figure(name, count / runs, f"of {runs}", most=0.05)


def speed(rng):
    rows, keys = batch(rng, 500, 0.5), itertools.count()
    tests = RATE.private(COST).at_most(0.1), no_gain(), no_gain(0.5)
    monitors = [ev.Monitor(test, ev.Evaluator({}, COST)) for test in tests]

    def feed(monitor):
        for key in itertools.islice(keys, 50):
            monitor.update(key, rows)

    times_for_fifty = seconds(*(functools.partial(feed, monitor) for monitor in monitors))
    single, plain, declared = np.divide(times_for_fifty, 50)
    yield ratio("an A/B update of 500 rows over a mean's", plain, single, most=3)
    yield ratio("the same with a declared allocation", declared, single, most=3)

    def step(monitor, days):
        day = next(days)
        return monitor.update((day, day + 1), log)

    log = visits(rng, 500, 1)
    recent, old = (
        functools.partial(step, user_monitor(simulator({}, COST)), itertools.count()) for _ in "ab"
    )
    for _ in range(300):
        old()
    yield ratio(
        "a window after 300 others over an early one", *seconds(old, recent, repeats=15), most=1.5
    )


def figures():
    for group in (stopping_times, stalls, false_alarms, returning_users, speed):
        yield from group(np.random.default_rng(0))
