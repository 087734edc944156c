"""What every back end offers."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Protocol

from evalgebra.data.requests import Request
from evalgebra.tables.memory.arrays import Floats, Values
from evalgebra.tables.plan import Plan
from evalgebra.tables.readings import Reading


class Table(Protocol):
    def header(self) -> tuple[str, ...]:
        """The names of the columns."""
        ...

    def load(self, plan: Plan) -> Mapping[Reading, Values]:
        """The plan's readings of every row, in memory."""
        ...

    def tally(self, requests: Collection[Request], plan: Plan) -> dict[Request, Floats]: ...
