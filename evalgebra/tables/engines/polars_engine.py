"""Lazy Polars, which also tallies files."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence

import narwhals as nw
import numpy as np
import polars as pl

from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.cells import MISSING, PLAIN, SPACE
from evalgebra.tables.engines.engine import Eager, Engine, Lazy, Staircase, label
from evalgebra.tables.engines.polars_cells import dtype_of, identities, parse
from evalgebra.tables.memory.arrays import Integers, Values
from evalgebra.tables.names import locate
from evalgebra.tables.readings import DAY, UNMATCHED, ColumnReading, Identity, Kind, Match, read_as

_ROW = "row"
_CODE_TYPES = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32)
_MOST_CODES = 2**17


class PolarsEngine(Engine):
    """What is common to a user's frame and to files."""

    def __init__(self) -> None:
        self._failures: list[DataError] = []

    @abc.abstractmethod
    def scan(self, readings: Sequence[ColumnReading]) -> pl.LazyFrame: ...

    def read(self, readings: Sequence[ColumnReading]) -> Lazy:
        return nw.from_native(self.scan(readings))

    def climb(self, frame: Lazy, staircases: Mapping[str, Staircase]) -> Lazy:
        columns = {name: _apply(pl.col(s.column), s) for name, s in staircases.items()}
        return nw.from_native(_native(frame).with_columns(**columns))

    def collect(self, frame: Lazy) -> Eager:
        try:
            return nw.from_native(_native(frame).collect(engine="streaming"))
        finally:
            if self._failures:
                raise self._failures[0]

    @contextlib.contextmanager
    def reporting(self, place: str = "") -> Iterator[None]:
        """Keep an error that is raised inside a query, since Polars may wrap it in its own."""
        try:
            yield
        except DataError as error:
            self._failures.append(DataError(f"{place}{error}"))
            raise self._failures[-1] from None

    def scan_frame(
        self, frame: pl.LazyFrame, readings: Sequence[ColumnReading], place: str = ""
    ) -> pl.LazyFrame:
        """The readings of a frame whose columns have types."""
        schema = frame.collect_schema()
        columns: dict[str, pl.Expr] = {}
        unparsed: dict[str, ColumnReading] = {}
        for position, reading in enumerate(readings):
            index = locate(reading.column, schema.names())
            cells, kind = _cells(pl.nth(index), schema.dtypes()[index], reading)
            if kind is None or read_as(reading, kind) != kind:
                columns[label(position)], unparsed[label(position)] = cells, reading
            elif schema.dtypes()[index] in _CODE_TYPES and (table := _code_table(reading)):
                columns[label(position)] = _apply(cells, table)
            else:
                columns[label(position)] = _read(cells, kind, reading)
        frame = frame.select(**columns)
        if not unparsed:
            return frame

        def parse_batch(batch: pl.DataFrame) -> pl.DataFrame:
            with self.reporting(place):
                parsed = {n: parse(batch[n], batch[_ROW], r, PLAIN) for n, r in unparsed.items()}
            return batch.with_columns(**parsed).drop(_ROW)

        parsed_schema = frame.collect_schema() | {n: dtype_of(r) for n, r in unparsed.items()}
        numbered = frame.with_row_index(_ROW, offset=1)
        # Polars 1 would by default move later steps ahead of the parsing.
        return numbered.map_batches(
            parse_batch,
            predicate_pushdown=False,
            projection_pushdown=False,
            slice_pushdown=False,
            schema=parsed_schema,
            streamable=True,
        )


class FrameEngine(PolarsEngine):
    def __init__(self, frame: pl.LazyFrame) -> None:
        super().__init__()
        self._frame = frame

    def header(self) -> tuple[str, ...]:
        return tuple(self._frame.collect_schema())

    def scan(self, readings: Sequence[ColumnReading]) -> pl.LazyFrame:
        return self.scan_frame(self._frame, readings)


def _native(frame: Lazy) -> pl.LazyFrame:
    native = frame.to_native()
    assert isinstance(native, pl.LazyFrame)
    return native


def _apply(column: pl.Expr, function: Callable[[Values], Floats]) -> pl.Expr:
    """A NumPy function of each batch. Null stays null, and NaN becomes it."""

    def apply(batch: pl.Series) -> pl.Series:
        values = function(batch.fill_null(0).to_numpy() if batch.has_nulls() else batch.to_numpy())
        if batch.has_nulls():
            values[batch.is_null().to_numpy()] = np.nan
        return pl.Series(values, nan_to_null=True)

    return column.map_batches(apply, pl.Float64, is_elementwise=True)


def _cells(
    column: pl.Expr, dtype: pl.DataType, reading: ColumnReading
) -> tuple[pl.Expr, Kind | None]:
    """A column in a type that stands for its kind."""
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        return column.cast(pl.String), "text"
    if dtype in (pl.Date, pl.Datetime):
        return column, "time"
    if dtype.is_float():
        return column.cast(pl.Float64).fill_nan(None), "number"
    if dtype.is_decimal() and not isinstance(reading, Identity):
        # Only the way through text is rounded correctly.
        return column.cast(pl.String).cast(pl.Float64), "number"
    return column, "number" if dtype.is_numeric() or dtype == pl.Boolean else None


def _read(cells: pl.Expr, kind: Kind, reading: ColumnReading) -> pl.Expr:
    if isinstance(reading, Identity):
        return identities(cells) if kind == "text" else cells
    if kind == "text":
        assert isinstance(reading, Match)
        text = cells.str.strip_chars(SPACE)
        return _look_up(text, reading.texts, ~text.str.to_lowercase().is_in(MISSING))
    value = cells.cast(pl.Float64) if kind == "number" else cells.dt.epoch("us")
    if not isinstance(reading, Match):
        return value
    if kind == "number":
        return _look_up(value, reading.numbers, value.is_not_null())
    return _look_up(value // DAY, reading.days, value.is_not_null())


def _code_table(reading: ColumnReading) -> Callable[[Values], Floats] | None:
    """For keys that are small whole numbers, indexing is several times faster than hashing."""
    keys = reading.numbers if isinstance(reading, Match) else {}
    if not keys or not all(key.is_integer() and 0 <= key < _MOST_CODES for key in keys):
        return None
    # The last entry serves every cell beyond the keys, and as entry -1, every cell below them.
    table = np.full(int(max(keys)) + 2, UNMATCHED)
    table[list(map(int, keys))] = list(keys.values())

    def positions(cells: Values) -> Floats:
        codes: Integers = cells.astype(np.int64, copy=False).clip(-1, len(table) - 1)
        return table[codes]

    return positions


def _look_up(
    cells: pl.Expr,
    positions: dict[str, float] | dict[float, float] | dict[int, float],
    present: pl.Expr,
) -> pl.Expr:
    unmatched = pl.when(present).then(UNMATCHED)
    if not positions:
        return unmatched
    return cells.replace_strict(positions, default=unmatched, return_dtype=pl.Float64)
