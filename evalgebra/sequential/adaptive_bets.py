"""A term's wagers on one batch, where its bets on two arms follow the batches before it."""

from __future__ import annotations

import math

import numpy as np

from evalgebra.algebra.products_and_mixtures import Mix
from evalgebra.algebra.releases import Observed
from evalgebra.algebra.terms import Term
from evalgebra.estimands.base import OneSide, Reading, sides_of
from evalgebra.estimands.two_arms import TwoArms
from evalgebra.stats.betting.paired_bets import ArmForecast, PairedBets
from evalgebra.stats.betting.strategies import Wagers


def can_adapt_bets(term: Term) -> bool:
    """Whether a monitor of this term has bets on two arms to place."""
    parts = term.parts if isinstance(term, Mix) else (term,)
    return any(isinstance(p, Reading) and isinstance(p.estimand, TwoArms) for p in parts)


def following(term: Term, observed: Observed, recent: Observed) -> Wagers:
    """As `Term.wagers`. ``recent`` holds earlier tallies only, and for the first batch is empty."""

    def of_side(leaf: Reading, arms: TwoArms, side: OneSide) -> Wagers:
        first, second, null = arms.oriented(side, leaf.threshold)
        pairs = PairedBets(first.tally(observed), second.tally(observed), null, leaf.bets)
        if not recent:
            # Half is held back, since a small batch can only lose on its own.
            alone = arms.log_e(observed, side, leaf.threshold, leaf.bets)
            return pairs.constant(float(np.logaddexp(0, alone)) - math.log(2))
        outlook = ArmForecast.of(first.tally(recent)), ArmForecast.of(second.tally(recent))
        chance = arms.chance_of(first)
        return pairs.unallocated(outlook) if chance is None else pairs.allocated(outlook, chance)

    def of(part: Term) -> Wagers:
        if isinstance(part, Reading) and isinstance(arms := part.estimand, TwoArms):
            return Wagers.joined([of_side(part, arms, side) for side in sides_of(part.side)])
        return Wagers.single(part.log_e(observed)) if part.parts else part.wagers(observed)

    if isinstance(term, Mix):
        return Wagers.joined([of(part) for part in term.parts], term.weights)
    return of(term)
