"""Planning without data: power, growth rate, width and sample size, by seeded simulation."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression
from evalgebra.algebra.families.grid import Boxes
from evalgebra.algebra.questions import Invert, Test, ToP
from evalgebra.algebra.releases import Observed
from evalgebra.algebra.results import Evidence, Interval, Origin, PValue
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import MAX_ROWS, all_columns
from evalgebra.planning.synthetic import Assumed, Population
from evalgebra.privacy.noise import SeededNoise
from evalgebra.runtime.binding import exactly
from evalgebra.runtime.curator import simulate
from evalgebra.runtime.evaluator import private_question

Truth: TypeAlias = Assumed | Mapping[Column, Assumed]
Plannable: TypeAlias = Expression[Evidence] | Expression[PValue] | Expression[Interval]

_LEAST_RUNS = 400
_MOST_RUNS = 4_000
_SEARCH_RUNS = 1_000
_POWER_ERROR = 0.008
_INTERVAL_RUNS = 25
_MOST_ROWS_FOR_A_FUNCTION = 1_000_000


@attrs.frozen(repr=False)
class Forecast:
    """What to expect at one size. A figure that does not apply to the expression is NaN."""

    size: int
    """The units in all the slices together."""
    power: float = math.nan
    """The chance that a test rejects. Its standard error is about 0.008 at most."""
    growth_rate: float = math.nan
    """The mean log e-value, for each unit (Proposition 3.3)."""
    growth_rate_without_privacy: float = math.nan
    """The same for the released statistics with no noise, bias or tempering."""
    width: float = math.nan
    """An interval's median width."""

    def __repr__(self) -> str:
        if math.isnan(self.power):
            return f"With {self.size:,} units, expect an interval about {self.width:.3g} wide."
        return (
            f"With {self.size:,} units, expect power {self.power:.2f}. The log e-value grows by "
            f"{self.growth_rate:.3g} a unit, and without privacy by "
            f"{self.growth_rate_without_privacy:.3g}."
        )


def forecast(
    expr: Plannable, truth: Truth, size: int | Mapping[Dataset, int], level: float = 0.05
) -> Forecast:
    """What a private test or interval will give if the data follows ``truth``. Nothing is charged.

    ``truth`` is a rate for a binary column, probabilities for a categorical one, or a SciPy
    distribution; or a mapping from each column to one of these. ``size`` is the number of units in
    each slice. Different columns and slices are drawn independently.

    >>> import evalgebra as ev
    >>> test = ev.mean(ev.Dataset("trial").binary("harm")).private(ev.RDP(2, 0.5)).at_most(0.1)
    >>> ev.forecast(test, truth=0.15, size=2000).power > 0.95
    True
    """
    simulation = _Simulation(expr, truth)
    cutoff, sizes = -math.log(_checks.probability(level, "level")), simulation.sizes(size)
    total = sum(sizes.values())
    if simulation.test is None:
        return Forecast(total, width=simulation.width(sizes))
    log_e = simulation.test.term.log_e
    logs, lost, rejections = [], [], 0
    for runs, (private, exact) in enumerate(simulation.draws(sizes, _MOST_RUNS), start=1):
        logs.append(log_e(private))
        rejections += logs[-1] >= cutoff
        if runs <= _LEAST_RUNS:
            # Paired runs cancel the sampling error, so a few of them measure what privacy costs.
            lost.append(log_e(exact) - logs[-1])
        elif (rejections + 2) * (runs - rejections + 2) < _POWER_ERROR**2 * runs**3:
            break
    growth, gap = statistics.fmean(logs) / total, statistics.fmean(lost) / total
    return Forecast(total, rejections / len(logs), growth, growth + gap)


def sample_size(
    expr: Plannable,
    truth: Truth,
    *,
    power: float | None = None,
    width: float | None = None,
    level: float = 0.05,
) -> int:
    """The units that each slice needs for a test to reach ``power``, or an interval ``width``.

    ``truth`` is as in `forecast`.

    >>> import evalgebra as ev
    >>> test = ev.mean(ev.Dataset("trial").binary("harm")).private(ev.RDP(2, 0.5)).at_most(0.1)
    >>> 500 < ev.sample_size(test, truth=0.15, power=0.8) < 1000
    True
    """
    simulation = _Simulation(expr, truth)
    target, other = (width, power) if simulation.test is None else (power, width)
    if target is None or other is not None:
        raise ValueError("give power= for a test, or width= for an interval, and not both")
    goal = (
        _checks.positive(target, "width") if power is None else _checks.probability(target, "power")
    )
    cutoff = -math.log(_checks.probability(level, "level"))

    def enough(size: int) -> bool:
        sizes = simulation.sizes(size)
        if power is not None:
            return simulation.reaches(sizes, goal, cutoff)
        rough = simulation.width(sizes, runs=3)
        return (simulation.width(sizes) if 0.9 < rough / goal < 1.1 else rough) <= goal

    low, high = 0, 64
    while not enough(high):
        if high == simulation.most:
            raise ValueError(
                f"no size up to {high:,} reaches the target; check that the truth lies outside the "
                "null, and that a grid or the edges are fine enough"
            )
        low, high = high, min(8 * high, simulation.most)
    while high - low > max(1, high // 50):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


class _Simulation:
    def __init__(self, expr: Plannable, truth: Truth) -> None:
        question = private_question(expr)
        self._question = question.test if isinstance(question, ToP) else question
        self.test = self._question if isinstance(self._question, Test) else None
        if not (
            self.test
            or (isinstance(question, Invert) and not isinstance(question.parameter, Boxes))
        ):
            raise TypeError(f"only a test or an interval can be planned, not {expr!r}")
        self._statistics = list(dict.fromkeys(each.statistic for each in question.releases))
        requests = [request for statistic in self._statistics for request in statistic.requests]
        columns = all_columns(requests)
        given = truth if isinstance(truth, Mapping) else dict.fromkeys(columns, truth)
        for column in columns:
            if column not in given:
                raise ValueError(f"truth says nothing about {column!r}")
        self._slices = list(dict.fromkeys(column.dataset for column in columns))
        self._population = Population(requests, {column: given[column] for column in columns})
        self.most = _MOST_ROWS_FOR_A_FUNCTION if self._population.needs_rows else MAX_ROWS

    def sizes(self, size: int | Mapping[Dataset, int]) -> dict[Dataset, int]:
        given = size if isinstance(size, Mapping) else dict.fromkeys(self._slices, size)
        return {
            s: _checks.count(given.get(s), f"the size of {s!r}", self.most) for s in self._slices
        }

    def draws(self, sizes: Mapping[Dataset, int], runs: int) -> Iterator[tuple[Observed, Observed]]:
        """What would be observed in each run, with noise and without."""
        rng, noise = np.random.default_rng(1), SeededNoise(2)
        releases = self._question.releases
        for _ in range(runs):
            exact = exactly(self._statistics, self._population.draw(sizes, rng), noise)
            yield (
                simulate(releases, exact, noise),
                {each: exact[each.statistic] for each in releases},
            )

    def width(self, sizes: Mapping[Dataset, int], runs: int = _INTERVAL_RUNS) -> float:
        question = self._question
        found = (question.answer(Origin(question, seen)) for seen, _ in self.draws(sizes, runs))
        widths = [i.high - i.low if isinstance(i, Interval) and not i.empty else 0 for i in found]
        return float(np.median(widths))

    def reaches(self, sizes: Mapping[Dataset, int], power: float, cutoff: float) -> bool:
        """Whether the power is at least this. It stops early once the answer is plain."""
        assert self.test is not None
        excess = 0.0
        for runs, (seen, _) in enumerate(self.draws(sizes, _SEARCH_RUNS), start=1):
            excess += (self.test.term.log_e(seen) >= cutoff) - power
            if abs(excess) > 3 * math.sqrt(runs * power * (1 - power)) + 2:
                break
        return excess >= 0
