"""Inference on the ratio of two means of the same units, from a noisy tally of joint moments.

The values A and B lie in [0, 1]. The ratio of their means is at most t/(1 − t) exactly when
z = (1 − t)A − tB has a mean of at most 0. Both Σ z and Σ z² are linear in the tally. See "Lemmas"
and "The ratio of two means of one slice" in ``docs/method-cells.md``.
"""

from __future__ import annotations

import math
from typing import TypeAlias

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

_Multipliers: TypeAlias = tuple[Floats | float, Floats | float]

FEATURES = 7

# The features are xy, (1 − x)(1 − y), and half of x(1 − y), y(1 − x), x(1 − x), y(1 − y), (x − y)².
_1, _XY = (1, 1, 1, 1, 1, 1, 1), (1, 0, 0, 0, 0, 0, 0)
_X, _XX = (1, 0, 1.5, -0.5, 0.5, 0.5, 0.5), (1, 0, 1, -1, -1, 1, 1)
_Y, _YY = (1, 0, -0.5, 1.5, 0.5, 0.5, 0.5), (1, 0, -1, 1, 1, -1, 1)
_PRODUCTS = floats([[_1, _X, _Y], [_X, _XX, _XY], [_Y, _XY, _YY]])
"""Entry (i, j) expresses the product of the i-th and j-th of 1, x and y in the features."""
_SWAPPED = [0, 1, 3, 2, 5, 4, 6]
"""The order of the features after x and y are exchanged."""
_SQUARE_ROUNDING = 1e-6
"""An upper bound on what fixed-point rounding adds to one unit's z², for |z| ≤ 1."""
_SMALL_SUMS, _SMALL_SUMS_PER_DEVIATION = floats([150, 1200]), floats([10, 50])
"""A ratio is small if E Σ A < 150 + 10σ or E Σ B < 1200 + 50σ, where σ is the standard deviation of
the noise in the size. Near these thresholds, Theorems 3 and 7 give about the same width."""

# These affect width and not validity.
_GAMMA_SCALE = 1.15
"""With γ = 1.15/√v, the term γv cancels the first-order growth in v of a quantile near 2.3√v."""
_GAMMA_OFFSET = 4
"""This multiple of 1 + the noise's variance is added to v, to keep γ small in a small sample."""
_VARIANCE_SEGMENTS = 64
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
    """The noisy sums of the seven features, each of which holds ``draws`` noise draws."""

    sums: Floats
    noise: Noise
    draws: int
    rounding: float
    floors: tuple[float, float]
    """The smallest values of A and B, so that A = floor + (1 − floor)·x, and likewise for B."""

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

    def _control_points(self, first: _Multipliers, last: _Multipliers) -> tuple[Floats, Floats]:
        """Return the coefficients of Σ z and Σ z² at the three control points of a Bézier curve.

        Their convex hull contains the coefficients of z = aA − bB for every (a, b) between the two.
        """
        start, stop = self._linear_form(*first), self._linear_form(*last)
        left, right = np.stack([start, start, stop]), np.stack([start, stop, stop])
        squares = np.einsum("...i,...j,ijf->...f", left, right, _PRODUCTS)
        return (left + right) / 2 @ _PRODUCTS[0], squares

    def _min_log_wealth(self, low: Floats, high: Floats, bets: Floats) -> Floats:
        """Bound each bet's log wealth λ Σ z − κ Σ z² − bias from below, for t from low to high.

        The log wealth is concave in the payoffs, so its minimum is at a control point.
        """
        sums, squares = self._control_points((1 - low, low), (1 - high, high))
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
        edges, (bets, log_weights) = np.append(KNOTS[:-1:8], 1), GridBets().at(floats(1))
        for _ in range(_SEARCH_ROUNDS):
            min_log_e = log_sum_exp(self._min_log_wealth(edges[:-1], edges[1:], bets) + log_weights)
            if not (not_rejected := min_log_e < -math.log(level)).any():
                return float(edges[-1])
            first = not_rejected.argmax()
            edges = floats(np.linspace(edges[first], edges[first + 1], _SEARCH_SEGMENTS + 1))
        return float(edges[0])

    @property
    def _totals(self) -> tuple[float, float]:
        """The noisy Σ A and Σ B."""
        forms = floats([self._linear_form(1, 0), self._linear_form(0, -1)])
        sum_a, sum_b = forms @ _PRODUCTS[0] @ self.sums
        return float(sum_a), float(sum_b)

    @property
    def share(self) -> float:
        """The point estimate of t, which is Σ A/(Σ A + Σ B)."""
        sum_a, sum_b = (max(each, 0) for each in self._totals)
        return sum_a / (sum_a + sum_b) if sum_a + sum_b else 0.5

    def _noise_norms(self, coefficients: Floats) -> CoefficientNorms:
        """Bound the norms of the noise coefficients, over every row of ``coefficients``."""
        norm = np.linalg.norm(coefficients, axis=-1).max() * math.sqrt(self.draws)
        return CoefficientNorms(floats(norm), floats(np.abs(coefficients).max()))

    def _max_size(self, level: float) -> float:
        """An upper confidence limit for the number of units."""
        return max(self.size + float(self._noise_norms(floats(_1)).quantile(self.noise, level)), 0)

    def _expected_squares(self, squares: Floats, largest: float, level: float) -> Range:
        """Bound E Σ z², as rounded, over the hull of the control points ``squares`` (Lemma 3)."""
        observed, term_range = squares @ self.sums, floats(largest**2 * (1 + _SQUARE_ROUNDING))
        low, high = expectation_bounds(
            observed, term_range, self._noise_norms(squares), self.noise, level
        )
        return Range(low.min(), high.max())

    def fixed_sample_lower_limit(self, level: float) -> float:
        """Theorem 5: return a lower limit for t with an error rate of at most ``level``.

        With v = E Σ z², Lemma 4 applied to Σ (z − γz²) gives Σ z ≤ γ(Σ z² − v) + a quantile. The
        worst v in its confidence range is taken, and γ makes the right side nearly constant in v.
        """
        # Of 40 parts, the e-value takes 1, the variance 2, the size 1 and the tail bound 36.
        part, (sum_a, sum_b) = level / 40, self._totals
        low = self.betting_lower_limit(part)
        if (high := self.share) <= low or sum_a + sum_b <= 0:
            return low
        sums, squares = self._control_points((1 - low, low), (1 - high, high))
        least, most = map(float, self._expected_squares(squares, 1, part))
        units = self._max_size(part)
        least = max(least - _SQUARE_ROUNDING * units, 0)
        deviations = np.linspace(math.sqrt(least), math.sqrt(most), _VARIANCE_SEGMENTS + 1)
        variances = deviations[:, None] ** 2
        noise_offset = _GAMMA_OFFSET * self.draws * self.noise.variance
        gammas = _GAMMA_SCALE / np.sqrt(variances + _GAMMA_OFFSET + noise_offset)
        above_variance = (squares @ self.sums).max() - variances[:-1]
        coefficients = self._noise_norms(sums - gammas[[0, -1], None] * squares)
        term_range = 1 + float(gammas.max()) * high**2
        error = ErrorBound(0, term_range, coefficients, self.noise)
        term_variance = variances[1:] * ((1 + gammas[:-1] * high) / term_range) ** 2
        max_excess = (1 - low) * (1 + gammas[:-1] * high) + 2 * self.rounding
        mean = 1 - np.minimum(max_excess / term_range, 1)
        terms = error.summand(np.ones(_VARIANCE_SEGMENTS))._replace(
            mean=Range(mean, 0 * mean + 1), variance=Range(0 * term_variance, term_variance)
        )
        critical = tail_quantile([terms], 36 * part)
        critical += np.maximum(gammas[:-1] * above_variance, gammas[1:] * above_variance)
        excess = float(critical.max()) + self.rounding * units
        return max(low, min((sum_a - excess) / (sum_a + sum_b), high))

    def _error_bound(self, a: float, low: float, high: float, level: float) -> ErrorBound:
        """Bound the centred noisy Σ (aA − bB), for every b from low to high."""
        sums, squares = self._control_points((a, low), (a, high))
        variance = self._expected_squares(squares, max(a, high), level).high
        return ErrorBound(math.sqrt(variance), a + high, self._noise_norms(sums), self.noise)

    def linearised(self, failure_probability: float) -> LinearisedEstimate:
        """Theorem 6: linearise the ratio q, whose error is Σ (A − qB)/E Σ B plus a remainder."""
        # Of 10 parts, the e-values take 2, Σ B takes 2, the size 1 and the variance of Z 5.
        part, (sum_a, sum_b) = failure_probability / 10, self._totals
        limits = self.betting_lower_limit(part), 1 - self.swapped().betting_lower_limit(part)
        low, high = sorted(map(odds, limits))
        error_in_b = self._error_bound(0, 1, 1, part).quantile(part / 2)
        noise_in_size = math.sqrt(FEATURES * self.draws * self.noise.variance)
        small_below = _SMALL_SUMS + _SMALL_SUMS_PER_DEVIATION * noise_in_size
        unlinearised = LinearisedEstimate(odds(self.share), low, high, None, self.size)._replace(
            may_be_small=bool((sum_b - error_in_b < small_below / [max(low, 1e-100), 1]).any()),
            may_be_large=bool((sum_b + error_in_b >= small_below / [max(high, 1e-100), 1]).all()),
        )
        if high == math.inf or sum_b <= error_in_b:
            return unlinearised
        centre, least = sum_a / sum_b, sum_b - error_in_b
        remainder = max(centre - low, high - centre) * error_in_b / least
        remainder += self.rounding * (1 + high) * self._max_size(part) / least
        error = self._error_bound(1, low, high, 5 * part).times(1 / least)
        return unlinearised._replace(
            low=centre - remainder, high=centre + remainder, error=error, fallback=(low, high)
        )


def odds(t: float) -> float:
    """Convert t to the ratio of means t/(1 − t)."""
    return t / (1 - t) if t < 1 else math.inf
