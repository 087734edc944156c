"""Intervals stay usefully narrow for rare events, thin tails and ratios from small samples."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.concentration.mean_intervals import (
    ExactEstimate,
    estimate_effect,
    estimate_mean,
)
from evalgebra.stats.concentration.quantile_limits import cuts_passed
from evalgebra.stats.concentration.rank_bounds import NoisyCount, RankTest
from evalgebra.stats.effect_measures import IdentityLink, LogitLink, LogLink
from evalgebra.stats.models.comparisons import estimate_comparison
from evalgebra.stats.models.ratio_of_means import fixed_sample_lower_limit, linearised_ratio, odds
from evalgebra.stats.noisy_tally import NoisyTally
from tests.cells.scenarios import joint_tally
from tests.families.test_ranks import results
from tests.support import D, plausibly_at_most, simulator

SLIGHT_NOISE = Noise("laplace", 1e-3)
LATENCY = stats.lognorm(0.5, scale=120)


def events(count, size, noise=SLIGHT_NOISE, binary=True):
    sums = (size - count, float(count)) if binary else (size - count, 0.0, float(count))
    return NoisyTally(sums, noise, (1,) * len(sums), zero_one=binary)


@pytest.mark.parametrize("size", [1e7, 1e9])
@pytest.mark.parametrize("count", [0, 1, 30, 1000])
def test_the_interval_for_a_rare_event_tends_to_the_poisson_one(size, count):
    low, high = stats.gamma.ppf(0.025, count) if count else 0, stats.gamma.isf(0.025, count + 1)
    rare, common = (
        estimate_mean(events(count, size), 0.05),
        estimate_mean(events(size - count, size), 0.05),
    )
    for start, stop in size * np.array([[rare.low, rare.high], [1 - common.high, 1 - common.low]]):
        assert start <= low < high <= stop
        assert stop - start < 1.3 * (high - low)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("noise", [SLIGHT_NOISE, Noise("laplace", 1), Noise("gaussian", 5)])
def test_no_interval_for_rare_events_widens_with_the_size(binary, noise):
    def widths(size):
        a, b = (events(count, size, noise, binary) for count in (120, 60))
        counts = estimate_mean(a, 0.05), estimate_effect(a, b, IdentityLink(), 0.05)
        ratios = (estimate_effect(a, b, link, 0.05) for link in (LogLink(), LogitLink()))
        return np.array(
            [*(size * np.ptp(e[1:3]) for e in counts), *(np.ptp(e[1:3]) for e in ratios)]
        )

    assert (widths(1e9) < 1.1 * widths(1e5)).all()


@pytest.mark.parametrize(("q", "size"), [(0.95, 2_000), (0.99, 10_000), (0.99, 25_000)])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_tail_quantile_stays_near_the_data_under_generous_bounds(q, size, mirrored):
    bounds, q = ((-10_000, 0), 1 - q) if mirrored else ((0, 10_000), q)
    cdf = (lambda edges: LATENCY.sf(-edges)) if mirrored else LATENCY.cdf
    family = ev.quantile(D.bounded("y", *bounds), q, resolution=4096).private(ev.PureDP(1))
    found = results(ev.estimate(family), cdf, size, 40)
    assert np.quantile([max(-each.low, each.high) for each in found], 0.9) < 700


def test_the_scans_of_a_thin_tail_share_the_level():
    # Each cut has independent noise and a barely true null. The scans start at different cuts.
    noise, rng, runs = Noise("gaussian", 100), np.random.default_rng(0), 1000
    noisy_total = NoisyTally((0.0, 20.0), Noise("gaussian", 100), (0, 1), zero_one=True)
    grids, draws = [np.arange(3) == 2, np.arange(3) == 1], np.ones(3, dtype=np.int64)
    misses = 0
    for _ in range(runs):
        inside, beyond = (NoisyCount(rng.normal(10, 100, 3), draws) for _ in range(2))
        misses += cuts_passed(RankTest(inside, beyond, 0.5, noise), noisy_total, 0.2, grids) > 0
    assert misses > 0.12 * runs
    assert plausibly_at_most(misses, runs, 0.2)


def single_ratio_interval(tally):
    def interval(level):
        low, inverse = (
            fixed_sample_lower_limit(each, level / 2) for each in (tally, tally.swapped())
        )
        return ExactEstimate(odds(tally.fraction_in_a), odds(low), odds(1 - inverse), tally.size)

    return interval


def compared(tallies, kind, level):
    quantities = [functools.partial(linearised_ratio, each) for each in tallies]
    return estimate_comparison(
        quantities, [(0, math.inf)] * 2, kind, level, list(map(single_ratio_interval, tallies))
    )


FOLLOW_UP, PROBABILITIES = [(1, 0.2), (1, 0.5), (0, 0.7)], np.array([0.3, 0.2, 0.5])


@pytest.mark.parametrize("sizes", [(300, 300), (300, 30_000), (1500, 1500), (8000, 8000)])
@pytest.mark.parametrize(("kind", "measure"), [(LogLink, np.divide), (IdentityLink, np.subtract)])
def test_two_ratios_compare_at_least_as_well_as_by_a_union_bound(sizes, kind, measure):
    rng = np.random.default_rng(0)
    tallies = [joint_tally(FOLLOW_UP, size * PROBABILITIES, SLIGHT_NOISE, rng) for size in sizes]
    a, b = (single_ratio_interval(each)(0.025) for each in tallies)
    union = measure(a.high, b.low) - measure(a.low, b.high)
    found = compared(tallies, kind, 0.05)
    assert found.high - found.low < (0.95 if sizes[0] == sizes[1] else 1.03) * union


def test_the_intervals_of_two_small_ratios_combine_within_the_level():
    tally = joint_tally(FOLLOW_UP, 100 * PROBABILITIES, SLIGHT_NOISE, np.random.default_rng(0))
    small = linearised_ratio(tally, 0.01)
    assert not small.sums_may_be_large

    def misses(p_values):
        """In the worst case, a limit covers at levels below its p-value and misses above."""
        intervals = [
            lambda level, p=p, wrong=wrong: ExactEstimate(
                *[wrong if p <= level / 2 else 0] * 3, 100
            )
            for p, wrong in zip(p_values, (1, -1), strict=True)
        ]
        pair = [lambda _: small] * 2
        estimate = estimate_comparison(pair, [(0, 9)] * 2, IdentityLink, 0.8, intervals)
        return estimate.low > 0

    grid = (np.arange(125) + 0.5) / 125
    assert 0.25 < np.mean(list(map(misses, itertools.product(grid, grid)))) <= 0.985 * 0.4


@pytest.mark.parametrize("shape", [(2,), (40,), (2, 2, 3), (2,) * 6, (8, 8)], ids=str)
def test_a_regression_that_meets_the_guides_size_rule_is_bounded(shape):
    cells = math.prod(shape)
    each = math.ceil(max(150 * math.sqrt(cells / levels) * levels for levels in shape) / cells)
    grid = np.indices(shape).reshape(len(shape), -1).repeat(each, axis=1)
    rows = {f"x{i}": column for i, column in enumerate(grid)}
    by = {name: range(levels) for name, levels in zip(rows, shape, strict=True)}
    mean = ev.mean(D.bounded("y", 0, 1)).by(by).private(ev.PureDP(1))
    rows["y"] = np.random.default_rng(0).random(grid.shape[1])
    for seed in range(3):
        table = simulator({D: rows}, seed=seed).run(ev.estimate(ev.regression(mean, list(by))))
        assert all(math.isfinite(row.high - row.low) for row in table)


def test_a_scan_survives_a_noisy_total_whose_bounds_hold_no_whole_number():
    noise, draws = Noise("laplace", 0.01), np.ones(3, dtype=np.int64)
    zero_counts = NoisyCount(np.zeros(3), draws)
    total = NoisyTally((0.0, 0.5), noise, (0, 1), zero_one=True)
    assert (
        cuts_passed(
            RankTest(zero_counts, zero_counts, 0.5, noise), total, 0.05, [np.arange(3) == 1]
        )
        == 0
    )
