"""The difference, ratio or odds ratio of two arms' means. All three read the same two tallies."""

from __future__ import annotations

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import LogE
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Side
from evalgebra.algebra.releases import Blocks, Observed, ObservedValue
from evalgebra.algebra.validity import Declaration
from evalgebra.data.columns import ColumnWithBounds
from evalgebra.data.requested_sums import Moments, Request, Tallies, relative_rounding_error
from evalgebra.data.slice_wording import describe_slice
from evalgebra.errors import InvalidComposition
from evalgebra.estimands.base import (
    Intervals,
    OneSide,
    RawTest,
    Reading,
    check_comparable,
    log_mean_exp,
    sides_of,
)
from evalgebra.estimands.comparison import Comparison
from evalgebra.estimands.mean import TEST_LEVEL, MeanOf, Sums
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.strategies import Bets, FixedGridBets, Wagers
from evalgebra.stats.betting.two_means import TwoMeanEvidence
from evalgebra.stats.betting.two_means_with_fixed_bets import log_e_with_fixed_bets, max_log_payoff
from evalgebra.stats.concentration.mean_intervals import ExactEstimate, estimate_effect
from evalgebra.stats.effect_measures import LINKS, Frontier, Link, Measure


@attrs.frozen(eq=False, repr=False, slots=False)
class TwoArms(Comparison):
    """A comparison of the means of one column in two groups that share no people."""

    a: MeanOf
    b: MeanOf
    allocation: float | None = None
    """The declared probability that a person who is counted is in arm ``a``."""

    def __attrs_post_init__(self) -> None:
        check_comparable(self.a, self.measure)
        check_comparable(self.b, self.measure)
        if not self.a.is_disjoint_from(self.b):
            raise InvalidComposition(
                f"take the arms of {self.measure}() from one partition(), or as cells with "
                "different keys of one column. For two columns of the same people, use mean() on "
                "their difference, or ratio(mean(a), mean(b)).private(cost). Here "
                f"{self.a.description} and {self.b.description} may share people"
            )
        if self.a.limits != self.b.limits:
            raise ValueError(
                f"the arms of {self.measure}() need the same bounds, not {list(self.a.limits)} "
                f"and {list(self.b.limits)}"
            )
        if self.allocation is not None:
            if self.measure == "odds_ratio":
                raise ValueError("an odds ratio takes no allocation, since its null is not linear")
            _checks.probability(self.allocation, "allocation")

    @property
    def link(self) -> Link:
        return LINKS[self.measure](*self.a.limits)

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self.allocation is None:
            return ()
        keys = self.a.description.conditions_not_in(self.b.description)
        first = keys or describe_slice(self.a.column.dataset)
        return (
            Declaration(
                f"the allocation puts each person who is counted in either arm in the first "
                f"({first}) with probability {self.allocation:g}, independently and in every "
                "batch. A monitor relies on this, and dropout that differs between the arms "
                "breaks it."
            ),
        )

    @property
    def limits(self) -> tuple[float, float]:
        return self.link.limits

    def raw_e_value(self, side: Side, at: float, bets: Bets | None) -> LogE:
        """The raw e-value. It reads whole slices, so a comparison of cells has none."""
        if not (isinstance(self.a.source, Sums) and isinstance(self.b.source, Sums)):
            return super().raw_e_value(side, at, bets)
        return RAW_TESTS[self.measure](self.a.column, self.b.column, side, at, bets)

    def oriented(self, side: OneSide, at: float) -> tuple[MeanOf, MeanOf, Frontier]:
        """The arms, ordered so that the null is first mean ≤ f(second mean), and the curve f."""
        if side == "at_most":
            return self.a, self.b, self.link.frontier(at)
        return self.b, self.a, self.link.frontier(self.link.swapped(at))

    def probability_of(self, arm: MeanOf) -> float | None:
        if self.allocation is None:
            return None
        return self.allocation if arm == self.a else 1 - self.allocation

    def _evidence(
        self, first: MeanOf, second: MeanOf, observed: Observed, bets: Bets | None, level: float
    ) -> TwoMeanEvidence:
        sizes = [self.probability_of(arm) or arm.expected_size for arm in (first, second)]
        ratio = sizes[0] / sizes[1] if sizes[0] and sizes[1] else 1.0
        strategies = first.strategy(bets, level), second.strategy(bets, level)
        return TwoMeanEvidence(first.tally(observed), second.tally(observed), strategies, ratio)

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        first, second, null = self.oriented(side, at)
        return self._evidence(first, second, observed, bets, TEST_LEVEL).wagers(null)

    def log_e(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> float:
        first, second, null = self.oriented(side, at)
        return self._evidence(first, second, observed, bets, TEST_LEVEL).log_e(null)

    def unrejected_intervals(self, observed: Observed, level: float) -> Intervals:
        below, above = (
            self._evidence(*arms, observed, None, level).lower_bound(self.link, math.log(2 / level))
            for arms in ((self.a, self.b), (self.b, self.a))
        )
        return [(below, self.link.swapped(above))]

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        return estimate_effect(
            self.a.fixed_sample_tally(observed),
            self.b.fixed_sample_tally(observed),
            self.link,
            level,
        )

    @property
    def estimate_assumptions(self) -> tuple[str, ...]:
        return *self.a.estimate_assumptions, *self.b.estimate_assumptions

    def __repr__(self) -> str:
        allocation = "" if self.allocation is None else f", allocation={self.allocation}"
        return f"{self.measure}({self.a!r}, {self.b!r}{allocation})"


@attrs.frozen(eq=False, repr=False, slots=False)
class ArmsBet(RawTest):
    """The raw e-value for one null. Its bets do not depend on either arm's unknown mean."""

    a: ColumnWithBounds
    b: ColumnWithBounds
    side: Side
    threshold: float
    bets: Bets | None = None

    measure: ClassVar[Measure]

    @property
    def estimand(self) -> TwoArms:
        return TWO_ARMS[self.measure](MeanOf(Sums(self.a)), MeanOf(Sums(self.b)))

    @functools.cached_property
    def leaf(self) -> Reading:
        return Reading(self.estimand, self.side, self.threshold, self.bets)

    @property
    def _bets(self) -> Floats:
        if self.bets is None:
            return FixedGridBets(scale=0.5).at(floats(1)).bets
        return floats(np.linspace(0, self.bets.c, self.bets.points)) / (1 + self._rounding_error)

    @property
    def _rounding_error(self) -> float:
        return max(relative_rounding_error(self.a), relative_rounding_error(self.b))

    @property
    def requests(self) -> tuple[Request, ...]:
        return Moments(self.a), Moments(self.b)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (max_log_payoff(float(self._bets.max()), self._rounding_error),)

    @property
    def suggested_tally_call(self) -> str:
        return repr(self.estimand)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        sums = Sums(self.a), Sums(self.b)
        exact: Observed = {each: ObservedValue(each.compute(tallies, blocks)) for each in sums}
        nulls = [self.estimand.oriented(side, self.threshold) for side in sides_of(self.side)]
        log_e = [
            log_e_with_fixed_bets(a.tally(exact), b.tally(exact), null, self._bets)
            for a, b, null in nulls
        ]
        return floats([log_mean_exp(log_e)])


# A ledger identifies a node by its class, so each measure needs its own subclasses.


@node
class DifferenceOf(TwoArms):
    measure = "difference"


@node
class RatioOfArms(TwoArms):
    measure = "ratio"


@node
class OddsRatioOfArms(TwoArms):
    measure = "odds_ratio"


@node
class DifferenceBet(ArmsBet):
    measure = "difference"


@node
class RatioOfArmsBet(ArmsBet):
    measure = "ratio"


@node
class OddsRatioOfArmsBet(ArmsBet):
    measure = "odds_ratio"


TWO_ARMS = {kind.measure: kind for kind in (DifferenceOf, RatioOfArms, OddsRatioOfArms)}
RAW_TESTS = {kind.measure: kind for kind in (DifferenceBet, RatioOfArmsBet, OddsRatioOfArmsBet)}
