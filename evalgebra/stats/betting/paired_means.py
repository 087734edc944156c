"""E-values for the ratio of two means of the same units, from a noisy tally of joint moments.

The values A and B lie in [0, 1]. The ratio of their means is at most t/(1 − t) exactly when
z = (1 − t)A − tB has a mean of at most 0. The tally holds the sums of seven *features* of x and y,
which are A and B rescaled to span [0, 1]. Both Σ z and Σ z² are linear in it. See "The ratio of two
means of one slice" in ``docs/method-cells.md``.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import attrs
import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.inversion import NULL_MEAN_KNOTS
from evalgebra.stats.betting.strategies import Bets, GridBets, Wagers

_Multipliers: TypeAlias = tuple[Floats | float, Floats | float]

JOINT_SUM_COUNT = 7

# The features are xy, (1 − x)(1 − y), and half of x(1 − y), y(1 − x), x(1 − x), y(1 − y), (x − y)².
_1, _XY = (1, 1, 1, 1, 1, 1, 1), (1, 0, 0, 0, 0, 0, 0)
_X, _XX = (1, 0, 1.5, -0.5, 0.5, 0.5, 0.5), (1, 0, 1, -1, -1, 1, 1)
_Y, _YY = (1, 0, -0.5, 1.5, 0.5, 0.5, 0.5), (1, 0, -1, 1, 1, -1, 1)
_PRODUCTS = floats([[_1, _X, _Y], [_X, _XX, _XY], [_Y, _XY, _YY]])
"""Entry (i, j) expresses the product of the i-th and j-th of 1, x and y in the features."""
_SWAPPED = [0, 1, 3, 2, 5, 4, 6]
"""The order of the features after x and y are exchanged."""
_SEARCH_ROUNDS, _SEARCH_SEGMENTS = 6, 16
"""Each round of the search for a limit splits the first segment that is not rejected."""


def features(units: float, x: float, y: float, xx: float, yy: float, xy: float) -> Floats:
    """Convert sums of moments to sums of the seven features.

    If squares are rounded up and xy down, a unit's features are at least 0 and add up to 1.
    """
    halves = floats([x - xy, y - xy, x - xx, y - yy, (xx - xy) + (yy - xy)]) / 2
    return np.concatenate([[xy, (units - x) - (y - xy)], halves])


@attrs.frozen(eq=False)
class JointTally:
    """The noisy sums of the seven features, each of which includes ``draws`` noise draws."""

    sums: Floats
    noise: Noise
    draws: int
    rounding: float
    floors: tuple[float, float]
    """The smallest possible A and B, so that A = floor + (1 − floor)·x, and likewise for B."""

    def swapped(self) -> JointTally:
        return attrs.evolve(self, sums=self.sums[_SWAPPED], floors=self.floors[::-1])

    @property
    def size(self) -> float:
        return float(self.sums.sum())

    def _linear_form(self, a: Floats | float, b: Floats | float) -> Floats:
        """The coefficients of aA − bB in 1, x and y, along a new last axis."""
        low_a, low_b = self.floors
        parts = a * low_a - b * low_b, a * (1 - low_a), -b * (1 - low_b)
        return floats(np.stack(np.broadcast_arrays(*parts), axis=-1))

    def hull_of_z_and_z_squared(
        self, first: _Multipliers, last: _Multipliers
    ) -> tuple[Floats, Floats]:
        """Return three vectors of coefficients in the tally for Σ z, and three for Σ z².

        Here z = aA − bB. As (a, b) moves from ``first`` to ``last``, the coefficients trace a
        quadratic Bézier curve. These are its control points, so their convex hull contains it.
        """
        start, stop = self._linear_form(*first), self._linear_form(*last)
        left, right = np.stack([start, start, stop]), np.stack([start, stop, stop])
        squares = np.einsum("...i,...j,ijf->...f", left, right, _PRODUCTS)
        return (left + right) / 2 @ _PRODUCTS[0], squares

    def _min_log_wealth(self, low: Floats, high: Floats, bets: Floats) -> Floats:
        """Bound each bet's log wealth λ Σ z − κ Σ z² − bias from below, for t from low to high.

        The log wealth is concave in its coefficients, so its minimum is at a vertex of their hull.
        """
        sums, squares = self.hull_of_z_and_z_squared((1 - low, low), (1 - high, high))
        # exp(λz − κz²) ≤ 1 + λz for every z ≥ −1, since (x − log(1 + x))/x² falls in x.
        stakes, kappa = bets[:, None], -(np.log1p(-bets) + bets)[:, None] * (1 + 1e-9)
        payoffs = stakes * (sums[..., None, :] - self.rounding) - kappa * squares[..., None, :]
        bias = self.draws * self.noise.log_mgf(payoffs).sum(axis=-1) if self.draws else 0
        return floats((payoffs @ self.sums - bias).min(axis=0))

    def wagers(self, t: float, bets: Bets | None) -> Wagers:
        """The wealth of each bet against the null E A / E B ≤ t/(1 − t)."""
        stakes, log_weights = GridBets(bets).at(floats(1))
        return Wagers(self._min_log_wealth(floats(t), floats(t), stakes), log_weights)

    def betting_lower_limit(self, level: float) -> float:
        """Return a t below which the e-values reject every null at this level."""
        edges, (bets, log_weights) = np.append(NULL_MEAN_KNOTS[:-1:8], 1), GridBets().at(floats(1))
        for _ in range(_SEARCH_ROUNDS):
            min_log_e = log_sum_exp(self._min_log_wealth(edges[:-1], edges[1:], bets) + log_weights)
            if not (not_rejected := min_log_e < -math.log(level)).any():
                return float(edges[-1])
            first = not_rejected.argmax()
            edges = floats(np.linspace(edges[first], edges[first + 1], _SEARCH_SEGMENTS + 1))
        return float(edges[0])

    @property
    def totals(self) -> tuple[float, float]:
        """The noisy Σ A and Σ B."""
        forms = floats([self._linear_form(1, 0), self._linear_form(0, -1)])
        sum_a, sum_b = forms @ _PRODUCTS[0] @ self.sums
        return float(sum_a), float(sum_b)

    @property
    def fraction_in_a(self) -> float:
        """The point estimate of t, which is Σ A/(Σ A + Σ B)."""
        sum_a, sum_b = (max(each, 0) for each in self.totals)
        return sum_a / (sum_a + sum_b) if sum_a + sum_b else 0.5
