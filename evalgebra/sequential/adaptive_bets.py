"""Bets on two arms that adapt to a monitor's earlier batches.

A term is an e-value's expression, and a `Reading` is a term that is computed from released tallies.
A wager is one betting strategy, whose wealth a monitor carries from batch to batch.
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
    parts = term.operands if isinstance(term, Mix) else (term,)
    return any(isinstance(p, Reading) and isinstance(p.estimand, TwoArms) for p in parts)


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

    def part_wagers(part: Term) -> Wagers:
        if isinstance(part, Reading) and isinstance(arms := part.estimand, TwoArms):
            return Wagers.mixture_of(
                [side_wagers(part, arms, side) for side in sides_of(part.side)]
            )
        return component_wagers(part, observed)

    if isinstance(term, Mix):
        return Wagers.mixture_of([part_wagers(part) for part in term.operands], term.weights)
    return part_wagers(term)
