"""A sequential test of whether the arms' noisy sizes agree with a declared allocation.

The allocation is the probability that a person is assigned to the first arm.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import attrs

from evalgebra.estimands.base import Reading
from evalgebra.estimands.two_arms import TwoArms
from evalgebra.sequential.e_process import MonitorState, Stream, as_observed, as_vectors
from evalgebra.stats.arrays import floats
from evalgebra.stats.betting.adaptive_two_arm_bets import log_e_against_allocation

ALLOCATION_LEVEL = 0.001
"""The bound on the probability of ever rejecting a correct allocation."""


@attrs.define
class AllocationCheck:
    """Checks a monitor's states. A warning stays, since the suspect batch stays in the e-value."""

    stream: Stream
    warning: str = ""
    last: MonitorState = attrs.Factory(MonitorState)

    def warning_after(self, states: Iterable[MonitorState]) -> str:
        """Check the states that come after `last`, in order, and return the warning if any."""
        for state in states:
            self.warning = self.warning or _allocation_warning(self.stream, state, self.last)
            self.last = state
        return self.warning


def _allocation_warning(stream: Stream, state: MonitorState, before: MonitorState) -> str:
    """A warning if the noisy sizes contradict a declared allocation, and otherwise empty text.

    For the level α, the running totals are tested at α/2, and batch n alone at α/(2n(n + 1)).
    """
    estimands = (leaf.estimand for leaf in stream.term.leaves() if isinstance(leaf, Reading))
    comparisons = [each for each in estimands if isinstance(each, TwoArms)]
    declared = [(arms, arms.allocation) for arms in comparisons if arms.allocation is not None]
    if not (declared and state.sums):
        return ""
    batches = state.batches
    pairs = zip(state.sums, before.sums or ((0.0,),) * len(state.sums), strict=True)
    latest = as_vectors([floats(new) - floats(old) for new, old in pairs])
    checks = (
        (f"up to batch {batches}", as_observed(stream.test, state.sums, batches), 2),
        (f"in batch {batches}", as_observed(stream.test, latest), 2 * batches * (batches + 1)),
    )
    for arms, allocation in declared:
        for when, observed, divisor in checks:
            a, b = arms.a.tally(observed), arms.b.tally(observed)
            if log_e_against_allocation(a, b, allocation) >= math.log(divisor / ALLOCATION_LEVEL):
                first, second = (max(round(sum(arm.sums)), 0) for arm in (a, b))
                return (
                    f"WARNING: the arms held about {first:,} and {second:,} people {when}, "
                    f"which contradicts allocation={allocation:g}, so the alarm and the "
                    "e-value are not valid. Monitor the same test without allocation=."
                )
    return ""
