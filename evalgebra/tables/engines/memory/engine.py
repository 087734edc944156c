"""The engine for a mapping of columns, or for a pandas, Polars or Arrow table in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Protocol, cast

import attrs

from evalgebra.data.requests import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_size
from evalgebra.tables.engines.memory.aggregation import answers
from evalgebra.tables.engines.memory.parsing import Values, as_array, read
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.plan.read_plan import ReadPlan
from evalgebra.tables.sources import library_of


class _Frame(Protocol):
    """The methods used of each library. Narwhals would refuse a frame with a repeated name."""

    columns: Sequence[object]
    column_names: Sequence[str]

    def items(self) -> Iterable[tuple[object, object]]: ...
    def to_series(self, position: int) -> object: ...
    def column(self, position: int) -> object: ...


@attrs.frozen
class MemoryEngine:
    names: tuple[str, ...]
    column: Callable[[int], object]
    """Returns the column at a position."""

    @classmethod
    def of_mapping(cls, columns: Mapping[str, object]) -> MemoryEngine:
        names = tuple(columns)
        return cls(names, lambda position: columns[names[position]])

    @classmethod
    def of_frame(cls, frame: _Frame) -> MemoryEngine:
        if library_of(frame) == "arrow":
            return cls(tuple(frame.column_names), frame.column)
        names = tuple(map(str, frame.columns))
        if library_of(frame) == "polars":
            return cls(names, frame.to_series)
        return cls(names, [column for _, column in frame.items()].__getitem__)

    def header(self) -> tuple[str, ...]:
        return self.names

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        wanted = dict.fromkeys(parser.column for parser in plan.parsers)
        columns = {name: self.column(locate(name, self.names)) for name in wanted}
        (first, rows), *others = ((name, len(cast(Sized, c))) for name, c in columns.items())
        check_size(rows)
        for name, length in others:
            if length != rows:
                raise DataError(f"columns {first!r} and {name!r} have different lengths")
        arrays = {name: as_array(column, name) for name, column in columns.items()}
        return {parser: read(arrays[parser.column], parser) for parser in plan.parsers}

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        return answers(plan, self.load(plan))
