"""Parse a column that is held as an array or a list, in bulk if it holds numbers or times."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_profile import update_profile
from evalgebra.tables.diagnostics.errors import (
    ROUNDED_IDENTIFIER,
    UNSUPPORTED_TYPE,
    UnreadableValue,
    redact_errors,
)
from evalgebra.tables.parsing.column_parsers import (
    DAY_MICROS,
    UNMATCHED,
    ColumnParser,
    Identifier,
    IsTime,
    KeyPosition,
    Kind,
    Time,
    required_kind,
)
from evalgebra.tables.parsing.recoding import Recode
from evalgebra.tables.parsing.values import (
    NO_TIME,
    NO_UNIT,
    Integers,
    Values,
    exact_integer_limit,
    parse_function,
    times_of,
)

T = TypeVar("T")
RawArray: TypeAlias = NDArray[np.generic]
RowAt: TypeAlias = Callable[[int], int | None]
"""Maps a position in an array to the row number that an error should name, if that is known."""

_LOOKUP_SIZE = 2**17
"""Whole-number keys below this are matched by indexing an array."""

_CACHEABLE = frozenset({str, bytes, int, float, bool, dt.date, type(None)})
"""Types whose equal values parse alike. Datetimes are left out, since where clocks go back two that
are an hour apart compare equal.
"""


def as_array(column: object, name: str) -> RawArray:
    """A column as an array. No value is converted to suit the types of the others."""
    if isinstance(column, np.ma.MaskedArray) and column.ndim == 1:
        return np.where(np.ma.getmaskarray(column), np.array(None), _as_objects(list(column.data)))
    if isinstance(column, np.ndarray):
        if column.ndim != 1:
            raise DataError(f"column {name!r} must have one dimension, not {column.ndim}")
        return column
    if isinstance(column, Sequence):
        floats = set(map(type, column)) == {float}
        return np.array(column, dtype=np.float64) if floats else _as_objects(column)
    problem = f"column {name!r} has a type that cannot be read"
    return as_array(redact_errors(lambda: _series_values(column), problem), name)


def _series_values(column: object) -> RawArray | Sequence[object]:
    """Integers with a null become a list, since as floats two identifiers could merge."""
    import narwhals.stable.v2 as nw

    if not nw.dependencies.is_into_series(column):
        to_list: Callable[[], list[object]] | None = getattr(column, "to_pylist", None)
        return to_list() if to_list else list(cast(Iterable[object], column))
    series = nw.from_native(column, series_only=True)
    dtype = series.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    whole = (dtype.is_integer() or dtype == nw.Boolean) and not series.null_count()
    whole &= dtype not in (nw.Int128, nw.UInt128)
    if dtype == nw.Date and not series.implementation.is_pandas_like():
        return series.to_numpy()  # Python's own dates end with the year 9999.
    if whole or dtype.is_float() or dtype == nw.Datetime:
        return series.to_numpy()
    return series.to_list()


def _as_objects(column: Sequence[object]) -> RawArray:
    return np.fromiter(column, dtype=object, count=len(column))


def _no_row(position: int) -> None:
    return None


def parse_array(column: RawArray, parser: ColumnParser, row_at: RowAt = _no_row) -> Values:
    if isinstance(parser, Identifier):
        return _person_numbers(column, parser, row_at)
    kind: Kind = "number" if column.dtype.kind in "biuf" else "time"
    if column.dtype.kind not in "biufM" or required_kind(parser, kind) != kind:
        return _parse_each(_as_list(column), parser, row_at)
    recode, kept = parser.recode, column
    if recode:
        missing = np.nan if kind == "number" else np.datetime64("NaT")
        kept = np.where(_is_missing_code(column, recode), missing, column)
    values = _parse_numbers(kept, parser) if kind == "number" else _parse_times(kept, parser)
    if recode and recode.blank is not None and (blank := column != column).any():
        filled = _parse_each([None], parser, lambda _: row_at(int(blank.argmax())))
        values = np.where(blank, filled, values)
    update_profile(column, parser, values)
    return values


def _is_missing_code(column: RawArray, recode: Recode) -> NDArray[np.bool_]:
    if column.dtype.kind == "M":
        return np.isin(times_of(column) // DAY_MICROS, list(recode.days))
    return np.isin(column.astype(np.float64, copy=False), list(recode.numbers))


def _parse_numbers(column: RawArray, parser: ColumnParser) -> Floats:
    if isinstance(parser, IsTime):
        return np.where(column == column, 0.0, np.nan)
    if not isinstance(parser, KeyPosition):
        return column.astype(np.float64, copy=False)
    keys = parser.numbers
    small = all(key.is_integer() and 0 <= key < min(len(column), _LOOKUP_SIZE) for key in keys)
    if keys and small and np.can_cast(column.dtype, np.int64):
        # Indexing is several times faster than searching. The last entry serves every value above
        # the keys and, as entry -1, every value below them.
        table = np.full(int(max(keys)) + 2, UNMATCHED)
        table[list(map(int, keys))] = list(keys.values())
        codes: Integers = column.astype(np.int64, copy=False).clip(-1, len(table) - 1)
        return table[codes]
    numbers = column.astype(np.float64, copy=False)
    return _look_up(numbers, keys, np.isnan(numbers))


def _parse_times(column: RawArray, parser: ColumnParser) -> Values:
    times = times_of(column)
    if isinstance(parser, IsTime):
        return np.where(times == NO_TIME, np.nan, 1.0)
    if isinstance(parser, KeyPosition):
        return _look_up((times // DAY_MICROS).astype(np.float64), parser.days, times == NO_TIME)
    return times if isinstance(parser, Time) else np.where(times == NO_TIME, np.nan, times)


def _look_up(
    values: Floats, positions: dict[float, float] | dict[int, float], missing: NDArray[np.bool_]
) -> Floats:
    # NaN sorts last and equals nothing, so it catches whatever lies beyond the keys.
    keys, key_positions = np.array([*sorted(positions.items()), (np.nan, UNMATCHED)]).T
    nearest = np.searchsorted(keys, values)
    found = np.where(keys[nearest] == values, key_positions[nearest], UNMATCHED)
    found[missing] = np.nan
    return found


def _parse_each(column: Sequence[object], parser: ColumnParser, row_at: RowAt) -> Values:
    values = map_values(column, parse_function(parser), parser.column, row_at)
    if isinstance(parser, Time):
        return np.array([NO_TIME if time is None else time for time in values], dtype=np.int64)
    return np.array(values, dtype=np.float64)


def _as_list(column: RawArray) -> list[object]:
    # tolist() is the faster, but it turns fine times and durations into bare integers.
    return list(column if column.dtype.kind in "mM" else column.tolist())


def map_values(
    column: Sequence[object], function: Callable[[object], T], name: str, row_at: RowAt = _no_row
) -> list[T]:
    """Apply a function to every value, calling it only once for each repeated value."""
    known: dict[object, T] = {}
    values: list[T] = []
    try:
        for raw in column:
            if type(raw) not in _CACHEABLE:
                values.append(function(raw))
            elif raw in known:
                values.append(known[raw])
            else:
                values.append(known.setdefault(raw, function(raw)))
    except UnreadableValue as error:
        problem = UnreadableValue(*error.args)
    except (ValueError, OverflowError):
        problem = UnreadableValue(UNSUPPORTED_TYPE)
    else:
        return values
    raise problem.at(name, row_at(len(values)))


def _person_numbers(column: RawArray, parser: Identifier, row_at: RowAt) -> Integers:
    if column.dtype.kind in "biufM":
        people = np.unique(column, return_inverse=True)[1]
        return np.where(has_identifier(column, parser, row_at), people, NO_UNIT)
    numbers: dict[object, int] = {None: NO_UNIT}
    parse = parse_function(parser)

    def number(raw: object) -> int:
        return numbers.setdefault(parse(raw), len(numbers))

    return np.array(map_values(_as_list(column), number, parser.column, row_at), dtype=np.int64)


def has_identifier(column: RawArray, parser: Identifier, row_at: RowAt) -> NDArray[np.bool_]:
    """Mark the numbers or times that identify a person. Distinct values are distinct people."""
    present: NDArray[np.bool_] = column == column
    if parser.recode:
        present &= ~_is_missing_code(column, parser.recode)
    if column.dtype.kind == "f":
        rounded = present & (np.abs(column) >= exact_integer_limit(column.dtype))
        if rounded.any():
            row = row_at(int(rounded.argmax()))
            raise UnreadableValue(ROUNDED_IDENTIFIER).at(parser.column, row)
    return present


def identifier_texts(column: RawArray, parser: Identifier) -> RawArray:
    """Each row's identifier as text, which unlike its number is the same in every partition."""
    people = _person_numbers(column, parser, _no_row)
    _, first, person = np.unique(people, return_index=True, return_inverse=True)
    texts = map_values(_as_list(column[first]), parse_function(parser), parser.column)
    return _as_objects(texts)[person]
