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
"""The name of a column that is above 0 where a value cannot be parsed. A query passes its maximum
on to `collect`, which raises the error.
"""


def output_name(position: int) -> str:
    """The name of a parser's output. Queries never use the table's own names, so none collide."""
    return f"parsed{position}"


@attrs.frozen(slots=False)
class ColumnStepFunction(StepFunction):
    """A step function of a named column. Null stays null."""

    column: str


class Engine(abc.ABC):
    failure: ClassVar[str] = "the engine could not compute the table; run it on its own to see why"
    """The message that replaces the engine's own, which may quote the data."""

    read_options = ReadOptions()
    """The options with which `read` configures each parser."""

    @abc.abstractmethod
    def header(self) -> tuple[str, ...]:
        """The names of the columns."""

    @abc.abstractmethod
    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        """One column for each parser, which is null where a value is missing and is never NaN.

        A value that cannot be parsed must either be marked in `ERROR_CODE`, or make `collect` fail.
        """

    @abc.abstractmethod
    def apply_steps(self, frame: Lazy, step_functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        """Add a float64 column for each step function, in time logarithmic in its edges."""

    def visit(self, parsers: Sequence[ColumnParser], visitor: Visitor) -> int | None:
        """Pass each batch of parsed rows to the visitor, from any thread, and count the rows.

        An engine that cannot hand over its batches returns None.
        """
        return None

    def collect(self, frame: Lazy) -> Eager:
        return frame.collect()
