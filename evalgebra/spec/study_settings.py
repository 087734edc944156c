"""What a study holds besides its expressions: settings for monitors and for power planning."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from evalgebra.algebra.expressions import Analysis, PrivateEValue
from evalgebra.algebra.question_nodes import Test
from evalgebra.algebra.releases import statistic_of
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requested_sums import all_columns
from evalgebra.families.distributions import Distribution, scipy_family
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.runtime.monitor import Monitor
from evalgebra.sequential.enrolment_windows import Window


@attrs.frozen
class MonitorSettings:
    """A study's settings for one `Monitor`: all of its arguments but the evaluator."""

    test: PrivateEValue[Any]
    level: float = 0.05
    restarts: bool = True
    options: Mapping[str, Any] = attrs.Factory(dict)
    """The options with which each batch is read."""
    entry: str | None = None
    """If batches are windows of time, the column whose earliest value places a person in one."""
    follow_up: float | None = None

    def monitor(self, evaluator: Evaluator) -> Monitor:
        by_entry: dict[str, Any] = {"entry": self.entry, "follow_up": self.follow_up}
        return Monitor(self.test, evaluator, self.level, self.restarts, **by_entry)

    @property
    def dataset(self) -> Dataset:
        return table_of(columns_read(self.test)[0].dataset)


def next_batch_test(monitor: Monitor, windows: Sequence[Window] = ()) -> Test:
    """The monitor's test on a placeholder batch, which costs the same as the next real batch.

    Before the first window, ``windows`` tells whether windows will be numbers or dates.
    """
    if monitor._entry is None:
        with monitor._curator.ledger.transaction(write=False) as ledger:
            return monitor._stream.on_batch(f"after {ledger.head and ledger.head.hash}")
    window: Any = windows[0] if windows else (0, 1)
    if covered := monitor._current_state().covered:
        end = covered[-1][1]
        window = end, end + 1 if isinstance(end, float) else end + dt.timedelta(days=1)
    return monitor._stream.on_batch(monitor._key_text(window))


ConstantTruth: TypeAlias = float | tuple[float, ...] | Distribution
"""What a forecast assumes about a column: a rate, probabilities or a distribution."""


@attrs.frozen
class ByLevel:
    """An assumed true value for each level of one grouping column."""

    by: str
    truths: Mapping[object, ConstantTruth]

    def __call__(self, cell: Mapping[str, object]) -> Any:
        truth = self.truths[cell[self.by]]
        return truth.frozen if isinstance(truth, Distribution) else truth


INVERSE_LINKS: Mapping[str, Callable[[float], float]] = {
    "identity": float,
    "log": lambda value: math.exp(min(value, 700)),
    "logit": lambda value: (1 + math.tanh(value / 2)) / 2,
}


@attrs.frozen
class LinearPredictor:
    """An assumed rate or parameter that depends on a cell's keys and continuous columns."""

    link: str
    intercept: float
    coefficients: Mapping[str, float]
    factors: Mapping[str, Sequence[tuple[str, object]]]
    """The (column, level) pairs that each term multiplies. A continuous column has level None."""

    def __call__(self, cell: Mapping[str, Any]) -> float:
        total = self.intercept
        for term, coefficient in self.coefficients.items():
            values = (cell[c] if key is None else cell[c] == key for c, key in self.factors[term])
            total += coefficient * math.prod(values)
        return INVERSE_LINKS[self.link](total)


@attrs.frozen
class VaryingDistribution:
    """An assumed distribution of ``scipy.stats``, some of whose parameters depend on the cell."""

    name: str
    parameters: Mapping[str, float | LinearPredictor]

    def __call__(self, cell: Mapping[str, Any]) -> Any:
        values = {key: p(cell) if callable(p) else p for key, p in self.parameters.items()}
        return scipy_family(self.name)(**values)


CellTruth: TypeAlias = ConstantTruth | ByLevel | LinearPredictor | VaryingDistribution
"""An assumption that may differ from cell to cell."""


@attrs.frozen
class Planning:
    """What to assume about one expression: the arguments of `forecast` and `sample_size`."""

    truth: Mapping[Column | str, CellTruth]
    """The assumed truth of each column. A grouping column's name maps to its levels' proportions,
    and a continuous column's name, or ``"censoring"``, to a distribution."""
    size: int | Mapping[Dataset, int] | None = None
    power: float | None = None
    width: float | None = None
    level: float = 0.05
    least_cost: bool = False
    """If true, also find the least cost that reaches the target power or width at this size."""


def columns_read(analysis: Analysis) -> list[Column]:
    statistics = map(statistic_of, analysis._question.sources)
    return all_columns(request for each in statistics for request in each.requests)
