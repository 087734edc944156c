"""A goodness-of-fit e-value for given category probabilities, from noisy counts."""

from __future__ import annotations

import math

import numpy as np

from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.payoffs import PayoffTable, linear_payoffs
from evalgebra.stats.betting.strategies import GridBets, Wagers


def wagers_against_probabilities(
    counts: Floats, noise: Noise, probabilities: Floats, slack: float, draws: int = 1
) -> Wagers:
    """Bet that some set of categories is more probable than under the null, by over ``slack``.

    The sets are the single categories, the first k categories for each k, and their complements.
    Each count includes ``draws`` noise draws.
    """
    category_count = len(counts)
    sets = np.concatenate([np.eye(category_count), np.tri(category_count)[1 : category_count - 2]])
    if category_count == 2:
        sets = sets[:1]  # the second category is the complement of the first
    sets = np.concatenate([sets, 1 - sets])
    theta = floats(np.minimum(sets @ probabilities + slack, 1))
    bets, log_weights = GridBets().at(theta)
    sides = 1 - sets, sets
    wealth = PayoffTable.of(linear_payoffs(theta[:, None], bets), noise).log_wealth(
        [(members @ counts)[:, None] for members in sides],
        [draws * members.sum(axis=1, keepdims=True) for members in sides],
    )
    return Wagers(wealth.ravel(), np.tile(log_weights, len(sets)) - math.log(len(sets)))
