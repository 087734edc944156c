"""The difference of two means on disjoint people: an A/B test at the cost of one arm."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, overload

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.families.base import (
    Family,
    PrivateFamily,
    family_question,
    parameter_of,
    written_test,
)
from evalgebra.algebra.families.estimand import Estimand, OneSide, Pieces, sides_of, spell
from evalgebra.algebra.families.mean import TEST_LEVEL, Mean, MeanOf, Sums
from evalgebra.algebra.forms import LIST, Form, Misuse, Reference, writes
from evalgebra.algebra.nodes import node
from evalgebra.algebra.nulls import Claim, Side
from evalgebra.algebra.releases import Blocks, Observed, Seen, Source
from evalgebra.algebra.terms import LogE
from evalgebra.data.columns import Scaled
from evalgebra.data.dataset import region_of, short
from evalgebra.data.requests import Moments, Request, Tallies, rounding
from evalgebra.errors import IllTyped, InvalidComposition
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.bets import Bets, Paired, Wagers
from evalgebra.stats.difference import Contrast, largest_payoff, on_fixed_cells


@overload
def difference(mean_a: Mean, mean_b: Mean) -> Family: ...
@overload
def difference(mean_a: PrivateFamily, mean_b: PrivateFamily) -> PrivateFamily: ...
def difference(
    mean_a: Mean | PrivateFamily, mean_b: Mean | PrivateFamily
) -> Family | PrivateFamily:
    """E-values for the first mean minus the second, whatever the baseline.

    The arms must hold provably different people and have the same bounds. ``.private(cost)``
    releases the tally of each arm, so each arm's own interval is then free.

    >>> import evalgebra as ev
    >>> new, old = ev.Dataset("visits").partition("arm", ["new", "old"])
    >>> lift = ev.difference(ev.mean(new.binary("bought")), ev.mean(old.binary("bought")))
    >>> lift.private(ev.RDP(2, 0.5)).at_most(0).cost.rdp(2)
    0.5
    """
    arms = [parameter_of(m) if isinstance(m, Mean | PrivateFamily) else m for m in (mean_a, mean_b)]
    a, b = arms
    if not (isinstance(a, MeanOf) and isinstance(b, MeanOf) and type(mean_a) is type(mean_b)):
        raise IllTyped(
            f"difference() needs two raw means or two private ones, not "
            f"{_checks.described(mean_a)} and {_checks.described(mean_b)}; "
            "write difference(mean(a), mean(b)).private(cost)"
        )
    question = family_question(DifferenceOf(a, b))
    return Family(question) if isinstance(mean_a, Mean) else PrivateFamily(question)


@node
class DifferenceOf(Estimand):
    a: MeanOf
    b: MeanOf

    def __attrs_post_init__(self) -> None:
        first, second = self.a.column.dataset, self.b.column.dataset
        if region_of(first).overlaps(region_of(second)):
            raise InvalidComposition(
                f"the arms {short(first)} and {short(second)} of a difference may share people; "
                "take them from one partition(), or use mean() on a column of paired differences"
            )
        if self.a.limits != self.b.limits:
            raise ValueError(
                f"the arms of a difference need the same bounds, not {list(self.a.limits)} "
                f"and {list(self.b.limits)}"
            )

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.a.source, self.b.source

    @property
    def subject(self) -> str:
        return f"{self.a.subject} minus {self.b.subject}"

    @property
    def quantity(self) -> Hashable:
        return "difference", self.a.quantity, self.b.quantity

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.a.limits
        return low - high, high - low

    def oriented(self, side: OneSide, at: float) -> tuple[MeanOf, MeanOf, float]:
        """Arms and a gap in [−1, 1] such that the null is first − second ≤ gap."""
        gap = at / self.limits[1]
        return (self.a, self.b, gap) if side == "at_most" else (self.b, self.a, -gap)

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        first, second, gap = self.oriented(side, at)
        return _contrast(first, second, observed, bets, TEST_LEVEL).wagers(gap)

    def log_e(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> float:
        first, second, gap = self.oriented(side, at)
        return _contrast(first, second, observed, bets, TEST_LEVEL).log_e(gap)

    def pieces(self, observed: Observed, level: float) -> Pieces:
        below, above = (
            _contrast(first, second, observed, None, level).lower_bound(math.log(2 / level))
            for first, second in ((self.a, self.b), (self.b, self.a))
        )
        return [(below * self.limits[1], -above * self.limits[1])]

    def statistic(self, side: Side, at: float, bets: Bets | None) -> LogE:
        return DifferenceBet(self.a.column, self.b.column, side, at, bets)

    def __repr__(self) -> str:
        return f"difference({self.a!r}, {self.b!r})"


def _contrast(
    a: MeanOf, b: MeanOf, observed: Observed, bets: Bets | None, level: float
) -> Contrast:
    ratio = a.expected_size / b.expected_size if a.expected_size and b.expected_size else 1.0
    strategies = a.strategy(bets, level), b.strategy(bets, level)
    return Contrast(a.tally(observed), b.tally(observed), strategies, ratio)


@node
class DifferenceBet(LogE):
    """The raw e-value for one null. Its bets are the same at every baseline, and at most ``c``."""

    a: Scaled
    b: Scaled
    side: Side
    threshold: float
    bets: Bets | None = None

    @property
    def _estimand(self) -> DifferenceOf:
        return DifferenceOf(MeanOf(Sums(self.a)), MeanOf(Sums(self.b)))

    @property
    def _bets(self) -> Floats:
        if self.bets is None:
            return Paired(0.5).at(floats(1)).bets
        return floats(np.linspace(0, self.bets.c, self.bets.points)) / (1 + self._rounding)

    @property
    def _rounding(self) -> float:
        return max(rounding(self.a), rounding(self.b))

    @property
    def claims(self) -> tuple[Claim, ...]:
        return (self._estimand.claim(self.side, self.threshold),)

    @property
    def requests(self) -> tuple[Request, ...]:
        return Moments(self.a), Moments(self.b)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (largest_payoff(float(self._bets.max()), self._rounding),)

    @property
    def one_tally(self) -> str:
        return repr(self._estimand)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        sums = Sums(self.a), Sums(self.b)
        exact: Observed = {each: Seen(each.compute(tallies, blocks)) for each in sums}
        nulls = [self._estimand.oriented(side, self.threshold) for side in sides_of(self.side)]
        logs = [
            on_fixed_cells(a.tally(exact), b.tally(exact), gap, self._bets) for a, b, gap in nulls
        ]
        return floats([np.logaddexp.reduce(logs) - math.log(len(logs))])

    def __repr__(self) -> str:
        return f"{self._estimand!r}{spell(self.side, self.threshold, self.bets)}"


def _is_mean(family: object) -> bool:
    return isinstance(family, Mean | PrivateFamily) and isinstance(parameter_of(family), MeanOf)


def _from_study(means: list[Any]) -> object:
    if len(means) != 2:
        raise Misuse('must name two means, as in ["new", "old"]', "difference")
    if len({bool(each._question.releases) for each in means}) > 1:
        raise Misuse("only one of the means has a cost; give one to both, or to neither")
    return difference(*means)


MEANS = Reference(
    LIST.description,
    (list,),
    section="quantities",
    noun="mean without a grid called",
    only=_is_mean,
)
DIFFERENCE = Form("quantities", _from_study, difference=MEANS)
writes(DifferenceOf, lambda gap: DIFFERENCE([gap.a, gap.b]))
writes(DifferenceBet, lambda bet: written_test(bet._estimand, bet.side, bet.threshold, bet.bets))
