"""Measure interval widths and power, by seeded simulation on synthetic data."""

import math

import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra.testing import check_null
from tests.benchmarks.measure import Figure
from tests.planning.test_forecast import CASES
from tests.support import COST, D, simulator

Y, X, SIZE = D.binary("y"), D.bounded("y", 0, 1), 10_000


def widths(name, family, sample, truth, error, most=math.inf, runs=400):
    interval, rng = ev.invert_to_ci(family.private(COST)), np.random.default_rng(0)
    found = [simulator({D: sample(rng)}, seed=seed).run(interval) for seed in range(runs)]
    width = np.mean([each.high - each.low for each in found])
    detail = f"width {width:.4f}, covers {np.mean([truth in each for each in found]):.3f} of {runs}"
    return Figure(
        f"width over the normal interval, {name}", width / (2 * 1.96 * error), detail, most=most
    )


def t_test(values):
    return stats.ttest_1samp(values, 0, alternative="greater")


def rejection_rate(blocks, sample, runs):
    test = ev.from_p_value(t_test, D.numeric("y"), blocks=blocks, null="mean 0", name="t")
    return check_null(
        test.private(ev.PureDP(1)), lambda rng: {"y": sample(rng)}, runs=runs
    ).rejection_rate


def figures():
    bernoulli, beta = stats.bernoulli(0.139), stats.beta(2, 8)
    for name, family, distribution, most in [
        ("Bernoulli(0.139)", ev.mean(Y), bernoulli, 1.85),
        ("Bernoulli(0.139) with expected_size", ev.mean(Y, SIZE), bernoulli, 1.42),
        ("Bernoulli(0.139) on a grid of 50", ev.mean(Y).on_grid(50), bernoulli, math.inf),
        ("Beta(2, 8)", ev.mean(X), beta, 1.95),
        ("Beta(2, 8) with expected_size", ev.mean(X, SIZE), beta, 1.68),
    ]:
        yield widths(
            name,
            family,
            lambda rng, distribution=distribution: {"y": distribution.rvs(SIZE, random_state=rng)},
            distribution.mean(),
            distribution.std() / 100,
            most,
        )

    arm = np.repeat([0, 1], SIZE)
    lift = ev.difference(*(ev.mean(part.binary("y")) for part in D.partition("arm", [0, 1])))
    error = math.sqrt((0.12 * 0.88 + 0.1 * 0.9) / SIZE)
    yield widths(
        "A/B",
        lift,
        lambda rng: {"arm": arm, "y": rng.random(2 * SIZE) < 0.12 - 0.02 * arm},
        0.02,
        error,
        2.1,
        runs=200,
    )

    yield Figure(
        "blocked t-test, power",
        rejection_rate(50, lambda rng: rng.normal(0.15, 1, 2000), 1000),
        least=0.95,
    )
    yield Figure(
        "blocked t-test, size",
        rejection_rate(50, lambda rng: rng.normal(0, 1, 2000), 1000),
        most=0.05,
    )
    for blocks in (50, 200):
        size = rejection_rate(blocks, lambda rng: 1 - rng.exponential(size=2000), 200)
        yield Figure(f"size of a t-test that is not valid (skewed data), {blocks} blocks", size)

    for name, (test, truth, size) in CASES.items():
        planned = ev.forecast(test, truth, size).power
        real = check_null(
            test, lambda rng, t=truth, n=size: {"y": t.rvs(n, random_state=rng)}, runs=5000
        ).rejection_rate
        yield Figure(
            f"planned minus simulated power, {name}",
            planned - real,
            f"{planned:.3f} and {real:.3f}",
            -0.05,
            0.05,
        )
