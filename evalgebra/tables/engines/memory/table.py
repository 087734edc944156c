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
from evalgebra.tables.engines.memory.parsing import Values, as_cells, read
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.read_options import Lens
from evalgebra.tables.parsing.readings import ColumnReading
from evalgebra.tables.plan.read_plan import ReadPlan, plan_for


@attrs.frozen
class MemoryTable:
    names: tuple[str, ...]
    column: Callable[[int], object]
    """The column at a position."""
    lens: Lens

    @classmethod
    def of_mapping(cls, columns: Mapping[str, object], lens: Lens) -> MemoryTable:
        names = tuple(columns)
        return cls(names, lambda position: columns[names[position]], lens)

    def header(self) -> tuple[str, ...]:
        return self.names

    def load(self, plan: ReadPlan) -> dict[ColumnReading, Values]:
        wanted = dict.fromkeys(reading.column for reading in plan.readings)
        columns = {name: self.column(locate(name, self.names)) for name in wanted}
        (first, rows), *others = ((name, len(cast(Sized, c))) for name, c in columns.items())
        check_size(rows)
        for name, length in others:
            if length != rows:
                raise DataError(f"columns {first!r} and {name!r} have different lengths")
        cells = {name: as_cells(column, name) for name, column in columns.items()}
        return {r: read(cells[r.column], self.lens(r)) for r in plan.readings}

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]:
        plan = plan_for(requests, self.lens.parsed)
        return answers(plan, self.load(plan))
