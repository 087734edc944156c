"""`FrameEngine` reads lazy Polars frames. Its base, `PolarsEngine`, also serves for files."""

from __future__ import annotations

import abc
import collections
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import attrs
import narwhals.stable.v2 as nw
import numpy as np
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import check_row_count
from evalgebra.tables.diagnostics.messages import message_of
from evalgebra.tables.engines.lazy_engine_base import Eager, QueryEngine, group_offsets
from evalgebra.tables.engines.narwhals_program import ColumnStepFunction, Lazy
from evalgebra.tables.engines.numpy_engine import RowsInMemory
from evalgebra.tables.engines.polars_parsing import dtype_of, is_numpy_number, parse_series
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import (
    DAY_MICROS,
    FARTHEST_TIME,
    ColumnParser,
    Identifier,
    IsTime,
    KeyPosition,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.parsing.values import NO_TIME, Values
from evalgebra.tables.plan.read_plan import ReadPlan, Totals, parsed_name

_ROW = "row"
_NO_ROWS = pl.Series(dtype=pl.UInt32)

_Columns: TypeAlias = dict[str, pl.Series]
_Arrays: TypeAlias = Mapping[ColumnParser, Values]


@attrs.frozen
class TablePiece:
    """Some rows of a table, and how to parse them. A missing value is parsed to null or NaN."""

    frame: pl.LazyFrame
    parsed_schema: pl.Schema
    parse: Callable[[_Columns], _Columns] | None = None
    """Parses one chunk of the frame. It is None if the frame is already parsed."""

    def parsed(self) -> pl.LazyFrame:
        return self.map_chunks(pl.DataFrame, self.parsed_schema) if self.parse else self.frame

    def map_chunks(
        self, function: Callable[[_Columns], pl.DataFrame], schema: pl.Schema
    ) -> pl.LazyFrame:
        """Parse each chunk and apply a function in one call, as calls into Python are slow."""
        # Polars 1 would by default move later operations ahead of this one.
        return self.frame.map_batches(
            lambda chunk: function(self.parse(chunk.to_dict()) if self.parse else chunk.to_dict()),
            predicate_pushdown=False,
            projection_pushdown=False,
            slice_pushdown=False,
            schema=schema,
            streamable=True,
        )


class PolarsEngine(QueryEngine):
    def __init__(self) -> None:
        self._saved_errors: list[DataError] = []

    @abc.abstractmethod
    def scan(self, parsers: Sequence[ColumnParser]) -> list[TablePiece]:
        """The table in pieces, such as one for each file. Nothing is parsed yet."""

    def concat(self, frames: list[pl.LazyFrame], parsers: Sequence[ColumnParser]) -> pl.LazyFrame:
        return pl.concat(frames)

    def read(self, parsers: Sequence[ColumnParser]) -> Lazy:
        frames = [piece.parsed() for piece in self.scan(parsers)]
        return nw.from_native(self.concat(frames, parsers).fill_nan(None))

    def totals(self, plan: ReadPlan) -> Totals:
        """Sum by group. If each row is a unit, it is quickest to sum each chunk in NumPy."""
        if plan.unit:
            return super().totals(plan)
        group_offsets(plan.aggregations)  # raises if there are too many groups
        lengths: list[int] = []
        # Threads that work at the same time add to totals of their own.
        idle_totals = collections.deque([plan.empty_totals()])

        def add(chunk: _Arrays) -> None:
            try:
                totals = idle_totals.pop()
            except IndexError:
                totals = plan.empty_totals()
            idle_totals.append(RowsInMemory.of(plan, chunk).add_to(totals))
            lengths.append(len(chunk[plan.parsers[0]]))

        if self.visit(plan.parsers, add) != sum(lengths):
            raise DataError("the engine read some rows twice; collect the table first")
        check_row_count(sum(lengths))
        return {
            aggregation: np.sum([totals[aggregation] for totals in idle_totals], axis=0)
            for aggregation in plan.aggregations
        }

    def visit(self, parsers: Sequence[ColumnParser], visitor: Callable[[_Arrays], None]) -> int:
        """Pass each chunk of parsed rows to the visitor, from any thread, and count the rows."""

        def counted(columns: _Columns) -> pl.DataFrame:
            series = {parser: columns[parsed_name(i)] for i, parser in enumerate(parsers)}
            visitor({parser: _array(column, parser) for parser, column in series.items()})
            return pl.Series(_ROW, [len(series[parsers[0]])], pl.Int64).to_frame()

        pieces = self.scan(parsers)
        counts = pl.concat(each.map_chunks(counted, pl.Schema({_ROW: pl.Int64})) for each in pieces)
        return int(self.collect(nw.from_native(counts))[_ROW].sum())

    def add_step_functions(self, frame: Lazy, functions: Mapping[str, ColumnStepFunction]) -> Lazy:
        columns = {name: _as_expression(each) for name, each in functions.items()}
        return nw.from_native(_native(frame).with_columns(**columns))

    def collect(self, frame: Lazy) -> Eager:
        try:
            return nw.from_native(_native(frame).collect(engine="streaming"))
        finally:
            if self._saved_errors:
                raise self._saved_errors[0]

    @contextlib.contextmanager
    def saving_errors(self, prefix: str = "") -> Iterator[None]:
        """Save a DataError from inside a query, for `collect` to raise without Polars's wrapper."""
        try:
            yield
        except DataError as error:
            self._saved_errors.append(DataError(prefix + message_of(error)))
            raise self._saved_errors[-1] from None

    def scan_frame(
        self, frame: pl.LazyFrame, parsers: Sequence[ColumnParser], prefix: str = ""
    ) -> TablePiece:
        """Parse a frame whose columns have types. Any error's message starts with ``prefix``."""
        schema = frame.collect_schema()
        columns: dict[str, pl.Expr] = {}
        unparsed: dict[str, ColumnParser] = {}
        dtypes: dict[str, pl.DataType] = {}
        for position, parser in enumerate(parsers):
            name, index = parsed_name(position), locate(parser.column, schema.names())
            dtype = schema.dtypes()[index]
            raw = _raw_column(pl.nth(index), dtype, parser)
            if (cast_column := _as_cast(raw, dtype, parser)) is not None:
                columns[name] = cast_column
            else:
                columns[name], unparsed[name] = raw, parser
                keeps_dtype = isinstance(parser, Identifier) and is_numpy_number(dtype)
                dtypes[name] = dtype if keeps_dtype else dtype_of(parser)
        frame = frame.select(**columns)
        selected = frame.collect_schema()
        if not unparsed:
            return TablePiece(frame, selected)

        def parse_chunk(chunk: _Columns) -> _Columns:
            rows = chunk.pop(_ROW, _NO_ROWS)
            with self.saving_errors(prefix):
                for name, parser in unparsed.items():
                    chunk[name] = parse_series(chunk[name], rows, parser)
            return chunk

        # Only errors need row numbers. A numeric column without recoding cannot give one.
        can_fail = any(
            parser.recode or not (isinstance(parser, Number) and is_numpy_number(selected[name]))
            for name, parser in unparsed.items()
        )
        numbered = frame.with_row_index(_ROW, offset=1) if can_fail else frame
        return TablePiece(numbered, pl.Schema(selected | dtypes), parse_chunk)


class FrameEngine(PolarsEngine):
    def __init__(self, frame: pl.LazyFrame) -> None:
        super().__init__()
        self._frame = frame

    def column_names(self) -> tuple[str, ...]:
        return tuple(self._frame.collect_schema())

    def scan(self, parsers: Sequence[ColumnParser]) -> list[TablePiece]:
        return [self.scan_frame(self._frame, parsers)]


def _array(column: pl.Series, parser: ColumnParser) -> Values:
    # Filling nulls first is much faster than letting to_numpy convert them.
    missing = NO_TIME if isinstance(parser, Time) else np.nan
    return (column.fill_null(missing) if column.has_nulls() else column).to_numpy()


def _native(frame: Lazy) -> pl.LazyFrame:
    native = frame.to_native()
    assert isinstance(native, pl.LazyFrame)
    return native


def _as_expression(function: ColumnStepFunction) -> pl.Expr:
    """Apply a piecewise-constant function in NumPy. Null stays null, and NaN becomes null."""

    def apply(chunk: pl.Series) -> pl.Series:
        values = function(chunk.fill_null(0).to_numpy() if chunk.has_nulls() else chunk.to_numpy())
        if chunk.has_nulls():
            values[chunk.is_null().to_numpy()] = np.nan
        return pl.Series(values, nan_to_null=True)

    return pl.col(function.column).map_batches(apply, pl.Float64, is_elementwise=True)


def _raw_column(column: pl.Expr, dtype: pl.DataType, parser: ColumnParser) -> pl.Expr:
    if isinstance(dtype, pl.String | pl.Categorical | pl.Enum):
        text = column.cast(pl.String)
        # As a Categorical, each entry of a Parquet dictionary is handled once, not once a row.
        is_key = isinstance(parser, KeyPosition)
        return text.cast(pl.Categorical(pl.Categories.random())) if is_key else text
    if dtype.is_decimal() and not isinstance(parser, Identifier):
        # Only a conversion through text is rounded correctly.
        return column.cast(pl.String).cast(pl.Float64)
    return column


def _microseconds(ticks: pl.Expr, time_unit: str) -> pl.Expr:
    """Convert times as `evalgebra.tables.parsing.values.times_of` does."""
    if time_unit == "ns":
        infinite = ticks.abs() == 2**63 - 1
        return pl.when(infinite).then(ticks.sign() * FARTHEST_TIME).otherwise(ticks // 1000)
    per_tick = {"day": DAY_MICROS, "ms": 1000, "us": 1}[time_unit]
    return ticks.clip(-FARTHEST_TIME // per_tick, FARTHEST_TIME // per_tick) * per_tick


def _as_cast(raw: pl.Expr, dtype: pl.DataType, parser: ColumnParser) -> pl.Expr | None:
    """The parsed column if parsing is no more than a cast, or else None."""
    if parser.recode or parser.profile:
        return None
    if isinstance(parser, Identifier):
        return raw if dtype.is_integer() and is_numpy_number(dtype) else None
    if isinstance(parser, Time) and isinstance(dtype, pl.Date | pl.Datetime):
        return _microseconds(raw.cast(pl.Int64), getattr(dtype, "time_unit", "day"))
    if isinstance(parser, Number | NumberOrTime) and (dtype.is_numeric() or dtype == pl.Boolean):
        numbers = raw.cast(pl.Float64)
        # IsTime asks whether each value is a time, which for a number is 0, or missing.
        return numbers.clip(0, 0) if isinstance(parser, IsTime) else numbers
    return None
