"""Synthetic trials in continuous time, whose true curves and hazard ratios are known."""

import functools
import itertools
import math

import attrs
import numpy as np
import pandas as pd
from scipy import special

import evalgebra as ev
from tests.large_sample.simulation import Population
from tests.large_sample.synthetic import PEOPLE

END = 6
STRATUM_RATIO = 2


@attrs.frozen(slots=False)
class Trial:
    """Weibull times with proportional hazards, followed from 0 to `END`.

    Every arm but the first has ``hazard_ratio``. Censoring is Weibull with each arm's rate in
    ``loss``, and also uniform between the times in ``closing``, as when entry is staggered.
    """

    size: int = 600
    cost: object = ev.PureDP(1)
    intervals: int = 6
    scale: float = 4.0
    shape: float = 1.0
    hazard_ratio: float = 0.7
    loss: tuple = (0.05, 0.05)
    loss_shapes: tuple = (1, 1, 1)
    closing: tuple = (END, END + 1)
    shares: tuple = (0.5, 0.5)
    stratified: bool = False
    """If so, a second stratum has a higher hazard, and is commoner in the first arm."""

    @functools.cached_property
    def life(self):
        edges = np.linspace(0, END, self.intervals + 1)
        by = {"arm": range(len(self.shares))} | ({"stratum": [0, 1]} if self.stratified else {})
        table = ev.survival(PEOPLE.numeric("time"), PEOPLE.binary("event"), edges)
        return table.by(by).private(self.cost)

    def _scale(self, arm, stratum=0):
        ratio = (self.hazard_ratio if arm else 1) * STRATUM_RATIO**stratum
        return self.scale / ratio ** (1 / self.shape)

    def at(self, arm, time, stratum=0):
        return np.exp(-((time / self._scale(arm, stratum)) ** self.shape))

    def restricted_mean(self, arm, time):
        scale, power = self._scale(arm), 1 / self.shape
        return scale * math.gamma(1 + power) * special.gammainc(power, (time / scale) ** self.shape)

    def median(self, arm):
        return self._scale(arm) * math.log(2) ** (1 / self.shape)

    @functools.cached_property
    def population(self):
        """A row for each group, interval and outcome, with its probability by integration."""
        times, rows = np.linspace(0, END, 2000 * self.intervals + 1), []
        for arm, stratum in itertools.product(range(len(self.shares)), range(1 + self.stratified)):
            share = self.shares[arm] * (0.7 if self.stratified and stratum == (arm == 0) else 0.3)
            alive = self.at(arm, times, stratum)
            followed = np.exp(-((self.loss[arm] * times) ** self.loss_shapes[arm]))
            followed *= np.interp(times, self.closing, [1, 0])
            for event, (ending, other) in enumerate([(followed, alive), (alive, followed)]):
                probabilities = -np.diff(ending) * (other[1:] + other[:-1]) / 2
                pooled = probabilities.reshape(self.intervals, -1).sum(axis=1)
                for time, probability in zip(times[1000::2000], pooled, strict=True):
                    rows.append((arm, stratum, time, event, share * probability))
            rows.append((arm, stratum, END + 1, 0, share * alive[-1] * followed[-1]))
        frame = pd.DataFrame(rows, columns=["arm", "stratum", "time", "event", "probability"])
        return Population(frame, frame.probability)

    @functools.cached_property
    def quantities(self):
        """Each quantity with its true value, by name. Curves are those of the first stratum."""
        stratum = {"stratum": 0} if self.stratified else {}
        cells = [self.life.cell(arm=arm, **stratum) for arm in (1, 0)]
        fit = ev.cox(self.life, ["arm", *stratum]).exp()
        found = {"hazard ratio": (fit["arm=1"], self.hazard_ratio)}
        for name, times in {"at": [4], "restricted_mean": [4], "median": []}.items():
            a, b = (getattr(cell, name)(*times) for cell in cells)
            true_a, true_b = (getattr(self, name)(arm, *times) for arm in (1, 0))
            label = "survival" if name == "at" else name.replace("_", " ")
            found[label] = b, true_b
            found[f"difference in {label}"] = ev.difference(a, b), true_a - true_b
            found[f"ratio of {label}"] = ev.ratio(a, b), true_a / true_b
        found["survival at the end"] = cells[1].at(END), self.at(0, END)
        return found

    def answers(self, name, runs, seed=0):
        quantity, _ = self.quantities[name]
        return self.population.answers(ev.approximate(quantity), self.size, runs, seed)

    def missed(self, name, runs):
        """The share of 95% intervals that miss the truth, and the share that are unbounded."""
        _, truth = self.quantities[name]
        found = self.answers(name, runs)
        unbounded = [math.isinf(each.standard_error) or math.isinf(each.high) for each in found]
        return np.mean([not each.low <= truth <= each.high for each in found]), np.mean(unbounded)

    def rejected(self, runs):
        """How often the log-rank test rejects at level 0.05."""
        test = ev.approximate(self.life.log_rank("arm"))
        return np.mean([each.p <= 0.05 for each in self.population.answers(test, self.size, runs)])
