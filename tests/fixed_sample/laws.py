"""Synthetic laws that strain the proof, and noisy tallies of them at any size."""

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


class Atoms(NamedTuple):
    values: np.ndarray
    chances: np.ndarray
    features: int = 3
    zero_one: bool = False

    @property
    def mean(self):
        return float(self.chances @ self.values)

    @property
    def variance(self):
        return float(self.chances @ (self.values - self.mean) ** 2)

    def seen(self, counts, errors=0.0, noise=NO_NOISE):
        y = self.values
        features = [1 - y, y] if self.features == 2 else [(1 - y) ** 2, 2 * y * (1 - y), y**2]
        sums = np.array(features) @ counts + errors
        return NoisyTally(tuple(sums), noise, (1,) * self.features, zero_one=self.zero_one)

    def sample(self, size, noise, rng):
        return self.seen(
            rng.multinomial(size, self.chances), draw(noise, rng, self.features), noise
        )


def two_point(low, high, chance, features=3):
    return Atoms(np.array([low, high]), np.array([1 - chance, chance]), features)


def rate(chance):
    return two_point(0.0, 1.0, chance, 2)._replace(zero_one=True)


def beta(a, b):
    return Atoms(stats.beta(a, b).ppf((np.arange(400) + 0.5) / 400), np.full(400, 1 / 400))


STRAINING = {
    "rare": rate(0.002),
    "fair": rate(0.5),
    "skewed": beta(0.3, 10),
    "a rare spike": two_point(0.3, 1.0, 0.003),
    "two points": two_point(0.4, 0.6, 0.5),
    "both bounds": two_point(0.0, 1.0, 0.3),
    "constant": two_point(0.5, 0.5, 0.5),
    "people's averages": Atoms(np.array([0, 1 / 3, 0.5, 1]), np.array([0.7, 0.05, 0.05, 0.2]), 2),
}


def threshold(sample, mean, level):
    """What the excess must reach for this one mean to be rejected, at a one-sided level."""
    point = np.array([[mean]])
    part = NuisanceBounds(sample, SIZE_AND_VARIANCE_SHARE * level).summand(Range(point, point))
    return tail_quantile([part], (1 - SIZE_AND_VARIANCE_SHARE) * level).item()


def exact_miss(size, chance, noise, level):
    """The chance that a rate's lower end misses: over every count, and a fine grid of noise."""
    law = (stats.norm if noise.law == "gaussian" else stats.laplace)(0, noise.scale)
    steps = np.arange(-150, 151)
    errors = steps * noise.scale / (25 if noise.law == "gaussian" else 12)
    masses = np.diff(law.cdf([-math.inf, *(errors[1:] + errors[:-1]) / 2, math.inf]))
    # The threshold sees the tally through its total alone.
    thresholds, known = [], {}
    for total in size + np.arange(-300, 301) * (errors[1] - errors[0]):
        sample = rate(chance).seen(np.array([total, 0]), noise=noise)
        sizes = NuisanceBounds(sample, SIZE_AND_VARIANCE_SHARE * level).size_range
        if sizes not in known:
            known[sizes] = threshold(sample, chance, level)
        thresholds.append(known[sizes])
    needed = np.array(thresholds)[steps[:, None] + steps + 300] + size * chance
    counts = np.ceil(needed + chance * errors[:, None] - (1 - chance) * errors)
    distinct, where = np.unique(counts, return_inverse=True)
    return masses @ stats.binom.sf(distinct - 1, size, chance)[where.reshape(counts.shape)] @ masses
