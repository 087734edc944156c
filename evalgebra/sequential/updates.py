"""The result that a monitor returns after each batch."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from evalgebra._formatting import format_from_log
from evalgebra._text import counted
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.sequential.arm_allocation_check import AllocationCheck
from evalgebra.sequential.assumptions import Monitored
from evalgebra.sequential.e_process import MonitorState, Stream


@attrs.frozen(repr=False)
class MonitorUpdate(Result):
    """A monitor's state after a batch, from `Monitor.update` or `Monitor.history`.

    Attributes
    ----------
    key : str
        The batch's key or window, as text.
    batches : int
        The number of different batches so far.
    log_e : float
        The natural logarithm of the e-value of all those batches together.
    alarm : bool
        True if the e-value has reached ``1 / level``, now or earlier.
    """

    key: str
    batches: int
    log_e: float
    alarm: bool
    _allocation_warning: str = attrs.field(default="", eq=False)

    @property
    def allocation_refuted(self) -> bool:
        """True if the arms' noisy sizes have contradicted ``allocation=``, now or earlier.

        The alarm then has no guarantee. If the allocation is right, the probability that this is
        ever true is at most 0.001.
        """
        return bool(self._allocation_warning)

    @property
    def title(self) -> str:
        return f"Monitor of the null that {self._origin.question.caption.text}"

    def _answer_text(self) -> str:
        verdict = "ALARM" if self.alarm else "No alarm"
        batches = counted(self.batches, "batch", "batches")
        return f"{verdict} after {batches}, with e-value {format_from_log(self.log_e)}"

    def _headline(self) -> str:
        return f"{self._answer_text()} against the null that {self._origin.question.caption.text}"

    @property
    def _cautions(self) -> tuple[str, ...]:
        test = self._origin.question
        return self._allocation_warning, test.caution if isinstance(test, Monitored) else ""

    def _numbers(self) -> dict[str, Json]:
        return {"key": self.key, "batches": self.batches, "log_e": self.log_e, "alarm": self.alarm}


def update_after(
    origin: Origin, key: str, state: MonitorState, level: float, allocation_warning: str
) -> MonitorUpdate:
    alarm = state.alarm(level)
    return MonitorUpdate(origin, key, state.batches, state.log_e, alarm, allocation_warning)


def updates_after(
    stream: Stream, batches: Iterable[tuple[Origin, str, MonitorState]], level: float
) -> tuple[MonitorUpdate, ...]:
    """A monitor's history, from the key and the state of every batch, in order."""
    check = AllocationCheck(stream)
    return tuple(
        update_after(origin, key, state, level, check.warning_after([state]))
        for origin, key, state in batches
    )
