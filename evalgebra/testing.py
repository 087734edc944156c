"""Checks for your own test suite: of a declared sensitivity, and of a null.

Both run on synthetic data and charge nothing. A check can find a fault; it cannot prove that there
is none. An exception in your function is raised, where a private run would hide it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, EValue, PrivateEValue, test_of
from evalgebra.algebra.releases import (
    FunctionFailed,
    Statistic,
    statistic_of,
    with_rounding_allowance,
)
from evalgebra.data.columns import Bounded, Categorical, Column, Numeric
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requested_sums import all_columns
from evalgebra.families.user.sandbox import on_public_data
from evalgebra.planning.synthetic_tallies import synthetic_tally
from evalgebra.privacy.noise import SeededNoise
from evalgebra.runtime.curator import read_tallies
from evalgebra.runtime.data_binding import checked_data
from evalgebra.runtime.non_private import exact_values, simulate_releases
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.tables.sources import DataSource

__all__ = ["Counterexample", "NullCheck", "check_null", "find_counterexample"]

_EXTREME_VALUES = (0.0, 1.0, -1.0, 0.5, 2.0, -3.0, 10.0, -10.0, 1e3, -1e3, 1e9, -1e9)


@attrs.frozen(repr=False)
class Counterexample:
    """Two tables that differ by one unit, on which a statistic moves more than it declared.

    Attributes
    ----------
    statistic : str
        A description of the statistic.
    declared : float
        Its declared sensitivity.
    change : float
        How far it moved. This is infinite if the function gave no finite number, or raised an error
        on the empty table alone.
    table : mapping of Column to tuple of float
        The smaller table. A category is given by its position in the list of categories.
    neighbour : mapping of Column to tuple of float
        The same table with one more unit.
    """

    statistic: str
    declared: float
    change: float
    table: Mapping[Column, tuple[float, ...]]
    neighbour: Mapping[Column, tuple[float, ...]]

    def __repr__(self) -> str:
        table, neighbour = (
            {c.name: list(v) for c, v in t.items()} for t in (self.table, self.neighbour)
        )
        moves = "fails" if math.isinf(self.change) else f"moves by {self.change:.6g}"
        declaration = f"{self.statistic} declares {self.declared:.6g}"
        return f"{declaration}, but {moves} from {table} to {neighbour}"


def find_counterexample(
    expr: Analysis,
    *,
    values: Iterable[float] | None = None,
    max_rows: int = 100,
    tries: int = 1_000,
    seed: int = 0,
) -> Counterexample | None:
    """Search for two neighbouring tables on which a statistic exceeds its declared sensitivity.

    The search tries small, constant and random tables, and then varies the worst pair so far.

    Parameters
    ----------
    expr : Expression or RawExpression
        The expression or family to check, such as one from `custom`.
    values : iterable of float, optional
        The values to try in a numeric column. By default they are normal draws and some extreme
        numbers. Other columns take values from their own bounds or categories.
    max_rows : int, default 100
        The most rows in the smaller table.
    tries : int, default 1000
        The number of pairs to try for each statistic.
    seed : int, default 0
        The seed of the search.

    Returns
    -------
    Counterexample or None
        The first counterexample found. None does not prove that the sensitivity is right.

    Examples
    --------
    >>> import evalgebra as ev
    >>> y = ev.Dataset("coin").binary("heads")
    >>> e = ev.custom(lambda y: (y - 0.5).sum(), y, log_sensitivity=0.25, null="fair", name="sum")
    >>> find_counterexample(e).change
    0.5
    """
    question = _checks.instance(expr, Analysis, "expr", "an expression or a family")._question
    if values is not None:
        values = [_checks.real(v, "a value") for v in _checks.listed(values, "values", 10**6)]
    rows = _checks.count(max_rows, "max_rows", 10**6, 0)
    tries = _checks.count(tries, "tries", 10**7)
    for statistic in map(statistic_of, question.sources):
        if example := _Search(statistic, values, np.random.default_rng(seed)).run(rows, tries):
            return example
    return None


@attrs.frozen
class _Neighbours:
    """Two neighbouring tables.

    ``values[i, j]`` is column i of unit j. The smaller table lacks the unit at index ``added``,
    which the larger one has in the slice ``added_to``.
    """

    values: Floats
    added: int
    added_to: Dataset


class _Search:
    """A random search for the neighbouring tables on which one statistic differs most."""

    def __init__(
        self, statistic: Statistic, values: list[float] | None, rng: np.random.Generator
    ) -> None:
        self._statistic, self._values, self._rng = statistic, values, rng
        self._columns = all_columns(statistic.requests)

    def run(self, max_rows: int, tries: int) -> Counterexample | None:
        worst, worst_ratio = self._random_pair(0), -1.0
        for attempt in range(tries):
            refining = attempt > tries // 2
            pair = self._mutated(worst) if refining else self._random_pair(min(attempt, max_rows))
            change, declared = self._change(pair)
            if change / declared > worst_ratio:
                worst, worst_ratio = pair, change / declared
            if change > with_rounding_allowance(declared, 1):
                smaller, larger = (
                    {c: tuple(v.tolist()) for c, v in t.items()} for t in self._tables(pair)
                )
                return Counterexample(repr(self._statistic), declared, change, smaller, larger)
        return None

    def _draw(self, column: Column, size: int) -> Floats:
        rng = self._rng
        if isinstance(column, Categorical):
            return floats(rng.integers(len(column.categories), size=size))
        if isinstance(column, Numeric):
            use_normal = self._values is None and rng.random() < 0.5
            return floats(
                rng.normal(size=size)
                if use_normal
                else rng.choice(self._values or _EXTREME_VALUES, size)
            )
        bounds = rng.choice([column.low, column.high], size)
        between = isinstance(column, Bounded) or column.dataset.unit is not None
        return floats(
            rng.uniform(column.low, column.high, size) if between and rng.random() < 0.4 else bounds
        )

    def _random_pair(self, max_rows: int) -> _Neighbours:
        rng, slices = self._rng, self._statistic.slices
        size = int((max_rows + 2) ** rng.random())
        distinct = 1 if rng.random() < 0.3 else size
        values = floats([np.resize(self._draw(column, distinct), size) for column in self._columns])
        added = int(rng.integers(size))
        values[:, added] = [self._draw(column, 1)[0] for column in self._columns]
        return _Neighbours(values, added, slices[rng.integers(len(slices))])

    def _mutated(self, pair: _Neighbours) -> _Neighbours:
        values, rng = pair.values.copy(), self._rng
        row = int(rng.integers(len(values)))
        unit = rng.choice([pair.added, int(rng.integers(values.shape[1]))])
        values[row, unit] = self._draw(self._columns[row], 1)[0]
        return attrs.evolve(pair, values=values)

    def _tables(self, pair: _Neighbours) -> tuple[dict[Column, Floats], dict[Column, Floats]]:
        full = dict(zip(self._columns, pair.values, strict=True))
        smaller = {column: np.delete(values, pair.added) for column, values in full.items()}
        return smaller, smaller | {c: v for c, v in full.items() if c.dataset == pair.added_to}

    def _change(self, pair: _Neighbours) -> tuple[float, float]:
        """The change and the declared sensitivity, in the coordinate where their ratio is worst."""
        statistic, size = self._statistic, pair.values.shape[1]
        block_draws: NDArray[np.int64] = self._rng.integers(2**62, size=(size,))

        def blocks(count: int, units: int) -> NDArray[np.int64]:
            # Subsample-and-aggregate must put each shared unit in the same block in both tables.
            return (block_draws if units == size else np.delete(block_draws, pair.added)) % count

        def compute(table: dict[Column, Floats]) -> Floats:
            tallies = {r: synthetic_tally(r, table, blocks) for r in statistic.requests}
            return statistic.compute(tallies, blocks)

        smaller, larger = self._tables(pair)
        try:
            with on_public_data():  # which lets exceptions in the caller's function through
                after = compute(larger)
            # A failure on the empty table alone is a counterexample, so it is not raised.
            with on_public_data() if size > 1 else contextlib.nullcontext():
                before = compute(smaller)
        except FunctionFailed:
            return math.inf, statistic.sensitivities[0]
        changes = np.abs(after - before)
        if statistic.is_tally:
            return float(changes.sum()), float(statistic.cost_splits)
        worst = int(np.argmax(changes / statistic.sensitivities))
        return float(changes[worst]), statistic.sensitivities[worst]


@attrs.frozen
class NullCheck:
    """How an e-value behaved on simulated data. The object is truthy if ``p`` exceeds 0.001.

    Attributes
    ----------
    runs : int
        The number of simulated tables.
    mean : float
        The average e-value. For a valid e-value it can exceed 1 by chance.
    rejection_rate : float
        The proportion of runs that rejected at level 0.05.
    p : float
        An exact p-value for the hypothesis that the e-value's expectation is at most 1.
    """

    runs: int
    mean: float
    rejection_rate: float
    p: float

    def __bool__(self) -> bool:
        return self.p > 0.001


def check_null(
    e: EValue[Any] | PrivateEValue[Any],
    sample: Callable[[np.random.Generator], DataSource],
    *,
    runs: int = 1_000,
    seed: int = 0,
) -> NullCheck:
    """Test by simulation that an e-value's expectation is at most 1 under the null.

    A valid e-value fails this check with probability at most 0.001.

    Parameters
    ----------
    e : EValue or PrivateEValue
        The e-value. A private one is given simulated noise.
    sample : callable
        A function that takes a NumPy generator and returns a table drawn from the null. In each run
        it is called once for each dataset or batch that ``e`` reads.
    runs : int, default 1000
        The number of runs.
    seed : int, default 0
        The seed of the generator and of the noise.

    Returns
    -------
    NullCheck
        The object is falsy if validity was refuted, so a test can ``assert`` it.

    Examples
    --------
    >>> import evalgebra as ev
    >>> fair = ev.mean(ev.Dataset("coin").binary("heads")).equals(0.5).private(ev.PureDP(1))
    >>> bool(check_null(fair, lambda rng: {"heads": rng.integers(2, size=50)}, runs=200))
    True
    """
    test, rng, noise = test_of(e), np.random.default_rng([seed, 1]), SeededNoise(seed)
    statistics = list(dict.fromkeys(map(statistic_of, test.sources)))
    tables = dict.fromkeys(table_of(each) for statistic in statistics for each in statistic.slices)
    log_e = np.empty(_checks.count(runs, "runs", 10**7))
    for run in range(runs):
        data = checked_data({table: sample(rng) for table in tables})
        exact = exact_values(statistics, read_tallies(statistics, data), noise)
        log_e[run] = test.term.log_e(simulate_releases(test.releases, exact, noise) or exact)
    # Test E[e] ≤ 1 by betting: average ∏ (1 + λ(e − 1)) over bets λ. Heavy tails do no harm.
    bets = np.geomspace(0.001, 0.9, 12)[:, None]
    wealth = np.logaddexp(np.log1p(-bets), np.log(bets) + log_e).sum(axis=1) - math.log(len(bets))
    p = math.exp(-max(float(log_sum_exp(wealth)), 0))
    mean = math.exp(min(float(log_sum_exp(log_e)) - math.log(runs), 700))
    return NullCheck(runs, mean, float(np.mean(log_e >= math.log(20))), p)
