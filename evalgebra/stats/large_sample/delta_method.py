"""The delta method: from an estimate's first-order expansion to its interval and p-value.

With influence function ψ, the error of an estimate has three independent parts. Sampling gives the
sandwich variance Σ ψ(personᵢ)². The privacy noise gives its own variance times the squared length
of the gradient. Known approximations give an allowance for bias, which is added as a variance.
A `PseudoSample` is a grid with noisy numbers of people, on which a function of a continuous column
is approximated by a polynomial. See ``docs/method-large-sample.md``.
"""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

Scale: TypeAlias = Literal["identity", "log", "logit", "log-log"]
"""The scale on which an interval is symmetric."""

MIN_SIGNAL_TO_NOISE = 2.5
"""A count is used as a divisor only if it exceeds this many standard deviations of its noise."""
_MAX_FIT_ERROR = 0.05
"""A polynomial is of no use if its error may be this fraction of the function it approximates."""
_MAX_NOISE_OVER_DISTANCE = 0.25
"""A transformed scale is not used if the noise is this fraction of the distance to a bound."""


class Caution(enum.Enum):
    """Why an interval lacks a limit or is needlessly wide. Each gives a cause and a remedy."""

    FEW_PEOPLE = (
        "A group is empty, or has too few people to stand out from the noise; merge it with "
        "another, use fewer columns, or spend more."
    )
    FEW_EVENTS = (
        "A group has too few events, or too few people without one, to stand out from the noise; "
        "merge it with another, use fewer columns, or spend more."
    )
    SINGULAR = (
        "The design is singular: some terms cannot be told apart, in the data or through the "
        "noise; drop a term, tighten the bounds of a continuous column, or spend more."
    )
    SEPARATION = (
        "The fit does not converge, as happens when the terms separate the outcomes; drop a term, "
        "or merge levels."
    )
    STEEP = (
        "An effect is too steep for the polynomial that stands for its continuous column; raise "
        "that column's degree, tighten its bounds, or use Ranges."
    )
    WIDENED = (
        "Most of an interval's width allows for the polynomial that stands for a continuous "
        "column; a higher degree or tighter bounds would narrow it."
    )
    BIASED = (
        "Most of an interval's width allows for bias; to narrow it, merge the levels that have few "
        "people or events, or in a survival analysis use more edges."
    )
    NOBODY_AT_RISK = (
        "In some interval, too few people are left at risk to stand out from the noise; ask about "
        "an earlier time, or merge groups."
    )
    NO_MEDIAN = (
        "Survival is not shown to fall to one half by the last time at which enough people are at "
        "risk; ask for survival at a time, or for a restricted mean."
    )


@attrs.frozen(eq=False, slots=False)
class Expansion:
    """An estimate, and how much one more person at each point of each sample would move it."""

    value: float
    influence: Mapping[PseudoSample, Floats] = attrs.Factory(dict)
    size: float = 0.0
    """The noisy number of people on whom the estimate is based."""
    relative_noise: float = 0.0
    """The standard deviation of the noise in the estimator's denominator, divided by that
    denominator. The expansion is poor unless this is small."""
    bias: float = 0.0
    """An allowance for a known approximation, such as the grouping of times."""
    caution: Caution | None = None
    """What makes the expansion useless, or would if ``relative_noise`` is too large."""
    fieller_offset: float = 0.0
    """For a quotient, its absolute value times the squared relative noise of its denominator.
    Fieller's interval is off centre in proportion to this."""

    @classmethod
    def unbounded(cls, caution: Caution, size: float = 0.0) -> Expansion:
        return cls(math.nan, {}, size, math.inf, caution=caution)

    @property
    def noise_variance(self) -> float:
        return sum(
            sample.noise.variance * sample.gradient_power_sum(each, 2)
            for sample, each in self.influence.items()
        )

    @functools.cached_property
    def largest_influence(self) -> float:
        return max((float(np.abs(each).max()) for each in self.influence.values()), default=0)


def chain_rule(value: float, estimates: Iterable[tuple[float, Expansion]]) -> Expansion:
    """The expansion of a function of several estimates, from its derivative in each."""
    estimates = list(estimates)
    influence: dict[PseudoSample, Floats] = {}
    for derivative, term in estimates:
        for sample, each in term.influence.items():
            influence[sample] = influence.get(sample, 0) + derivative * each
    noisiest = max((term for _, term in estimates), key=lambda term: term.relative_noise)
    # The estimates may share people, so the size is capped at the samples' total size.
    total_size = sum(sample.size for sample in influence) if influence else math.inf
    return Expansion(
        value,
        influence,
        min(sum(term.size for _, term in estimates), total_size),
        noisiest.relative_noise,
        sum(abs(derivative) * term.bias for derivative, term in estimates),
        noisiest.caution,
        sum(abs(derivative) * term.fieller_offset for derivative, term in estimates),
    )


def difference(a: Expansion, b: Expansion) -> Expansion:
    return chain_rule(a.value - b.value, [(1, a), (-1, b)])


def ratio(a: Expansion, b: Expansion) -> Expansion:
    if not abs(b.value) > 0:
        caution = b.caution if math.isnan(b.value) else None
        return Expansion.unbounded(caution or Caution.FEW_EVENTS, a.size + b.size)
    quotient = chain_rule(a.value / b.value, [(1 / b.value, a), (-a.value / b.value**2, b)])
    relative_noise = math.sqrt(b.noise_variance) / abs(b.value)
    offset = quotient.fieller_offset + abs(quotient.value) * relative_noise**2
    quotient = attrs.evolve(quotient, fieller_offset=offset)
    if relative_noise <= quotient.relative_noise:
        return quotient
    return attrs.evolve(quotient, relative_noise=relative_noise, caution=Caution.FEW_EVENTS)


def odds_ratio(a: Expansion, b: Expansion) -> Expansion:
    def product(first: Expansion, second: Expansion) -> Expansion:
        """One rate times the complement of the other."""
        estimates = [(1 - second.value, first), (-first.value, second)]
        return chain_rule(first.value * (1 - second.value), estimates)

    return attrs.evolve(ratio(product(a, b), product(b, a)), size=difference(a, b).size)


def exponential(a: Expansion) -> Expansion:
    if not a.value < 700:
        return Expansion.unbounded(a.caution or Caution.SEPARATION, a.size)
    return chain_rule(math.exp(a.value), [(math.exp(a.value), a)])


MEASURES = {"difference": difference, "ratio": ratio, "odds_ratio": odds_ratio}


class Approximation(NamedTuple):
    """A large-sample answer. ``p`` is NaN if the quantity has no null value."""

    value: float
    low: float
    high: float
    size: float
    standard_error: float
    p: float
    caution: Caution | None = None


@attrs.frozen
class ErrorVariances:
    """The variances of the parts of an estimate's error."""

    sampling: float
    noise: float
    polynomial_bias: float
    """The allowance for the polynomial's error, in the estimate and in its sampling variance."""
    other_bias: float
    laplace_scale: float
    """The scale of a single Laplace draw with the same fourth cumulant as all the noise."""
    relative_noise: float
    caution: Caution | None

    @classmethod
    def of(cls, expansion: Expansion) -> ErrorVariances:
        sandwich = noise_in_sandwich = polynomial_in_sandwich = cumulant = bias = 0.0
        for sample, influence in expansion.influence.items():
            squares = influence**2
            sandwich += sample.total(squares)
            noise_in_sandwich += sample.noise.variance * sample.gradient_power_sum(squares, 2)
            polynomial_in_sandwich += sample.polynomial_error(squares) ** 2
            if sample.noise.law == "laplace":
                cumulant += sample.noise.scale**4 * sample.gradient_power_sum(influence, 4)
            bias += sample.polynomial_error(influence) ** 2
        sampling, noise = _inflated_variance(sandwich, noise_in_sandwich), expansion.noise_variance
        relative_noise, caution = expansion.relative_noise, expansion.caution
        size = sum(max(sample.size, 0) for sample in expansion.influence)
        if bias > max(_MAX_FIT_ERROR**2 * size * sampling, sampling + noise):
            relative_noise, caution = math.inf, Caution.STEEP
        bias += _inflated_variance(sandwich, noise_in_sandwich + polynomial_in_sandwich) - sampling
        other_bias, laplace_scale = expansion.bias**2, cumulant**0.25
        return cls(sampling, noise, bias, other_bias, laplace_scale, relative_noise, caution)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.sampling + self.noise)

    def margin_of_error(self, z: float, relative_noise: float = 0.0) -> float:
        """``z`` standard errors, widened for bias and, as by Fieller, for a noisy denominator."""
        if not (scaled_noise := z * max(self.relative_noise, relative_noise)) < 1:
            return math.inf
        bias = self.polynomial_bias + self.other_bias
        return z * math.sqrt(self.sampling + self.noise / (1 - scaled_noise**2) + bias)

    def two_sided_p(self, z: float) -> float:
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
        return _least_z(lambda z: self.two_sided_p(z) <= level)


def _inflated_variance(variance: float, uncertainty: float) -> float:
    """Raise an estimated variance, which may be negative, to allow for its own variance
    ``uncertainty``. A precise estimate hardly changes."""
    return (variance + math.sqrt(variance**2 + 4 * uncertainty)) / 2


def _least_z(condition: Callable[[float], bool]) -> float:
    low, high = 0.0, 1024.0
    for _ in range(44):
        middle = (low + high) / 2
        low, high = (low, middle) if condition(middle) else (middle, high)
    return high


def _exp(x: float) -> float:
    return math.exp(x) if x < 700 else math.inf


_SHIFT_ON_SCALE: dict[Scale, Callable[[float, float], float]] = {
    # Each returns g⁻¹(g(value) + g′(value)·step), where g is the scale's transformation.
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
    error: ErrorVariances = attrs.Factory(
        lambda self: ErrorVariances.of(self.expansion), takes_self=True
    )

    @functools.cached_property
    def _noise_over_distance(self) -> float:
        """The noise, over the distance to the nearest value at which the scale is infinite."""
        value = self.expansion.value
        distance = value if self.scale == "log" else min(value, 1 - value)
        return math.sqrt(self.error.noise) / distance if distance > 1e-12 else math.inf

    def _limits(self, z: float) -> tuple[float, float]:
        value, error = self.expansion.value, self.error
        if math.isinf(radius := error.margin_of_error(z)):
            return -math.inf, math.inf
        if self.scale == "identity":
            radius += z * z * self.expansion.fieller_offset / (1 - (z * error.relative_noise) ** 2)
            return value - radius, value + radius
        if self._noise_over_distance < _MAX_NOISE_OVER_DISTANCE:
            radius, shifted = (
                error.margin_of_error(z, self._noise_over_distance),
                _SHIFT_ON_SCALE[self.scale],
            )
            # Noise adds to a count, so unlike sampling error it does not shrink towards a bound.
            sampling, noise = z * math.sqrt(error.sampling), z * math.sqrt(error.noise)
            below, above = (
                math.hypot(shifted(value, s) - value, noise) for s in (-sampling, sampling)
            )
            low, high = shifted(value, -radius), shifted(value, radius)
            return min(low, value - below), max(high, value + above)
        # There are few events, so the variance may be much larger than it looks. As in Wilson's
        # interval, the limits allow for z² more events.
        radius += z * z * self.expansion.largest_influence
        radius /= 1 - z * error.relative_noise
        return min(value, self.bounds[1]) - radius, max(value, self.bounds[0]) + radius

    def p_value(self, null: float) -> float:
        """The smallest level at which the interval excludes the null value."""

        def contains(z: float) -> bool:
            low, high = self._limits(z)
            return low <= null <= high

        return (
            1.0
            if math.isinf(self.error.relative_noise)
            else self.error.two_sided_p(_least_z(contains))
        )

    def approximation(self, level: float, null: float | None = None) -> Approximation:
        """The two-sided interval at ``level``, and the p-value against ``null``."""
        error, (least, most) = self.error, self.bounds
        low, high = self._limits(error.critical_value(level))
        caution = None
        if math.isinf(low):
            caution = error.caution or Caution.FEW_PEOPLE
        elif self.scale != "identity" and (low <= least or high >= most):
            caution = Caution.FEW_EVENTS
        elif error.polynomial_bias > 3 * error.standard_error**2:
            caution = Caution.WIDENED
        elif error.other_bias > 3 * error.standard_error**2:
            caution = Caution.BIASED
        value, start, end = np.clip([self.expansion.value, low, high], least, most).tolist()
        return Approximation(
            value,
            start,
            end,
            self.expansion.size,
            math.inf if math.isinf(low) else error.standard_error,
            math.nan if null is None else self.p_value(null),
            caution,
        )


def exponentiated(log: Approximation) -> Approximation:
    """The same answer about exp of the quantity, such as an odds ratio from its log."""
    value, low, high = (math.nan if math.isnan(x) else _exp(x) for x in log[:3])
    error = value * log.standard_error if math.isfinite(log.standard_error) else math.inf
    return log._replace(value=value, low=low, high=high, standard_error=error)


class JointTest(NamedTuple):
    p: float
    degrees_of_freedom: int
    caution: Caution | None = None


def wald_test(estimates: Sequence[Expansion], sampling: Floats | None = None) -> JointTest:
    """The χ² test that several estimands of one sample are all 0.

    ``sampling`` is their sampling covariance under the null, if that is not the sandwich. The
    estimates are rotated to be uncorrelated, and each is turned into a normal score through its own
    p-value, so that the noise is allowed for just as it is in an interval.
    """
    from scipy.special import chdtrc, ndtri

    for estimate in estimates:
        if math.isinf((error := ErrorVariances.of(estimate)).relative_noise):
            return JointTest(1.0, len(estimates), error.caution)
    (sample,) = estimates[0].influence
    influences = np.broadcast_arrays(*(estimate.influence[sample] for estimate in estimates))
    gradients = [sample.gradient(each) for each in influences]
    noise = floats([[sample.sum_over_tally(a * b).item() for a in gradients] for b in gradients])
    sandwich = floats([[sample.total(a * b) for a in influences] for b in influences])
    covariance = _semidefinite(sandwich if sampling is None else sampling)
    total = covariance + sample.noise.variance * noise
    scales = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1))
    variances, vectors = np.linalg.eigh(total / np.outer(scales, scales))
    scores = []
    for weights in (vectors / scales[:, None]).T[variances > 1e-9]:
        value = float(weights @ [estimate.value for estimate in estimates])
        rotated = chain_rule(value, zip(weights, estimates, strict=True))
        error = ErrorVariances.of(rotated)
        if sampling is not None:
            error = attrs.evolve(error, sampling=float(weights @ covariance @ weights))
        scores.append(ndtri(max(Inference(rotated, error=error).p_value(0), 1e-300) / 2))
    if not scores:
        return JointTest(1.0, len(estimates), Caution.FEW_EVENTS)
    return JointTest(float(chdtrc(len(scores), np.sum(np.square(scores)))), len(scores))


def _semidefinite(matrix: Floats) -> Floats:
    """Noise can give a covariance negative eigenvalues, which are raised to 0."""
    scales = np.sqrt(np.where(matrix.diagonal() != 0, np.abs(matrix.diagonal()), 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    return floats((vectors * np.maximum(values, 0)) @ vectors.T * np.outer(scales, scales))
