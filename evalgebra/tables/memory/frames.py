"""The columns of a pandas, Polars or Arrow table, as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import narwhals as nw
import numpy as np
from numpy.typing import NDArray


def series_cells(column: object) -> NDArray[np.generic] | Sequence[object]:
    """The cells of any library's column.

    A column with a null never goes through its library's own conversion, which would turn integers
    into floats and so could merge two people because of a third.
    """
    series = nw.from_native(column, series_only=True, pass_through=True)  # type: ignore[call-overload]
    if not isinstance(series, nw.Series):
        return _unknown_cells(column)
    dtype = series.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    whole = (dtype.is_integer() or dtype == nw.Boolean) and not series.null_count()
    if whole or dtype.is_float() or dtype == nw.Datetime:
        return series.to_numpy()
    return series.to_list()


def _unknown_cells(column: object) -> Sequence[object]:
    if hasattr(column, "to_pylist"):
        return list(column.to_pylist())
    if not isinstance(column, Iterable):
        raise TypeError(f"a column must be an array or a list, not {type(column).__name__}")
    return list(column)
