"""Actuarial survival curves, the Cox model and the log-rank test, from a noisy life table.

The sample is a grid of noisy counts. With K intervals, its last axis has 2K + 1 *outcomes*: 2k is
censoring in interval k, 2k + 1 is an event in it, and 2K is survival past the last edge. An
`Expansion` is an estimate with its influence function and an *allowance*: the estimated size of its
bias, which widens its interval. See "Survival" in ``docs/method-large-sample.md``.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.delta_method import (
    MIN_SIGNAL_TO_NOISE,
    Approximation,
    Caution,
    ErrorVariances,
    Expansion,
    Inference,
    JointTest,
    chain_rule,
    wald_test,
)
from evalgebra.stats.large_sample.fitting import (
    LOG_SCALE_INFLATION,
    Basis,
    Design,
    FitFailed,
    newton,
)
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample


class _LifeTable:
    """The life table of the people for whom ``group`` is 1.

    Its *indicators* are matrices that say how much each outcome (a row) counts in each interval.
    """

    def __init__(self, sample: PseudoSample, group: Floats) -> None:
        self._sample, self._group = sample, group
        outcome = np.arange(sample.sums.shape[-1])[:, None]
        first = 2 * np.arange(len(outcome) // 2)
        self.entered = floats(outcome >= first)
        self.censored, self.event = floats(outcome == first), floats(outcome == first + 1)
        self.at_risk = self.entered - self.censored / 2
        """The actuarial number at risk, in which whoever is censored counts for one half."""
        self.exposure = self.entered - (self.censored + self.event) / 2
        """The fraction of each interval spent at risk. Whoever leaves counts for half of it."""

    def totals(self, indicator: Floats, by: Collection[int] = ()) -> Floats:
        """Totals at each point of some axes, with intervals in place of outcomes on the last."""
        outcome_axis = self._sample.sums.ndim - 1
        return floats(self._sample.totals(self._group, [*by, outcome_axis]) @ indicator)

    def noise_sds(self, indicator: Floats, by: Collection[int] = ()) -> Floats:
        """The standard deviation of the noise in each of the `totals`."""
        each_outcome = self._sample.noise_sds(self._group, by) / math.sqrt(len(indicator))
        return floats(each_outcome * np.linalg.norm(indicator, axis=0))

    def exposure_errors(self, design: Design, fitted_hazards: Floats) -> Floats:
        """Three allowances for the error in the exposure, at each point of a Cox model's design.

        If hazards are constant, those who leave stay for less than half of the interval, by about a
        twelfth of the rate of leaving; an eighth is allowed, which covers wide intervals too. If
        not, censoring may come earlier or later than the events do. And if hazards are not
        proportional, the events may come earlier or later than the model expects. All three are
        measured within the levels of the categorical terms.
        """
        level_axes = {axis for factor in design.categorical_axes_by_term for axis in factor}
        censored, events, exposure = (
            self.totals(each, level_axes) for each in (self.censored, self.event, self.exposure)
        )
        point_censored, point_events, point_exposure = (
            self.totals(each, design.axes) for each in (self.censored, self.event, self.exposure)
        )
        continuous = tuple(set(design.axes) - level_axes)
        expected = np.sum(point_exposure * fitted_hazards, axis=continuous, keepdims=True)
        # Within a level, a continuous term makes some people's events more frequent than others'.
        relative_risks = fitted_hazards * exposure / np.where(expected == 0, 1, expected)
        rate = np.clip((censored + events * relative_risks) / np.maximum(exposure, 1), 0, 2)
        return floats(
            [
                (point_censored + point_events) * rate / 8,
                point_censored * _timing_gap(events, censored),
                point_events * _timing_gap(events, expected),
            ]
        )


def _timing_gap(first: Floats, second: Floats) -> Floats:
    """An allowance for how much later one distribution's mean time is than another's within each
    interval, as a fraction of its width. The last axis holds their frequencies by interval.

    The gap is about a twelfth of the change in the log of their ratio from one interval to the
    next. The allowance is about an eighth of the larger change on either side, which also covers a
    hazard that starts at 0 or at infinity. It is within ±1/4, and is 1/4 for a lone interval.
    """
    if first.shape[-1] < 2:
        return np.full(first.shape, 1 / 4)
    earlier, later = (
        np.abs(a[..., :-1] * b[..., 1:]) for a, b in [(first, second), (second, first)]
    )
    change = (later - earlier) / np.maximum(earlier + later, np.finfo(float).tiny)
    padded = np.concatenate([change[..., :1], change, change[..., -1:]], axis=-1)
    before, after = padded[..., :-1], padded[..., 1:]
    return floats(np.where(np.abs(before) > np.abs(after), before, after) / 4)


def _censoring_errors(events: Floats, censored: Floats, at_risk: Floats) -> Floats:
    """Two allowances for the error from counting a censored person as half a person at risk.

    The first is the error if both hazards are constant in each interval. The second has a sign, so
    that it adds up over two groups if one is censored early in an interval, and the other late.
    """
    leaving = np.clip((censored + 2 * events) / np.maximum(at_risk, 1), 0, 3)
    return floats([leaving / 12, _timing_gap(events, censored)])


class SurvivalCurve:
    """The survival curve of the people for whom ``group`` is 1."""

    def __init__(self, sample: PseudoSample, group: Floats, edges: Floats) -> None:
        self._sample, self._group, self._edges = sample, group, edges
        table = _LifeTable(sample, group)
        counts = sample.totals(group, [sample.sums.ndim - 1]).ravel()
        self.at_risk = floats(np.append(counts @ table.entered, counts[-1]))
        """The noisy number of people who reach each edge."""
        self._size = float(self.at_risk[0])
        sizes, size_noise = counts @ table.at_risk, table.noise_sds(table.at_risk).ravel()
        usable = int(np.append(sizes > MIN_SIGNAL_TO_NOISE * size_noise, False).argmin())
        sizes = sizes[:usable]
        censored, events = (counts @ table.censored[:, :usable], counts @ table.event[:, :usable])
        hazards = events / sizes
        self._relative_noise = np.maximum.accumulate(np.append(0, size_noise[:usable] / sizes))
        self.survival = floats(np.append(1, np.cumprod(1 - hazards)))
        """Survival at each edge, until an interval has too few people at risk."""
        per_censored = np.abs(_censoring_errors(events, censored, sizes)).sum(axis=0)
        errors = np.abs(hazards * censored / sizes) * per_censored
        self._influence, self._bias = [np.zeros(len(counts))], [0.0]
        for k, hazard in enumerate(hazards):
            of_hazard = (table.event[:, k] - hazard * table.at_risk[:, k]) / sizes[k]
            self._influence.append(self._influence[k] * (1 - hazard) - self.survival[k] * of_hazard)
            self._bias.append(abs(self._bias[k] * (1 - hazard)) + abs(self.survival[k] * errors[k]))
        widths = np.diff(edges[: usable + 1])
        self._midpoint_error = np.abs(_timing_gap(np.diff(self.survival), widths))
        """How far the mean time of each interval's events may be from its middle."""

    def at(self, edge: int) -> Expansion:
        """Survival at the edge with this position, for use in a comparison."""
        return _with_continuity_correction(self._at(edge))

    def band(self, edge: int, level: float) -> Approximation:
        """The interval for survival at an edge. Its scale allows for a small number of events."""
        return Inference(self._at(edge), "log-log", (0, 1)).approximation(level)

    def _at(self, edge: int) -> Expansion:
        if edge >= len(self.survival):
            return Expansion.unbounded(Caution.NOBODY_AT_RISK, self._size)
        return Expansion(
            float(self.survival[edge]),
            {self._sample: self._group * self._sample.along(-1, self._influence[edge])},
            self._size,
            float(self._relative_noise[edge]),
            float(self._bias[edge]),
            Caution.NOBODY_AT_RISK,
        )

    def restricted_mean(self, edge: int) -> Expansion:
        """The area under the curve up to an edge, by the trapezoidal rule."""
        if edge >= len(self.survival):
            return self._at(edge)
        widths, survival = np.diff(self._edges[: edge + 1]), self.survival[: edge + 1]
        weights = np.convolve(widths, [0.5, 0.5])
        area = chain_rule(
            float(weights @ survival), zip(weights, map(self._at, range(edge + 1)), strict=True)
        )
        curvature = float(widths * np.abs(np.diff(survival)) @ self._midpoint_error[:edge])
        area = attrs.evolve(area, size=self._size, bias=area.bias + curvature)
        return _with_continuity_correction(area)

    def median(self) -> Expansion:
        """The time at which survival is one half. Its slope there is taken across a 95% band."""
        time = self._time_at(0.5)
        if math.isinf(time):
            return Expansion.unbounded(Caution.NO_MEDIAN, self._size)
        after = max(int(np.searchsorted(self._edges, time)), 1)
        width = float(self._edges[after] - self._edges[after - 1])
        weight = (time - self._edges[after - 1]) / width
        survival = chain_rule(0.5, [(1 - weight, self._at(after - 1)), (weight, self._at(after))])
        half_width = min(ErrorVariances.of(survival).margin_of_error(z=2), 0.5)
        earliest, latest = (self._time_at(0.5 + half_width), self._time_at(0.5 - half_width))
        if not 0 < half_width < 0.5 or math.isinf(latest):
            return attrs.evolve(Expansion.unbounded(Caution.NO_MEDIAN, self._size), value=time)
        estimate = chain_rule(time, [((latest - earliest) / 2 / half_width, survival)])
        # This is the error of linear interpolation, if the density is linear in the interval.
        curvature = float(6 * width * weight * (1 - weight) * self._midpoint_error[after - 1])
        return attrs.evolve(estimate, size=self._size, bias=estimate.bias + curvature)

    def median_approximation(self, level: float) -> Approximation:
        """Brookmeyer and Crowley's interval: the times at which the band contains one half."""
        bands = [self.band(edge, level) for edge in range(1, len(self.survival))]
        lower, upper = floats([(1, 1), *((each.low, each.high) for each in bands)]).T
        median = self.median()
        low = min(_first_crossing(self._edges, lower, 0.5), float(self._edges[len(lower) - 1]))
        high = _first_crossing(self._edges, upper, 0.5)
        value = self._time_at(0.5)
        if math.isfinite(value):
            allowance = ErrorVariances.of(median).critical_value(level) * median.bias
            low = max(value - math.hypot(value - low, allowance), self._edges[0])
            high = value + math.hypot(high - value, allowance)
        return Approximation(
            value if math.isfinite(value) else math.nan,
            float(low),
            high,
            median.size,
            ErrorVariances.of(median).standard_error if median.influence else math.inf,
            math.nan,
            Caution.NO_MEDIAN if math.isinf(high) else None,
        )

    @property
    def monotone(self) -> Floats:
        """The nearest curve to `survival` that never rises, and stays within [0, 1]."""
        from scipy.optimize import isotonic_regression

        fitted = isotonic_regression(self.survival[1:], increasing=False).x
        return floats(np.append(1, np.clip(fitted, 0, 1)))

    def _time_at(self, survival: float) -> float:
        return _first_crossing(self._edges, self.monotone, survival)


def _with_continuity_correction(estimate: Expansion) -> Expansion:
    """Allow for one more person, since a few events understate their own variance."""
    return attrs.evolve(estimate, bias=math.hypot(estimate.bias, estimate.largest_influence))


def _first_crossing(edges: Floats, curve: Floats, height: float) -> float:
    """The first time at which a piecewise linear curve falls to a height, or infinity."""
    below = np.flatnonzero(curve <= height)
    if not len(below) or below[0] == 0:
        return float(edges[0]) if len(below) else math.inf
    after = below[0]
    return float(np.interp(height, curve[[after, after - 1]], edges[[after, after - 1]]))


class CoxFit:
    """The maximum partial likelihood estimate, with sandwich standard errors.

    Whoever leaves in an interval, by an event or by censoring, is exposed for half of it, which is
    close to Efron's rule for ties. `FitFailed` is raised if no coefficient can be estimated.
    """

    def __init__(self, sample: PseudoSample, group: Floats, design: Design) -> None:
        any_event = group * sample.along(-1, _LifeTable(sample, group).event.sum(axis=1))
        kept, self._caution_if_unidentified = design.usable_points(sample, group, [any_event])
        self._sample, self._group, self._omitted = sample, group * kept, group * ~kept
        self._kept, self._axes = kept, design.axes
        # The baseline hazard absorbs a constant, so centre the design. Then orthonormalise it.
        centred = design.matrix - design.matrix[kept].mean(axis=0)
        self._basis = Basis.of(centred[kept])
        self._matrix = centred @ self._basis.to_coefficients
        rows = self._matrix[kept]
        if not rows.size:
            raise FitFailed(self._caution_if_unidentified)

        # An interval in which hardly anyone is at risk would add nothing but noise.
        table = _LifeTable(sample, self._group)
        exposed, noise = table.totals(table.exposure), table.noise_sds(table.exposure)
        used = (exposed > 2 * MIN_SIGNAL_TO_NOISE * noise).ravel()
        if not used.any():
            raise FitFailed(Caution.FEW_PEOPLE)
        self._exposure, self._event = table.exposure[:, used], table.event[:, used]
        exposures, events = (
            table.totals(each, design.axes)[kept[..., 0]] for each in (self._exposure, self._event)
        )

        def baseline(coordinates: Floats) -> tuple[Floats, Floats, Floats]:
            """Each row's relative risk, and each interval's hazard and mean covariates."""
            risks = np.exp(rows @ coordinates)
            if not ((totals := risks @ exposures) > 0).all():
                raise FitFailed(Caution.SINGULAR)
            return risks, events.sum(axis=0) / totals, (rows.T * risks) @ exposures / totals

        def derivatives(coordinates: Floats) -> tuple[Floats, Floats]:
            risks, hazards, means = baseline(coordinates)
            score = rows.T @ events.sum(axis=1) - means @ events.sum(axis=0)
            second_moments = (rows.T * (risks * (exposures @ hazards))) @ rows
            return score, second_moments - (means * events.sum(axis=0)) @ means.T

        self._coordinates, self._inverse_info = newton(
            derivatives, rows, np.zeros(rows.shape[1]), largest_step=4.0
        )
        _, hazards, self._means = baseline(self._coordinates)
        self._hazards = np.exp(np.clip(self._matrix @ self._coordinates, -300, 300)) * hazards
        in_every_interval = self._hazards @ np.eye(len(used))[used]
        errors = table.exposure_errors(design, in_every_interval)
        self._errors_in_expected_events = errors[..., used] * self._hazards

    def contrast(self, weights: Floats) -> Expansion:
        """A linear combination of the log hazard ratios."""
        sample, size = self._sample, self._sample.total(self._group)
        if not self._basis.identifies(weights):
            return Expansion.unbounded(self._caution_if_unidentified, size)
        weights = weights @ self._basis.to_coefficients
        direction = self._inverse_info @ weights
        # Each point's covariates less their mean over those at risk, in that direction.
        multiplier = self._matrix @ direction - direction @ self._means
        residuals = multiplier @ self._event.T - (multiplier * self._hazards) @ self._exposure.T
        information = self._group * (multiplier**2 @ self._event.T)
        bias = math.hypot(*(np.sum(multiplier * each) for each in self._errors_in_expected_events))
        return Expansion(
            float(weights @ self._coordinates),
            {sample: self._group * residuals},
            size,
            LOG_SCALE_INFLATION * sample.relative_noise(information),
            bias + self._bias_from_omitted_levels(self._matrix @ direction),
            Caution.FEW_EVENTS,
        )

    def _bias_from_omitted_levels(self, multiplier: Floats) -> float:
        """How far the levels dropped for too few people or events would move an estimate, if fitted
        as one level. This is a bias if the model is wrong for them. It is at least its noise's
        SD."""
        sample, omitted = self._sample, self._omitted
        if not omitted.any():
            return 0.0
        events = omitted * sample.along(-1, self._event.sum(axis=1))
        expected = omitted * (self._hazards @ self._exposure.T)
        at_each_point = ~self._kept * np.maximum(sample.totals(expected, self._axes), 1e-9)
        # Their own hazard ratio makes their expected events add up to those that were observed.
        hazard_ratio = max(sample.total(events), 0) / at_each_point.sum()
        centred = multiplier - np.sum(at_each_point * multiplier) / at_each_point.sum()
        shift = centred * (events - hazard_ratio * expected)
        return max(abs(sample.total(shift)), sample.noise_sd(shift))


def log_rank(sample: PseudoSample, group: Floats, axis: int, strata: Collection[int]) -> JointTest:
    """Mantel and Haenszel's test that the levels of one axis have the same hazard in each stratum.

    The variance is the hypergeometric one, which holds under the null, plus that of the noise.
    """
    table = _LifeTable(sample, group)
    censored, events, at_risk = (
        table.totals(each, [axis, *strata]) for each in (table.censored, table.event, table.at_risk)
    )
    pooled_at_risk = at_risk.sum(axis=axis, keepdims=True)
    pooled_events = events.sum(axis=axis, keepdims=True)
    noise = table.noise_sds(table.at_risk, strata)
    if not (used := pooled_at_risk > MIN_SIGNAL_TO_NOISE * noise).any():
        return JointTest(1.0, sample.sums.shape[axis] - 1, Caution.FEW_PEOPLE)
    ties = np.clip((pooled_at_risk - pooled_events) / np.maximum(pooled_at_risk - 1, 1), 0, 1)
    pooled_at_risk = np.where(used, pooled_at_risk, np.inf)
    hazards = pooled_events / pooled_at_risk
    errors = hazards * censored * _censoring_errors(events, censored, at_risk)

    scores, centred_members = [], []
    for level in range(1, sample.sums.shape[axis]):
        member = sample.indicator({axis: level})
        at_risk_fraction = (member * at_risk).sum(axis=axis, keepdims=True) / pooled_at_risk
        centred = used * (member - at_risk_fraction)
        residuals = centred @ table.event.T - (centred * hazards) @ table.at_risk.T
        observed_less_expected = float(np.sum(centred * events))
        bias = sum(abs(float(np.sum(centred * each))) for each in errors)
        scores.append(Expansion(observed_less_expected, {sample: group * residuals}, bias=bias))
        centred_members.append(centred)
    variances = hazards * at_risk * ties
    covariance = [[np.sum(a * b * variances) for a in centred_members] for b in centred_members]
    return wald_test(scores, floats(covariance))
