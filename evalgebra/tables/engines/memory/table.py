"""A mapping of columns, or an eager frame, as a table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sized
from typing import cast

import attrs

from evalgebra.data.requests import Request
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_size
from evalgebra.tables.engines.memory.aggregation import answers
from evalgebra.tables.engines.memory.parsing import Values, as_array, read
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import ColumnParser
from evalgebra.tables.parsing.read_options import ReadOptions
from evalgebra.tables.plan.read_plan import ReadPlan, plan_for


@attrs.frozen
class MemoryTable:
    names: tuple[str, ...]
    column: Callable[[int], object]
    """Returns the column at a position."""
    read_options: ReadOptions

    @classmethod
    def of_mapping(cls, columns: Mapping[str, object], read_options: ReadOptions) -> MemoryTable:
        names = tuple(columns)
        return cls(names, lambda position: columns[names[position]], read_options)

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
        return {
            parser: read(arrays[parser.column], self.read_options.configure(parser))
            for parser in plan.parsers
        }

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]:
        plan = plan_for(requests, self.read_options.parsed)
        return answers(plan, self.load(plan))
