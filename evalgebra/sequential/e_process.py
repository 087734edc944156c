"""The e-process of a monitor: a test's wealth over batches, computed from released values.

A wager is one betting strategy. A total wealth of 1 is divided among the wagers, and is the
e-value as it grows. With restarts, a reserve is held back to start betting at each later batch.
"""

from __future__ import annotations

import functools
import math
from typing import Any, TypeAlias

import attrs
import numpy as np

from evalgebra.algebra.codec import Json, decode, encode
from evalgebra.algebra.e_value_nodes import Term
from evalgebra.algebra.nodes import Node, node, rewrite
from evalgebra.algebra.question_nodes import Test
from evalgebra.algebra.releases import Observed, ObservedValue, Release
from evalgebra.data.dataset import Dataset, entry_cohort
from evalgebra.sequential.adaptive_bets import adaptive_wagers
from evalgebra.sequential.assumptions import Monitored
from evalgebra.sequential.enrolment_windows import Entering, Window, add_window, window_of
from evalgebra.stats.arrays import Floats, floats, log_sum_exp

Vectors: TypeAlias = tuple[tuple[float, ...], ...]

_LATEST_WEIGHT = 0.2
"""The weight of the latest batch in the moving average of the tallies."""


@attrs.frozen
class MonitorState:
    """All that the next batch needs to know of the earlier ones, so updates take constant time."""

    batches: int = 0
    log_e: float = 0.0
    peak: float = 0.0
    """The largest `log_e` so far."""
    log_wealth: tuple[float, ...] = ()
    """For each wager, the log of its weighted wealth, excluding the reserve for restarts."""
    sums: Vectors = ()
    """For each of the test's releases that is a tally, its sum over the batches."""
    recent: Vectors | None = None
    """If the bets are adaptive, an exponential moving average of the same tallies."""
    covered: tuple[Window, ...] | None = None
    """If the batches are windows of time, the intervals that they have covered."""

    def alarm(self, level: float) -> bool:
        return self.peak >= -math.log(level)

    def body(self) -> Json:
        fields = attrs.asdict(self, recurse=False)
        return {name: encode(value) for name, value in fields.items() if value is not None}

    @classmethod
    def from_body(cls, body: Json) -> MonitorState:
        fields: Any = {name: decode(value) for name, value in body.items()}
        return cls(**fields)


@node
class Stream(Node):
    """A test that is repeated on each batch. Its digest identifies a monitor in the ledger."""

    term: Term
    """The e-value of one batch."""
    restarts: bool
    follows: bool = False
    """True if the bets on two arms adapt to the earlier batches, and False if they are fixed."""
    entry: Entering | None = None
    """Set if the batches are windows of the times at which people first appear."""

    @functools.cached_property
    def test(self) -> Test:
        return Monitored(self.term, entry=self.entry)

    def on_batch(self, key: str) -> Test:
        """The test, restricted to the batch with this key."""

        def restrict(value: object) -> object:
            if not isinstance(value, Dataset):
                return value
            if (entry := self.entry) is None:
                return value.batch(key)
            return entry_cohort(value, entry.column, *window_of(key), entry.follow_up, self.digest)

        return Test(rewrite(self.term, restrict))

    def log_starting_wealth(self, batch: int) -> float:
        """The log of the wealth that is first staked at this batch. These stakes add up to 1."""
        if self.restarts:
            return -math.log(batch * (batch + 1))
        return 0.0 if batch == 1 else -math.inf

    def advance(
        self, state: MonitorState, test: Test, observed: Observed, key: str = ""
    ) -> MonitorState:
        """Multiply each wager's wealth by its e-value on the new batch.

        The reserve for later restarts counts at its initial value, so the total is a
        supermartingale under the null. By Ville's inequality, the probability that it ever reaches
        1/level is at most level.
        """
        batch = state.batches + 1
        if self.follows:
            average = as_observed(test, state.recent)
            log_gains, log_weights = adaptive_wagers(test.term, observed, average)
        else:
            log_gains, log_weights = test.term.wagers(observed)
        earlier = floats(state.log_wealth or -math.inf)
        log_wealth = (
            np.logaddexp(earlier, log_weights + self.log_starting_wealth(batch)) + log_gains
        )
        log_reserve = -math.log(batch + 1) if self.restarts else -math.inf
        log_e = float(np.logaddexp(log_sum_exp(log_wealth), log_reserve))
        sums = recent = latest = [observed[each].values for each in tallies_of(test)]
        if state.sums:
            sums = [new + old for new, old in zip(latest, state.sums, strict=True)]
        if state.recent:
            weight = max(_LATEST_WEIGHT, 1 / batch)
            pairs = zip(latest, state.recent, strict=True)
            recent = [weight * new + (1 - weight) * floats(old) for new, old in pairs]
        return MonitorState(
            batch,
            log_e,
            max(state.peak, log_e),
            tuple(log_wealth.tolist()),
            as_vectors(sums),
            as_vectors(recent) if self.follows else None,
            None if self.entry is None else add_window(state.covered or (), key),
        )


def tallies_of(test: Test) -> list[Release]:
    return [each for each in test.releases if each.statistic.is_tally]


def as_observed(test: Test, vectors: Vectors | None, draws: int = 1) -> Observed:
    """Match a state's vectors to the test's tallies. Each vector is a sum of ``draws`` releases.

    Before the first batch there are no vectors, and the result is empty.
    """
    pairs = zip(tallies_of(test), vectors, strict=True) if vectors else ()
    return {
        each: ObservedValue(floats(values), each.calibration.base_noise, draws)
        for each, values in pairs
    }


def as_vectors(arrays: list[Floats]) -> Vectors:
    return tuple(tuple(each.tolist()) for each in arrays)
