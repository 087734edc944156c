"""An empirical lower bound on the privacy loss of the real evaluator, for every family.

Each statistic is released many times, with real noise, on the neighbouring tables that it tells
apart best. A third of the draws choose an event, and the rest bound its probability on each table.
"""

import itertools
import math
from unittest import mock

import attrs
import numpy as np
from scipy import stats

import evalgebra as ev
from evalgebra.privacy.noise import add_noise
from tests.benchmarks.measure import Figure
from tests.families.catalogue import catalogue, in_one_block, worst_neighbours
from tests.support import PEOPLE, D, exact, releases

DRAWS = 4_500
FAILURE_PROBABILITY = 1e-4
"""The probability that each confidence bound on a probability is wrong."""


def noisy_releases(raw, cost, data, table):
    """The noisy vectors of many releases, one in each row."""
    copies = [raw.private(cost, label=str(copy)) for copy in range(DRAWS)]
    vectors = []

    def keep(ledger, origins):
        vectors.extend(
            np.concatenate([seen.values for seen in o.observed.values()]) for o in origins
        )

    # This is the path of Evaluator.run without post-processing, which could only hide a leak.
    evaluator = ev.Evaluator({data: table}, ev.RDP(2, 1e9))
    evaluator._curator.release([each._question for each in copies], {data: table}, keep)
    return np.array(vectors)


def loss_lower_bound(cost, hits, others, trials):
    """A lower confidence bound on the privacy loss, from an event's counts on the two tables."""
    p = stats.beta.ppf(FAILURE_PROBABILITY, hits, trials - hits + 1) if hits else 0.0
    q = stats.beta.isf(FAILURE_PROBABILITY, others + 1, trials - others) if others < trials else 1.0
    if p <= q:
        return 0.0
    return math.log(p / q if isinstance(cost, ev.PureDP) else p * p / q + (1 - p) ** 2 / (1 - q))


def empirical_loss(raw, cost, data):
    expr = raw.private(cost)
    tables = worst_neighbours(expr)
    coordinates = [c for release in releases(expr) for c in release.coordinates]
    powers, scales, biases = np.array([(c.power, c.noise.scale, c.bias) for c in coordinates]).T
    centres = [
        np.concatenate([exact(r.statistic, t, in_one_block) for r in releases(expr)]) * powers
        - biases
        for t in tables
    ]
    norm = 1 if releases(expr)[0].law == "laplace" else 2

    def scores(table):
        vectors = noisy_releases(raw, cost, data, table)
        far, near = (
            (np.abs((vectors - centre) / scales) ** norm).sum(axis=1) for centre in centres
        )
        return np.split(np.round(far - near, 6), [DRAWS // 3])

    (pilot_without, without), (pilot_with, with_) = map(scores, tables)

    def bound(cut, hits, others):
        return loss_lower_bound(cost, (hits >= cut).sum(), (others >= cut).sum(), len(hits))

    cuts = np.quantile(pilot_with, np.linspace(0.1, 0.95, 18))
    return bound(max(cuts, key=lambda cut: bound(cut, pilot_with, pilot_without)), with_, without)


def add_half_the_noise(source, values, noises):
    return add_noise(source, values, [attrs.evolve(n, scale=n.scale / 2) for n in noises])


def figures():
    settings = [(ev.PureDP(1), D), (ev.RDP(2, 0.5), PEOPLE)]
    for (cost, data), name in itertools.product(settings, catalogue(D)):
        yield Figure(
            f"{name} at {cost}, unit={data.unit}",
            empirical_loss(catalogue(data)[name], cost, data),
            most=cost.epsilon,
        )
    with mock.patch("evalgebra.runtime.curator.add_noise", add_half_the_noise):
        for (cost, data), name in itertools.product(settings, ["binary tally", "bounded leaf"]):
            loss = empirical_loss(catalogue(data)[name], cost, data)
            yield Figure(
                f"{name} at {cost}, with its noise halved on purpose", loss, least=cost.epsilon
            )
