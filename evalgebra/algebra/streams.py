"""The wealth of a test over a stream of batches, as a pure function of released values."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from evalgebra.algebra.codec import Json, decode, encode
from evalgebra.algebra.nodes import Node, node, rewrite
from evalgebra.algebra.questions import Question, Test
from evalgebra.algebra.releases import Observed, statistic_of
from evalgebra.algebra.results import Result, from_log
from evalgebra.algebra.terms import Term
from evalgebra.data.dataset import Dataset
from evalgebra.stats.arrays import floats, log_sum_exp


@attrs.frozen
class Wealth:
    """Everything that the next batch needs, so that an update takes constant time."""

    batches: int = 0
    log_e: float = 0.0
    peak: float = 0.0
    log_wealth: tuple[float, ...] = ()
    """For each wager, the capital that has started, with its weight."""
    sums: tuple[tuple[float, ...], ...] = ()
    """For each of the test's releases that is a tally, its sum over the batches."""

    def alarm(self, level: float) -> bool:
        return self.peak >= -math.log(level)

    def body(self) -> Json:
        return {name: encode(value) for name, value in attrs.asdict(self, recurse=False).items()}

    @classmethod
    def from_body(cls, body: Json) -> Wealth:
        fields: Any = {name: decode(value) for name, value in body.items()}
        return cls(**fields)


@attrs.frozen(repr=False)
class MonitorUpdate(Result):
    """A monitor's state after a batch."""

    key: str
    batches: int
    log_e: float
    alarm: bool

    def _finding(self) -> str:
        verdict = "ALARM" if self.alarm else "No alarm"
        return (
            f"{verdict} after {self.batches:,} batch{'es' * (self.batches != 1)}. Against the "
            f"null that {self._about}, the e-value stands at {from_log(self.log_e)}."
        )

    def _numbers(self) -> dict[str, Json]:
        return {"key": self.key, "batches": self.batches, "log_e": self.log_e, "alarm": self.alarm}


def batch_assumptions(question: Question[Result]) -> tuple[str, ...]:
    name = statistic_of(question.sources[0]).slices[0].name
    return (
        f"Declared: different batches of {name} hold different people.",
        "Declared: a batch's boundaries are set by time or by a key, before its data is seen.",
    )


@node
class Monitored(Test):
    """A test as a monitor states it."""

    @property
    def null(self) -> str:
        return f"in every batch, {super().null}"

    @property
    def declared(self) -> tuple[str, ...]:
        return (*super().declared, *batch_assumptions(self))


@node
class Stream(Node):
    """A test that is repeated on each batch. Its digest names a monitor in the ledger."""

    term: Term
    restarts: bool

    @functools.cached_property
    def test(self) -> Test:
        return Monitored(self.term)

    def on_batch(self, key: str) -> Test:
        return Test(rewrite(self.term, lambda v: v.batch(key) if isinstance(v, Dataset) else v))

    def starting_share(self, batch: int) -> float:
        """The log of the share of the capital that starts at this batch. The shares add up to 1."""
        if self.restarts:
            return -math.log(batch * (batch + 1))
        return 0.0 if batch == 1 else -math.inf

    def advance(self, wealth: Wealth, test: Test, observed: Observed) -> Wealth:
        """Multiply each wager's capital by its e-value on the new batch.

        Capital that has not started counts at face value, so the total is a supermartingale under
        the null, and by Ville's inequality ever reaches 1/level with probability at most level.
        """
        batch = wealth.batches + 1
        gains, log_weights = test.term.wagers(observed)
        earlier = floats(wealth.log_wealth or -math.inf)
        capital = np.logaddexp(earlier, log_weights + self.starting_share(batch)) + gains
        waiting = -math.log(batch + 1) if self.restarts else -math.inf
        log_e = float(np.logaddexp(log_sum_exp(capital), waiting))
        tallies = [observed[each].values for each in test.releases if each.statistic.is_tally]
        if wealth.sums:
            tallies = [new + old for new, old in zip(tallies, wealth.sums, strict=True)]
        totals = tuple(tuple(each.tolist()) for each in tallies)
        return Wealth(batch, log_e, max(wealth.peak, log_e), tuple(capital.tolist()), totals)
