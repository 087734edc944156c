"""Each limit of an estimate keeps its error rate, by enumeration or else by simulation."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from evalgebra.privacy.mechanisms import NO_NOISE, Noise
from evalgebra.stats.concentration import mean_intervals
from evalgebra.stats.concentration.mean_intervals import (
    SIZE_AND_VARIANCE_SHARE,
    estimate_effect,
    estimate_mean,
)
from evalgebra.stats.concentration.nuisance_bounds import NuisanceBounds
from evalgebra.stats.effect_measures import IdentityLink, LogitLink, LogLink
from tests.fixed_sample.distributions import HARD_CASES, LAPLACE, beta, exact_miss, rate, threshold
from tests.support import plausibly_at_most

LINKS = [IdentityLink(), LogLink(), LogitLink()]
HEAVY_NOISE = Noise("gaussian", 30)


@pytest.mark.parametrize("noise", [Noise("laplace", 0.1), LAPLACE, Noise("gaussian", 3)])
def test_a_rates_lower_limit_keeps_its_error_rate_at_every_size(noise):
    cases = itertools.product((1, 10, 300, 10**5), (0.003, 0.139, 0.5, 0.95))
    assert 0.022 < max(exact_miss(n, p, noise, 0.025) for n, p in cases) <= 0.025


@pytest.mark.parametrize("size", [1, 8, 50])
def test_without_noise_a_rates_interval_contains_the_clopper_pearson_interval(size):
    for k in range(size + 1):
        estimate = estimate_mean(rate(0.5).tally(np.array([size - k, k])), 0.05)
        exact = stats.binomtest(k, size).proportion_ci(0.95, "exact")
        assert estimate.low <= exact.low <= exact.high <= estimate.high
        assert estimate.high - estimate.low < 1.12 * (exact.high - exact.low)


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.measure)
def test_each_limit_for_two_rates_keeps_its_error_rate_at_every_pair(link):
    sizes, probabilities = (7, 4), np.linspace(0.01, 0.99, 50)
    limits = np.array(
        [
            estimate_effect(
                *(
                    rate(0.5).tally(np.array([n - k, k]))
                    for n, k in zip(sizes, counts, strict=True)
                ),
                link,
                0.4,
            )[1:3]
            for counts in np.ndindex(8, 5)
        ]
    ).reshape(8, 5, 2, 1, 1)
    a, b = (stats.binom.pmf(np.arange(n + 1)[:, None], n, probabilities) for n in sizes)
    truth = link.value(probabilities[:, None], probabilities)
    for missed in (limits[:, :, 0] > truth, limits[:, :, 1] < truth):
        assert 0.05 < np.einsum("jx,ky,jkxy->xy", a, b, missed).max() <= 0.2


@pytest.mark.parametrize(
    ("name", "size", "noise"),
    [
        ("a rare spike", 600, LAPLACE),
        ("skewed", 10**6, LAPLACE),
        ("people's averages", 5000, LAPLACE),
        ("both bounds", 200, HEAVY_NOISE),
    ],
)
def test_each_limit_for_a_mean_keeps_its_error_rate(name, size, noise):
    distribution, rng = HARD_CASES[name], np.random.default_rng(1)
    estimates = [estimate_mean(distribution.sample(size, noise, rng), 0.5) for _ in range(80)]
    assert plausibly_at_most(
        sum(estimate.low > distribution.mean for estimate in estimates), 80, 0.25
    )
    assert plausibly_at_most(
        sum(estimate.high < distribution.mean for estimate in estimates), 80, 0.25
    )


@pytest.mark.parametrize("noise", [NO_NOISE, LAPLACE, HEAVY_NOISE])
@pytest.mark.parametrize("size", [0, 5, 300, 10**6])
@pytest.mark.parametrize("name", ["rare", "fair", "people's averages"])
def test_the_search_excludes_only_means_that_the_test_rejects(name, size, noise):
    sample = HARD_CASES[name].sample(size, noise, np.random.default_rng(size))
    low = estimate_mean(sample, 0.05).low
    for mean in low * (1 - np.geomspace(1e-7, 1, 25)) if low else ():
        assert sample.residual_sum(mean) >= threshold(sample, mean, 0.025) * (1 - 2e-3)


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.measure)
@pytest.mark.parametrize("sizes", [(300, 300), (150, 50_000), (10**6, 10**6)])
def test_the_search_excludes_only_pairs_of_means_that_the_test_rejects(link, sizes):
    rng = np.random.default_rng(2)
    a, b = (rate(p).sample(n, LAPLACE, rng) for p, n in zip((0.3, 0.1), sizes, strict=True))
    arms = [
        NuisanceBounds(each, SIZE_AND_VARIANCE_SHARE * 0.025 / 2) for each in (a, b.complement())
    ]
    points = np.column_stack(
        [
            arm.tally.mean
            - rng.uniform(-0.3, 1, 4000) * 3 * math.sqrt(arm.tally.mean * (1 - arm.tally.mean) / n)
            for arm, n in zip(arms, sizes, strict=True)
        ]
    )
    not_rejected = mean_intervals._minimum_in_boxes(
        points[..., None].repeat(2, -1), arms, link, 0.024 * 0.92, True
    )
    estimate = estimate_effect(a, b, link, 0.05)
    assert 0 <= not_rejected.min() - estimate.low < 0.1 * (estimate.value - estimate.low)


def test_at_a_huge_size_the_width_is_the_normal_one_at_the_level_left_after_nuisance_bounds():
    distribution, size = beta(2, 8), 10**9
    sample, error = (
        distribution.tally(distribution.probabilities * size),
        math.sqrt(distribution.variance / size),
    )
    one, two = estimate_mean(sample, 0.05), estimate_effect(sample, sample, IdentityLink(), 0.05)
    assert 1 <= (one.value - one.low) / error / stats.norm.isf(0.024) < 1.005
    assert 1 <= two.high / error / math.sqrt(2) / stats.norm.isf(0.024 * 0.92) < 1.007


@pytest.mark.parametrize(
    ("distributions", "size", "max_ratio"),
    [
        ([rate(0.139)], 300, 1.15),
        ([beta(2, 8)], 10**4, 1.35),
        ([rate(0.12), rate(0.1)], 10**4, 1.15),
    ],
)
def test_the_width_is_near_the_normal_one(distributions, size, max_ratio):
    samples = [
        distribution.tally(distribution.probabilities * size, noise=LAPLACE)
        for distribution in distributions
    ]
    estimate = (
        estimate_effect(*samples, IdentityLink(), 0.05)
        if distributions[1:]
        else estimate_mean(*samples, 0.05)
    )
    normal = (
        2 * 1.96 * math.sqrt(sum(distribution.variance for distribution in distributions) / size)
    )
    assert 1 < (estimate.high - estimate.low) / normal < max_ratio
