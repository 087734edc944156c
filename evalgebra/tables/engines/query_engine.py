"""The base class of the engines that tally a table by a query: Polars, DuckDB and Spark."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2.typing import IntoDataFrame

from evalgebra.data.requests import Request
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_size, redact_errors
from evalgebra.tables.engines import narwhals_program, narwhals_query
from evalgebra.tables.engines.memory import parsing
from evalgebra.tables.engines.memory.aggregation import RowsInMemory
from evalgebra.tables.engines.memory.parsing import Values
from evalgebra.tables.engines.narwhals_program import ColumnStepFunction, Lazy, error_columns
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier, Time
from evalgebra.tables.parsing.values import NO_TIME
from evalgebra.tables.plan.read_plan import ReadPlan, Totals, answers_from, output_name

Eager: TypeAlias = nw.DataFrame[IntoDataFrame]


class QueryEngine(abc.ABC):
    """A subclass supplies the few operations that Narwhals cannot write for every engine."""

    failure: ClassVar[str] = "the engine could not compute the table; run it on its own to see why"
    """The message that replaces the engine's own, which may quote the data."""

    @abc.abstractmethod
    def column_names(self) -> tuple[str, ...]: ...

    @abc.abstractmethod
    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        """One column for each parser, which is null where a value is missing and is never NaN.

        A value that cannot be parsed must either be marked in `ERROR_CODE`, or make `collect` fail.
        """

    @abc.abstractmethod
    def apply_steps(self, frame: Lazy, step_functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        """Add a float64 column for each step function, in time logarithmic in its edges."""

    @abc.abstractmethod
    def collect(self, frame: Lazy) -> Eager: ...

    def header(self) -> tuple[str, ...]:
        return redact_errors(self.column_names, self.failure)

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        return redact_errors(lambda: self._parsed_columns(plan), self.failure)

    def tally(self, plan: ReadPlan) -> dict[Request, Floats]:
        return redact_errors(lambda: self._sums(plan) | self._rows(plan), self.failure)

    def totals(self, plan: ReadPlan) -> Totals:
        return narwhals_query.totals(self, plan)

    def _sums(self, plan: ReadPlan) -> dict[Request, Floats]:
        outputs = [register for each in plan.aggregations for register in each.outputs]
        return answers_from(self.totals(plan.narrowed_to(outputs))) if outputs else {}

    def _rows(self, plan: ReadPlan) -> dict[Request, Floats]:
        """Fetch the rows that lie in any of the slices, and assign them to slices in memory."""
        if not plan.listings:
            return {}
        slice_sets = {listing.slice_set for listing in plan.listings}
        positions = {slice_set.position for slice_set in slice_sets if slice_set}
        outputs = positions.union(*(listing.values for listing in plan.listings))
        plan = plan.narrowed_to(outputs)
        frame, expressions = narwhals_program.run(self, plan, outputs)
        errors, names = error_columns(frame), {each: f"value{each.index}" for each in outputs}
        values = {names[each]: expressions[each] for each in outputs}
        frame = frame.select(*errors, *plan.unit_names, **values)
        if None not in slice_sets:
            wanted = [~nw.col(names[each]).is_null() for each in positions]
            wanted += [nw.col(name) > 0 for name in errors]
            frame = frame.filter(nw.any_horizontal(wanted, ignore_nulls=True))
        rows = self.collect(frame)
        check_size(len(rows))
        known = {each.index: _values(rows, names[each]) for each in outputs}
        people = _values(rows, plan.unit_names[0], plan.unit) if plan.unit else None
        return RowsInMemory(plan, known, people).listed_answers()

    def _parsed_columns(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        rows = self.collect(self.read(plan.parsers))
        check_size(len(rows))
        return {each: _values(rows, output_name(i), each) for i, each in enumerate(plan.parsers)}


def _values(rows: Eager, name: str, parser: ColumnParser | None = None) -> Values:
    if isinstance(parser, Identifier):
        # The identifiers are already recoded, and need only be numbered.
        identifiers = parsing.as_array(rows[name].to_native(), parser.column)
        return parsing.read(identifiers, Identifier(parser.column))
    if isinstance(parser, Time):
        return np.asarray(rows[name].fill_null(NO_TIME).to_numpy(), dtype=np.int64)
    return np.asarray(rows[name].to_numpy(), dtype=np.float64)
