"""What privacy costs each kind of analysis at PureDP(1), as the number of people grows.

Each figure is the median width of the private interval over that of the ordinary large-sample
interval on the same synthetic people. Ratios are compared on the log scale.
"""

import functools
import math

import numpy as np
from scipy import stats

import evalgebra as ev
from tests.benchmarks.measure import Figure

SIZES = 300, 1_000, 3_000, 10_000, 100_000
RUNS = 21
PEOPLE = ev.Dataset("people")


def synthetic(size, rng):
    arm, sex, smoker = rng.random((3, size)) < [[0.5], [0.5], [0.25]]
    age, bmi = rng.uniform(20, 80, size), rng.normal(28, 5, size)
    log_odds = -1.7 - 0.3 * arm + 0.4 * smoker + 0.03 * (age - 50) + 0.05 * (bmi - 28)
    death, last_seen = rng.exponential(np.where(arm, 10, 7)), rng.uniform(3, 9, size)
    return {
        "arm": arm,
        "sex": sex,
        "smoker": smoker,
        "age": age,
        "bmi": bmi,
        "ill": rng.random(size) < 1 / (1 + np.exp(-log_odds)),
        "spend": rng.lognormal(3, 1, size),
        "weight": rng.lognormal(0, 0.6, size),
        "years": np.minimum(death, last_seen),
        "died": death < last_seen,
    }


def analyses():
    """Map each analysis to its raw quantity and the interval functions to measure on it."""
    exact, both, large_sample = [ev.estimate], [ev.estimate, ev.approximate], [ev.approximate]
    ill, bmi = PEOPLE.binary("ill"), PEOPLE.bounded("bmi", 15, 45)
    arms = [ev.mean(arm.binary("ill")) for arm in PEOPLE.partition("arm", [1, 0])]
    strata = {"arm": [0, 1], "sex": [0, 1], "age": ev.Ranges([20, 40, 60, 80])}
    cells = ev.mean(ill).by(strata)
    covariates = {"arm": [0, 1], "sex": [0, 1], "smoker": [0, 1], "age": ev.Continuous(20, 80)}
    larger = covariates | {"bmi": ev.Continuous(15, 45)}
    life = ev.survival(PEOPLE.numeric("years"), PEOPLE.binary("died"), range(8)).by(arm=[0, 1])

    def odds_ratio(columns):
        return ev.logistic(ev.mean(ill).by(columns), list(columns)).exp()["arm=1"]

    return {
        "a rate": (ev.mean(ill), both),
        "a risk ratio": (ev.ratio(*arms), both),
        "a mean with tight bounds": (ev.mean(bmi), both),
        "a mean of a skewed amount": (ev.mean(PEOPLE.bounded("spend", 0, 500)), both),
        "a median": (ev.quantile(bmi, 0.5, resolution=4096), exact),
        "a weighted rate": (ev.mean(ill, weights=PEOPLE.bounded("weight", 0, 10)), both),
        "an adjusted risk ratio": (ev.ratio(cells.adjusted(arm=1), cells.adjusted(arm=0)), both),
        "a linear coefficient": (
            ev.regression(ev.mean(bmi).by(strata), list(strata))["arm=1"],
            both,
        ),
        "an odds ratio with one continuous covariate": (odds_ratio(covariates), large_sample),
        "an odds ratio with two": (odds_ratio(larger), large_sample),
        "a hazard ratio": (ev.cox(life, ["arm"]).exp()["arm=1"], large_sample),
    }


def width(found, name):
    if "ratio" not in name:
        return found.high - found.low
    return math.log(found.high / found.low) if found.low > 0 else math.inf


def ordinary_width(name, quantity, table):
    if name == "a median":
        low, high = stats.quantile_test(table["bmi"]).confidence_interval()
        return high - low
    return width(ev.without_privacy(ev.approximate(quantity), {PEOPLE: table}), name)


@functools.cache
def table_of(size, seed):
    return synthetic(size, np.random.default_rng(seed))


def relative_width(name, quantity, function, size, seed):
    table, cost = table_of(size, seed), ev.PureDP(1)
    evaluator = ev.Evaluator({PEOPLE: table}, cost, noise=ev.SeededNoise(seed))
    found = evaluator.run(ev.allocate({name: function(quantity)}, cost))[name]
    return width(found, name) / ordinary_width(name, quantity, table)


def figures():
    for name, (quantity, functions) in analyses().items():
        for function in functions:
            medians = [
                np.median([relative_width(name, quantity, function, n, s) for s in range(RUNS)])
                for n in SIZES
            ]
            detail = "; ".join(f"{n:,}: {each:.2f}" for n, each in zip(SIZES, medians, strict=True))
            yield Figure(f"{function.__name__} of {name}", medians[-1], detail)
