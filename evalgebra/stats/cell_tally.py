"""The noisy tallies of many cells, as one array."""

from __future__ import annotations

import math

import attrs
import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.payoffs import NoisyTally


@attrs.frozen(eq=False)
class CellTally:
    """Noisy sums whose last axis runs over the two or three features of `payoffs`.

    The other axes index the cells.
    """

    sums: Floats
    noise: Noise
    draws: tuple[int, ...]
    """The number of independent noise draws in each feature of one cell."""
    rounding: float = 0.0
    """An upper bound on the fixed-point error in a mean."""

    @classmethod
    def of_one(cls, tally: NoisyTally) -> CellTally:
        return cls(floats([tally.sums]), tally.noise, tally.draws, tally.rounding)

    @property
    def values(self) -> Floats:
        """The coefficients that express y as a combination of the features."""
        return floats(np.linspace(0, 1, len(self.draws)))

    @property
    def sizes(self) -> Floats:
        return floats(self.sums.sum(axis=-1))

    @property
    def totals(self) -> Floats:
        """Σ y in each cell."""
        return floats(self.sums @ self.values)

    def pooled(self, axes: tuple[int, ...]) -> CellTally:
        """Add up the cells along these axes, which adds up their noise draws too."""
        cells = math.prod(self.sums.shape[axis] for axis in axes)
        draws = tuple(cells * each for each in self.draws)
        return attrs.evolve(self, sums=self.sums.sum(axis=axes), draws=draws)

    def with_sums(self, sums: Floats) -> CellTally:
        """A tally with the same noise, for a selection or a rearrangement of the cells."""
        return attrs.evolve(self, sums=sums)

    def mirrored(self) -> CellTally:
        """The tallies of 1 − y."""
        return attrs.evolve(self, sums=self.sums[..., ::-1], draws=self.draws[::-1])

    @property
    def whole(self) -> NoisyTally:
        """The sum of all cells, as one slice's tally with more noise draws."""
        pooled = self.pooled(tuple(range(self.sums.ndim - 1)))
        return NoisyTally(tuple(pooled.sums.tolist()), self.noise, pooled.draws, self.rounding)
