"""The ratio of two means of the same units, from one noisy tally of their joint moments.

The values A and B lie in [0, 1]. Their ratio is at most t/(1 − t) when z = (1 − t)A − tB has a mean
of at most 0, and both Σ z and Σ z² are linear in the tally. See ``docs/method-cells.md``.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.inversion import KNOTS
from evalgebra.stats.betting.strategies import Bets, GridBets, Wagers
from evalgebra.stats.concentration.linear_error import (
    CoefficientNorms,
    ErrorBound,
    LinearisedEstimate,
    expectation_bounds,
)
from evalgebra.stats.concentration.tail_bounds import Range, tail_quantile

FEATURES = 7

# The features are xy, (1 − x)(1 − y), and half of x(1 − y), y(1 − x), x(1 − x), y(1 − y), (x − y)².
_1, _XY = (1, 1, 1, 1, 1, 1, 1), (1, 0, 0, 0, 0, 0, 0)
_X, _XX = (1, 0, 1.5, -0.5, 0.5, 0.5, 0.5), (1, 0, 1, -1, -1, 1, 1)
_Y, _YY = (1, 0, -0.5, 1.5, 0.5, 0.5, 0.5), (1, 0, -1, 1, 1, -1, 1)
_PRODUCTS = floats([[_1, _X, _Y], [_X, _XX, _XY], [_Y, _XY, _YY]])
"""The combination of the features that is each product of two of 1, x and y."""
_SWAPPED = [0, 1, 3, 2, 5, 4, 6]
_SQUARE_ROUNDING = 1e-6
"""More than fixed point adds to one unit's z², where |z| is at most 1."""
_ENOUGH, _ENOUGH_PER_DEVIATION = floats([150, 1200]), floats([10, 50])
"""A ratio is small if its expected Σ A or Σ B is under the first of these, plus the second times
the standard deviation of the noise in the size. Near there, both parts of Theorem 7 are as wide."""


def features(units: float, x: float, y: float, xx: float, yy: float, xy: float) -> Floats:
    """With squares rounded up and xy down, a unit's features are at least 0 and add up to 1."""
    halves = floats([x - xy, y - xy, x - xx, y - yy, (xx - xy) + (yy - xy)]) / 2
    return np.concatenate([[xy, (units - x) - (y - xy)], halves])


@attrs.frozen(eq=False)
class JointTally:
    sums: Floats
    noise: Noise
    draws: int
    rounding: float
    floors: tuple[float, float]
    """A is x stretched from [0, 1] to [floor, 1], and B is y stretched likewise."""

    def swapped(self) -> JointTally:
        return attrs.evolve(self, sums=self.sums[_SWAPPED], floors=self.floors[::-1])

    @property
    def size(self) -> float:
        return float(self.sums.sum())

    def _form(self, a: Floats | float, b: Floats | float) -> Floats:
        """aA − bB as a combination of 1, x and y, along a last axis."""
        low_a, low_b = self.floors
        parts = a * low_a - b * low_b, a * (1 - low_a), -b * (1 - low_b)
        return floats(np.stack(np.broadcast_arrays(*parts), axis=-1))

    def _controls(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The coefficients of Σ z and Σ z² at three points, whose hull holds those of every form
        between two. They are the control points of a Bézier curve."""
        left, right = np.stack([start, start, stop]), np.stack([start, stop, stop])
        squares = np.einsum("...i,...j,ijf->...f", left, right, _PRODUCTS)
        return (left + right) / 2 @ _PRODUCTS[0], squares

    def _log_wealth(self, low: Floats, high: Floats, bets: Floats) -> Floats:
        """Each bet's least over a stretch of t. It is concave in the payoffs, so at a control."""
        sums, squares = self._controls(self._form(1 - low, low), self._form(1 - high, high))
        # exp(λz − κz²) ≤ 1 + λz for every z ≥ −1, since (x − log(1 + x))/x² falls in x.
        stakes, kappa = bets[:, None], -(np.log1p(-bets) + bets)[:, None] * (1 + 1e-9)
        payoffs = stakes * (sums[..., None, :] - self.rounding) - kappa * squares[..., None, :]
        bias = self.draws * self.noise.log_mgf(payoffs).sum(axis=-1) if self.draws else 0
        return floats((payoffs @ self.sums - bias).min(axis=0))

    def wagers(self, t: float, bets: Bets | None) -> Wagers:
        """Against the null that A's mean over B's is at most t/(1 − t)."""
        stakes, log_weights = GridBets(bets).at(floats(1))
        return Wagers(self._log_wealth(floats(t), floats(t), stakes), log_weights)

    def betting_lower_limit(self, chance: float) -> float:
        """A t below which the e-values reject every null at this level."""
        cuts, (stakes, log_weights) = np.append(KNOTS[:-1:8], 1), GridBets().at(floats(1))
        for _ in range(6):
            floors = log_sum_exp(self._log_wealth(cuts[:-1], cuts[1:], stakes) + log_weights)
            kept = np.flatnonzero(floors < -math.log(chance))
            ends = cuts[kept[0] : kept[0] + 2] if len(kept) else cuts[[-1, -1]]
            cuts = floats(np.linspace(ends[0], ends[1], 17))
        return float(cuts[0])

    @property
    def _totals(self) -> tuple[float, float]:
        """Σ A and Σ B."""
        above, below = floats([self._form(1, 0), self._form(0, -1)]) @ _PRODUCTS[0] @ self.sums
        return float(above), float(below)

    @property
    def share(self) -> float:
        """The plain estimate of t."""
        above, below = (max(each, 0) for each in self._totals)
        return above / (above + below) if above + below else 0.5

    def _loading(self, coefficients: Floats) -> CoefficientNorms:
        norm = np.linalg.norm(coefficients, axis=-1).max() * math.sqrt(self.draws)
        return CoefficientNorms(floats(norm), floats(np.abs(coefficients).max()))

    def _most_units(self, chance: float) -> float:
        return max(self.size + float(self._loading(floats(_1)).bound(self.noise, chance)), 0)

    def _expected(self, squares: Floats, largest: float, chance: float) -> Range:
        """Bounds on the mean of Σ z² as it was rounded, for every z in the controls' hull."""
        seen, step = squares @ self.sums, floats(largest**2 * (1 + _SQUARE_ROUNDING))
        low, high = expectation_bounds(seen, step, self._loading(squares), self.noise, chance)
        return Range(low.min(), high.max())

    def fixed_sample_lower_limit(self, chance: float) -> float:
        """Theorem 5: a lower bound on t. The statistic is Σ (z − γz²), where γ suits the true
        variance v. What is unknown of v then costs only a second-order term."""
        part, (above, below) = chance / 40, self._totals
        low = self.betting_lower_limit(part)
        if (high := self.share) <= low or above + below <= 0:
            return low
        sums, squares = self._controls(self._form(1 - low, low), self._form(1 - high, high))
        least, most = map(float, self._expected(squares, 1, part))
        units = self._most_units(part)
        cuts = np.linspace(math.sqrt(max(least - _SQUARE_ROUNDING * units, 0)), math.sqrt(most), 65)
        variances = cuts[:, None] ** 2
        gammas = 1.15 / np.sqrt(variances + 4 + 4 * self.draws * self.noise.variance)
        unexplained = (squares @ self.sums).max() - variances[:-1]
        loading = self._loading(sums - gammas[[0, -1], None] * squares)
        step = 1 + float(gammas.max()) * high**2
        terms = ErrorBound(0, step, loading, self.noise).summand(np.ones(len(cuts) - 1))
        spread = variances[1:] * ((1 + gammas[:-1] * high) / step) ** 2
        rise = (1 - low) * (1 + gammas[:-1] * high) + 2 * self.rounding
        mean = 1 - np.minimum(rise / step, 1)
        terms = terms._replace(mean=Range(mean, 0 * mean + 1), variance=Range(0 * spread, spread))
        room = tail_quantile([terms], 36 * part)
        room += np.maximum(gammas[:-1] * unexplained, gammas[1:] * unexplained)
        excess = float(room.max()) + self.rounding * units
        return max(low, min((above - excess) / (above + below), high))

    def _stray(self, a: float, low: float, high: float, chance: float) -> ErrorBound:
        """For the centred and noisy Σ (aA − bB), with b in a range."""
        sums, squares = self._controls(self._form(a, low), self._form(a, high))
        variance = self._expected(squares, max(a, high), chance).high
        return ErrorBound(math.sqrt(variance), a + high, self._loading(sums), self.noise)

    def linearised(self, doubt: float) -> LinearisedEstimate:
        """Theorem 6: the ratio itself, which errs by a sum over the expected Σ B."""
        part, (above, below) = doubt / 10, self._totals
        low, high = sorted(
            map(
                odds, (self.betting_lower_limit(part), 1 - self.swapped().betting_lower_limit(part))
            )
        )
        shift = self._stray(0, 1, 1, part).bound(part / 2)
        noise_in_size = math.sqrt(FEATURES * self.draws * self.noise.variance)
        enough = _ENOUGH + _ENOUGH_PER_DEVIATION * noise_in_size
        rough = LinearisedEstimate(odds(self.share), low, high, None, self.size)._replace(
            may_be_small=bool((below - shift < enough / [max(low, 1e-100), 1]).any()),
            may_be_large=bool((below + shift >= enough / [max(high, 1e-100), 1]).all()),
        )
        if high == math.inf or below <= shift:
            return rough
        centre, least = above / below, below - shift
        slack = max(centre - low, high - centre) * shift / least
        slack += self.rounding * (1 + high) * self._most_units(part) / least
        stray = self._stray(1, low, high, 5 * part).times(1 / least)
        return rough._replace(
            low=centre - slack, high=centre + slack, error=stray, within=(low, high)
        )


def odds(t: float) -> float:
    """The ratio for which z has the mean 0."""
    return t / (1 - t) if t < 1 else math.inf
