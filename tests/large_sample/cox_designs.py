"""Synthetic trials that are hard cases for the Cox model, each with its limiting coefficient."""

import functools
import itertools

import attrs
import numpy as np
import pandas as pd
from scipy import optimize, stats

import evalgebra as ev
from tests.large_sample.simulation import Coverage, Population
from tests.large_sample.synthetic import PEOPLE

EDGES = np.arange(7.0)


@attrs.frozen(slots=False, eq=False)
class CoxDesign:
    """Kinds of people, each with its covariates, ``share``, and Weibull ``scale`` and ``shape``.

    Everyone is followed to the last edge. The coefficient of interest is that of the first column
    in ``by``.
    """

    kinds: pd.DataFrame
    by: dict
    size: int
    cost: object = ev.PureDP(1)

    def _survival(self, times):
        scale, shape = (self.kinds[[name]].to_numpy() for name in ("scale", "shape"))
        return self.kinds[["share"]].to_numpy() * np.exp(-((times / scale) ** shape))

    @functools.cached_property
    def limit(self):
        """The root of Cox's score in the whole population, with times that are not grouped."""
        factors = [name for name, keys in self.by.items() if not isinstance(keys, ev.Continuous)]
        columns = [
            pd.get_dummies(self.kinds[name], drop_first=True)
            if name in factors
            else self.kinds[name]
            for name in self.by
        ]
        design = np.column_stack(columns).astype(float)
        alive = self._survival(np.linspace(0, EDGES[-1], 3001))
        events, at_risk = -np.diff(alive), (alive[:, 1:] + alive[:, :-1]) / 2

        def score(coefficients):
            risks = np.exp(design @ coefficients)[:, None] * at_risk
            return design.T @ (events - events.sum(axis=0) * risks / risks.sum(axis=0)).sum(axis=1)

        return optimize.fsolve(score, np.zeros(design.shape[1]))[0]

    @functools.cached_property
    def population(self):
        alive = self._survival(EDGES)
        endings = pd.DataFrame({"time": EDGES + 0.5, "event": np.isin(EDGES, EDGES[:-1])})
        probabilities = np.column_stack([-np.diff(alive), alive[:, -1]])
        return Population(self.kinds.merge(endings, how="cross"), probabilities.ravel())

    def answers(self, runs):
        life = ev.survival(PEOPLE.numeric("time"), PEOPLE.binary("event"), EDGES).by(self.by)
        fit = ev.cox(life.private(self.cost), list(self.by))
        return self.population.answers(ev.approximate(fit[fit.terms[0]]), self.size, runs)

    def coverage(self, runs):
        return Coverage.of(self.answers(runs), self.limit)


def crossing_hazards(size):
    kinds = pd.DataFrame({"arm": [0, 1], "share": 1, "scale": [1.5, 2], "shape": [0.7, 1.5]})
    return CoxDesign(kinds, {"arm": [0, 1]}, size)


def continuous_term(size):
    """The hazard at the top of a skewed covariate is e² times that at the bottom."""
    x = stats.beta(1.5, 3).ppf((np.arange(200) + 0.5) / 200)
    kinds = pd.DataFrame({"x": x, "share": 1, "scale": 5 * np.exp(-2 * x), "shape": 1})
    return CoxDesign(kinds, {"x": ev.Continuous(0, 1)}, size)


def small_sites(size, cost):
    """The treatment helps in two large sites, and harms in thirty that are too small to fit."""
    kinds = pd.DataFrame(itertools.product([0, 1], range(32)), columns=["arm", "site"])
    is_large = kinds.site < 2
    scale = 10 * np.where(is_large, 2, 0.5) ** kinds.arm
    kinds = kinds.assign(share=np.where(is_large, 30, 1), scale=scale, shape=1)
    return CoxDesign(kinds, {"arm": [0, 1], "site": range(32)}, size, cost)


COX_DESIGNS = {
    "crossing hazards, n = 600": crossing_hazards(600),
    "crossing hazards, n = 30,000": crossing_hazards(30_000),
    "a continuous term, n = 1,000": continuous_term(1_000),
    "a continuous term, n = 10⁶": continuous_term(10**6),
    "small sites, n = 5,000, ε = 0.3": small_sites(5_000, ev.PureDP(0.3)),
}
