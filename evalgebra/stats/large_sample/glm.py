"""Linear, logistic and Poisson regression, on a noisy tally read as a weighted sample.

With survey weights w and the inverse link μ, the coefficients β solve Σ w·x·(y − μ(x·β)) = 0. They
are fitted in the orthonormal coordinates of a `Basis`. An `Expansion` is an estimate with its
influence function and an allowance for its bias.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, expit, floats
from evalgebra.stats.large_sample.delta_method import Caution, Expansion, chain_rule
from evalgebra.stats.large_sample.fitting import LOG_SCALE_INFLATION, Basis, Design, newton
from evalgebra.stats.large_sample.means import Outcomes

LinkName: TypeAlias = Literal["identity", "logit", "log"]


def _inverse_link(link: LinkName, predictor: Floats) -> tuple[Floats, Floats]:
    """The mean, and its derivative in the linear predictor."""
    if link == "identity":
        return predictor, np.ones_like(predictor)
    bounded = np.clip(predictor, -300, 300)
    mean = expit(bounded) if link == "logit" else np.exp(bounded)
    return mean, mean * (1 - mean) if link == "logit" else mean


class GeneralisedLinearFit:
    """A fit with sandwich standard errors. `FitFailed` is raised if no coefficient is estimable."""

    def __init__(self, outcomes: Outcomes, design: Design, link: LinkName) -> None:
        sample, y, weights = outcomes.sample, outcomes.values, outcomes.weights
        events = {"identity": [], "log": [y], "logit": [y, 1 - y]}[link]
        weighted_events = [weights * each for each in events]
        kept, self._caution_if_unidentified = design.usable_points(sample, weights, weighted_events)
        self._outcomes, self._link, self._basis = outcomes, link, Basis.of(design.matrix[kept])
        self._matrix = design.matrix @ self._basis.to_coefficients
        rows = self._matrix[kept]
        sum_w, sum_wy = (sample.totals(each, design.axes)[kept] for each in (weights, weights * y))

        def derivatives(coordinates: Floats) -> tuple[Floats, Floats]:
            means, slopes = _inverse_link(link, rows @ coordinates)
            return rows.T @ (sum_wy - sum_w * means), (rows.T * (sum_w * slopes)) @ rows

        start = rows.sum(axis=0) * _intercept(link, sum_wy.sum() / sum_w.sum())
        largest_step = math.inf if link == "identity" else 4.0
        self._coordinates, self._inverse_info = newton(derivatives, rows, start, largest_step)
        means = _inverse_link(link, self._matrix @ self._coordinates)[0]
        self._residuals = kept * weights * (y - means)
        # Each person's term in the information, written in y so that it includes the events' noise.
        variances = {"identity": sample.ones, "log": y, "logit": y * (1 - 2 * means) + means**2}
        self._information = kept * weights * variances[link]
        self._size, self._kept, self._axes = sample.total(floats(kept)), kept, design.axes

    def contrast(self, weights: Floats) -> Expansion:
        """A linear combination of the coefficients."""
        if not self._basis.identifies(weights):
            return Expansion.unbounded(self._caution_if_unidentified, self._size)
        return self._combination(weights @ self._basis.to_coefficients)

    def _combination(self, weights: Floats) -> Expansion:
        # A person's influence is their residual times xᵀH⁻¹·weights, for the information H.
        sample, multiplier = (self._outcomes.sample, self._matrix @ (self._inverse_info @ weights))
        inflation = 1 if self._link == "identity" else LOG_SCALE_INFLATION
        return Expansion(
            float(weights @ self._coordinates),
            {sample: multiplier * self._residuals},
            self._size,
            inflation * sample.relative_noise(multiplier**2 * self._information),
            self._bias_from_omitted_levels(multiplier),
            Caution.SINGULAR if self._link == "identity" else Caution.FEW_EVENTS,
        )

    def _bias_from_omitted_levels(self, multiplier: Floats) -> float:
        """How far the levels dropped for too few people or events would move an estimate, if fitted
        as one level. This is a bias if the model is wrong for them. It is at least its noise's
        SD."""
        if self._kept.all():
            return 0.0
        sample, y = self._outcomes.sample, self._outcomes.values
        weights = ~self._kept * self._outcomes.weights
        people = ~self._kept * np.maximum(sample.totals(weights, self._axes), 1e-9)
        multiplier, predictor = (
            each - np.sum(people * each) / people.sum()
            for each in (multiplier, self._matrix @ self._coordinates)
        )
        mean = sample.total(weights * y) / max(sample.total(weights), 1e-9)
        mean = np.clip(mean, y.min(), y.max())
        slope = {"identity": 1, "log": mean, "logit": mean * (1 - mean)}[self._link]
        shift = weights * multiplier * (y - mean - slope * predictor)
        return max(abs(sample.total(shift)), sample.noise_sd(shift))

    def average_prediction(self, matrix: Floats) -> Expansion:
        """The mean prediction over all people, with the design replaced by ``matrix``."""
        outcomes, estimable = self._outcomes, self._basis.identifies(matrix)
        if not estimable.any():
            return Expansion.unbounded(self._caution_if_unidentified, self._size)
        matrix = matrix @ self._basis.to_coefficients
        means, slopes = _inverse_link(self._link, matrix @ self._coordinates)
        crude = outcomes.mean(outcomes.sample.ones).value
        average = outcomes.average(np.where(estimable, means, crude), ~estimable)
        axes = [axis for axis, length in enumerate(estimable.shape) if length > 1]
        totals = outcomes.sample.totals(outcomes.weights, axes)
        slope = np.tensordot(estimable * slopes * totals / totals.sum(), matrix, estimable.ndim)
        prediction = chain_rule(average.value, [(1, average), (1, self._combination(slope))])
        return attrs.evolve(prediction, size=average.size)


def _intercept(link: LinkName, mean: float) -> float:
    if link == "identity" or not 0 < mean < (1 if link == "logit" else math.inf):
        return 0.0
    return math.log(mean / (1 - mean) if link == "logit" else mean)
