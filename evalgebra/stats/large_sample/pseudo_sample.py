"""A noisy tally, read as a weighted sample on which an ordinary estimator can be computed."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.quadrature import Quadrature

_LEAST_NOISE = 1e-3
"""A floor on the noise's standard deviation, so that a count this small is treated as zero."""


@attrs.frozen(eq=False)
class PseudoSample:
    """Points on a grid, each with a noisy number of people that may be negative.

    A *function* is an array of its values at the points. It has all the axes of the grid, with a
    length of 1 along any on which it does not depend. Negative counts are never clipped, because
    that would add a bias for every empty cell.
    """

    sums: Floats
    """The released tally."""
    noise: Noise
    quadratures: Mapping[int, Quadrature] = attrs.Factory(dict)
    """The rule for each numeric axis. On any other axis, the sums are counts already."""
    _pooled: dict[tuple[int, ...], Floats] = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def counts(self) -> Floats:
        counts = self.sums
        for axis, rule in self.quadratures.items():
            counts = _apply_along(rule.to_weights, counts, axis)
        return counts

    @property
    def ones(self) -> Floats:
        return np.ones((1,) * self.sums.ndim)

    @property
    def size(self) -> float:
        """The noisy number of people."""
        return self.total(self.ones)

    def along(self, axis: int, values: ArrayLike) -> Floats:
        """The function that has these values along one axis."""
        shape = [1] * self.sums.ndim
        shape[axis] = -1
        return floats(values).reshape(shape)

    def values(self, axis: int, low: float, high: float) -> Floats:
        """The function that gives a numeric axis's value, in a column with these bounds."""
        return self.along(axis, low + (high - low) * self.quadratures[axis].nodes)

    def indicator(self, levels: Mapping[int, int]) -> Floats:
        """The function that is 1 at the given level of each given axis, and 0 elsewhere."""
        each = (self.along(a, np.arange(self.sums.shape[a]) == i) for a, i in levels.items())
        return functools.reduce(np.multiply, each, self.ones)

    def within(self, levels: Mapping[int, int]) -> PseudoSample:
        """The part at the given level of each given axis. Those axes keep a length of 1."""
        index = tuple(
            slice(levels[a], levels[a] + 1) if a in levels else slice(None)
            for a in range(self.sums.ndim)
        )
        return PseudoSample(self.sums[index], self.noise, self.quadratures)

    def totals(self, function: Floats, by: Collection[int] = ()) -> Floats:
        """The function summed over the people, at each point of the axes in ``by``."""
        constant = tuple(a for a, n in enumerate(function.shape) if n == 1 and a not in by)
        if constant not in self._pooled:
            self._pooled[constant] = self.counts.sum(axis=constant, keepdims=True)
        return _summed(self._pooled[constant] * function, by)

    def total(self, function: Floats) -> float:
        return float(self.totals(function).item())

    def gradient(self, function: Floats) -> Floats:
        """The derivative of the function's total with respect to each of the released sums."""
        for axis, rule in self.quadratures.items():
            # The derivative for a constant is that constant, since a person's sums add up to 1.
            if function.shape[axis] > 1:
                function = _apply_along(rule.to_weights.T, function, axis)
        return function

    def sum_over_tally(self, values: Floats, by: Collection[int] = ()) -> Floats:
        """The sum of a function of the `gradient`, with one term for each of the released sums."""
        repeated = (a for a, n in enumerate(values.shape) if n == 1 and a not in by)
        return _summed(values, by) * math.prod(self.sums.shape[a] for a in repeated)

    def gradient_power_sum(self, function: Floats, power: int) -> float:
        return float(self.sum_over_tally(self.gradient(function) ** power).item())

    def noise_sds(self, function: Floats, by: Collection[int] = ()) -> Floats:
        """The standard deviation of the noise in each of the function's `totals`."""
        squares = self.sum_over_tally(self.gradient(function) ** 2, by)
        return floats(np.sqrt(max(self.noise.variance, _LEAST_NOISE**2) * squares))

    def noise_sd(self, function: Floats) -> float:
        return float(self.noise_sds(function).item())

    def relative_noise(self, function: Floats) -> float:
        """The noise's standard deviation divided by the total, or ∞ unless that is positive."""
        total = self.total(function)
        return self.noise_sd(function) / total if total > 0 else math.inf

    def polynomial_error(self, function: Floats) -> float:
        """An allowance for the error in the function's total, if it is not a polynomial in the
        covariates. Each person adds a share of the root mean square error."""
        errors, density, people = [], self.ones, max(self.size, 1)
        for axis, rule in self.quadratures.items():
            if rule.probabilities is not None and function.shape[axis] > 1:
                polynomial = _apply_along(rule.from_weights @ rule.to_weights.T, function, axis)
                errors.append(rule.allowance * (function - polynomial))
                function, density = polynomial, density * self.along(axis, rule.probabilities)
        if not errors:
            return 0.0
        error = floats(sum(errors))
        for axis, rule in self.quadratures.items():
            # Nobody need be near the nodes of an exact rule, so only the mean over them counts.
            if rule.probabilities is None:
                error = np.sum(error * self.totals(self.ones, [axis]) / people, axis, keepdims=True)
        others = [a for a, n in enumerate(error.shape) if n > density.shape[a]]
        density = density * np.maximum(self.totals(self.ones, others), 0)
        return people * math.sqrt(np.sum(density * error**2) / max(density.sum(), 1))


def _apply_along(matrix: Floats, array: Floats, axis: int) -> Floats:
    return floats((array.swapaxes(axis, -1) @ matrix.T).swapaxes(axis, -1))


def _summed(array: Floats, by: Collection[int]) -> Floats:
    return floats(array.sum(axis=tuple(a for a in range(array.ndim) if a not in by), keepdims=True))
