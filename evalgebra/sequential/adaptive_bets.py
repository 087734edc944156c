"""Bets on two arms that adapt to a monitor's earlier batches.

An `ArmForecast` predicts an arm's next batch from its earlier ones, and `PairedBets` bets on both
arms at once. The allocation is the probability that a person is assigned to the first arm.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.algebra.e_value_nodes import Term
from evalgebra.algebra.products_and_mixtures import Mix, component_wagers
from evalgebra.algebra.releases import Observed
from evalgebra.estimands.base import OneSide, Reading, sides_of
from evalgebra.estimands.two_arms import TwoArms
from evalgebra.stats.betting.adaptive_two_arm_bets import ArmForecast, PairedBets
from evalgebra.stats.betting.strategies import Wagers


def can_adapt_bets(term: Term) -> bool:
    """True if the term compares two arms, or is a mixture with a component that does."""
    components = term.operands if isinstance(term, Mix) else (term,)
    return any(isinstance(p, Reading) and isinstance(p.estimand, TwoArms) for p in components)


def adaptive_wagers(term: Term, observed: Observed, recent: Observed) -> Wagers:
    """The term's betting strategies for one batch, with bets on two arms chosen from ``recent``.

    ``recent`` holds tallies of earlier batches only, and is empty for the first batch.
    """

    def side_wagers(leaf: Reading, arms: TwoArms, side: OneSide) -> Wagers:
        first, second, null = arms.oriented(side, leaf.threshold)
        pairs = PairedBets(first.tally(observed), second.tally(observed), null, leaf.bets)
        if not recent:
            # Only half of the wealth is staked, since a small first batch usually loses.
            batch_log_e = arms.log_e(observed, side, leaf.threshold, leaf.bets)
            return pairs.constant(float(np.logaddexp(0, batch_log_e)) - math.log(2))
        forecasts = ArmForecast.of(first.tally(recent)), ArmForecast.of(second.tally(recent))
        allocation = arms.probability_of(first)
        return (
            pairs.with_unknown_allocation(forecasts)
            if allocation is None
            else pairs.with_known_allocation(forecasts, allocation)
        )

    def wagers_of(component: Term) -> Wagers:
        if isinstance(component, Reading) and isinstance(arms := component.estimand, TwoArms):
            return Wagers.mixture_of(
                [side_wagers(component, arms, side) for side in sides_of(component.side)]
            )
        return component_wagers(component, observed)

    if isinstance(term, Mix):
        return Wagers.mixture_of([wagers_of(each) for each in term.operands], term.weights)
    return wagers_of(term)
