"""A monitor's arithmetic on synthetic streams, without the ledger, so that many can be run."""

import numpy as np

from evalgebra.data.requested_sums import ONE, Moments
from evalgebra.sequential.adaptive_bets import can_adapt_bets
from evalgebra.sequential.e_process import MonitorState, Stream
from tests.support import noisy, releases


def follow(test, batches, rng, restarts=True):
    """The wealth after each batch, where a batch is the exact answer to each request."""
    term = test._question.term
    stream, wealth = Stream(term, restarts, can_adapt_bets(term)), MonitorState()
    for tallies in batches:
        seen = {r: noisy(r, r.statistic.compute(tallies, None), rng) for r in releases(test)}
        wealth = stream.advance(wealth, stream.test, seen)
        yield wealth


def coin_flips(test, size, rates, rng):
    """For each row of rates, a batch with ``size`` units in each of the test's binary columns."""
    requests = [request for r in releases(test) for request in r.statistic.requests]
    for ones in rng.binomial(size, np.reshape(rates, (len(rates), -1))):
        yield {
            request: np.array(
                [size, k * ONE, k * ONE]
                if isinstance(request, Moments)
                else [(size - k) * ONE, k * ONE],
                float,
            )
            for request, k in zip(requests, ones, strict=True)
        }


def first_alarm(test, size, rates, rng, restarts=True):
    """The number of the batch that raises the alarm at level 0.05, or infinity."""
    states = follow(test, coin_flips(test, size, rates, rng), rng, restarts)
    return next((wealth.batches for wealth in states if wealth.alarm(0.05)), np.inf)
