"""Each end of an estimate, by enumeration where that is possible and else by simulation."""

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
from tests.fixed_sample.laws import LAPLACE, STRAINING, beta, exact_miss, rate, threshold
from tests.support import plausibly_at_most

LINKS = [IdentityLink(), LogLink(), LogitLink()]
HEAVY = Noise("gaussian", 30)


@pytest.mark.parametrize("noise", [Noise("laplace", 0.1), LAPLACE, Noise("gaussian", 3)])
def test_a_rate_misses_at_most_its_share_at_every_size(noise):
    cases = itertools.product((1, 10, 300, 10**5), (0.003, 0.139, 0.5, 0.95))
    assert 0.022 < max(exact_miss(n, p, noise, 0.025) for n, p in cases) <= 0.025


@pytest.mark.parametrize("size", [1, 8, 50])
def test_without_noise_a_rate_is_never_inside_clopper_and_pearson(size):
    for k in range(size + 1):
        look = estimate_mean(rate(0.5).seen(np.array([size - k, k])), 0.05)
        exact = stats.binomtest(k, size).proportion_ci(0.95, "exact")
        assert look.low <= exact.low <= exact.high <= look.high
        assert look.high - look.low < 1.12 * (exact.high - exact.low)


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.measure)
def test_two_rates_miss_at_most_their_share_at_every_pair(link):
    sizes, chances = (7, 4), np.linspace(0.01, 0.99, 50)
    ends = np.array(
        [
            estimate_effect(
                *(rate(0.5).seen(np.array([n - k, k])) for n, k in zip(sizes, counts, strict=True)),
                link,
                0.4,
            )[1:3]
            for counts in np.ndindex(8, 5)
        ]
    ).reshape(8, 5, 2, 1, 1)
    a, b = (stats.binom.pmf(np.arange(n + 1)[:, None], n, chances) for n in sizes)
    truth = link.value(chances[:, None], chances)
    for missed in (ends[:, :, 0] > truth, ends[:, :, 1] < truth):
        assert 0.05 < np.einsum("jx,ky,jkxy->xy", a, b, missed).max() <= 0.2


@pytest.mark.parametrize(
    ("name", "size", "noise"),
    [
        ("a rare spike", 600, LAPLACE),
        ("skewed", 10**6, LAPLACE),
        ("people's averages", 5000, LAPLACE),
        ("both bounds", 200, HEAVY),
    ],
)
def test_a_mean_misses_at_most_its_share(name, size, noise):
    law, rng = STRAINING[name], np.random.default_rng(1)
    looks = [estimate_mean(law.sample(size, noise, rng), 0.5) for _ in range(80)]
    assert plausibly_at_most(sum(look.low > law.mean for look in looks), 80, 0.25)
    assert plausibly_at_most(sum(look.high < law.mean for look in looks), 80, 0.25)


@pytest.mark.parametrize("noise", [NO_NOISE, LAPLACE, HEAVY])
@pytest.mark.parametrize("size", [0, 5, 300, 10**6])
@pytest.mark.parametrize("name", ["rare", "fair", "people's averages"])
def test_the_search_never_passes_a_mean_that_its_test_keeps(name, size, noise):
    sample = STRAINING[name].sample(size, noise, np.random.default_rng(size))
    low = estimate_mean(sample, 0.05).low
    for mean in low * (1 - np.geomspace(1e-7, 1, 25)) if low else ():
        assert sample.excess(mean) >= threshold(sample, mean, 0.025) * (1 - 2e-3)


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.measure)
@pytest.mark.parametrize("sizes", [(300, 300), (150, 50_000), (10**6, 10**6)])
def test_the_search_never_passes_a_pair_that_its_test_keeps(link, sizes):
    rng = np.random.default_rng(2)
    a, b = (rate(p).sample(n, LAPLACE, rng) for p, n in zip((0.3, 0.1), sizes, strict=True))
    arms = [NuisanceBounds(each, SIZE_AND_VARIANCE_SHARE * 0.025 / 2) for each in (a, b.mirrored())]
    points = np.column_stack(
        [
            arm.tally.mean
            - rng.uniform(-0.3, 1, 4000) * 3 * math.sqrt(arm.tally.mean * (1 - arm.tally.mean) / n)
            for arm, n in zip(arms, sizes, strict=True)
        ]
    )
    kept = mean_intervals._minimum_in_boxes(
        points[..., None].repeat(2, -1), arms, link, 0.024 * 0.92, True
    )
    look = estimate_effect(a, b, link, 0.05)
    assert 0 <= kept.min() - look.low < 0.1 * (look.value - look.low)


def test_at_a_huge_size_the_width_is_the_normal_one_at_the_level_that_the_doubts_leave():
    law, size = beta(2, 8), 10**9
    sample, error = law.seen(law.chances * size), math.sqrt(law.variance / size)
    one, two = estimate_mean(sample, 0.05), estimate_effect(sample, sample, IdentityLink(), 0.05)
    assert 1 <= (one.value - one.low) / error / stats.norm.isf(0.024) < 1.005
    assert 1 <= two.high / error / math.sqrt(2) / stats.norm.isf(0.024 * 0.92) < 1.007


@pytest.mark.parametrize(
    ("laws", "size", "most"),
    [
        ([rate(0.139)], 300, 1.15),
        ([beta(2, 8)], 10**4, 1.35),
        ([rate(0.12), rate(0.1)], 10**4, 1.15),
    ],
)
def test_the_width_is_near_the_normal_one(laws, size, most):
    samples = [law.seen(law.chances * size, noise=LAPLACE) for law in laws]
    look = (
        estimate_effect(*samples, IdentityLink(), 0.05)
        if laws[1:]
        else estimate_mean(*samples, 0.05)
    )
    normal = 2 * 1.96 * math.sqrt(sum(law.variance for law in laws) / size)
    assert 1 < (look.high - look.low) / normal < most
