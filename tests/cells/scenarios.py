"""Synthetic stratified populations that are hard cases for a contrast, with exact estimands."""

import itertools
from typing import NamedTuple

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.betting.paired_means import JointTally, features
from evalgebra.stats.noisy_tally import NoisyTally

LAPLACE = Noise("laplace", 1.0)


def draw_noise(noise, rng, shape):
    return (rng.laplace if noise.law == "laplace" else rng.normal)(0, noise.scale, shape)


class Scenario(NamedTuple):
    """In each cell (stratum by group), y is ``high`` with some probability, or else ``low``."""

    sizes: np.ndarray
    probabilities: np.ndarray
    low: np.ndarray | float = 0.0
    high: np.ndarray | float = 1.0
    noise: Noise = LAPLACE
    features: int = 2

    @property
    def means(self):
        return self.low + (self.high - self.low) * self.probabilities

    @property
    def variances(self):
        return (
            self.sizes * (self.high - self.low) ** 2 * self.probabilities * (1 - self.probabilities)
        )

    def exact_sums(self, rng):
        def bernstein(y):
            y = np.broadcast_to(y, self.sizes.shape)
            parts = [1 - y, y] if self.features == 2 else [(1 - y) ** 2, 2 * y * (1 - y), y**2]
            return np.stack(parts, axis=-1)

        highs = rng.binomial(self.sizes, self.probabilities)[..., None]
        return highs * bernstein(self.high) + (self.sizes[..., None] - highs) * bernstein(self.low)

    def draw(self, rng):
        """The released cells, and the noise that is in them."""
        noise = draw_noise(self.noise, rng, (*self.sizes.shape, self.features))
        return NoisyTally(self.exact_sums(rng) + noise, self.noise, (1,) * self.features), noise

    @property
    def design(self):
        """The intercept, the last group, and a slope over the strata."""
        strata, groups = self.sizes.shape
        cells = itertools.product(range(strata), range(groups))
        return np.array([[1, group == groups - 1, k / strata] for k, group in cells], float)

    def weights(self, sizes):
        """The least-squares weight of each cell in each coefficient."""
        return np.linalg.solve(self.design.T @ (sizes.reshape(-1, 1) * self.design), self.design.T)

    @property
    def coefficients(self):
        return self.weights(self.sizes) @ (self.sizes * self.means).ravel()

    @property
    def adjusted(self):
        return self.sizes.sum(axis=1) @ self.means / self.sizes.sum()


def _scenarios():
    rng = np.random.default_rng(0)
    irregular = rng.uniform(0.02, 0.98, (8, 2))
    confounded = np.outer(np.linspace(0.1, 0.9, 8), [1, -1]) + np.array([0, 1])
    sparse = rng.integers(1, 400, (150, 2)) * (rng.random((150, 2)) < 0.3)
    with_empty_cells = np.full((8, 2), 2000)
    with_empty_cells[0, 0] = with_empty_cells[3, 1] = with_empty_cells[5] = 0
    half_ranges = np.array([0.01, 0.5])
    return {
        "a wrong model": Scenario((6000 * confounded).astype(int), irregular),
        "empty cells": Scenario(with_empty_cells, irregular),
        "mostly empty cells": Scenario(sparse, rng.uniform(0, 1, (150, 2))),
        "heavy noise": Scenario(
            (10**5 * confounded).astype(int), irregular, noise=Noise("laplace", 100)
        ),
        "Gaussian noise": Scenario(
            np.full((8, 2), 900), irregular.round(), noise=Noise("gaussian", 9)
        ),
        "unequal variances": Scenario(
            np.tile([9000, 300], (8, 1)),
            irregular,
            0.5 - half_ranges,
            0.5 + half_ranges,
            features=3,
        ),
        "rare and skewed": Scenario(np.full((8, 2), 1000), irregular / 100, 0.1, 1.0, features=3),
        "no noise": Scenario(np.full((8, 2), 5000), irregular, noise=Noise("gaussian", 0)),
    }


SCENARIOS = _scenarios()


def null_scenarios():
    """Scenarios where a stratum's groups share one mean, and group sizes depend on that mean."""
    rng = np.random.default_rng(1)
    means = np.repeat(np.linspace(0, 1, 40)[:, None], 3, axis=1)
    mix = np.stack([means[:, 0], 1 - means[:, 0], np.full(40, 0.3)], axis=1)
    spread = np.array([0.0, 0.1, 0.3])
    return {
        "sparse": Scenario(rng.poisson(2 * mix), means),
        "confounded": Scenario((500 * mix).astype(int), means),
        "ends only": Scenario(rng.poisson(6 * mix), means.round(), noise=Noise("gaussian", 3)),
        "heavy noise": Scenario((50 * mix).astype(int), means, noise=Noise("laplace", 30)),
        "one stratum": Scenario(np.array([[30, 3000, 300]]), np.full((1, 3), 0.1)),
        "unequal variances": Scenario(
            (300 * mix).astype(int),
            np.full((40, 3), 0.1),
            0.2 + 0.5 * means - spread / 9,
            0.2 + 0.5 * means + spread,
            features=3,
        ),
    }


def joint_tally(pairs, counts, noise, rng):
    """A noisy joint tally, given the number of units at each pair (x, y)."""
    x, y = np.transpose(pairs)
    sums = features(*(counts @ each for each in (0 * x + 1, x, y, x * x, y * y, x * y)))
    return JointTally(sums + draw_noise(noise, rng, 7), noise, 1, 0.0, (0.0, 0.0))
