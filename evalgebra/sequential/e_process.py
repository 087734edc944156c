"""The wealth of a test over a stream of batches, as a pure function of released values."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from evalgebra._formatting import from_log
from evalgebra.algebra.codec import Json, decode, encode
from evalgebra.algebra.nodes import Node, children, node, rewrite, walk
from evalgebra.algebra.questions import Question, Test
from evalgebra.algebra.releases import Observed, Release, Seen, Statistic, statistic_of
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.algebra.terms import Term
from evalgebra.algebra.validity import Declaration
from evalgebra.data.dataset import Dataset
from evalgebra.estimands.base import Estimand, Reading
from evalgebra.estimands.grouped.adjusted_means import SameAcross
from evalgebra.estimands.two_arms import TwoArms
from evalgebra.sequential.adaptive_bets import following
from evalgebra.sequential.entry_windows import Entering, Window, covering
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.arm_sizes import against_allocation

Vectors: TypeAlias = tuple[tuple[float, ...], ...]

_FRESH = 0.2
"""The latest batch's weight in the recent tallies."""

ALLOCATION_LEVEL = 0.001
"""The most that the chance can be of ever refuting one allocation that is right."""


@attrs.frozen
class Wealth:
    """Everything that the next batch needs, so that an update takes constant time."""

    batches: int = 0
    log_e: float = 0.0
    peak: float = 0.0
    log_wealth: tuple[float, ...] = ()
    """For each wager, the capital that has started, with its weight."""
    sums: Vectors = ()
    """For each of the test's releases that is a tally, its sum over the batches."""
    recent: Vectors | None = None
    """Where the bets follow them, a fading average of the same tallies."""
    covered: tuple[Window, ...] | None = None
    """Where batches are windows of entry, the stretches that they cover."""

    def alarm(self, level: float) -> bool:
        return self.peak >= -math.log(level)

    def body(self) -> Json:
        held = attrs.asdict(self, recurse=False)
        return {name: encode(value) for name, value in held.items() if value is not None}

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
    _refutation: str = attrs.field(default="", eq=False)

    @property
    def allocation_refuted(self) -> bool:
        """Whether the arms' noisy sizes, in this batch or in total, contradict ``allocation=``.

        The alarm then has no guarantee. If the allocation is right, the chance that this is ever
        true is at most 0.001.
        """
        return bool(getattr(self, "_refutation", ""))  # an early pickle has none

    def _finding(self) -> str:
        verdict = "ALARM" if self.alarm else "No alarm"
        test = self._origin.question
        return (
            f"{verdict} after {self.batches:,} batch{'es' * (self.batches != 1)}. Against the "
            f"null that {self._about}, the e-value stands at {from_log(self.log_e)}."
            f"{test.proviso if isinstance(test, Monitored) else ''}"
            f"{f' {self._refutation}' if self.allocation_refuted else ''}"
        )

    def _numbers(self) -> dict[str, Json]:
        return {"key": self.key, "batches": self.batches, "log_e": self.log_e, "alarm": self.alarm}


def batch_assumptions(question: Question[Result], entry: Entering | None) -> tuple[str, ...]:
    slices = [each for source in question.sources for each in statistic_of(source).slices]
    batch = "batch" if entry is None else "window"
    assumptions: tuple[str, ...] = (
        Declaration(f"different batches of {slices[0].name} hold different people."),
        Declaration("a batch's boundaries are set by time or by a key, before its data is seen."),
    )
    if entry is not None:
        assumptions = entry.assumptions
    roots: list[Node] = [question]
    if any(map(compares_groups, walk(roots, children))):
        assumptions += (
            Declaration(
                f"the split between the groups does not change within a {batch}. If it did while "
                f"the baseline moved, equal groups would differ, so start a new {batch} at each "
                "change."
            ),
        )
    return assumptions


def compares_groups(part: Node) -> bool:
    """A comparison reads two slices, or else the cells of one."""
    if isinstance(part, Estimand | Statistic):
        return len(part.slices) > 1 or isinstance(part, TwoArms)
    return isinstance(part, SameAcross)


@node
class Monitored(Test):
    """A test as a monitor states it."""

    entry: Entering | None = None

    @property
    def brief(self) -> str:
        return f"in every batch, {super().brief}"

    @property
    def null(self) -> str:
        return f"in every batch, {super().null}"

    @property
    def extra_assumptions(self) -> tuple[str, ...]:
        return (*super().extra_assumptions, *batch_assumptions(self, self.entry))

    @property
    def proviso(self) -> str:
        """People with many rows are the likeliest to return, so this is said in every update."""
        if self.entry is not None or statistic_of(self.sources[0]).slices[0].unit is None:
            return ""
        return (
            " This and the cost rest on batches holding different people; if people return, "
            "monitor by entry."
        )


@node
class Stream(Node):
    """A test that is repeated on each batch. Its digest names a monitor in the ledger."""

    term: Term
    restarts: bool
    follows: bool = False
    """Whether the bets on two arms follow the earlier batches. Otherwise they are fixed."""
    entry: Entering | None = None

    @functools.cached_property
    def test(self) -> Test:
        return Monitored(self.term, entry=self.entry)

    def on_batch(self, key: str) -> Test:
        cut: Callable[[Dataset, str], Dataset] = Dataset.batch
        if self.entry is not None:
            cut = functools.partial(self.entry.applied, reader=self.digest)
        return Test(rewrite(self.term, lambda v: cut(v, key) if isinstance(v, Dataset) else v))

    def starting_share(self, batch: int) -> float:
        """The log of the share of the capital that starts at this batch. The shares add up to 1."""
        if self.restarts:
            return -math.log(batch * (batch + 1))
        return 0.0 if batch == 1 else -math.inf

    def advance(self, wealth: Wealth, test: Test, observed: Observed, key: str = "") -> Wealth:
        """Multiply each wager's capital by its e-value on the new batch.

        Capital that has not started counts at face value, so the total is a supermartingale under
        the null, and by Ville's inequality ever reaches 1/level with probability at most level.
        """
        batch = wealth.batches + 1
        if self.follows:
            gains, log_weights = following(test.term, observed, by_tally(test, wealth.recent))
        else:
            gains, log_weights = test.term.wagers(observed)
        earlier = floats(wealth.log_wealth or -math.inf)
        capital = np.logaddexp(earlier, log_weights + self.starting_share(batch)) + gains
        waiting = -math.log(batch + 1) if self.restarts else -math.inf
        log_e = float(np.logaddexp(log_sum_exp(capital), waiting))
        sums = recent = seen = [observed[each].values for each in tallies_of(test)]
        if wealth.sums:
            sums = [new + old for new, old in zip(seen, wealth.sums, strict=True)]
        if wealth.recent:
            pairs, fresh = zip(seen, wealth.recent, strict=True), max(_FRESH, 1 / batch)
            recent = [fresh * new + (1 - fresh) * floats(old) for new, old in pairs]
        return Wealth(
            batch,
            log_e,
            max(wealth.peak, log_e),
            tuple(capital.tolist()),
            _vectors(sums),
            _vectors(recent) if self.follows else None,
            None if self.entry is None else covering(wealth.covered or (), key),
        )

    def refutation(self, wealth: Wealth, before: Wealth) -> str:
        """What to say if the noisy sizes contradict a declared allocation, and else nothing.

        Half of the level tests the totals at all times, and half is shared among single batches.
        """
        estimands = (leaf.estimand for leaf in self.term.leaves() if isinstance(leaf, Reading))
        for arms in estimands:
            if not (isinstance(arms, TwoArms) and arms.allocation is not None and wealth.sums):
                continue
            count, earlier = wealth.batches, before.sums or ((0.0,),) * len(wealth.sums)
            pairs = zip(wealth.sums, earlier, strict=True)
            latest = _vectors([floats(new) - floats(old) for new, old in pairs])
            for when, observed, shares in (
                ("so far", by_tally(self.test, wealth.sums, count), 2),
                ("in this batch", by_tally(self.test, latest), 2 * count * (count + 1)),
            ):
                a, b = arms.a.tally(observed), arms.b.tally(observed)
                if against_allocation(a, b, arms.allocation) >= math.log(shares / ALLOCATION_LEVEL):
                    first, second = (max(round(sum(arm.sums)), 0) for arm in (a, b))
                    return (
                        f"WARNING: the arms hold about {first:,} and {second:,} people {when}, "
                        f"which contradicts allocation={arms.allocation:g}, so the alarm and the "
                        "e-value are not valid. Monitor the same test without allocation=."
                    )
        return ""

    def update_after(
        self, origin: Origin, key: str, wealth: Wealth, before: Wealth, level: float
    ) -> MonitorUpdate:
        """How a state is reported. ``before`` is the state one batch earlier."""
        refutation = self.refutation(wealth, before)
        return MonitorUpdate(
            origin, key, wealth.batches, wealth.log_e, wealth.alarm(level), refutation
        )


def tallies_of(test: Test) -> list[Release]:
    return [each for each in test.releases if each.statistic.is_tally]


def by_tally(test: Test, vectors: Vectors | None, draws: int = 1) -> Observed:
    """A state's vectors, each of this many draws. Before the first batch there are none."""
    pairs = zip(tallies_of(test), vectors, strict=True) if vectors else ()
    return {each: Seen(floats(values), each.calibration.unit, draws) for each, values in pairs}


def _vectors(arrays: list[Floats]) -> Vectors:
    return tuple(tuple(each.tolist()) for each in arrays)
