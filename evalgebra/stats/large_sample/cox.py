"""The Cox model and the log-rank test on a noisy life table, whose layout `life_table` gives.

Whoever leaves in an interval, by an event or by censoring, is exposed for half of it.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.delta_method import JointTest, wald_test
from evalgebra.stats.large_sample.expansion import CLEAR_OF_NOISE, Expansion, Obstacle
from evalgebra.stats.large_sample.fitting import Basis, Design, FitFailed, newton
from evalgebra.stats.large_sample.life_table import Indicators
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample


def _per_interval(
    sample: PseudoSample, group: Floats, axes: Collection[int], indicator: Floats
) -> Floats:
    """Totals at each point of some axes, with intervals in place of outcomes on the last axis."""
    return floats(sample.totals(group, [*axes, sample.sums.ndim - 1]) @ indicator)


def _exposure_noise(sample: PseudoSample, group: Floats, axes: Collection[int]) -> Floats:
    exposure = Indicators.of(sample).exposure
    each_outcome = sample.noise_sds(group, axes) / math.sqrt(len(exposure))
    return floats(each_outcome * np.linalg.norm(exposure, axis=0))


def _overstated_exposure(
    sample: PseudoSample, group: Floats, axes: Collection[int], by: Collection[int]
) -> Floats:
    """How much less the exposure at each point of ``axes`` would be, if hazards were constant in
    each interval. Those who leave would then stay for less than half of it, by about a twelfth of
    the share who leave. That share is taken within the levels of ``by``."""
    entered, censored, event = Indicators.of(sample)
    leaving = _per_interval(sample, group, by, censored + event)
    share = np.clip(leaving / np.maximum(_per_interval(sample, group, by, entered), 1), 0, 1)
    return floats(_per_interval(sample, group, axes, censored + event) * share / 12)


class CoxFit:
    """The partial likelihood's maximum, with sandwich errors. It raises `FitFailed` if no
    coefficient can be estimated."""

    def __init__(self, sample: PseudoSample, group: Floats, design: Design) -> None:
        indicators = Indicators.of(sample)
        any_event = group * sample.along(-1, indicators.event.sum(axis=1))
        needed = {Obstacle.FEW_PEOPLE: [group], Obstacle.FEW_EVENTS: [any_event]}
        kept, self._left_out = design.screened(sample, needed)
        if not kept.any():
            raise FitFailed(self._left_out or Obstacle.FEW_PEOPLE)
        self._sample, self._group = sample, group * kept
        # The baseline hazard absorbs a constant, so the design is centred.
        centred = design.matrix - design.matrix[kept].mean(axis=0)
        self._basis = Basis.of(centred[kept])
        self._matrix = centred @ self._basis.to_coefficients
        rows = self._matrix[kept]
        if not rows.size:
            raise FitFailed(self._left_out or Obstacle.SINGULAR)

        # An interval in which hardly anyone is at risk would add nothing but noise.
        exposed = _per_interval(sample, self._group, [], indicators.exposure)
        used = (exposed > 2 * CLEAR_OF_NOISE * _exposure_noise(sample, self._group, [])).ravel()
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
        self._hazards = np.exp(np.where(kept, self._matrix @ self._coordinates, 0)) * hazards
        factors = {axis for axes in design.factors for axis in axes}
        overstated = _overstated_exposure(sample, self._group, design.axes, factors)
        self._overstated_events = overstated[..., used] * self._hazards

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
        return Expansion(
            float(weights @ self._coordinates),
            {sample: self._group * score_residuals},
            size,
            sample.relative_noise(self._group * (leverage**2 @ self._event.T)),
            abs(float(np.sum(leverage * self._overstated_events))),
            Obstacle.FEW_EVENTS,
        )


def log_rank(sample: PseudoSample, group: Floats, axis: int, strata: Collection[int]) -> JointTest:
    """The score test that the levels of one axis have the same hazard within each stratum."""
    indicators, axes = Indicators.of(sample), [axis, *strata]
    exposures = _per_interval(sample, group, axes, indicators.exposure)
    events = _per_interval(sample, group, axes, indicators.event)
    everyone = exposures.sum(axis=axis, keepdims=True)
    used = everyone > CLEAR_OF_NOISE * _exposure_noise(sample, group, strata)
    if not used.any():
        return JointTest(1.0, sample.sums.shape[axis] - 1, Obstacle.FEW_PEOPLE)
    everyone = np.where(used, everyone, np.inf)
    pooled_events = used * events.sum(axis=axis, keepdims=True)
    hazards, overstated = pooled_events / everyone, _overstated_exposure(sample, group, axes, axes)

    scores, leverages = [], []
    for level in range(1, sample.sums.shape[axis]):
        member = sample.indicator({axis: level})
        leverage = used * (member - (member * exposures).sum(axis=axis, keepdims=True) / everyone)
        residuals = leverage @ indicators.event.T - (leverage * hazards) @ indicators.exposure.T
        observed_less_expected = float(np.sum(leverage * events))
        bias = abs(float(np.sum(leverage * hazards * overstated)))
        scores.append(Expansion(observed_less_expected, {sample: group * residuals}, bias=bias))
        leverages.append(leverage)
    covariance = [[np.sum(a * b * hazards * exposures) for a in leverages] for b in leverages]
    return wald_test(scores, floats(covariance))
