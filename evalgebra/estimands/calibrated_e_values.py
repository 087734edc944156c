"""Estimands that have only fixed-sample limits, and the e-values that are calibrated from those."""

from __future__ import annotations

import functools
import math

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.method_versions import Versioned
from evalgebra.algebra.nodes import node
from evalgebra.algebra.releases import Observed
from evalgebra.errors import IllTyped, InvalidComposition
from evalgebra.estimands.base import Comparable, Estimand, Intervals, OneSide, check_comparable
from evalgebra.estimands.comparison import Comparison
from evalgebra.estimands.mean import MeanOf
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting import calibrator
from evalgebra.stats.betting.strategies import Bets, Wagers
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.effect_measures import LINKS, Measure
from evalgebra.stats.models.comparisons import estimate_comparison


class PToECalibrated(Estimand, Versioned):
    """An estimand whose e-value is its fixed-sample p-value, converted by a p-to-e calibrator."""

    fixed_sample_only = True

    @property
    def estimate_assumptions(self) -> tuple[str, ...]:
        return self.assumptions

    def _rejects(self, observed: Observed, side: OneSide, at: float, level: float) -> bool:
        estimate = self.exact_estimate(observed, 2 * level)
        return estimate.low > at if side == "at_most" else estimate.high < at

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        return Wagers.single(calibrator.log_e(functools.partial(self._rejects, observed, side, at)))

    def unrejected_intervals(self, observed: Observed, level: float) -> Intervals:
        estimate = self.exact_estimate(observed, 2 * calibrator.p_for_log_e(math.log(2 / level)))
        return [(estimate.low, estimate.high)]

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        # A search at each value would be slow, so use the smallest level on a grid that rejects it.
        levels = np.exp(-np.geomspace(0.72, 30, 60)).tolist()
        limits = floats([self.exact_estimate(observed, 2 * p)[1:3] for p in levels])
        values = floats(np.linspace(max(low, self.limits[0]), min(high, self.limits[1]), 121))
        rejected = (values < limits[:, :1]) | (values > limits[:, 1:])
        log_e, least = floats([[calibrator.log_e_of_p(p)] for p in levels]), math.log(0.5)
        return values, np.logaddexp(np.where(rejected, log_e, least).max(axis=0), least) + least


@node
class Compared(Comparison, PToECalibrated):
    """A comparison of two quantities on different people, not both of which are plain means."""

    a: Estimand
    b: Estimand
    measure: Measure

    def __attrs_post_init__(self) -> None:
        for each in (self.a, self.b):
            if not isinstance(each, Comparable):
                raise IllTyped(
                    f"{self.measure}() cannot compare {_checks.described(each)}, which is not a "
                    "mean"
                )
            check_comparable(each, self.measure)
        if not self.a.is_disjoint_from(self.b):
            raise InvalidComposition(
                f"give both a different key of one column; {self.measure}() needs different "
                f"people, but {self.a.description} and {self.b.description} may share some"
            )

    @property
    def assumptions(self) -> tuple[str, ...]:
        of_sides = *self.a.assumptions, *self.b.assumptions
        if not self.a.in_different_cells_from(self.b):
            return of_sides
        return *of_sides, "Both sides take this data's numbers of people in the cells as fixed."

    def version_of_last_change(self, observed: Observed) -> int:
        # Version 2 changed only comparisons with a weighted mean or a ratio of paired means.
        return (
            1 if all(isinstance(each, MeanOf | PToECalibrated) for each in (self.a, self.b)) else 2
        )

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        assert isinstance(self.a, Comparable)
        assert isinstance(self.b, Comparable)
        return estimate_comparison(
            [functools.partial(each.linearised, observed) for each in (self.a, self.b)],
            [self.a.limits, self.b.limits],
            LINKS[self.measure],
            level,
            [functools.partial(each.exact_estimate, observed) for each in (self.a, self.b)],
        )
