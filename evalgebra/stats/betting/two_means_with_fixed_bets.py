"""A raw e-value that compares two means, whose bets are fixed so that its sensitivity is known.

The null is the region of the two means (x, y) under a curve, its *frontier*, and y is the
*baseline*. A *payoff* is the factor by which one unit multiplies a bet's wealth. See "Two arms" in
``docs/method.md``.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.convex_minimum import minimum_along_polyline
from evalgebra.stats.betting.inversion import NULL_MEAN_KNOTS
from evalgebra.stats.betting.payoffs import log_wealth
from evalgebra.stats.effect_measures import Frontier
from evalgebra.stats.noisy_tally import NoisyTally

_SEARCH_ROUNDS, _SEARCH_ERROR_POWER = 27, 1 - 2.0**-12
"""The sensitivity of `log_e_with_fixed_bets` depends on these two, as its docstring explains."""


def log_e_with_fixed_bets(a: NoisyTally, b: NoisyTally, null: Frontier, bets: Floats) -> float:
    """The log e-value from exact tallies, whose sensitivity is at most `max_log_payoff`.

    Each bet's log wealth is interpolated linearly between the corners of a public polyline. So one
    unit moves it by at most that much at every point of the line, and hence also the mixtures and
    their minimum along the line. The search for that minimum errs by under 2⁻⁴⁵ of the largest log
    wealth, or 2⁻¹⁴ of a log payoff in the largest table allowed. Tempering by a power just below 1
    allows for this error on two neighbouring tables, and leaves an e-value.
    """
    x, y = null.polyline(null.baselines_at(NULL_MEAN_KNOTS))
    arms = log_wealth(a, x, bets), log_wealth(b.complement(), 1 - y, bets)
    log_weight = -math.log(len(bets))

    def log_mixture(wealth: Floats) -> Floats:
        of_a, of_b = np.split(wealth, 2, axis=-1)
        separate = log_sum_exp(of_a + log_weight) + log_sum_exp(of_b + log_weight)
        return floats(np.logaddexp(separate, log_sum_exp(of_a + of_b + log_weight)) - math.log(2))

    (minimum,) = minimum_along_polyline(np.hstack(arms)[:, None], log_mixture, _SEARCH_ROUNDS)
    return float(minimum) * _SEARCH_ERROR_POWER


def max_log_payoff(largest_bet: float, rounding: float) -> float:
    """Bound |log payoff| at any null mean. The worst case is the value 0 with the null mean 1."""
    return -math.log1p(-largest_bet * (1 + rounding))
