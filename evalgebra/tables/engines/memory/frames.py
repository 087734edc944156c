"""The columns of a pandas, Polars or Arrow table, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, cast

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2.typing import IntoSeries
from numpy.typing import NDArray

from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.sources import library_of


class _Frame(Protocol):
    """The methods used of each library. Narwhals would refuse a frame with a repeated name."""

    columns: Sequence[object]
    column_names: Sequence[str]

    def items(self) -> Iterable[tuple[object, object]]: ...
    def to_series(self, position: int) -> object: ...
    def column(self, position: int) -> object: ...


def columns_in(source: object) -> tuple[tuple[str, ...], Callable[[int], object]]:
    """The names of a frame's columns, and the column at each position."""
    frame = cast(_Frame, source)
    if library_of(frame) == "arrow":
        return tuple(frame.column_names), frame.column
    names = tuple(map(str, frame.columns))
    if library_of(frame) == "polars":
        return names, frame.to_series
    return names, [column for _, column in frame.items()].__getitem__


def series_values(column: object, name: str) -> NDArray[np.generic] | Sequence[object]:
    return redact_errors(
        lambda: _raw_values(column), f"column {name!r} has a type that cannot be read"
    )


def _raw_values(column: object) -> NDArray[np.generic] | Sequence[object]:
    """Integers with a null become a list, since as floats two identifiers could merge."""
    if not nw.dependencies.is_into_series(column):
        to_list: Callable[[], list[object]] | None = getattr(column, "to_pylist", None)
        return to_list() if to_list else list(cast(Iterable[object], column))
    series = nw.from_native(cast(IntoSeries, column), series_only=True)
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
