"""Synthetic A/B experiments, monitored without a ledger so that many can be run."""

import math

import numpy as np

import evalgebra as ev
from tests.families.test_difference import ARMS, tallies
from tests.runtime.streams import follow

COST = ev.PureDP(1)
MEANS = [ev.mean(arm).private(COST) for arm in ARMS]


def people_to_alarm(test, batches, rng, restarts=False):
    """The number of people seen before the alarm at level 0.05, or infinity if there is none.

    Each batch is a tuple of its size, the probability of the first arm, and the two arms' rates.
    """

    def counts():
        for size, probability, *rates in batches:
            first = rng.binomial(size, probability)
            yield tallies((first, size - first), rng.binomial((first, size - first), rates))

    seen = np.cumsum([batch[0] for batch in batches])
    states = zip(seen, follow(test, counts(), rng, restarts), strict=True)
    return next((people for people, wealth in states if wealth.alarm(0.05)), math.inf)


def visits(rng, users, days, rates=(0.1, 0.1), crossing=0.0):
    """A log in order of time. Users arrive evenly, and some return on most later days."""
    entry, own = rng.integers(days, size=users), rng.integers(2, size=users)
    loyal = rng.random(users) < 0.3
    since = np.arange(days)[:, None] - entry
    returns = rng.random((days, users)) < np.where(loyal, 0.8, 0.05)
    day, user = np.nonzero((since == 0) | ((since > 0) & returns))
    arm = np.where(
        (rng.random(len(day)) < crossing) & (day > entry[user]), 1 - own[user], own[user]
    )
    season = 1 + 0.5 * np.sin(day)
    probability = np.take(rates, own[user]) * np.where(loyal[user], 2, 1) * season
    return {"id": user, "day": day, "arm": arm, "y": rng.random(len(day)) < probability}


def before(log, day):
    return {name: column[log["day"] < day] for name, column in log.items()}
