"""Measure coverage and false alarms, by seeded simulation at the least favourable nulls."""

import itertools
import math

import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra.algebra.releases import ObservedValue
from evalgebra.planning.population import Population
from tests.benchmarks.measure import Figure
from tests.runtime.streams import coin_flips, first_alarm, follow
from tests.support import COST, LAWS, D, answer_from, releases

Y, X = D.binary("y"), D.bounded("y", 0, 1)
RUNS, STREAMS = 200, 300


def coverage(family, law, column, truth, size, rng):
    interval = ev.invert_to_ci(family.private(COST, law))
    population = Population([releases(interval)[0].statistic], {column: truth})
    return np.mean(
        [
            truth.mean() in answer_from(interval, population.draw({D: size}, rng), rng)
            for _ in range(RUNS)
        ]
    )


def intervals(rng):
    # 0.14 and 0.5 are edges of the grid's intervals.
    truths = [(Y, stats.bernoulli(p)) for p in (0.001, 0.14, 0.5, 0.999)] + [(X, stats.beta(2, 8))]
    routes = {
        "tally": lambda column, size: ev.mean(column),
        "tally with expected_size": ev.mean,
        "grid": lambda column, size: ev.mean(column).on_grid(50, bets=ev.Bets.uniform(0.2, 20)),
    }
    for (route, family), law in itertools.product(routes.items(), LAWS):
        cases = list(itertools.product(truths, (100, 10_000, 1_000_000)))
        found = [
            coverage(family(column, n), law, column, truth, n, rng) for (column, truth), n in cases
        ]
        yield Figure(
            f"least coverage, {route}, {law}",
            min(found),
            f"mean {np.mean(found):.4f} over {len(cases)} cases of {RUNS}",
            least=0.95,
        )


def ever_misses(test, rng):
    """Whether the confidence sequence excludes the truth after any of 1,000 batches."""

    (release,), estimand = releases(test), test._question.term.estimand
    for wealth in follow(test, coin_flips(test, 128, [0.15] * 1000, rng), rng):
        seen = {
            release: ObservedValue(
                np.array(wealth.sums[0]), release.calibration.base_noise, wealth.batches
            )
        }
        # The full inversion is slow, so it is run only when the point null is nearly rejected.
        if max(estimand.log_e(seen, side, 0.15, None) for side in ("at_most", "at_least")) > 3:
            ((low, high),) = estimand.unrejected_intervals(seen, 0.05)
            if not low <= 0.15 <= high:
                return True
    return False


def monitors(rng):
    for law in LAWS:
        tally = ev.mean(Y).private(COST, law).at_most(0.15)
        leaf = ev.mean(Y).at_most(0.15, bets=ev.Bets.uniform(0.2)).private(COST, law)
        for (route, test), restarts in itertools.product(
            {"tally": tally, "leaf": leaf}.items(), (True, False)
        ):
            alarms = [
                first_alarm(test, 128, [0.15] * 1000, rng, restarts) < math.inf
                for _ in range(STREAMS)
            ]
            yield Figure(
                f"streams that ever alarm, {route}, {law}, restarts={restarts}",
                np.mean(alarms),
                f"of {STREAMS}",
                most=0.05,
            )
        misses = np.mean([ever_misses(tally, rng) for _ in range(STREAMS)])
        yield Figure(
            f"streams whose interval ever misses, {law}", misses, f"of {STREAMS}", most=0.05
        )
    lift = ev.difference(*(ev.mean(part.binary("y")) for part in D.partition("arm", [0, 1])))
    drift = np.repeat(np.linspace(0.1, 0.6, 50), 2).reshape(-1, 2)
    alarms = [
        first_alarm(lift.private(COST).at_most(0), 500, drift, rng) < math.inf for _ in range(100)
    ]
    yield Figure("A/B streams that alarm as both arms drift", np.mean(alarms), "of 100", most=0.05)


def figures():
    yield from intervals(np.random.default_rng(0))
    yield from monitors(np.random.default_rng(1))
