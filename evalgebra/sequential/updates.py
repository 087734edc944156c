"""The result that a monitor returns after each batch."""

from __future__ import annotations

import attrs

from evalgebra._formatting import from_log
from evalgebra._text import counted
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.sequential.assumptions import Monitored
from evalgebra.sequential.e_process import Wealth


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
        """True if the arms' noisy sizes have contradicted ``allocation=``, now or earlier.

        The alarm then has no guarantee. If the allocation is right, the probability that this is
        ever true is at most 0.001.
        """
        return bool(getattr(self, "_refutation", ""))  # an early pickle has none

    def _finding(self) -> str:
        verdict = "ALARM" if self.alarm else "No alarm"
        text = (
            f"{verdict} after {counted(self.batches, 'batch', 'batches')}. Against the "
            f"null that {self._about}, the e-value stands at {from_log(self.log_e)}."
        )
        if isinstance(test := self._origin.question, Monitored):
            text += test.proviso
        return f"{text} {self._refutation}" if self.allocation_refuted else text

    def _numbers(self) -> dict[str, Json]:
        return {"key": self.key, "batches": self.batches, "log_e": self.log_e, "alarm": self.alarm}


def update_after(
    origin: Origin, key: str, wealth: Wealth, level: float, allocation_warning: str
) -> MonitorUpdate:
    alarm = wealth.alarm(level)
    return MonitorUpdate(origin, key, wealth.batches, wealth.log_e, alarm, allocation_warning)
