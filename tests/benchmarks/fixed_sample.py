"""Measure the width, one-sided error rates and speed of fixed-sample intervals."""

import itertools
import math

import numpy as np

import evalgebra as ev
from evalgebra.privacy.mechanisms import Noise, calibrate
from evalgebra.stats.betting.inversion import lower_limits_of_mean_and_complement
from evalgebra.stats.betting.strategies import GridBets
from evalgebra.stats.betting.two_means import TwoMeanEvidence
from evalgebra.stats.concentration.mean_intervals import estimate_effect, estimate_mean
from evalgebra.stats.effect_measures import IdentityLink, LogitLink, LogLink
from tests.benchmarks.measure import Figure, seconds
from tests.fixed_sample.distributions import HARD_CASES, LAPLACE, beta, exact_miss, rate

DIFF, RATIO, ODDS = IdentityLink(), LogLink(), LogitLink()
HEAVY_NOISE = Noise("laplace", 100.0)


def estimate(samples, link=None, level=0.05):
    return estimate_effect(*samples, link, level) if link else estimate_mean(*samples, level)


def width(limits, link):
    low, high = limits
    return high - low if link in (None, DIFF) else math.log(high / low)


def widths(rng):
    arms = [rate(0.12), rate(0.1)]
    cases = [
        ("a rate of 0.139", [rate(0.139)], None, 0.139 * 0.861, {300: 1.15, 10**4: 1.05}),
        ("Beta(2, 8)", [beta(2, 8)], None, 16 / 1100, {10**3: math.inf, 10**4: 1.35, 10**5: 1.12}),
        ("0.12 - 0.10", arms, DIFF, 0.1956, {300: 1.35, 10**4: 1.15}),
        ("0.12 / 0.10", arms, RATIO, 0.88 / 0.12 + 9, {300: math.inf, 10**4: 1.15}),
        ("their odds ratio", arms, ODDS, 1 / 0.1056 + 1 / 0.09, {300: math.inf, 10**4: 1.15}),
        ("Beta - Beta", [beta(2, 8)] * 2, DIFF, 32 / 1100, {10**4: math.inf, 10**5: math.inf}),
    ]
    for name, dists, link, variance, targets in cases:
        for size, most in targets.items():
            estimates = (
                estimate([dist.sample(size, LAPLACE, rng) for dist in dists], link)
                for _ in range(200)
            )
            found = np.mean([width(each[1:3], link) for each in estimates])
            normal = 2 * 1.96 * math.sqrt(variance / size)
            yield Figure(f"width over normal, {name}, n = {size:,}", found / normal, most=most)
    counts = np.array([[268, 27], [255, 52]])
    draws = (
        [rate(0.5).tally(c, rng.laplace(0, 1, 2), LAPLACE) for c in counts] for _ in range(400)
    )
    found = np.mean([estimate(samples, DIFF).high < 0 for samples in draws])
    yield Figure("27 of 295 against 52 of 307: draws that exclude 0", found, least=0.75)


def e_value_limits(samples, link):
    if link is None:
        below, above = lower_limits_of_mean_and_complement(samples[0], GridBets(), 0.05)
        return below, 1 - above
    pairs = (TwoMeanEvidence(a, b, (GridBets(),) * 2) for a, b in (samples, samples[::-1]))
    low, swapped = (each.lower_bound(link, math.log(40)) for each in pairs)
    return low, link.swapped(swapped)


def against_e_values(rng):
    costs = [(ev.PureDP(e), ev.ApproxDP(e, 1e-6)) for e in (0.01, 0.1, 1, 10)]
    noises = [
        calibrate(c, law).base_noise
        for pair in costs
        for c, law in zip(pair, ("laplace", "gaussian"), strict=True)
    ]
    few = ["rare", "fair", "skewed", "two points"]
    grids = [
        (None, HARD_CASES, (10, 30, 100, 300, 10**3, 3000, 10**4, 10**5, 10**7), 12),
        (DIFF, few, (10, 40, 150, 600, 3000, 10**5, 10**7), 4),
        (RATIO, few, (10, 100, 1000, 10**4, 10**7), 3),
    ]
    for link, names, sizes, runs in grids:
        ratios = {}
        for name, size, noise in itertools.product(names, sizes, noises):
            draws = [
                [HARD_CASES[name].sample(size, noise, rng) for _ in range(2 if link else 1)]
                for _ in range(runs)
            ]
            limits = np.array(
                [(estimate(each, link)[1:3], e_value_limits(each, link)) for each in draws]
            )
            # A ratio may have no upper limit, so its limits are compared as r / (1 + r).
            limits = 1 - 1 / (1 + limits) if link is RATIO else limits
            ours, theirs = np.diff(limits).clip(0).mean(axis=0)[:, 0]
            ratios[f"{name}, n = {size:,}, {noise}"] = ours / theirs
        worst = max(ratios, key=ratios.get)
        detail = f"{worst}; median {np.median(list(ratios.values())):.2f} of {len(ratios)} cases"
        name = link.measure if link else "mean"
        yield Figure(f"largest width over invert_to_ci, {name}", ratios[worst], detail, most=1.15)


def error_rates(rng):
    sizes = (1, 2, 5, 10, 20, 50, 100, 300, 1000, 10**4, 10**6)
    probabilities = (1e-4, 0.003, 0.02, 0.07, 0.139, 0.3, 0.5, 0.7, 0.9, 0.99)
    noises = [Noise(law, scale) for law in ("laplace", "gaussian") for scale in (0.1, 1, 10)]
    cases = list(itertools.product(sizes, probabilities, noises))
    worst = max(exact_miss(*case, 0.025) for case in cases)
    yield Figure(
        "largest one-sided error rate, rates, enumerated", worst, f"{len(cases)} cases", most=0.025
    )
    spike, skewed, people = (HARD_CASES[n] for n in ("a rare spike", "skewed", "people's averages"))
    simulated = {
        "a rare spike, n = 1,000": ([spike], [1000], LAPLACE, None, 4000),
        "a rare spike, n = 100,000": ([spike], [10**5], LAPLACE, None, 4000),
        "people's averages": ([people], [2000], LAPLACE, None, 4000),
        "heavy noise": ([skewed], [10**4], HEAVY_NOISE, None, 4000),
        "arms of 150 and 50,000": ([rate(0.3), rate(0.1)], [150, 50_000], LAPLACE, RATIO, 1000),
        "arms in heavy noise": ([rate(0.3), rate(0.1)], [10**5, 10**4], HEAVY_NOISE, ODDS, 1000),
        "a spike against a skewed arm": ([spike, skewed], [10**5, 10**6], LAPLACE, DIFF, 1000),
    }
    for name, (dists, sizes, noise, link, runs) in simulated.items():
        truth = link.value(*np.array([each.mean for each in dists])) if link else dists[0].mean
        draws = (
            [each.sample(n, noise, rng) for each, n in zip(dists, sizes, strict=True)]
            for _ in range(runs)
        )
        low, high = np.array([estimate(samples, link)[1:3] for samples in draws]).T
        rates = np.mean(low > truth), np.mean(high < truth)
        detail = f"lower and upper {rates[0]:.4f} and {rates[1]:.4f} in {runs:,} runs"
        yield Figure(f"larger one-sided error rate, {name}", max(rates), detail, most=0.025)


def timings(rng):
    dists = rate(0.139), beta(2, 8)
    for links, most in (([None], 50), ([DIFF, RATIO], 300)):
        found = {}
        for dist, size, link in itertools.product(dists, (10, 300, 3000, 10**5, 2 * 10**9), links):
            samples = [dist.sample(size, LAPLACE, rng) for _ in range(2 if link else 1)]
            (found[size, dist.features, link],) = seconds(
                lambda s=samples, k=link: estimate(s, k), repeats=3
            )
        name = "one estimate" if links == [None] else "a comparison"
        detail = f"median {1e3 * np.median(list(found.values())):.0f}"
        yield Figure(f"slowest time for {name}, ms", 1e3 * max(found.values()), detail, most=most)


def figures():
    for group in (timings, widths, against_e_values, error_rates):
        yield from group(np.random.default_rng(0))
