"""Tallies of a lazy frame: by batches of rows where that is possible, and else by one query."""

from __future__ import annotations

import collections
import functools
from collections.abc import Collection, Mapping, Sequence

import attrs
import narwhals.stable.v2 as nw
import numpy as np

from evalgebra.data.requests import Request, Rows
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.errors import check_size, redact_errors
from evalgebra.tables.engines import narwhals_program, narwhals_query
from evalgebra.tables.engines.engine import ERROR_CODE, Eager, Engine, output_name
from evalgebra.tables.engines.memory import parsing
from evalgebra.tables.engines.memory.aggregation import Loaded, empty_totals
from evalgebra.tables.engines.memory.parsing import Values
from evalgebra.tables.parsing.column_parsers import ColumnParser, Identifier, Time
from evalgebra.tables.parsing.values import NO_TIME
from evalgebra.tables.plan.read_plan import ReadPlan, plan_for


@attrs.frozen
class LazyTable:
    engine: Engine

    def header(self) -> tuple[str, ...]:
        return redact_errors(self.engine.header, self.engine.failure)

    def load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        return redact_errors(lambda: self._load(plan), self.engine.failure)

    def tally(self, requests: Collection[Request]) -> dict[Request, Floats]:
        summed = [request for request in requests if not isinstance(request, Rows)]
        listed = [request for request in requests if isinstance(request, Rows)]
        answers = redact_errors(lambda: self._sum(summed), self.engine.failure) if summed else {}
        return answers | (
            redact_errors(lambda: self._fetch_rows(listed), self.engine.failure) if listed else {}
        )

    def _sum(self, requests: Sequence[Request]) -> dict[Request, Floats]:
        plan = plan_for(requests, self.engine.read_options.parsed)
        totals = self._by_batches(plan) or self._by_query(plan)
        return {
            request: answer
            for aggregation, sums in zip(plan.aggregations, totals, strict=True)
            for request, answer in aggregation.answers(sums)
        }

    def _by_batches(self, plan: ReadPlan) -> list[Floats] | None:
        """Without a unit column, tally each batch of rows in NumPy, which is quickest, and add."""
        if plan.unit:
            return None
        narwhals_query.first_slots(plan.aggregations)  # raises if there are too many groups
        lengths: list[int] = []
        # Threads that work at the same time add to totals of their own.
        spare_totals = collections.deque([empty_totals(plan)])

        def add(batch: Mapping[ColumnParser, Values]) -> None:
            try:
                totals = spare_totals.pop()
            except IndexError:
                totals = empty_totals(plan)
            spare_totals.append(Loaded.of(plan, batch).add_to(totals))
            lengths.append(len(batch[plan.parsers[0]]))

        if (rows := self.engine.visit(plan.parsers, add)) is None:
            return None
        if rows != sum(lengths):
            raise DataError("the engine read some rows twice; collect the table first")
        check_size(rows)
        return [np.sum(parts, axis=0) for parts in zip(*spare_totals, strict=True)]

    def _by_query(self, plan: ReadPlan) -> list[Floats]:
        query = narwhals_query.sums(self.engine, self.engine.read(plan.parsers), plan)
        column = functools.cache(functools.partial(_floats, self.engine.collect(query)))
        check_size(column("rows").sum() / len(plan.aggregations))
        slots, totals = column("slot").astype(np.int64), empty_totals(plan)
        starts = narwhals_query.first_slots(plan.aggregations)
        names = narwhals_query.sum_names(plan.aggregations)
        for total, own_names, start in zip(totals, names, starts, strict=False):
            own = (start <= slots) & (slots < start + total.shape[1])
            total[:, slots[own] - start] = [column(name)[own] for name in own_names]
        return totals

    def _fetch_rows(self, requests: Sequence[Rows]) -> dict[Request, Floats]:
        """Fetch the rows that lie in any of the slices, and assign them to slices in memory."""
        plan = plan_for(requests, self.engine.read_options.parsed)
        slice_sets = {listing.place.slice_set for listing in plan.listings.values()}
        positions = {slice_set.position.index for slice_set in slice_sets if slice_set}
        registers = positions | {v.index for each in plan.listings.values() for v in each.values}
        frame = self.engine.read(plan.parsers)
        errors = [ERROR_CODE] if ERROR_CODE in frame.collect_schema() else []
        unit = [output_name(plan.parsers.index(plan.unit))] if plan.unit else []
        frame, outputs = narwhals_program.run(self.engine, frame, plan, registers)
        frame = frame.select(*errors, *unit, **{f"value{i}": outputs[i] for i in registers})
        if None not in slice_sets:
            wanted = [~nw.col(f"value{index}").is_null() for index in positions]
            wanted += [nw.col(name) > 0 for name in errors]
            frame = frame.filter(nw.any_horizontal(wanted, ignore_nulls=True))
        rows = self.engine.collect(frame)
        check_size(len(rows))
        known = {index: _values(rows, f"value{index}") for index in registers}
        return Loaded(plan, known, _values(rows, unit[0], plan.unit) if unit else None).rows()

    def _load(self, plan: ReadPlan) -> dict[ColumnParser, Values]:
        rows = self.engine.collect(self.engine.read(plan.parsers))
        check_size(len(rows))
        return _parsed_columns(plan, rows)


def _parsed_columns(plan: ReadPlan, rows: Eager) -> dict[ColumnParser, Values]:
    return {each: _values(rows, output_name(i), each) for i, each in enumerate(plan.parsers)}


def _floats(frame: Eager, name: str) -> Floats:
    """A column of sums, in which an empty sum is 0."""
    return np.nan_to_num(np.asarray(frame[name].cast(nw.Float64).to_numpy(), dtype=np.float64))


def _values(rows: Eager, name: str, parser: ColumnParser | None = None) -> Values:
    if isinstance(parser, Identifier):
        return parsing.read(parsing.as_array(rows[name].to_native(), parser.column), parser)
    if isinstance(parser, Time):
        return np.asarray(rows[name].fill_null(NO_TIME).to_numpy(), dtype=np.int64)
    return np.asarray(rows[name].to_numpy(), dtype=np.float64)
