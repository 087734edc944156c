"""Each tail bound is compared with the exact tail.

A "factor" is the missing factor m in the Chernoff bound P(S ≥ t) ≤ m·exp(K(λ) − λt).
"""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import signal, stats

from evalgebra.privacy.mechanisms import NO_NOISE, Noise
from evalgebra.stats.concentration.nuisance_bounds import NuisanceBounds
from evalgebra.stats.concentration.tail_bounds import (
    Range,
    ScaledCount,
    Summand,
    berry_esseen_factor,
    count_factor,
    noise_factor,
    noise_quantile,
    normal_factor,
    tail_quantile,
)
from evalgebra.stats.noisy_tally import NoisyTally
from tests.fixed_sample.distributions import HARD_CASES, LAPLACE, beta
from tests.support import LAWS, plausibly_at_most

STEP = 0.002
GRID = np.arange(-30_000, 30_001) * STEP


def on_grid(values, probabilities):
    return np.bincount(
        np.rint(values / STEP).astype(int).clip(-30_000, 30_000) + 30_000, probabilities, len(GRID)
    )


def noise_masses(noise, coefficient):
    distribution = (stats.norm if noise.law == "gaussian" else stats.laplace)(
        0, noise.scale * coefficient
    )
    return distribution.sf(np.abs(GRID) - STEP / 2) - distribution.sf(np.abs(GRID) + STEP / 2)


def tilted(masses):
    return masses * np.exp(GRID) / (masses @ np.exp(GRID))


def convolve(terms):
    masses, *others = terms
    for other in others:
        masses = signal.fftconvolve(masses, other, "same")
    return masses


def missing_factor(masses):
    """The missing factor from its definition, for a distribution that is already tilted."""
    return signal.lfilter([1], [1, -math.exp(-STEP)], masses[::-1]).max()


@pytest.mark.parametrize("deviation", [0.1, 0.7, 2.0, 3.3, 8.0])
def test_the_normal_factor_closely_bounds_the_exact_one(deviation):
    exact = missing_factor(noise_masses(Noise("gaussian", deviation), 1)) / (1 + STEP / 2)
    assert exact * (1 - 1e-5) <= normal_factor(deviation) <= exact * 1.004


@pytest.mark.parametrize(("scale", "draws"), [(0.05, 1), (0.5, 1), (0.7, 1), (0.5, 2), (0.3, 40)])
def test_the_laplace_factor_closely_bounds_the_exact_one(scale, draws):
    noise = Noise("laplace", scale)
    exact = missing_factor(convolve([tilted(noise_masses(noise, 1))] * draws)) / (1 + STEP / 2)
    assert (
        exact * (1 - 1e-3)
        <= noise_factor(noise, 1.0, draws)
        <= exact * (1.01 if draws == 1 else 1.6)
    )


@pytest.mark.parametrize(("size", "probability"), [(10**5, 1e-4), (10**6, 0.001), (400, 0.5)])
def test_the_factor_includes_the_whole_berry_esseen_term(size, probability):
    """Shevtsova's constant is not attained, so the bound is compared with her theorem."""
    p = mpmath.mpf(probability)
    variance, third = size * p * (1 - p), size * (p * (1 - p) ** 3 + (1 - p) * p**3)
    step = 2 / math.sqrt(variance)
    distance = float(mpmath.mpf("0.56") * third / variance**1.5)
    assert berry_esseen_factor(2.0, step) >= normal_factor(2.0) + 2 * distance


@pytest.mark.parametrize(
    "noise", [NO_NOISE, Noise("laplace", 0.1), LAPLACE, Noise("gaussian", 0.5)]
)
@pytest.mark.parametrize(("size", "probability"), [(3, 0.5), (40, 0.1), (300, 0.2)])
@pytest.mark.parametrize("tilts", [(0.3,), (0.25, 0.25), (0.4, 0.03)])
def test_the_factor_for_counts_bounds_the_exact_one(noise, size, probability, tilts):
    k, variance = np.arange(size + 1), size * probability * (1 - probability)
    terms = [
        on_grid(t * (k - round(size * probability)), stats.binom.pmf(k, size, probability))
        for t in tilts
    ]
    terms += [tilted(noise_masses(noise, t)) for t in tilts if noise.scale]
    noises = [(np.array(noise.variance * t**2), 1) for t in tilts if noise.scale]
    bound = count_factor([ScaledCount(*np.array([variance, t, t])) for t in tilts], noises)
    exact = missing_factor(convolve(terms))
    assert exact / (1 + STEP) <= bound
    assert bound < 1.15 * exact or (size, noise) != (300, LAPLACE)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("draws", "probability"), [(1, 0.02), (2, 1e-3), (3, 1e-5), (30, 1e-3)])
def test_the_noise_quantile_holds_and_is_not_too_loose(law, draws, probability):
    noise = Noise(law, 1.0)
    tail = convolve([noise_masses(noise, 1)] * draws)[
        noise_quantile(noise, draws, probability) < GRID
    ].sum()
    assert probability / 3 < tail <= probability * 1.003


def summand(size, probability, gap, zero_one, noise, inflated):
    """A sum of the values 1 − gap and 1, with a variance bound ``inflated`` times too large."""
    mean, variance = (
        np.array([[1 - gap * (1 - probability)]]),
        size * probability * (1 - probability) * gap**2,
    )
    one = np.ones((1, 1))
    variances = Range(one * variance * zero_one, one * variance * inflated)
    return Summand(
        Range(one, one),
        Range(mean, mean),
        (size, size),
        variances,
        zero_one,
        noise,
        [(Range(one, one), 1)],
    )


@pytest.mark.parametrize("noise", [NO_NOISE, LAPLACE, Noise("gaussian", 3), Noise("laplace", 50)])
@pytest.mark.parametrize(
    ("gap", "zero_one", "inflated"), [(1, True, 1), (1, False, 1), (0.4, False, 1.2)]
)
def test_a_sum_exceeds_its_tail_quantile_with_probability_at_most_the_level(
    noise, gap, zero_one, inflated
):
    ratios = []
    for size, probability, level in itertools.product(
        (1, 7, 60, 2000, 200_000), (0.001, 0.05, 0.5, 0.97), (0.4, 0.025, 1e-6)
    ):
        critical = tail_quantile(
            [summand(size, probability, gap, zero_one, noise, inflated)], level
        ).item()
        k = np.arange(*stats.binom.interval(1 - 1e-13, size, probability) + np.array([0, 1]))
        shortfall = critical - gap * (k - size * probability)
        distribution = stats.norm if noise.law == "gaussian" else stats.laplace
        tails = distribution.sf(shortfall / noise.scale) if noise.scale else shortfall <= 0
        ratios.append(stats.binom.pmf(k, size, probability) @ tails / level)
    assert (0.9 if inflated == 1 else 0.2) < max(ratios) <= 1


def test_max_excess_covers_units_whose_means_differ_by_rounding():
    true, rounding = 1 - 1e-7, 1e-7
    means = true + rounding * np.array([-1] + [1] * 99)
    sample = NoisyTally((0.0, 0.0, 100.0), NO_NOISE, (1, 1, 1), rounding)
    part = NuisanceBounds(sample, 0.01).summand(Range(*np.full((2, 1, 1), means.mean())))
    assert 1 <= part.max_above_mean.item() / (1 - means.min()) < 1.02


@pytest.mark.parametrize("noise", [LAPLACE, Noise("gaussian", 20)])
@pytest.mark.parametrize(
    ("distribution", "size"),
    [(HARD_CASES["a rare spike"], 1000), (beta(2, 8), 3000), (HARD_CASES["fair"], 50)],
)
def test_the_size_and_variance_bounds_fail_with_at_most_their_failure_probability(
    noise, distribution, size
):
    rng, failure_probability, failures = np.random.default_rng(0), 0.1, 0
    point = Range(*np.full((2, 1, 1), distribution.mean))
    for _ in range(400):
        bounds = NuisanceBounds(distribution.sample(size, noise, rng), failure_probability)
        (fewest, most), (_, high) = bounds.size_range, bounds.summand(point).variance
        least = bounds.min_squares if distribution.features == 3 else 0
        failures += not (
            fewest <= size <= most and least <= size * distribution.variance <= high.item()
        )
    assert plausibly_at_most(failures, 400, failure_probability)
