"""The delta method: from an expansion to a standard error, an interval and a p-value.

With influence function ψ, the error of an estimate has three independent parts. Sampling gives the
sandwich variance Σ ψ(personᵢ)². The privacy noise gives its own variance times the squared length
of the gradient. Known approximations give an allowance for bias, which is added as a variance.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.expansion import Expansion, Obstacle, chain_rule

Scale: TypeAlias = Literal["identity", "log", "logit", "log-log"]
"""The scale on which an interval is symmetric."""

_MAX_FIT_ERROR = 0.05
"""A polynomial is of no use if its allowance is this share of the function that it stands for."""
_MAX_NOISE_OVER_DISTANCE = 0.25
"""A transformed scale is not used if the noise is this share of the distance to a bound."""


class Approximation(NamedTuple):
    """A large-sample answer. ``p`` is NaN if the quantity has no null value."""

    value: float
    low: float
    high: float
    size: float
    standard_error: float
    p: float
    obstacle: Obstacle | None = None


@attrs.frozen(slots=False)
class Error:
    """The variances of the parts of an estimate's error."""

    sampling: float
    noise: float
    polynomial_bias: float
    """The allowance for the polynomial's error, in the estimate and in its sampling variance."""
    other_bias: float
    laplace_scale: float
    """The scale of a single Laplace draw with the same fourth cumulant as all the noise."""
    relative_noise: float
    obstacle: Obstacle | None

    @classmethod
    def of(cls, expansion: Expansion) -> Error:
        sampling = uncertainty = approximation = cumulant = bias = 0.0
        relative_noise, obstacle = expansion.relative_noise, expansion.obstacle
        for sample, influence in expansion.influence.items():
            squares = influence**2
            sampling += sample.total(squares)
            gradients = sample.gradient(squares) ** 2, sample.gradient(influence) ** 4
            of_squares, fourth = (float(sample.sum_over_tally(g).item()) for g in gradients)
            uncertainty += sample.noise.variance * of_squares
            approximation += sample.polynomial_error(squares) ** 2
            if sample.noise.law == "laplace":
                cumulant += sample.noise.scale**4 * fourth
            bias += sample.polynomial_error(influence) ** 2
        raised = _inflated_variance(sampling, uncertainty + approximation)
        sampling, noise = _inflated_variance(sampling, uncertainty), expansion.noise_variance
        if bias > max(_MAX_FIT_ERROR**2 * _total_size(expansion) * sampling, sampling + noise):
            relative_noise, obstacle = math.inf, Obstacle.STEEP
        bias += raised - sampling
        other_bias, laplace_scale = expansion.bias**2, cumulant**0.25
        return cls(sampling, noise, bias, other_bias, laplace_scale, relative_noise, obstacle)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.sampling + self.noise)

    def margin(self, z: float, relative_noise: float = 0.0) -> float:
        """``z`` standard errors, widened for bias and, as by Fieller, for a noisy denominator."""
        if not (shrink := z * max(self.relative_noise, relative_noise)) < 1:
            return math.inf
        bias = self.polynomial_bias + self.other_bias
        return z * math.sqrt(self.sampling + self.noise / (1 - shrink**2) + bias)

    def tail(self, z: float) -> float:
        """The probability that the error is more than ``z`` standard errors from 0.

        The error is taken for a normal variable plus one Laplace variable, with the right variance
        and fourth cumulant. That matters where a few draws of Laplace noise make up most of it.
        """
        from scipy.special import log_ndtr

        normal = math.erfc(z / math.sqrt(2))
        if not self.laplace_scale > 1e-2 * self.standard_error:
            return normal
        b = self.laplace_scale / self.standard_error
        sd = math.sqrt(max(1 - 2 * b * b, 1e-12))
        shift = sd * sd / (2 * b * b)
        inner = math.exp(shift - z / b + log_ndtr(z / sd - sd / b))
        outer = math.exp(shift + z / b + log_ndtr(-z / sd - sd / b))
        # Near the centre the Laplace distribution has the lighter tail, which is not used.
        return max(math.erfc(z / sd / math.sqrt(2)) + inner - outer, normal)

    def critical_value(self, level: float) -> float:
        return _min_z(lambda z: self.tail(z) <= level)


def _inflated_variance(variance: float, uncertainty: float) -> float:
    """Raise an estimated variance, which may be negative, to allow for its own variance
    ``uncertainty``. A precise estimate hardly changes."""
    return (variance + math.sqrt(variance**2 + 4 * uncertainty)) / 2


def _total_size(expansion: Expansion) -> float:
    return sum(max(sample.total(sample.ones), 0) for sample in expansion.influence)


def _min_z(holds: Callable[[float], bool]) -> float:
    """The least number of standard errors at which a condition holds, by bisection."""
    low, high = 0.0, 1024.0
    for _ in range(44):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _exp(x: float) -> float:
    return math.exp(x) if x < 700 else math.inf


_SHIFTED: dict[Scale, Callable[[float, float], float]] = {
    # Each moves a value on its own scale, by as much as a small step moves it on the original one.
    "log": lambda value, step: value * _exp(step / value),
    "logit": lambda value, step: 1 / (1 + (1 / value - 1) * _exp(-step / (value * (1 - value)))),
    "log-log": lambda value, step: value ** _exp(step / (value * math.log(value))),
}


@attrs.frozen(slots=False)
class Inference:
    """Intervals and p-values for one estimate, which can lie anywhere within ``bounds``."""

    expansion: Expansion
    scale: Scale = "identity"
    bounds: tuple[float, float] = -math.inf, math.inf
    error: Error = attrs.Factory(lambda self: Error.of(self.expansion), takes_self=True)

    @functools.cached_property
    def _noise_over_distance(self) -> float:
        """The noise, over the distance to the nearest value at which the scale is infinite."""
        value = self.expansion.value
        distance = value if self.scale == "log" else min(value, 1 - value)
        return math.sqrt(self.error.noise) / distance if distance > 1e-12 else math.inf

    @functools.cached_property
    def _largest_influence(self) -> float:
        return max(float(np.abs(each).max()) for each in self.expansion.influence.values())

    def _limits(self, z: float) -> tuple[float, float]:
        value, error = self.expansion.value, self.error
        if math.isinf(margin := error.margin(z)):
            return -math.inf, math.inf
        if self.scale == "identity":
            # Fieller's interval for a quotient is off centre by this much.
            margin += z * z * self.expansion.skew / (1 - (z * error.relative_noise) ** 2)
            return value - margin, value + margin
        if self._noise_over_distance < _MAX_NOISE_OVER_DISTANCE:
            margin, shifted = error.margin(z, self._noise_over_distance), _SHIFTED[self.scale]
            return shifted(value, -margin), shifted(value, margin)
        # There are few events, so the variance may be much larger than it looks. As in Wilson's
        # interval, the limits allow for z² more events.
        margin = (margin + z * z * self._largest_influence) / (1 - z * error.relative_noise)
        return min(value, self.bounds[1]) - margin, max(value, self.bounds[0]) + margin

    def p_value(self, null: float) -> float:
        """The smallest level at which the interval excludes the null value."""

        def contains(z: float) -> bool:
            low, high = self._limits(z)
            return low <= null <= high

        return 1.0 if math.isinf(self.error.relative_noise) else self.error.tail(_min_z(contains))

    def approximation(self, level: float, null: float | None = None) -> Approximation:
        """The two-sided interval at ``level``, and the p-value against ``null``."""
        error, (least, most) = self.error, self.bounds
        low, high = self._limits(error.critical_value(level))
        obstacle = None
        if math.isinf(low):
            obstacle = error.obstacle or Obstacle.FEW_PEOPLE
        elif self.scale != "identity" and (low <= least or high >= most):
            obstacle = Obstacle.FEW_EVENTS
        elif error.polynomial_bias > 3 * error.standard_error**2:
            obstacle = Obstacle.WIDENED
        elif error.other_bias > 3 * error.standard_error**2:
            obstacle = Obstacle.BIASED
        value, start, end = np.clip([self.expansion.value, low, high], least, most).tolist()
        return Approximation(
            value,
            start,
            end,
            self.expansion.size,
            math.inf if math.isinf(low) else error.standard_error,
            math.nan if null is None else self.p_value(null),
            obstacle,
        )


def exponentiated(found: Approximation) -> Approximation:
    """The same answer about exp of the quantity, such as an odds ratio from its log."""
    value, low, high = (math.nan if math.isnan(x) else _exp(x) for x in found[:3])
    error = value * found.standard_error if math.isfinite(found.standard_error) else math.inf
    return found._replace(value=value, low=low, high=high, standard_error=error)


class JointTest(NamedTuple):
    p: float
    degrees_of_freedom: int
    obstacle: Obstacle | None = None


def wald_test(parts: Sequence[Expansion], sampling: Floats | None = None) -> JointTest:
    """The χ² test that several estimands of one sample are all 0.

    ``sampling`` is their sampling covariance under the null, if that is not the sandwich. The parts
    are rotated to be uncorrelated, and each is turned into a normal score through its own p-value,
    so that the noise is allowed for just as it is in an interval.
    """
    from scipy.special import chdtrc, ndtri

    for part in parts:
        if math.isinf((error := Error.of(part)).relative_noise):
            return JointTest(1.0, len(parts), error.obstacle)
    (sample,) = parts[0].influence
    influences = np.broadcast_arrays(*(part.influence[sample] for part in parts))
    gradients = [sample.gradient(each) for each in influences]
    noise = floats([[sample.sum_over_tally(a * b).item() for a in gradients] for b in gradients])
    sandwich = floats([[sample.total(a * b) for a in influences] for b in influences])
    covariance = _semidefinite(sandwich if sampling is None else sampling)
    total = covariance + sample.noise.variance * noise
    scales = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1))
    variances, vectors = np.linalg.eigh(total / np.outer(scales, scales))
    scores = []
    for weights in (vectors / scales[:, None]).T[variances > 1e-9]:
        value = float(weights @ [part.value for part in parts])
        rotated = chain_rule(value, zip(weights, parts, strict=True))
        error = Error.of(rotated)
        if sampling is not None:
            error = attrs.evolve(error, sampling=float(weights @ covariance @ weights))
        scores.append(ndtri(max(Inference(rotated, error=error).p_value(0), 1e-300) / 2))
    if not scores:
        return JointTest(1.0, len(parts), Obstacle.FEW_EVENTS)
    return JointTest(float(chdtrc(len(scores), np.sum(np.square(scores)))), len(scores))


def _semidefinite(matrix: Floats) -> Floats:
    """Noise can give a covariance negative eigenvalues, which are raised to 0."""
    scales = np.sqrt(np.where(matrix.diagonal() != 0, np.abs(matrix.diagonal()), 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    return floats((vectors * np.maximum(values, 0)) @ vectors.T * np.outer(scales, scales))
