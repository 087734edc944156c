"""The Cox model and the log-rank test on a noisy life table, whose layout `life_table` gives."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.delta_method import JointTest, wald_test
from evalgebra.stats.large_sample.expansion import CLEAR_OF_NOISE, Expansion, Obstacle
from evalgebra.stats.large_sample.fitting import Basis, Design, FitFailed, newton
from evalgebra.stats.large_sample.life_table import Indicators, censoring_error, timing_error
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample


def _per_interval(
    sample: PseudoSample, group: Floats, axes: Collection[int], indicator: Floats
) -> Floats:
    """Totals at each point of some axes, with intervals in place of outcomes on the last axis."""
    return floats(sample.totals(group, [*axes, sample.sums.ndim - 1]) @ indicator)


def _noise_per_interval(
    sample: PseudoSample, group: Floats, axes: Collection[int], indicator: Floats
) -> Floats:
    """The standard deviation of the noise in each of the totals of `_per_interval`."""
    each_outcome = sample.noise_sds(group, axes) / math.sqrt(len(indicator))
    return floats(each_outcome * np.linalg.norm(indicator, axis=0))


def _exposure_errors(
    sample: PseudoSample, group: Floats, axes: Collection[int], by: Collection[int]
) -> Floats:
    """Two allowances for the error in the exposure, at each point of ``axes``.

    If hazards are constant, those who leave stay for less than half of the interval, by about a
    twelfth of the rate of leaving; an eighth is allowed, which covers wide intervals too. If not,
    censoring may come earlier or later than the events do. Both are measured within the levels of
    ``by``.
    """
    indicators = Indicators.of(sample)
    _, censored, events = (_per_interval(sample, group, by, each) for each in indicators)
    exposure = _per_interval(sample, group, by, indicators.exposure)
    rate = np.clip((censored + events) / np.maximum(exposure, 1), 0, 2)
    _, own_censored, own_events = (_per_interval(sample, group, axes, each) for each in indicators)
    constant = (own_censored + own_events) * rate / 8
    return floats([constant, own_censored * timing_error(events, censored)])


class CoxFit:
    """The maximum partial likelihood estimate, with sandwich standard errors.

    Whoever leaves in an interval, by an event or by censoring, is exposed for half of it, which is
    close to Efron's rule for ties. `FitFailed` is raised if no coefficient can be estimated.
    """

    def __init__(self, sample: PseudoSample, group: Floats, design: Design) -> None:
        indicators = Indicators.of(sample)
        any_event = group * sample.along(-1, indicators.event.sum(axis=1))
        needed = {Obstacle.FEW_PEOPLE: [group], Obstacle.FEW_EVENTS: [any_event]}
        kept, self._left_out = design.screened(sample, needed)
        if not kept.any():
            raise FitFailed(self._left_out or Obstacle.FEW_PEOPLE)
        self._sample, self._group, self._omitted = sample, group * kept, group * ~kept
        self._kept, self._axes = kept, design.axes
        # The baseline hazard absorbs a constant, so the design is centred.
        centred = design.matrix - design.matrix[kept].mean(axis=0)
        self._basis = Basis.of(centred[kept])
        self._matrix = centred @ self._basis.to_coefficients
        rows = self._matrix[kept]
        if not rows.size:
            raise FitFailed(self._left_out or Obstacle.SINGULAR)

        # An interval in which hardly anyone is at risk would add nothing but noise.
        exposed = _per_interval(sample, self._group, [], indicators.exposure)
        noise = _noise_per_interval(sample, self._group, [], indicators.exposure)
        used = (exposed > 2 * CLEAR_OF_NOISE * noise).ravel()
        if not used.any():
            raise FitFailed(Obstacle.FEW_PEOPLE)
        self._exposure, self._event = indicators.exposure[:, used], indicators.event[:, used]
        exposures, events = (
            _per_interval(sample, self._group, design.axes, each)[kept[..., 0]]
            for each in (self._exposure, self._event)
        )

        def baseline(coordinates: Floats) -> tuple[Floats, Floats, Floats]:
            """Each row's relative risk, and each interval's hazard and mean covariates."""
            risks = np.exp(rows @ coordinates)
            if not ((totals := risks @ exposures) > 0).all():
                raise FitFailed(Obstacle.SINGULAR)
            return risks, events.sum(axis=0) / totals, (rows.T * risks) @ exposures / totals

        def derivatives(coordinates: Floats) -> tuple[Floats, Floats]:
            risks, hazards, means = baseline(coordinates)
            score = rows.T @ events.sum(axis=1) - means @ events.sum(axis=0)
            second_moments = (rows.T * (risks * (exposures @ hazards))) @ rows
            return score, second_moments - (means * events.sum(axis=0)) @ means.T

        self._coordinates, self._inverse = newton(derivatives, rows, np.zeros(rows.shape[1]), 4.0)
        _, hazards, self._means = baseline(self._coordinates)
        self._hazards = np.exp(np.clip(self._matrix @ self._coordinates, -300, 300)) * hazards
        factors = {axis for axes in design.factors for axis in axes}
        errors = _exposure_errors(sample, self._group, design.axes, factors)
        self._errors_in_expected_events = errors[..., used] * self._hazards

    def contrast(self, weights: Floats) -> Expansion:
        """A linear combination of the log hazard ratios."""
        sample, size = self._sample, self._sample.total(self._group)
        if not self._basis.identifies(weights):
            return Expansion.impossible(self._left_out or Obstacle.SINGULAR, size)
        weights = weights @ self._basis.to_coefficients
        direction = self._inverse @ weights
        # For each point and interval, the covariates less their mean over those at risk.
        leverage = self._matrix @ direction - direction @ self._means
        score_residuals = leverage @ self._event.T - (leverage * self._hazards) @ self._exposure.T
        bias = sum(abs(np.sum(leverage * each)) for each in self._errors_in_expected_events)
        return Expansion(
            float(weights @ self._coordinates),
            {sample: self._group * score_residuals},
            size,
            sample.relative_noise(self._group * (leverage**2 @ self._event.T)),
            float(bias) + self._bias_from_omitted_levels(self._matrix @ direction),
            Obstacle.FEW_EVENTS,
        )

    def _bias_from_omitted_levels(self, leverage: Floats) -> float:
        """How far the levels that were left out would move an estimate, if they were fitted as one
        level. That is a bias if the model is wrong for them. The result is at least its noise."""
        sample, omitted = self._sample, self._omitted
        if not omitted.any():
            return 0.0
        events = omitted * sample.along(-1, self._event.sum(axis=1))
        expected = omitted * (self._hazards @ self._exposure.T)
        at_each_point = ~self._kept * np.maximum(sample.totals(expected, self._axes), 1e-9)
        # Their own hazard ratio makes their expected events add up to those that were observed.
        hazard_ratio = max(sample.total(events), 0) / at_each_point.sum()
        centred = leverage - np.sum(at_each_point * leverage) / at_each_point.sum()
        shift = centred * (events - hazard_ratio * expected)
        return max(abs(sample.total(shift)), float(sample.noise_sds(shift).item()))


def log_rank(sample: PseudoSample, group: Floats, axis: int, strata: Collection[int]) -> JointTest:
    """Mantel and Haenszel's test that the levels of one axis have the same hazard in each stratum.

    The variance is the hypergeometric one, which holds under the null, plus that of the noise.
    """
    indicators, axes = Indicators.of(sample), [axis, *strata]
    _, censored, events = (_per_interval(sample, group, axes, each) for each in indicators)
    at_risk = _per_interval(sample, group, axes, indicators.at_risk)
    everyone, pooled_events = (each.sum(axis=axis, keepdims=True) for each in (at_risk, events))
    noise = _noise_per_interval(sample, group, strata, indicators.at_risk)
    if not (used := everyone > CLEAR_OF_NOISE * noise).any():
        return JointTest(1.0, sample.sums.shape[axis] - 1, Obstacle.FEW_PEOPLE)
    ties = np.clip((everyone - pooled_events) / np.maximum(everyone - 1, 1), 0, 1)
    everyone = np.where(used, everyone, np.inf)
    hazards = pooled_events / everyone
    errors = hazards * censored * censoring_error(events, censored, at_risk)

    scores, leverages = [], []
    for level in range(1, sample.sums.shape[axis]):
        member = sample.indicator({axis: level})
        leverage = used * (member - (member * at_risk).sum(axis=axis, keepdims=True) / everyone)
        residuals = leverage @ indicators.event.T - (leverage * hazards) @ indicators.at_risk.T
        observed_less_expected = float(np.sum(leverage * events))
        bias = abs(float(np.sum(leverage * errors)))
        scores.append(Expansion(observed_less_expected, {sample: group * residuals}, bias=bias))
        leverages.append(leverage)
    variances = hazards * at_risk * ties
    covariance = [[np.sum(a * b * variances) for a in leverages] for b in leverages]
    return wald_test(scores, floats(covariance))
