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
    """The last axis holds the two or three features of `payoffs`, and the others name a cell."""

    sums: Floats
    noise: Noise
    draws: tuple[int, ...]
    """How many independent draws of the noise each feature of one cell holds."""
    rounding: float = 0.0
    """How far fixed point may have moved a mean."""

    @classmethod
    def of_one(cls, tally: NoisyTally) -> CellTally:
        return cls(floats([tally.sums]), tally.noise, tally.draws, tally.rounding)

    @property
    def values(self) -> Floats:
        """The combination of the features that is y."""
        return floats(np.linspace(0, 1, len(self.draws)))

    @property
    def sizes(self) -> Floats:
        return floats(self.sums.sum(axis=-1))

    @property
    def totals(self) -> Floats:
        """Σ y in each cell."""
        return floats(self.sums @ self.values)

    def pooled(self, axes: tuple[int, ...]) -> CellTally:
        cells = math.prod(self.sums.shape[axis] for axis in axes)
        draws = tuple(cells * each for each in self.draws)
        return attrs.evolve(self, sums=self.sums.sum(axis=axes), draws=draws)

    def with_sums(self, sums: Floats) -> CellTally:
        """Some of the same cells, or all of them in another shape."""
        return attrs.evolve(self, sums=sums)

    def mirrored(self) -> CellTally:
        """The tallies of 1 − y."""
        return attrs.evolve(self, sums=self.sums[..., ::-1], draws=self.draws[::-1])

    @property
    def whole(self) -> NoisyTally:
        """Every cell pooled, which is one slice's tally with more draws of noise."""
        pooled = self.pooled(tuple(range(self.sums.ndim - 1)))
        return NoisyTally(tuple(pooled.sums.tolist()), self.noise, pooled.draws, self.rounding)
