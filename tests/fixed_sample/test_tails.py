"""Each bound on a tail, against the exact tail."""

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
from tests.fixed_sample.laws import LAPLACE, STRAINING, beta
from tests.support import LAWS, plausibly_at_most

STEP = 0.002
GRID = np.arange(-30_000, 30_001) * STEP


def on_grid(values, chances):
    return np.bincount(
        np.rint(values / STEP).astype(int).clip(-30_000, 30_000) + 30_000, chances, len(GRID)
    )


def noise_masses(noise, coefficient):
    law = (stats.norm if noise.law == "gaussian" else stats.laplace)(0, noise.scale * coefficient)
    return law.sf(np.abs(GRID) - STEP / 2) - law.sf(np.abs(GRID) + STEP / 2)


def tilted(masses):
    return masses * np.exp(GRID) / (masses @ np.exp(GRID))


def total(terms):
    masses, *others = terms
    for other in others:
        masses = signal.fftconvolve(masses, other, "same")
    return masses


def missing_factor(masses):
    """The definition, for a law that is already tilted."""
    return signal.lfilter([1], [1, -math.exp(-STEP)], masses[::-1]).max()


@pytest.mark.parametrize("deviation", [0.1, 0.7, 2.0, 3.3, 8.0])
def test_the_normal_factor(deviation):
    exact = missing_factor(noise_masses(Noise("gaussian", deviation), 1)) / (1 + STEP / 2)
    assert exact * (1 - 1e-5) <= normal_factor(deviation) <= exact * 1.004


@pytest.mark.parametrize(("scale", "draws"), [(0.05, 1), (0.5, 1), (0.7, 1), (0.5, 2), (0.3, 40)])
def test_the_factor_of_laplace_noise(scale, draws):
    noise = Noise("laplace", scale)
    exact = missing_factor(total([tilted(noise_masses(noise, 1))] * draws)) / (1 + STEP / 2)
    assert (
        exact * (1 - 1e-3)
        <= noise_factor(noise, 1.0, draws)
        <= exact * (1.01 if draws == 1 else 1.6)
    )


@pytest.mark.parametrize(("size", "chance"), [(10**5, 1e-4), (10**6, 0.001), (400, 0.5)])
def test_the_factor_holds_the_whole_of_the_berry_esseen_term(size, chance):
    """Shevtsova's constant is not attained, so the bound is compared with her theorem."""
    p = mpmath.mpf(chance)
    variance, third = size * p * (1 - p), size * (p * (1 - p) ** 3 + (1 - p) * p**3)
    step = 2 / math.sqrt(variance)
    distance = float(mpmath.mpf("0.56") * third / variance**1.5)
    assert berry_esseen_factor(2.0, step) >= normal_factor(2.0) + 2 * distance


@pytest.mark.parametrize(
    "noise", [NO_NOISE, Noise("laplace", 0.1), LAPLACE, Noise("gaussian", 0.5)]
)
@pytest.mark.parametrize(("size", "chance"), [(3, 0.5), (40, 0.1), (300, 0.2)])
@pytest.mark.parametrize("tilts", [(0.3,), (0.25, 0.25), (0.4, 0.03)])
def test_the_factor_of_counts(noise, size, chance, tilts):
    k, variance = np.arange(size + 1), size * chance * (1 - chance)
    terms = [
        on_grid(t * (k - round(size * chance)), stats.binom.pmf(k, size, chance)) for t in tilts
    ]
    terms += [tilted(noise_masses(noise, t)) for t in tilts if noise.scale]
    noises = [(np.array(noise.variance * t**2), 1) for t in tilts if noise.scale]
    bound = count_factor([ScaledCount(*np.array([variance, t, t])) for t in tilts], noises)
    exact = missing_factor(total(terms))
    assert exact / (1 + STEP) <= bound
    assert bound < 1.15 * exact or (size, noise) != (300, LAPLACE)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("draws", "chance"), [(1, 0.02), (2, 1e-3), (3, 1e-5), (30, 1e-3)])
def test_the_reach_of_noise(law, draws, chance):
    noise = Noise(law, 1.0)
    tail = total([noise_masses(noise, 1)] * draws)[
        noise_quantile(noise, draws, chance) < GRID
    ].sum()
    assert chance / 3 < tail <= chance * 1.003


def summand(size, chance, gap, zero_one, noise, inflated):
    """Values 1 − gap and 1, whose variance is bounded by ``inflated`` times its own."""
    mean, variance = np.array([[1 - gap * (1 - chance)]]), size * chance * (1 - chance) * gap**2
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
def test_a_sum_passes_its_reach_no_more_often_than_the_level(noise, gap, zero_one, inflated):
    ratios = []
    for size, chance, level in itertools.product(
        (1, 7, 60, 2000, 200_000), (0.001, 0.05, 0.5, 0.97), (0.4, 0.025, 1e-6)
    ):
        far = tail_quantile([summand(size, chance, gap, zero_one, noise, inflated)], level).item()
        k = np.arange(*stats.binom.interval(1 - 1e-13, size, chance) + np.array([0, 1]))
        short = far - gap * (k - size * chance)
        law = stats.norm if noise.law == "gaussian" else stats.laplace
        tails = law.sf(short / noise.scale) if noise.scale else short <= 0
        ratios.append(stats.binom.pmf(k, size, chance) @ tails / level)
    assert (0.9 if inflated == 1 else 0.2) < max(ratios) <= 1


def test_the_rise_covers_units_whose_means_were_rounded_apart():
    true, rounding = 1 - 1e-7, 1e-7
    means = true + rounding * np.array([-1] + [1] * 99)
    sample = NoisyTally((0.0, 0.0, 100.0), NO_NOISE, (1, 1, 1), rounding)
    part = NuisanceBounds(sample, 0.01).summand(Range(*np.full((2, 1, 1), means.mean())))
    assert 1 <= part.max_excess.item() / (1 - means.min()) < 1.02


@pytest.mark.parametrize("noise", [LAPLACE, Noise("gaussian", 20)])
@pytest.mark.parametrize(
    ("law", "size"),
    [(STRAINING["a rare spike"], 1000), (beta(2, 8), 3000), (STRAINING["fair"], 50)],
)
def test_the_nuisances_hold_but_for_their_doubt(noise, law, size):
    rng, failure_probability, failures = np.random.default_rng(0), 0.1, 0
    point = Range(*np.full((2, 1, 1), law.mean))
    for _ in range(400):
        known = NuisanceBounds(law.sample(size, noise, rng), failure_probability)
        (fewest, most), (_, high) = known.size_range, known.summand(point).variance
        least = known.min_squares if law.features == 3 else 0
        failures += not (fewest <= size <= most and least <= size * law.variance <= high.item())
    assert plausibly_at_most(failures, 400, failure_probability)
