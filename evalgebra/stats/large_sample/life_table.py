"""Survival curves from a noisy life table, by the actuarial method.

With K intervals, the last axis of the sample has 2K + 1 *outcomes*. Outcome 2k is censoring in
interval k, outcome 2k + 1 is an event in it, and outcome 2K is survival past the last edge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.delta_method import Approximation, Error, Inference
from evalgebra.stats.large_sample.expansion import (
    CLEAR_OF_NOISE,
    Expansion,
    Obstacle,
    chain_rule,
)
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample


class Indicators(NamedTuple):
    """Matrices of zeros and ones, with a row for each outcome and a column for each interval."""

    entered: Floats
    censored: Floats
    event: Floats

    @classmethod
    def of(cls, sample: PseudoSample) -> Indicators:
        outcome = np.arange(sample.sums.shape[-1])[:, None]
        first = 2 * np.arange(len(outcome) // 2)
        return cls(floats(outcome >= first), floats(outcome == first), floats(outcome == first + 1))

    @property
    def at_risk(self) -> Floats:
        """The actuarial number at risk, in which whoever is censored counts for one half."""
        return self.entered - self.censored / 2

    @property
    def exposure(self) -> Floats:
        """The share of each interval spent at risk. Whoever leaves counts for half of it."""
        return self.entered - (self.censored + self.event) / 2


def timing_error(first: Floats, second: Floats) -> Floats:
    """An allowance for the gap between the mean times of two distributions within each interval,
    as a share of its width. The last axis holds their masses in the intervals.

    The gap is about a twelfth of the change in the log of their ratio from one interval to the
    next. The allowance is about an eighth of the larger change on either side, which also covers a
    hazard that starts at 0 or at infinity. It is at most 1/4, and is 1/4 for a lone interval.
    """
    if first.shape[-1] < 2:
        return np.full(first.shape, 1 / 4)
    before, after = (
        np.abs(a[..., :-1] * b[..., 1:]) for a, b in [(first, second), (second, first)]
    )
    change = np.abs(before - after) / np.maximum(before + after, np.finfo(float).tiny)
    padded = np.concatenate([change[..., :1], change, change[..., -1:]], axis=-1)
    return floats(np.maximum(padded[..., :-1], padded[..., 1:]) / 4)


def censoring_error(events: Floats, censored: Floats, at_risk: Floats) -> Floats:
    """An allowance for the error from counting a censored person as half a person at risk.

    The first term is the error if both hazards are constant in each interval.
    """
    leaving = np.clip((censored + 2 * events) / np.maximum(at_risk, 1), 0, 3)
    return floats(leaving / 12 + timing_error(events, censored))


class SurvivalCurve:
    """The survival curve of the people for whom ``group`` is 1."""

    def __init__(self, sample: PseudoSample, group: Floats, edges: Floats) -> None:
        self._sample, self._group, self._edges = sample, group, edges
        entered, _, event = indicators = Indicators.of(sample)
        counts = sample.totals(group, [sample.sums.ndim - 1]).ravel()
        noise = float(sample.noise_sds(group).item()) / math.sqrt(len(counts))
        self.at_risk = floats(np.append(counts @ entered, counts[-1]))
        """The noisy number of people who reach each edge."""
        exposed = indicators.at_risk
        sizes, size_noise = counts @ exposed, noise * np.linalg.norm(exposed, axis=0)
        known = int(np.append(sizes > CLEAR_OF_NOISE * size_noise, False).argmin())
        sizes, exposed = sizes[:known], exposed[:, :known]
        _, censored, events = (counts @ each[:, :known] for each in indicators)
        hazards = events / sizes
        self._relative_noise = np.maximum.accumulate(np.append(0, size_noise[:known] / sizes))
        self.survival = floats(np.append(1, np.cumprod(1 - hazards)))
        """Survival at each edge, until an interval has too few people at risk."""
        errors = np.abs(hazards * censored / sizes) * censoring_error(events, censored, sizes)
        self._influence, self._bias = [np.zeros(len(counts))], [0.0]
        for k, hazard in enumerate(hazards):
            of_hazard = (event[:, k] - hazard * exposed[:, k]) / sizes[k]
            self._influence.append(self._influence[k] * (1 - hazard) - self.survival[k] * of_hazard)
            self._bias.append(abs(self._bias[k] * (1 - hazard)) + abs(self.survival[k] * errors[k]))
        self._midpoint_error = timing_error(np.diff(self.survival), np.diff(edges[: known + 1]))
        """How far the mean time of each interval's events may be from its middle."""

    def at(self, edge: int) -> Expansion:
        """Survival at the edge with this position, for use in a comparison."""
        return _with_continuity_correction(self._at(edge))

    def band(self, edge: int, level: float) -> Approximation:
        """The interval for survival at an edge. Its scale allows for a small number of events."""
        return Inference(self._at(edge), "log-log", (0, 1)).approximation(level)

    def _at(self, edge: int) -> Expansion:
        size = float(self.at_risk[0])
        if edge >= len(self.survival):
            return Expansion.impossible(Obstacle.NOBODY_AT_RISK, size)
        return Expansion(
            float(self.survival[edge]),
            {self._sample: self._group * self._sample.along(-1, self._influence[edge])},
            size,
            float(self._relative_noise[edge]),
            float(self._bias[edge]),
            Obstacle.NOBODY_AT_RISK,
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
        area = attrs.evolve(area, size=float(self.at_risk[0]), bias=area.bias + curvature)
        return _with_continuity_correction(area)

    def median(self) -> Expansion:
        """The time at which survival is one half. Its slope there is taken across a 95% band."""
        time, size = self._time_at(0.5), float(self.at_risk[0])
        if math.isinf(time):
            return Expansion.impossible(Obstacle.NO_MEDIAN, size)
        after = max(int(np.searchsorted(self._edges, time)), 1)
        width = float(self._edges[after] - self._edges[after - 1])
        share = (time - self._edges[after - 1]) / width
        survival = chain_rule(0.5, [(1 - share, self._at(after - 1)), (share, self._at(after))])
        margin = min(Error.of(survival).margin(2), 0.5)
        spread = max(self._time_at(0.5 - margin) - time, time - self._time_at(0.5 + margin))
        if not 0 < margin < 0.5 or math.isinf(spread):
            return attrs.evolve(Expansion.impossible(Obstacle.NO_MEDIAN, size), value=time)
        spread = (self._time_at(0.5 - margin) - self._time_at(0.5 + margin)) / 2
        estimate = chain_rule(time, [(spread / margin, survival)])
        # This is the error of linear interpolation, if the density is linear in the interval.
        curvature = float(6 * width * share * (1 - share) * self._midpoint_error[after - 1])
        return attrs.evolve(estimate, size=size, bias=estimate.bias + curvature)

    def median_approximation(self, level: float) -> Approximation:
        """Brookmeyer and Crowley's interval: the times at which the band contains one half."""
        bands = [self.band(edge, level) for edge in range(1, len(self.survival))]
        lower, upper = floats([(1, 1), *((each.low, each.high) for each in bands)]).T
        median = self.median()
        low = min(_crossing(self._edges, lower, 0.5), float(self._edges[len(lower) - 1]))
        high = _crossing(self._edges, upper, 0.5)
        value = self._time_at(0.5)
        if math.isfinite(value):
            allowance = Error.of(median).critical_value(level) * median.bias
            low = max(value - math.hypot(value - low, allowance), self._edges[0])
            high = value + math.hypot(high - value, allowance)
        return Approximation(
            value if math.isfinite(value) else math.nan,
            float(low),
            high,
            median.size,
            Error.of(median).standard_error if median.influence else math.inf,
            math.nan,
            Obstacle.NO_MEDIAN if math.isinf(high) else None,
        )

    @property
    def monotone(self) -> Floats:
        """The nearest curve to `survival` that never rises, and stays within [0, 1]."""
        from scipy.optimize import isotonic_regression

        fitted = isotonic_regression(self.survival[1:], increasing=False).x
        return floats(np.append(1, np.clip(fitted, 0, 1)))

    def _time_at(self, survival: float) -> float:
        return _crossing(self._edges, self.monotone, survival)


def _with_continuity_correction(estimate: Expansion) -> Expansion:
    """Allow for one more person, since a few events understate their own variance."""
    largest = max((float(np.abs(each).max()) for each in estimate.influence.values()), default=0)
    return attrs.evolve(estimate, bias=math.hypot(estimate.bias, largest))


def _crossing(edges: Floats, curve: Floats, height: float) -> float:
    """The first time at which a piecewise linear curve falls to a height, or infinity."""
    below = np.flatnonzero(curve <= height)
    if not len(below) or below[0] == 0:
        return float(edges[0]) if len(below) else math.inf
    after = below[0]
    return float(np.interp(height, curve[[after, after - 1]], edges[[after, after - 1]]))
