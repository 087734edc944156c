"""The few operations that each engine does in its own way. Narwhals does all the others."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, TypeAlias

import attrs
import narwhals.stable.v2 as nw
from narwhals.stable.v2.typing import IntoDataFrame, IntoLazyFrame

from evalgebra.tables.engines.memory.parsing import Values
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.parsing.read_options import ReadOptions
from evalgebra.tables.plan.program import StepFunction

Lazy: TypeAlias = nw.LazyFrame[IntoLazyFrame]
Eager: TypeAlias = nw.DataFrame[IntoDataFrame]
Visitor: TypeAlias = Callable[[Mapping[ColumnParser, Values]], None]

ERROR_CODE = "fault"
"""A column that is above 0 where a cell cannot be read. A query hands its maximum to `collect`."""


def label(position: int) -> str:
    """The column of a reading. The table's own names never reach a query, so none can collide."""
    return f"reading{position}"


@attrs.frozen(slots=False)
class ColumnStepFunction(StepFunction):
    """StepFunction that a column climbs. Null stays null."""

    column: str


class Engine(abc.ABC):
    failure: ClassVar[str] = "the engine could not compute the table; run it on its own to see why"
    """What is said in place of the engine's own message, which may quote a cell."""

    read_options = ReadOptions()
    """What `read` sees each reading through."""

    @abc.abstractmethod
    def header(self) -> tuple[str, ...]:
        """The names of the columns."""

    @abc.abstractmethod
    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        """One column for each reading, null where the cell is missing, and never NaN.

        A cell that cannot be read must either be marked in `ERROR_CODE`, or make `collect` fail.
        """

    @abc.abstractmethod
    def apply_steps(self, frame: Lazy, step_functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        """Add a float64 column for each staircase, in time logarithmic in its edges."""

    def visit(self, parsers: Sequence[ColumnParser], visitor: Visitor) -> int | None:
        """Show each batch to the visitor, from any thread, and count the rows.

        An engine that cannot hand over its batches gives None.
        """
        return None

    def collect(self, frame: Lazy) -> Eager:
        return frame.collect()
