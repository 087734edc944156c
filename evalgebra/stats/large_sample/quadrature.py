"""From the Bernstein sums of one column to weights on a few of its values.

The sums of the Bernstein polynomials of degree d determine Σ f(xᵢ) for every polynomial f of degree
d or less. So the people can be replaced by weights on a few nodes, chosen to give the same sum for
each such polynomial. Every value here is scaled to [0, 1].
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp

_GRID = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
"""The grid is denser near the bounds, where clamped values accumulate."""
_EXTRA_NODES = 2
"""Nodes beyond the d + 1 that a polynomial needs, to measure how far a function is from one."""
_UNIFORM_SHARE = 1e-6
"""Mixed into the fitted distribution, so that the nodes never come too close together."""
_LEAST_ALLOWANCE, _MOST_ALLOWANCE, _ALLOWANCE_PER_DISTANCE = 0.2, 1.5, 2.5


@attrs.frozen(eq=False)
class Quadrature:
    """The nodes of one axis of a tally, and the linear map from its sums to their weights."""

    nodes: Floats
    to_weights: Floats
    """One row for each node, and one column for each sum."""
    probabilities: Floats | None = None
    """For a covariate, the fitted distribution on the nodes. None where the rule is exact."""
    allowance: float = 0.0
    """The allowance for a polynomial's mean error, as a share of its root mean square error."""

    @property
    def from_weights(self) -> Floats:
        """One row for each node, which holds the Bernstein polynomials at that node."""
        return bernstein_basis(self.nodes, self.to_weights.shape[1] - 1)


def bernstein_basis(values: Floats, degree: int) -> Floats:
    k = np.arange(degree + 1)
    binomials = [math.comb(degree, each) for each in range(degree + 1)]
    return floats(binomials * values[:, None] ** k * (1 - values[:, None]) ** (degree - k))


def noise_equivalent(degree: int) -> float:
    """The factor by which one numeric axis raises the sample size needed to outweigh the noise.

    That is its number of sums, times the variance of the gradient over those sums, divided by the
    variance of the column. The bounds are taken to span six standard deviations, and at degree 1
    the column is taken to be a fair coin.
    """
    return 2.0 if degree == 1 else (degree + 1) * (degree + 2) / (12 * degree) * 6**2


def exact_quadrature(degree: int) -> Quadrature:
    """The exact rule for an outcome or a survey weight, which enters only through polynomials."""
    nodes = floats(np.linspace(0, 1, degree + 1))
    return Quadrature(nodes, floats(np.linalg.inv(bernstein_basis(nodes, degree).T)))


def fitted_quadrature(sums: Floats, noise_sd: float) -> Quadrature:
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
    allowance = _allowance(distribution, sums, noise_sd)
    return Quadrature(floats(nodes), floats(to_weights), floats(root[:, 0] ** 2), allowance)


def _allowance(distribution: Floats, sums: Floats, noise_sd: float) -> float:
    """A polynomial's errors cancel only as far as the fitted distribution is the true one.

    That is judged by its total variation distance from the fit of two degrees less, which is large
    for a column with a spike or with few values. Below degree 4 there is nothing to judge by.
    """
    if len(sums) < 5:
        return _MOST_ALLOWANCE
    for degree in len(sums) - 1, len(sums) - 2:
        k = np.arange(degree)
        sums = ((degree - k) * sums[:-1] + (k + 1) * sums[1:]) / degree
    distance = float(np.abs(distribution - _maximum_entropy(sums, noise_sd)).sum()) / 2
    return min(_LEAST_ALLOWANCE + _ALLOWANCE_PER_DISTANCE * distance, _MOST_ALLOWANCE)


def _maximum_entropy(sums: Floats, noise_sd: float) -> Floats:
    """The distribution on the grid that has the most entropy, of those that agree with the sums
    up to their noise. It is found by Newton's method on the dual problem, with a ridge penalty."""
    basis, size = bernstein_basis(_GRID, len(sums) - 1), max(float(sums.sum()), noise_sd, 1.0)
    shares, ridge = sums / size, (noise_sd / size) ** 2 + 1e-10
    shares = shares + (1 - shares.sum()) / len(shares)

    def dual(multipliers: Floats) -> float:
        penalty = ridge * multipliers @ multipliers / 2
        return float(log_sum_exp(basis @ multipliers) - shares @ multipliers + penalty)

    multipliers = np.zeros(len(sums))
    for _ in range(100):
        probabilities = np.exp(basis @ multipliers - log_sum_exp(basis @ multipliers))
        mean = probabilities @ basis
        covariance = (basis.T * probabilities) @ basis - np.outer(mean, mean)
        gradient = mean - shares + ridge * multipliers
        step = np.linalg.solve(covariance + ridge * np.eye(len(sums)), gradient)
        current = dual(multipliers)
        if gradient @ step < 1e-10 * max(1, -current):
            break
        while dual(multipliers - step) > current:
            step /= 2
        multipliers = multipliers - step
    return floats((1 - _UNIFORM_SHARE) * probabilities + _UNIFORM_SHARE / len(_GRID))
