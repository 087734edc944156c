"""Readings of a column that is held as an array or a list."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_profile import update_profile
from evalgebra.tables.diagnostics.errors import (
    ROUNDED_IDENTIFIER,
    UNSUPPORTED_TYPE,
    UnreadableValue,
)
from evalgebra.tables.parsing import values as cells
from evalgebra.tables.parsing.column_parsers import (
    DAY,
    UNMATCHED,
    ColumnParser,
    Identifier,
    IsTime,
    Kind,
    Match,
    Time,
    target_kind,
)
from evalgebra.tables.parsing.recoding import Recode
from evalgebra.tables.parsing.values import NO_TIME

T = TypeVar("T")
Integers: TypeAlias = NDArray[np.int64]
RawArray: TypeAlias = NDArray[np.generic]
Values: TypeAlias = Floats | Integers
"""A parsed column. Missing is NaN in numbers, `NO_TIME` in times and `NO_UNIT` in identifiers."""

RowAt: TypeAlias = Callable[[int], int | None]
"""The row that an error names for the cell at a position."""

NO_UNIT = -1

_MOST_CODES = 2**17

_ALIKE_IF_EQUAL = frozenset({str, bytes, int, float, bool, dt.date, type(None)})
"""Not times: where clocks go back, two that are an hour apart compare equal."""


def as_array(column: object, name: str) -> RawArray:
    """A column as an array, with no cell converted to suit its neighbours."""
    if isinstance(column, np.ma.MaskedArray) and column.ndim == 1:
        return np.where(np.ma.getmaskarray(column), np.array(None), as_objects(list(column.data)))
    if isinstance(column, np.ndarray):
        if column.ndim != 1:
            raise DataError(f"column {name!r} must have one dimension, not {column.ndim}")
        return column
    if isinstance(column, Sequence):
        floats = set(map(type, column)) == {float}
        return np.array(column, dtype=np.float64) if floats else as_objects(column)
    from evalgebra.tables.engines.memory.frames import series_values

    return as_array(series_values(column, name), name)


def as_objects(column: Sequence[object]) -> RawArray:
    return np.fromiter(column, dtype=object, count=len(column))


def _from_one(position: int) -> int:
    return position + 1


def read(column: RawArray, parser: ColumnParser, row_at: RowAt = _from_one) -> Values:
    """One reading of every cell."""
    if isinstance(parser, Identifier):
        return _people(column, parser, row_at)
    kind: Kind = "number" if column.dtype.kind in "biuf" else "time"
    if column.dtype.kind not in "biufM" or target_kind(parser, kind) != kind:
        return _as_values(_read_each(listed(column), parser, row_at), parser)
    recode = parser.recode
    kept = column if recode is None else _without_codes(column, recode)
    values = _read_numbers(kept, parser) if kind == "number" else _read_times(kept, parser)
    if recode and recode.blank is not None and (blank := column != column).any():
        filled = _read_each([None], parser, lambda _: row_at(int(blank.argmax())))
        values = np.where(blank, _as_values(filled, parser), values)
    update_profile(column, parser, values)
    return values


def _without_codes(column: RawArray, recode: Recode) -> RawArray:
    coded = _is_code(column, recode)
    return np.where(coded, np.datetime64("NaT") if column.dtype.kind == "M" else np.nan, column)


def _is_code(column: RawArray, recode: Recode) -> NDArray[np.bool_]:
    if column.dtype.kind == "M":
        return np.isin(cells.times_of(column) // DAY, list(recode.days))
    return np.isin(column.astype(np.float64, copy=False), list(recode.numbers))


def _read_numbers(column: RawArray, parser: ColumnParser) -> Floats:
    if isinstance(parser, IsTime):
        return np.where(column == column, 0.0, np.nan)
    if not isinstance(parser, Match):
        return column.astype(np.float64, copy=False)
    keys = parser.numbers
    small = all(key.is_integer() and 0 <= key < min(len(column), _MOST_CODES) for key in keys)
    if keys and small and np.can_cast(column.dtype, np.int64):
        # Indexing is several times faster than searching. The last entry serves every cell beyond
        # the keys, and as entry -1, every cell below them.
        table = np.full(int(max(keys)) + 2, UNMATCHED)
        table[list(map(int, keys))] = list(keys.values())
        codes: Integers = column.astype(np.int64, copy=False).clip(-1, len(table) - 1)
        return table[codes]
    numbers = column.astype(np.float64, copy=False)
    return _look_up(numbers, keys, np.isnan(numbers))


def _read_times(column: RawArray, parser: ColumnParser) -> Values:
    times = cells.times_of(column)
    if isinstance(parser, IsTime):
        return np.where(times == NO_TIME, np.nan, 1.0)
    if isinstance(parser, Match):
        return _look_up((times // DAY).astype(np.float64), parser.days, times == NO_TIME)
    return times if isinstance(parser, Time) else np.where(times == NO_TIME, np.nan, times)


def _look_up(
    values: Floats, positions: dict[float, float] | dict[int, float], missing: NDArray[np.bool_]
) -> Floats:
    # NaN sorts last and equals nothing, so it catches whatever lies beyond the keys.
    keys, places = np.array([*sorted(positions.items()), (np.nan, UNMATCHED)]).T
    nearest = np.searchsorted(keys, values)
    found = np.where(keys[nearest] == values, places[nearest], UNMATCHED)
    found[missing] = np.nan
    return found


def _read_each(
    column: Sequence[object], parser: ColumnParser, row_at: RowAt
) -> list[float | str | None]:
    return each(column, cells.parse_function(parser), parser.column, row_at)


def _as_values(values: Sequence[float | str | None], parser: ColumnParser) -> Values:
    if isinstance(parser, Time):
        return np.array([NO_TIME if time is None else time for time in values], dtype=np.int64)
    return np.array(values, dtype=np.float64)


def listed(column: RawArray) -> list[object]:
    # tolist() is the faster, but it turns fine times and durations into bare integers.
    return list(column if column.dtype.kind in "mM" else column.tolist())


def each(
    column: Sequence[object],
    reader: Callable[[object], T],
    name: str,
    row_at: RowAt = _from_one,
) -> list[T]:
    """Apply a reader to every cell, calling it only once for cells that are alike."""
    known: dict[object, T] = {}
    values: list[T] = []
    try:
        for cell in column:
            if type(cell) not in _ALIKE_IF_EQUAL:
                values.append(reader(cell))
            elif cell in known:
                values.append(known[cell])
            else:
                values.append(known.setdefault(cell, reader(cell)))
    except UnreadableValue as error:
        problem = UnreadableValue(*error.args)
    except (ValueError, OverflowError):
        problem = UnreadableValue(UNSUPPORTED_TYPE)
    else:
        return values
    raise problem.at(name, row_at(len(values)))


def _people(column: RawArray, parser: Identifier, row_at: RowAt) -> Integers:
    """A number for each person."""
    if column.dtype.kind in "biufM":
        people = np.unique(column, return_inverse=True)[1]
        return np.where(has_identifier(column, parser, row_at), people, NO_UNIT)
    numbers: dict[object, int] = {None: NO_UNIT}
    identity = cells.parse_function(parser)

    def number(cell: object) -> int:
        return numbers.setdefault(identity(cell), len(numbers))

    return np.array(each(listed(column), number, parser.column, row_at), dtype=np.int64)


def has_identifier(column: RawArray, parser: Identifier, row_at: RowAt) -> NDArray[np.bool_]:
    """Which numbers or times stand for a person. Any two that differ stand for different people."""
    present: NDArray[np.bool_] = column == column
    if parser.recode:
        present &= ~_is_code(column, parser.recode)
    if column.dtype.kind == "f":
        rounded = present & (np.abs(column) >= cells.first_gap(column.dtype))
        if rounded.any():
            raise UnreadableValue(ROUNDED_IDENTIFIER).at(
                parser.column, row_at(int(rounded.argmax()))
            )
    return present


def identities(column: RawArray, parser: Identifier, row_at: RowAt) -> RawArray:
    """Each person as text, which unlike their number means the same in every piece of a table."""
    people = _people(column, parser, row_at)
    _, first, person = np.unique(people, return_index=True, return_inverse=True)
    return as_objects(_read_each(listed(column[first]), parser, lambda _: None))[person]
