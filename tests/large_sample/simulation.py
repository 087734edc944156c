"""Draw a release's tally directly, so that one run takes milliseconds at any sample size."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

import evalgebra as ev
from evalgebra.algebra.releases import statistic_of
from evalgebra.algebra.results.result import Origin
from evalgebra.data.columns import Binary
from evalgebra.data.dataset import table_of
from evalgebra.estimands.grouped.life_table import LifeTable
from evalgebra.estimands.grouped.tallies import CellSums
from evalgebra.runtime.curator import read_tallies
from evalgebra.runtime.non_private import exact_values


class Population:
    """Distinct rows with their probabilities. By default the rows are equally likely."""

    def __init__(self, rows, probabilities=None):
        probabilities = (
            np.ones(len(rows)) if probabilities is None else np.asarray(probabilities, dtype=float)
        )
        self.rows, self.probabilities = (
            rows.reset_index(drop=True),
            probabilities / probabilities.sum(),
        )
        self._features = {}

    def sample(self, size, rng):
        """The number of times that each row occurs in a random sample."""
        return rng.multinomial(size, self.probabilities)

    def samples(self, size, runs, seed=0):
        rng = np.random.default_rng(seed)
        return (self.sample(size, rng) for _ in range(runs))

    def tally(self, statistic, counts):
        if statistic not in self._features:
            self._features[statistic] = sparse.csr_array(features(statistic, self.rows).T)
        return self._features[statistic] @ counts

    def answer(self, expression, counts, rng):
        """The result of a private expression on a sample, with new noise."""
        question, observed = expression._question, {}
        for release in question.releases:
            sums, noise = self.tally(statistic_of(release), counts), release.calibration.base_noise
            draw = rng.laplace if noise.law == "laplace" else rng.normal
            observed[release] = release.observe(sums + draw(0, noise.scale, len(sums)))
        return question.answer(Origin(question, observed))

    def answers(self, expression, size, runs, seed=0):
        rng = np.random.default_rng([seed, 1])
        return [self.answer(expression, counts, rng) for counts in self.samples(size, runs, seed)]


class Coverage(NamedTuple):
    missed: float
    unbounded: float
    median_width: float

    @classmethod
    def of(cls, estimates, truth):
        low, high = np.array([(each.low, each.high) for each in estimates]).T
        unbounded = np.mean([math.isinf(each.standard_error) for each in estimates])
        return cls(1 - np.mean((low <= truth) & (truth <= high)), unbounded, np.median(high - low))


def features(statistic, rows):
    """What each row adds to each sum.

    For cells and life tables on plain columns of a whole data set, this is computed without the
    library. For any other statistic the library reads each row, which suits only a few rows.
    """
    if not isinstance(statistic, CellSums | LifeTable):
        return np.array([real_tally(statistic, rows.iloc[[i]]) for i in range(len(rows))])
    axes = [_levels(rows[each.column].to_numpy(), each.levels) for each in statistic.by]
    if isinstance(statistic, LifeTable):
        time, event = (rows[each.name].to_numpy() for each in (statistic.time, statistic.event))
        axes.append(_endings(time, event, statistic.edges))
    else:
        for column in filter(None, [statistic.weights, statistic.column]):
            degree = 1 if isinstance(column, Binary) else 2
            axes.append(_bernstein(rows[column.name].to_numpy(), column, degree))
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(rows), -1), axes)


def real_tally(statistic, rows):
    tallies = read_tallies([statistic], {table_of(each): rows for each in statistic.slices})
    return exact_values([statistic], tallies, ev.SeededNoise(0))[statistic].values


def _levels(values, levels):
    if isinstance(levels, ev.Continuous):
        return _bernstein(values, levels, levels.degree)
    if isinstance(levels, ev.Ranges):
        values, levels = np.digitize(values, levels.edges), range(1, len(levels.edges))
    return np.column_stack([values == level for level in levels]).astype(float)


def _bernstein(values, bounds, degree):
    scaled = np.clip((values - bounds.low) / (bounds.high - bounds.low), 0, 1)
    return stats.binom.pmf(np.arange(degree + 1), degree, scaled[:, None])


def _endings(time, event, edges):
    with_event = 2 * np.maximum(np.searchsorted(edges, time, side="left"), 1) - 1
    censored = 2 * np.searchsorted(edges, time, side="right") - 2
    ending = np.minimum(np.where(event == 1, with_event, censored), 2 * len(edges) - 2)
    followed = np.where((event == 1) & (edges[0] > 0), time > edges[0], time >= edges[0])
    return np.eye(2 * len(edges) - 1)[ending] * followed[:, None]
