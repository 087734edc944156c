"""Measure fixed-sample intervals for quantiles, and rank-based prediction sets."""

import itertools
import math
import time

import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra.privacy.mechanisms import Noise
from tests.benchmarks.measure import Figure
from tests.families.test_ranks import exact_error, results
from tests.support import D

X, COST, BETA = D.bounded("y", 0, 1), ev.PureDP(1), stats.beta(2, 8)


def mean_width(found):
    return np.mean([each.high - each.low for each in found])


def widths():
    for size, resolution in itertools.product([2_000, 50_000], [4096, None]):
        median = ev.quantile(X, 0.5, resolution=resolution).private(COST)
        normal = 1.96 / math.sqrt(size) / BETA.pdf(BETA.median())
        yield Figure(
            f"median of Beta(2, 8) over the normal interval, n = {size:,}, {resolution=}",
            mean_width(results(ev.estimate(median), BETA.cdf, size, 300)) / normal,
            most=1.5 if resolution else math.inf,
        )
    cdfs = [BETA.cdf, stats.expon(0, 0.01).cdf, lambda edges: 0.6 * (edges > 0.3)]
    noises = [ev.PureDP(0.01), COST, ev.PureDP(10), ev.ZCDP(0.001), ev.ZCDP(0.5)]
    ratios = {}
    for index, cost, size, q, resolution in itertools.product(
        range(3), noises, [10, 300, 10**4, 10**7], [0.5, 0.95], [4096, None]
    ):
        family = ev.quantile(X, q, resolution=resolution).private(cost)
        ours, theirs = (
            mean_width(results(ask(family), cdfs[index], size, 6))
            for ask in (ev.estimate, ev.invert_to_ci)
        )
        ratios[f"distribution {index}, {cost}, n = {size}, {q=}, {resolution=}"] = ours / theirs
    worst = max(ratios, key=ratios.get)
    yield Figure(
        "a quantile's estimate over invert_to_ci, at worst", ratios[worst], worst, most=1.15
    )


def tails():
    runs = 1_000
    for q, size in itertools.product([0.95, 0.99], [10_000, 100_000]):
        tail, truth = ev.quantile(X, q, resolution=4096).private(COST), BETA.ppf(q)
        found = results(ev.estimate(tail), BETA.cdf, size, runs)
        normal = 2 * 1.96 * math.sqrt(q * (1 - q) / size) / BETA.pdf(truth)
        name = f"the {q}-quantile of Beta(2, 8), n = {size:,}"
        yield Figure(f"{name}: width over the normal interval", mean_width(found) / normal, most=4)
        misses = max(sum(e.low > truth for e in found), sum(e.high < truth for e in found))
        yield Figure(f"{name}: larger one-sided error rate", misses / runs, most=0.035)


def error_rates():
    cases = itertools.product(
        [*range(12), 30, 100, 1_000, 10**4, 10**5],
        [0.01, 0.1, 0.5, 0.9, 0.99],
        [Noise(law, scale) for law in ("laplace", "gaussian") for scale in (0.1, 3, 300)],
        [(1, 1), (1, 45), (23, 23), (99, 1)],
    )
    errors = {case: exact_error(*case) for case in cases}
    worst = max(errors, key=errors.get)
    detail = f"of {len(errors):,} cases, at (n, share, noise, draws) = {worst}"
    yield Figure("largest one-sided error rate, enumerated", errors[worst], detail, most=0.025)


def prediction_sets():
    errors, size = stats.halfnorm(), 2_000
    split = stats.norm.isf(stats.beta(100, size + 1 - 100).rvs(4000, random_state=0) / 2).mean()
    for high in (5, 20, 100):
        expr = ev.conformal(D.bounded("y", 0, high), size, method="rank").private(COST)
        thresholds = np.array([each.threshold() for each in results(expr, errors.cdf, size, 1_000)])
        name = f"rank sets for normal errors, n = {size:,}, scores up to {high}"
        yield Figure(f"{name}: width over split conformal", thresholds.mean() / split, most=1.25)
        yield Figure(f"{name}: coverage", errors.cdf(thresholds).mean(), least=0.95)


def timings():
    fine = {"resolution": 4096}, {"edges": np.linspace(0, 1, 1000)}
    for options, size in itertools.product(fine, [10, 10**9]):
        expr = ev.estimate(ev.quantile(X, 0.5, **options).private(COST))
        question, origin = expr._question, results(expr, BETA.cdf, size, 1)[0]._origin
        start = time.process_time()
        for _ in range(10):
            question.answer(origin)
        spent = (time.process_time() - start) * 100
        yield Figure(
            f"ms for a quantile's estimate, n = {size:,}, by {next(iter(options))}", spent, most=50
        )


def figures():
    for group in (widths, tails, error_rates, prediction_sets, timings):
        yield from group()
