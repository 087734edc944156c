"""Seeded runs of a private expression on an assumed population, called the *truth*."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression
from evalgebra.algebra.nodes import rewrite
from evalgebra.algebra.question_nodes import Invert, Question, Test, ToP
from evalgebra.algebra.releases import Observed, ObservedValue, Release, Statistic, release
from evalgebra.algebra.results.estimates import Estimate, Table
from evalgebra.algebra.results.result import Evidence, Interval, Origin, PValue
from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import MAX_ROWS, Tallies
from evalgebra.estimands.parameter_grid import Boxes
from evalgebra.inference.fixed_sample import Estimated, Tabulated
from evalgebra.inference.large_sample import Approximated, ApproximatedP, ApproximatedTable
from evalgebra.inference.p_values import ToSharpP
from evalgebra.planning.fast_power_approximation import QuadraticSurrogate
from evalgebra.planning.population import Population, Truth
from evalgebra.planning.progress_display import report
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.noise import SeededNoise
from evalgebra.runtime.evaluator import private_question
from evalgebra.runtime.non_private import exact_values, simulate_releases

Plannable: TypeAlias = Expression[Evidence | PValue | Interval | Estimate | Table]
Sizes: TypeAlias = Mapping[Dataset, int]

SEARCH_RUNS = 1_000
INTERVAL_RUNS = 25
_MOST_ROWS_FOR_A_FUNCTION = 1_000_000
"""A user's function needs each row to be drawn, and not only a tally."""
_CAVEAT = "The answer that is planned for is approximate: it is a large-sample result."


def gives_intervals(question: Question[Any]) -> bool:
    if isinstance(question, Invert):  # a confidence set, from inverting a test
        return not isinstance(question.parameter, Boxes)  # Boxes is a vector parameter
    return isinstance(question, Estimated | Tabulated)  # one estimate, or a table of them


def has_power(question: Question[Any]) -> bool:
    if isinstance(question, Approximated):
        return question.null_value is not None
    return isinstance(question, Test | ToP | ApproximatedP)  # the last two are p-values


@attrs.define(slots=False)
class SimulatedRun:
    """One simulated run. Its statistics can be slow, so they are computed only on demand."""

    statistics: list[Statistic]
    tallies: Tallies
    noise_source: SeededNoise
    noise: Mapping[Any, ObservedValue] = attrs.Factory(dict)
    """The value that each release would have if its statistic were 0."""

    @functools.cached_property
    def exact(self) -> Observed:
        return exact_values(self.statistics, self.tallies, self.noise_source)

    @functools.cached_property
    def observed(self) -> Observed:
        observed = {}
        for each, noise in self.noise.items():
            tempering_powers = [coordinate.power for coordinate in each.coordinates]
            values = noise.values + self.exact[each.statistic].values * tempering_powers
            observed[each] = noise._replace(values=values)
        return observed

    @property
    def inputs(self) -> Any:
        """The numbers on which the result depends."""
        if all(each.is_tally for each in self.statistics):
            return np.concatenate([each.values for each in self.observed.values()])
        return np.concatenate([*self.tallies.values(), *(s.values for s in self.noise.values())])


class Simulation:
    """Draws runs of one expression. A size is a number of units in each slice."""

    def __init__(self, expr: Plannable, truth: Truth, level: float) -> None:
        self.question = question = private_question(expr)
        self.level = _checks.probability(level, "level")
        tested = question.test if isinstance(question, ToP) else question
        self.test = tested if isinstance(tested, Test) else None
        self.has_power, self.has_width = has_power(question), gives_intervals(question)
        if not (self.has_power or self.has_width):
            raise TypeError(f"only an estimate, a test or an interval can be planned, not {expr!r}")
        self._statistics = list(dict.fromkeys(each.statistic for each in question.releases))
        self._truth, self.population = truth, Population(self._statistics, truth)
        self.max_size = _MOST_ROWS_FOR_A_FUNCTION if self.population.needs_rows else MAX_ROWS
        self.is_approximate = isinstance(question, Approximated | ApproximatedTable | ApproximatedP)
        self.is_fixed_sample = self.is_approximate or isinstance(
            question, ToSharpP | Estimated | Tabulated
        )
        self.is_slow = not self.population.needs_rows and (
            self.is_fixed_sample or len(self.population.slices) > 1
        )
        """Whether a result needs a numerical search, and so takes much longer than a draw."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self.is_approximate:
            return *self.population.assumptions, _CAVEAT
        return self.population.assumptions

    def sizes(self, size: int | Sizes) -> dict[Dataset, int]:
        slices = self.population.slices
        given = size if isinstance(size, Mapping) else dict.fromkeys(slices, size)
        return {s: _checks.count(given.get(s), f"the size of {s!r}", self.max_size) for s in slices}

    def runs(self, size: int | Sizes, count: int) -> Iterator[SimulatedRun]:
        sizes, rng, noise_source = self.sizes(size), np.random.default_rng(1), SeededNoise(2)
        zeros: Observed = {
            s: ObservedValue(np.zeros(len(s.sensitivities))) for s in self._statistics
        }
        for number in range(1, count + 1):
            report(f"{sum(sizes.values()):,} units, run {number:,}")
            run = SimulatedRun(self._statistics, self.population.draw(sizes, rng), noise_source)
            if self.population.needs_rows:
                _ = run.exact  # assign units to blocks before drawing noise, as a real run does
            run.noise = simulate_releases(self.question.releases, zeros, noise_source)
            yield run

    def score(self, run: SimulatedRun) -> float:
        """A smooth measure of the evidence, which is at least 0 if the test rejects."""
        if isinstance(self.question, ToSharpP):
            return self.question.rejection_score(run.observed, self.level)
        if self.is_approximate:
            result: Any = self.question.answer(Origin(self.question, run.observed))
            return math.log(self.level / max(result.p, 1e-300))
        assert self.test is not None
        return self.test.term.log_e(run.observed) + math.log(self.level)

    def rejections(self, size: int | Sizes, count: int) -> Iterator[bool]:
        surrogate = QuadraticSurrogate()
        for run in self.runs(size, count):
            if self.is_slow and not self.is_approximate:
                yield surrogate.is_positive(run.inputs, functools.partial(self.score, run))
            else:
                yield self.score(run) >= 0

    def widths(self, observed: Observed) -> list[float]:
        result = self.question.answer(Origin(self.question, observed))
        rows: Any = result if isinstance(result, Table) else [result]
        return [row.high - row.low if row.high > row.low else 0.0 for row in rows]

    def width(self, sizes: Sizes) -> float:
        """The median width, which may be infinite; in a table, that of the widest row."""
        count = 101 if self.is_approximate else INTERVAL_RUNS
        widths = [self.widths(run.observed) for run in self.runs(sizes, count)]
        return float(np.median(widths, axis=0).max())

    def expected_run(self, size: int | Sizes) -> SimulatedRun:
        """The expected tallies, with every draw of noise set to 0."""
        sizes = self.sizes(size)
        report(f"{sum(sizes.values()):,} units")
        noise = {r: r.observe(np.zeros(len(r.coordinates))) for r in self.question.releases}
        tallies = self.population.expected(sizes)
        return SimulatedRun(self._statistics, tallies, SeededNoise(2), noise)

    def expected_run_width(self, size: int | Sizes) -> float:
        """An approximation of the median width that needs only one result."""
        return max(self.widths(self.expected_run(size).observed))

    @functools.cached_property
    def _pre_tuning(self) -> dict[Release, Statistic]:
        """Each release's statistic before *tuning*, which fills in defaults from the cost."""
        return {each: _untuned(each.statistic) for each in self.question.releases}

    @property
    def is_tuned(self) -> bool:
        return any(
            r.statistic.sensitivities != raw.sensitivities for r, raw in self._pre_tuning.items()
        )

    def log_e_without_noise(self, run: SimulatedRun) -> float:
        assert self.test is not None
        return self.test.term.log_e({r: run.exact[r.statistic] for r in self._pre_tuning})

    def growth_without_privacy(self, sizes: Sizes) -> float:
        """The expected log e-value per unit that `without_privacy` would give.

        This needs simulated rows, so at most 100,000 units are drawn at a time.
        """
        assert self.test is not None
        statistics = list(dict.fromkeys(self._pre_tuning.values()))
        population, total = Population(statistics, self._truth), sum(sizes.values())
        if not self.population.needs_rows and total > 100_000:
            sizes = {each: math.ceil(size * 100_000 / total) for each, size in sizes.items()}
            total = sum(sizes.values())
        rng, noise_source, logs = np.random.default_rng(1), SeededNoise(2), []
        for number in range(min(400, max(20, 2_000_000 // total))):
            report(f"without privacy, run {number + 1}")
            exact = exact_values(statistics, population.draw(sizes, rng), noise_source)
            logs.append(
                self.test.term.log_e({r: exact[raw] for r, raw in self._pre_tuning.items()})
            )
        return sum(logs) / len(logs) / total


def _untuned(statistic: Statistic) -> Statistic:
    return rewrite(statistic, lambda each: each.untuned if isinstance(each, Statistic) else each)


def at_cost(expr: Plannable, cost: Cost) -> Plannable:
    """The same expression with every release at this cost."""

    def repriced(each: object) -> object:
        if not isinstance(each, Release):
            return each
        return release(_untuned(each.statistic), cost, "auto", temper=True, label=each.label)

    return Expression(rewrite(private_question(expr), repriced))
