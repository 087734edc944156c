"""Synthetic distributions that are hard cases for the proof, and their noisy tallies."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from evalgebra.privacy.mechanisms import NO_NOISE, Noise
from evalgebra.stats.concentration.mean_intervals import SIZE_AND_VARIANCE_SHARE
from evalgebra.stats.concentration.nuisance_bounds import NuisanceBounds
from evalgebra.stats.concentration.tail_bounds import Range, tail_quantile
from evalgebra.stats.noisy_tally import NoisyTally
from tests.support import draw

LAPLACE = Noise("laplace", 1.0)


class Discrete(NamedTuple):
    values: np.ndarray
    probabilities: np.ndarray
    features: int = 3
    zero_one: bool = False

    @property
    def mean(self):
        return float(self.probabilities @ self.values)

    @property
    def variance(self):
        return float(self.probabilities @ (self.values - self.mean) ** 2)

    def tally(self, counts, errors=0.0, noise=NO_NOISE):
        y = self.values
        features = [1 - y, y] if self.features == 2 else [(1 - y) ** 2, 2 * y * (1 - y), y**2]
        sums = np.array(features) @ counts + errors
        return NoisyTally(tuple(sums), noise, (1,) * self.features, zero_one=self.zero_one)

    def sample(self, size, noise, rng):
        return self.tally(
            rng.multinomial(size, self.probabilities), draw(noise, rng, self.features), noise
        )


def two_point(low, high, probability, features=3):
    return Discrete(np.array([low, high]), np.array([1 - probability, probability]), features)


def rate(probability):
    return two_point(0.0, 1.0, probability, 2)._replace(zero_one=True)


def beta(a, b):
    return Discrete(stats.beta(a, b).ppf((np.arange(400) + 0.5) / 400), np.full(400, 1 / 400))


HARD_CASES = {
    "rare": rate(0.002),
    "fair": rate(0.5),
    "skewed": beta(0.3, 10),
    "a rare spike": two_point(0.3, 1.0, 0.003),
    "two points": two_point(0.4, 0.6, 0.5),
    "both bounds": two_point(0.0, 1.0, 0.3),
    "constant": two_point(0.5, 0.5, 0.5),
    "people's averages": Discrete(
        np.array([0, 1 / 3, 0.5, 1]), np.array([0.7, 0.05, 0.05, 0.2]), 2
    ),
}


def threshold(sample, mean, level):
    """The critical value of the excess for rejecting this mean, at a one-sided level."""
    point = np.array([[mean]])
    part = NuisanceBounds(sample, SIZE_AND_VARIANCE_SHARE * level).summand(Range(point, point))
    return tail_quantile([part], (1 - SIZE_AND_VARIANCE_SHARE) * level).item()


def exact_miss(size, probability, noise, level):
    """The probability that a rate's lower limit misses, summed over counts and a noise grid."""
    distribution = (stats.norm if noise.law == "gaussian" else stats.laplace)(0, noise.scale)
    steps = np.arange(-150, 151)
    errors = steps * noise.scale / (25 if noise.law == "gaussian" else 12)
    masses = np.diff(distribution.cdf([-math.inf, *(errors[1:] + errors[:-1]) / 2, math.inf]))
    # The threshold depends on the tally only through its total.
    thresholds, cached = [], {}
    for total in size + np.arange(-300, 301) * (errors[1] - errors[0]):
        sample = rate(probability).tally(np.array([total, 0]), noise=noise)
        sizes = NuisanceBounds(sample, SIZE_AND_VARIANCE_SHARE * level).size_range
        if sizes not in cached:
            cached[sizes] = threshold(sample, probability, level)
        thresholds.append(cached[sizes])
    needed = np.array(thresholds)[steps[:, None] + steps + 300] + size * probability
    counts = np.ceil(needed + probability * errors[:, None] - (1 - probability) * errors)
    distinct, where = np.unique(counts, return_inverse=True)
    return (
        masses
        @ stats.binom.sf(distinct - 1, size, probability)[where.reshape(counts.shape)]
        @ masses
    )
