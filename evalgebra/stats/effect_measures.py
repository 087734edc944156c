"""The effect measures of two means: the difference, the ratio and the odds ratio.

Let x and y be the two means, scaled to [0, 1], and call y the baseline. Each measure increases in x
and decreases in y. So the null "at most t" is the region under an increasing curve, its *frontier*,
and a test needs only that curve. See "Two arms" in ``docs/method.md``.
"""

from __future__ import annotations

import math
from typing import ClassVar, Literal, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from evalgebra.stats.arrays import Floats, expit, floats

Measure: TypeAlias = Literal["difference", "ratio", "odds_ratio"]

_MAX_RATIO = 1e6
"""Beyond this ratio or its inverse, floats cannot trace the frontier, so the null is widened."""


class Frontier:
    """The boundary of the null x ≤ ``x_at(y)``. ``y_at`` is the inverse of ``x_at``."""

    def x_at(self, y: Floats) -> Floats:
        raise NotImplementedError

    def y_at(self, x: Floats) -> Floats:
        raise NotImplementedError

    def slope_at(self, y: float) -> float:
        raise NotImplementedError

    @property
    def baselines(self) -> tuple[float, float]:
        """The range of y over which the frontier crosses the unit square.

        No pair in the null has a smaller y. An e-value for the pair with the largest y, where x is
        1, is valid for every larger y too.
        """
        low, high = np.clip(self.y_at(floats([0, 1])), 0, 1)
        return float(low), float(high)

    def baselines_at(self, knots: Floats) -> Floats:
        """The sorted baselines, at least two, at which x or 1 − y is one of ``knots``."""
        ys = np.unique(np.clip(np.concatenate([self.y_at(knots), 1 - knots]), *self.baselines))
        return floats(ys if len(ys) > 1 else ys[[0, 0]])

    def baselines_near(self, y: float) -> Floats:
        """A few baselines that span the frontier, whose polyline follows it closely near y."""
        return floats(self.baselines)

    def polyline(self, y: Floats) -> tuple[Floats, Floats]:
        """The corners (x, y) of a polyline on or above the frontier that meets it at these y."""
        return np.clip(self.x_at(y), 0, 1), y


@attrs.frozen
class StraightLine(Frontier):
    """The frontier x = slope·y + offset, of a difference or a ratio."""

    slope: float
    offset: float

    def x_at(self, y: Floats) -> Floats:
        return self.slope * y + self.offset

    def y_at(self, x: Floats) -> Floats:
        return (x - self.offset) / self.slope

    def slope_at(self, y: float) -> float:
        return self.slope


EVERY_PAIR = StraightLine(1.0, 1.0)
"""The frontier of a null that contains the whole unit square."""


@attrs.frozen
class Hyperbola(Frontier):
    """The frontier x/(1 − x) = odds·y/(1 − y), of an odds ratio."""

    odds: float

    def x_at(self, y: Floats) -> Floats:
        return self.odds * y / (self.odds * y + (1 - y))

    def y_at(self, x: Floats) -> Floats:
        return x / (x + self.odds * (1 - x))

    def slope_at(self, y: float) -> float:
        return self.odds / (self.odds * y + (1 - y)) ** 2

    def baselines_near(self, y: float) -> Floats:
        steps = np.geomspace(0.02, 10, 10)  # distances in logits, finest next to y
        logit = math.log((y + 1e-9) / (1 - y + 1e-9))
        return np.concatenate([[0], expit(logit + np.append(-steps[::-1], steps)), [1]])

    def polyline(self, y: Floats) -> tuple[Floats, Floats]:
        if self.odds <= 1:
            return super().polyline(y)  # chords lie above a convex curve
        # Tangents lie above a concave curve. The corners are where neighbouring tangents meet.
        u = self.odds * y + (1 - y)
        corner_y = (y[:-1] * u[1:] + y[1:] * u[:-1]) / (u[:-1] + u[1:])
        midpoints = np.concatenate([y[:1], (y[:-1] + y[1:]) / 2, y[-1:]])
        return self.x_at(midpoints), np.concatenate([y[:1], corner_y, y[-1:]])


@attrs.frozen
class Link:
    """An effect measure that is a function of h(x) − h(y), for a link function h.

    The columns have the bounds ``low`` and ``high``. Thresholds and values are in their units.
    """

    low: float = 0.0
    high: float = 1.0

    measure: ClassVar[Measure]

    @property
    def limits(self) -> tuple[float, float]:
        """The smallest and the largest possible value of the measure."""
        raise NotImplementedError

    @property
    def scale(self) -> float:
        """The factor that converts `scaled_value` to the columns' units."""
        return 1.0

    def scaled_value(self, x: Floats, one_minus_y: Floats) -> Floats:
        """The measure divided by `scale`, which increases in both arguments. 0/0 counts as 0."""
        raise NotImplementedError

    def frontier(self, at: float) -> Frontier:
        """The boundary of a null that contains every pair whose value is at most ``at``."""
        raise NotImplementedError

    def swapped(self, value: float) -> float:
        """The value with the arms exchanged, which turns "at least" into "at most"."""
        raise NotImplementedError

    def reciprocal_slope_range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The range of 1/h′(mean), for the link function h and means from low to high."""
        raise NotImplementedError

    def value(self, x: Floats, y: Floats) -> Floats:
        return self.scale * self.scaled_value(x, 1 - y)


class IdentityLink(Link):
    measure = "difference"

    @property
    def limits(self) -> tuple[float, float]:
        return -self.scale, self.scale

    @property
    def scale(self) -> float:
        return self.high - self.low

    def scaled_value(self, x: Floats, one_minus_y: Floats) -> Floats:
        return x + one_minus_y - 1

    def frontier(self, at: float) -> Frontier:
        return StraightLine(1.0, at / self.scale)

    def swapped(self, value: float) -> float:
        return -value

    def reciprocal_slope_range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.ones_like(low), np.ones_like(high)


class LogLink(Link):
    """The ratio of two means that are not negative, whose link is the logarithm.

    The null is μ_A ≤ t·μ_B, so 0/0 lies in every null.
    """

    measure: ClassVar[Measure] = "ratio"

    @property
    def limits(self) -> tuple[float, float]:
        return self.low / self.high, self.high / self.low if self.low else math.inf

    @property
    def _scaled_low(self) -> float:
        return self.low / (self.high - self.low)

    def scaled_value(self, x: Floats, one_minus_y: Floats) -> Floats:
        return _quotient(
            *(to_column_units(each, self.low, self.high) for each in (x, 1 - one_minus_y))
        )

    def frontier(self, at: float) -> Frontier:
        return EVERY_PAIR if at > _MAX_RATIO else self._frontier_at(max(at, 1 / _MAX_RATIO))

    def _frontier_at(self, factor: float) -> Frontier:
        return StraightLine(factor, (factor - 1) * self._scaled_low)

    def swapped(self, value: float) -> float:
        least, most = self.limits
        if value == least:
            return most
        return 1 / value if value else math.inf

    def reciprocal_slope_range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return low + self._scaled_low, high + self._scaled_low


class LogitLink(LogLink):
    """The odds ratio of two rates, whose link is the logit. The null is x(1 − y) ≤ t·y(1 − x)."""

    measure = "odds_ratio"

    def scaled_value(self, x: Floats, one_minus_y: Floats) -> Floats:
        return _quotient(x * one_minus_y, (1 - x) * (1 - one_minus_y))

    def _frontier_at(self, factor: float) -> Frontier:
        return StraightLine(1.0, 0.0) if factor == 1 else Hyperbola(factor)

    def reciprocal_slope_range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return bernoulli_variance_range(low, high)


def to_column_units(fraction: ArrayLike, low: float, high: float) -> Floats:
    """Convert from [0, 1] to a column's own units.

    Both bounds are attained exactly, although low + (high − low) can fall short in floats. If every
    value is at a bound then so is the true mean, and an interval must contain it.
    """
    fraction = floats(fraction)
    return np.where(fraction == 1, high, np.minimum(low + fraction * (high - low), high))


def bernoulli_variance_range(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The range of p(1 − p) for p from ``low`` to ``high``."""
    middle = np.clip(0.5, low, high)
    return np.minimum(low * (1 - low), high * (1 - high)), floats(middle * (1 - middle))


def _quotient(numerator: Floats, denominator: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(numerator > 0, np.divide(numerator, denominator), 0.0)


LINKS: dict[Measure, type[Link]] = {
    kind.measure: kind for kind in (IdentityLink, LogLink, LogitLink)
}
