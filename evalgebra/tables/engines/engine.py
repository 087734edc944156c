"""The few operations that each engine does in its own way. Narwhals does all the others."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, TypeAlias

import attrs
import narwhals as nw
import numpy as np
from narwhals.typing import IntoDataFrame, IntoLazyFrame

from evalgebra.stats.arrays import Floats
from evalgebra.tables.memory.arrays import Values
from evalgebra.tables.readings import ColumnReading

Lazy: TypeAlias = nw.LazyFrame[IntoLazyFrame]
Eager: TypeAlias = nw.DataFrame[IntoDataFrame]

FAULT = "fault"
"""A column that holds 0, or else one more than the position of a reading that failed."""


def label(position: int) -> str:
    """The column of a reading. The table's own names never reach a query, so none can collide."""
    return f"reading{position}"


@attrs.frozen
class Staircase:
    """A function of a column: ``levels[i]`` where ``i`` edges are at or below the value.

    Null stays null, and a level of None is null too.
    """

    column: str
    edges: Sequence[float]
    levels: Sequence[float | None]

    @classmethod
    def of_ranges(cls, column: str, ranges: Iterable[tuple[float, float]]) -> Staircase:
        """The position of the half-open range that holds the value; the ranges must ascend."""
        edges = [end for ends in ranges for end in ends]
        return cls(column, edges, [i // 2 if i % 2 else None for i in range(len(edges) + 1)])

    @functools.cached_property
    def _arrays(self) -> tuple[Values, Floats]:
        return np.array(self.edges), np.array(self.levels, dtype=np.float64)

    def __call__(self, values: Values) -> Floats:
        edges, levels = self._arrays
        found = levels[np.searchsorted(edges, values, side="right")]
        return np.where(np.isnan(values), np.nan, found)


class Engine(abc.ABC):
    failure: ClassVar[str] = "the engine could not compute the table; run it on its own to see why"
    """What is said in place of the engine's own message, which may quote a cell."""

    @abc.abstractmethod
    def header(self) -> tuple[str, ...]:
        """The names of the columns."""

    @abc.abstractmethod
    def read(self, readings: Sequence[ColumnReading]) -> Lazy:
        """One column for each reading, null where the cell is missing, and never NaN.

        A cell that cannot be read must either be marked in `FAULT`, or make `collect` fail.
        """

    @abc.abstractmethod
    def climb(self, frame: Lazy, staircases: Mapping[str, Staircase]) -> Lazy:
        """Add a float64 column for each staircase, in time logarithmic in its edges."""

    def spread(self, frame: Lazy, name: str, aggregate: nw.Expr, keys: Sequence[str]) -> Lazy:
        """Add a column that holds an aggregate over the rows with the same keys."""
        return frame.with_columns(aggregate.over(*keys).alias(name))

    def collect(self, frame: Lazy) -> Eager:
        return frame.collect()
