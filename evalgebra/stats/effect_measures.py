"""Functions of two means that rise in the first and fall in the second.

The means are x and y, scaled to [0, 1]. For such a function the null "at most t" is the region
under a rising curve, its frontier, and that is all that a test needs to know.
"""

from __future__ import annotations

import math
from typing import ClassVar, Literal, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from evalgebra.stats.arrays import Floats, expit, floats

Measure: TypeAlias = Literal["difference", "ratio", "odds_ratio"]

_LARGEST_FACTOR = 1e6
"""Floats cannot trace a steeper or flatter frontier, so a null past this is widened."""


class Frontier:
    """The edge of the null x ≤ ``x_at(y)``."""

    def x_at(self, y: Floats) -> Floats:
        raise NotImplementedError

    def y_at(self, x: Floats) -> Floats:
        raise NotImplementedError

    def slope_at(self, y: float) -> float:
        raise NotImplementedError

    @property
    def baselines(self) -> tuple[float, float]:
        """The range of y along which it crosses the unit square.

        No pair of the null has a smaller y. An e-value for the pair at the upper end, where x is 1,
        serves every larger y too.
        """
        low, high = np.clip(self.y_at(floats([0, 1])), 0, 1)
        return float(low), float(high)

    def cuts(self, knots: Floats) -> Floats:
        """The baselines at which x or 1 − y is one of the knots, in order. There are at least 2."""
        found = np.unique(np.clip(np.concatenate([self.y_at(knots), 1 - knots]), *self.baselines))
        return floats(found if len(found) > 1 else found[[0, 0]])

    def around(self, y: float) -> Floats:
        """Few baselines, from end to end, whose outline is close to it near this one."""
        return floats(self.baselines)

    def outline(self, y: Floats) -> tuple[Floats, Floats]:
        """The corners (x, y) of a broken line that meets it at these y, and is nowhere below it."""
        return np.clip(self.x_at(y), 0, 1), y


@attrs.frozen
class StraightLine(Frontier):
    slope: float
    offset: float

    def x_at(self, y: Floats) -> Floats:
        return self.slope * y + self.offset

    def y_at(self, x: Floats) -> Floats:
        return (x - self.offset) / self.slope

    def slope_at(self, y: float) -> float:
        return self.slope


EVERY_PAIR = StraightLine(1.0, 1.0)


@attrs.frozen
class Hyperbola(Frontier):
    """The pairs whose odds are in this ratio."""

    odds: float

    def x_at(self, y: Floats) -> Floats:
        return self.odds * y / (self.odds * y + (1 - y))

    def y_at(self, x: Floats) -> Floats:
        return x / (x + self.odds * (1 - x))

    def slope_at(self, y: float) -> float:
        return self.odds / (self.odds * y + (1 - y)) ** 2

    def around(self, y: float) -> Floats:
        steps = np.geomspace(0.02, 10, 10)
        logit = math.log((y + 1e-9) / (1 - y + 1e-9))
        return np.concatenate([[0], expit(logit + np.append(-steps[::-1], steps)), [1]])

    def outline(self, y: Floats) -> tuple[Floats, Floats]:
        if self.odds <= 1:
            return super().outline(y)  # it is convex, so its chords lie above it
        # Tangents lie above a concave curve, and these are the points where two of them meet.
        u = self.odds * y + (1 - y)
        across = (y[:-1] * u[1:] + y[1:] * u[:-1]) / (u[:-1] + u[1:])
        up = np.concatenate([y[:1], (y[:-1] + y[1:]) / 2, y[-1:]])
        return self.x_at(up), np.concatenate([y[:1], across, y[-1:]])


@attrs.frozen
class Link:
    """A measure for columns with these bounds. Thresholds and values are in the columns' units."""

    low: float = 0.0
    high: float = 1.0

    measure: ClassVar[Measure]

    @property
    def limits(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def unit(self) -> float:
        return 1.0

    def rising(self, x: Floats, mirrored_y: Floats) -> Floats:
        """The value at x and 1 − y, in `unit`s. Where it is 0/0, it is the least possible."""
        raise NotImplementedError

    def frontier(self, at: float) -> Frontier:
        """The edge of a null that holds every pair whose value is at most ``at``."""
        raise NotImplementedError

    def swapped(self, value: float) -> float:
        """The value with the arms in the other order, which turns "at least" into "at most"."""
        raise NotImplementedError

    def run(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The range of 1/h′ over these means, where the measure is a function of h(x) − h(y)."""
        raise NotImplementedError

    def value(self, x: Floats, y: Floats) -> Floats:
        return self.unit * self.rising(x, 1 - y)

    def boundary(self, y: Floats, at: float) -> Floats:
        """The x at which the value is ``at``. It may lie outside [0, 1]."""
        return self.frontier(at).x_at(y)


class Subtraction(Link):
    measure = "difference"

    @property
    def limits(self) -> tuple[float, float]:
        return -self.unit, self.unit

    @property
    def unit(self) -> float:
        return self.high - self.low

    def rising(self, x: Floats, mirrored_y: Floats) -> Floats:
        return x + mirrored_y - 1

    def frontier(self, at: float) -> Frontier:
        return StraightLine(1.0, at / self.unit)

    def swapped(self, value: float) -> float:
        return -value

    def run(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.ones_like(low), np.ones_like(high)


class Division(Link):
    """For bounds that are not negative. The null is μ_A ≤ t·μ_B, so 0/0 lies in every null."""

    measure: ClassVar[Measure] = "ratio"

    @property
    def limits(self) -> tuple[float, float]:
        return self.low / self.high, self.high / self.low if self.low else math.inf

    @property
    def _shift(self) -> float:
        return self.low / (self.high - self.low)

    def rising(self, x: Floats, mirrored_y: Floats) -> Floats:
        return _quotient(*(unscaled(each, self.low, self.high) for each in (x, 1 - mirrored_y)))

    def frontier(self, at: float) -> Frontier:
        return EVERY_PAIR if at > _LARGEST_FACTOR else self._at(max(at, 1 / _LARGEST_FACTOR))

    def _at(self, factor: float) -> Frontier:
        return StraightLine(factor, (factor - 1) * self._shift)

    def swapped(self, value: float) -> float:
        least, most = self.limits
        return most if value == least else 1 / value if value else math.inf

    def run(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return low + self._shift, high + self._shift


class OddsDivision(Division):
    """For rates. The null is x(1 − y) ≤ t·y(1 − x)."""

    measure = "odds_ratio"

    def rising(self, x: Floats, mirrored_y: Floats) -> Floats:
        return _quotient(x * mirrored_y, (1 - x) * (1 - mirrored_y))

    def _at(self, factor: float) -> Frontier:
        return StraightLine(1.0, 0.0) if factor == 1 else Hyperbola(factor)

    def run(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return rate_variances(low, high)


def unscaled(share: ArrayLike, low: float, high: float) -> Floats:
    """From [0, 1] to a column's own units.

    Both bounds are met exactly, although low + (high − low) can fall short in floats. If every
    value is at a bound then so is the true mean, and an interval must reach it.
    """
    share = floats(share)
    return np.where(share == 1, high, np.minimum(low + share * (high - low), high))


def rate_variances(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The range of p(1 − p) for p from ``low`` to ``high``."""
    middle = np.clip(0.5, low, high)
    return np.minimum(low * (1 - low), high * (1 - high)), floats(middle * (1 - middle))


def _quotient(above: Floats, below: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above > 0, np.divide(above, below), 0.0)


LINKS: dict[Measure, type[Link]] = {
    kind.measure: kind for kind in (Subtraction, Division, OddsDivision)
}
