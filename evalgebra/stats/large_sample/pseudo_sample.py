"""A noisy tally, read as a weighted sample on which an ordinary estimator can be computed.

For a numeric column, the tally holds the sums of the Bernstein polynomials of degree d in its
value, scaled to [0, 1]. Those determine Σ f(xᵢ) for every polynomial f of degree d or less. So the
people can be replaced by weights on a few nodes that give the same sum for each such polynomial.
See "Continuous columns" in ``docs/method-large-sample.md``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats, log_sum_exp

_MIN_NOISE_SD = 1e-3
"""A floor on the noise's standard deviation, so that a count this small is treated as zero."""
_GRID = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
"""The grid is denser near the bounds, where clamped values accumulate."""
_EXTRA_NODES = 2
"""Nodes beyond the d + 1 that a polynomial needs, to measure how far a function is from one."""
_UNIFORM_WEIGHT = 1e-6
"""Mixed into the fitted distribution, so that the nodes never come too close together."""
_MIN_ERROR_RATIO, _MAX_ERROR_RATIO, _ERROR_RATIO_PER_DISTANCE = 0.2, 1.5, 2.5


@attrs.frozen(eq=False)
class Quadrature:
    """The nodes of one axis of a tally, and the linear map from its sums to their weights."""

    nodes: Floats
    to_weights: Floats
    """One row for each node, and one column for each sum."""
    probabilities: Floats | None = None
    """A covariate's fitted distribution on the nodes, or None if only polynomials are summed."""
    mean_error_ratio: float = 0.0
    """The assumed mean error of a polynomial approximation, over its root mean square error."""

    @property
    def from_weights(self) -> Floats:
        """One row for each node, which holds the Bernstein polynomials at that node."""
        return bernstein_basis(self.nodes, self.to_weights.shape[1] - 1)


@attrs.frozen(eq=False)
class PseudoSample:
    """Points on a grid, each with a noisy number of people that may be negative.

    A *function* is an array of its values at the points. It has all the axes of the grid, with a
    length of 1 along any on which it does not depend. Negative counts are never clipped, because
    that would add a bias for every empty cell.
    """

    sums: Floats
    noise: Noise
    quadratures: Mapping[int, Quadrature] = attrs.Factory(dict)
    """The quadrature rule for each numeric axis. On any other axis, the sums are counts already."""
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
        """The subsample at the given level of each given axis. Those axes keep a length of 1."""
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
        return floats(np.sqrt(max(self.noise.variance, _MIN_NOISE_SD**2) * squares))

    def noise_sd(self, function: Floats) -> float:
        return float(self.noise_sds(function).item())

    def relative_noise(self, function: Floats) -> float:
        """The noise's standard deviation divided by the total, or ∞ unless that is positive."""
        total = self.total(function)
        return self.noise_sd(function) / total if total > 0 else math.inf

    def polynomial_error(self, function: Floats) -> float:
        """An allowance for the error in the function's total, if it is not a polynomial in the
        covariates. Each person adds a multiple of the root mean square error."""
        errors, density, people = [], self.ones, max(self.size, 1)
        for axis, rule in self.quadratures.items():
            if rule.probabilities is not None and function.shape[axis] > 1:
                polynomial = _apply_along(rule.from_weights @ rule.to_weights.T, function, axis)
                errors.append(rule.mean_error_ratio * (function - polynomial))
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


def bernstein_basis(values: Floats, degree: int) -> Floats:
    k = np.arange(degree + 1)
    binomials = [math.comb(degree, each) for each in range(degree + 1)]
    return floats(binomials * values[:, None] ** k * (1 - values[:, None]) ** (degree - k))


def sample_size_factor_of_degree(degree: int) -> float:
    """The factor by which a numeric axis raises the sample size needed to outweigh the noise.

    That is its number of sums, times the variance of the gradient over those sums, divided by the
    variance of the column. The bounds are taken to span six standard deviations, and at degree 1
    the column is taken to be a fair coin.
    """
    return 2.0 if degree == 1 else (degree + 1) * (degree + 2) / (12 * degree) * 6**2


def quadrature_for_polynomials(degree: int) -> Quadrature:
    """The exact rule for an outcome or a survey weight, which enters only through polynomials."""
    nodes = floats(np.linspace(0, 1, degree + 1))
    return Quadrature(nodes, floats(np.linalg.inv(bernstein_basis(nodes, degree).T)))


def quadrature_for_covariate(sums: Floats, noise_sd: float) -> Quadrature:
    """The rule for a covariate: the Gauss nodes of a distribution fitted to its noisy sums.

    A function that is not a polynomial, such as a logistic score, is in effect replaced by its
    least-squares polynomial under that distribution, which fits best where most people are.
    """
    degree = len(sums) - 1
    distribution = _maximum_entropy(sums, noise_sd)
    root = np.sqrt(distribution)[:, None]
    # The Golub–Welsch algorithm: the nodes are the eigenvalues of multiplication by x, in the basis
    # of the distribution's orthonormal polynomials.
    legendre = np.polynomial.legendre.legvander(2 * _GRID - 1, degree + _EXTRA_NODES)
    orthonormal = np.linalg.qr(root * legendre)[0]
    nodes, vectors = np.linalg.eigh((orthonormal.T * _GRID) @ orthonormal)
    root = np.abs(vectors[0])[:, None]
    to_weights = root * np.linalg.pinv(root * bernstein_basis(floats(nodes), degree)).T
    mean_error_ratio = _mean_error_ratio(distribution, sums, noise_sd)
    return Quadrature(floats(nodes), floats(to_weights), floats(root[:, 0] ** 2), mean_error_ratio)


def _mean_error_ratio(distribution: Floats, sums: Floats, noise_sd: float) -> float:
    """Choose `Quadrature.mean_error_ratio`, which is small if the fitted distribution is right.

    The fit is judged by its total variation distance from the fit of two degrees less, which is
    large for a column with a spike or with few values. Below degree 4 there is nothing to judge by.
    """
    if len(sums) < 5:
        return _MAX_ERROR_RATIO
    for degree in len(sums) - 1, len(sums) - 2:
        k = np.arange(degree)
        sums = ((degree - k) * sums[:-1] + (k + 1) * sums[1:]) / degree
    distance = float(np.abs(distribution - _maximum_entropy(sums, noise_sd)).sum()) / 2
    return min(_MIN_ERROR_RATIO + _ERROR_RATIO_PER_DISTANCE * distance, _MAX_ERROR_RATIO)


def _maximum_entropy(sums: Floats, noise_sd: float) -> Floats:
    """The distribution on the grid that has the most entropy, of those that agree with the sums
    up to their noise. It is found by Newton's method on the dual problem, with a ridge penalty."""
    basis, size = bernstein_basis(_GRID, len(sums) - 1), max(float(sums.sum()), noise_sd, 1.0)
    proportions, ridge = sums / size, (noise_sd / size) ** 2 + 1e-10
    proportions = proportions + (1 - proportions.sum()) / len(proportions)

    def dual(multipliers: Floats) -> float:
        penalty = ridge * multipliers @ multipliers / 2
        return float(log_sum_exp(basis @ multipliers) - proportions @ multipliers + penalty)

    multipliers = np.zeros(len(sums))
    for _ in range(100):
        probabilities = np.exp(basis @ multipliers - log_sum_exp(basis @ multipliers))
        mean = probabilities @ basis
        covariance = (basis.T * probabilities) @ basis - np.outer(mean, mean)
        gradient = mean - proportions + ridge * multipliers
        step = np.linalg.solve(covariance + ridge * np.eye(len(sums)), gradient)
        current = dual(multipliers)
        if gradient @ step < 1e-10 * max(1, -current):
            break
        while dual(multipliers - step) > current:
            step /= 2
        multipliers = multipliers - step
    return floats((1 - _UNIFORM_WEIGHT) * probabilities + _UNIFORM_WEIGHT / len(_GRID))
