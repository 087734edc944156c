"""The noisy sums from which a mean is estimated, for one slice or for many cells at once."""

from __future__ import annotations

import math

import attrs
import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats


@attrs.frozen(eq=False)
class NoisyTally:
    """Noisy sums of the *features* (1 − y, y) or ((1 − y)², 2y(1 − y), y²) of values y in [0, 1].

    The last axis runs over the features, and any other axes over the cells.
    """

    sums: Floats = attrs.field(converter=floats)
    noise: Noise
    draws: tuple[int, ...]
    """The number of independent noise draws in each sum of one cell."""
    rounding: float = 0.0
    """An upper bound on the fixed-point error in a mean. Every null is widened by this much."""
    zero_one: bool = False
    """True if every unit's value is 0 or 1, which a person's average of such values is not."""

    @property
    def y_of_each_sum(self) -> Floats:
        """The coefficients, (0, 1) or (0, ½, 1), that combine the features into y."""
        return floats(np.linspace(0, 1, len(self.draws)))

    @property
    def has_squares(self) -> bool:
        """True if there are three features, so that Σ y² is linear in the tally."""
        return len(self.draws) == 3

    @property
    def sizes(self) -> Floats:
        """The noisy number of units in each cell."""
        return floats(self.sums.sum(axis=-1))

    @property
    def totals(self) -> Floats:
        """The noisy Σ y in each cell."""
        return floats(self.sums @ self.y_of_each_sum)

    @property
    def size_noise_sd(self) -> float:
        """The standard deviation of the noise in the size of one cell."""
        return math.sqrt(self.noise.variance * sum(self.draws))

    def pooled(self, axes: tuple[int, ...]) -> NoisyTally:
        """Add up the cells along these axes, which adds up their noise draws too."""
        cells = math.prod(self.sums.shape[axis] for axis in axes)
        draws = tuple(cells * each for each in self.draws)
        return attrs.evolve(self, sums=self.sums.sum(axis=axes), draws=draws)

    @property
    def all_cells_pooled(self) -> NoisyTally:
        return self.pooled(tuple(range(self.sums.ndim - 1)))

    def with_sums(self, sums: Floats) -> NoisyTally:
        """A tally with the same noise, for a selection or a rearrangement of the cells."""
        return attrs.evolve(self, sums=sums)

    def complement(self) -> NoisyTally:
        """The tally of 1 − y, which turns mean ≥ θ into mean ≤ 1 − θ."""
        return attrs.evolve(self, sums=self.sums[..., ::-1], draws=self.draws[::-1])

    # The rest is for the tally of one slice, which has no axis for cells.

    @property
    def size(self) -> float:
        return math.fsum(self.sums)

    @property
    def may_be_empty(self) -> bool:
        """True if the noisy size is within three standard deviations of 0, or below it."""
        return self.size <= 3 * self.size_noise_sd

    @property
    def mean(self) -> float:
        """The point estimate, clipped to [0, 1]."""
        return min(max(float(self.totals) / self.size, 0.0), 1.0) if self.size > 0 else 0.5

    def residual_sum(self, mean: Floats) -> Floats:
        """The noisy Σ (y − mean)."""
        return floats(self.totals - mean * self.size)
