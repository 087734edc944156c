"""What a statistic may ask of a table. ``tables`` answers each request with one array.

Every request but `Rows` is answered in exact integers, as a sum of one term for each unit, so that
neither the order of the rows nor the engine can change it.

A value ``x`` of a binary or bounded column becomes the integer, in float64 arithmetic,

    q = floor((clamp(x, low, high) - low) * (ONE / (high - low)) + 0.5),    0 <= q <= ONE.

Where the dataset has a unit, a person's ``q`` is ``floor(sum(q) / rows + 0.5)`` over their rows in
the slice that have a value. A row without a unit's identifier is dropped.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import Binary, Categorical, Column, Numeric, Scaled
from evalgebra.data.dataset import Dataset

ONE = 2**22
"""The fixed-point unit."""

MAX_ROWS = 2_000_000_000
"""``MAX_ROWS * ONE`` is below 2**53, so every sum is exact in int64 and in float64 alike."""


@attrs.frozen(cache_hash=True)
class Moments:
    """``[units, sum(q), sum(ceil(q * q / ONE))]``."""

    column: Scaled


@attrs.frozen(cache_hash=True)
class Binned:
    """Linear binning on ``bins + 1`` equally spaced knots; ``bins`` is a power of two.

    With ``j, r = divmod(q * bins, ONE)``, a unit adds ``ONE - r`` to knot ``j``, and ``r`` to the
    next one.
    """

    column: Scaled
    bins: int


@attrs.frozen(cache_hash=True)
class Histogram:
    """The number of units in each of ``len(edges) + 1`` bins.

    A unit's bin is the number of edges at or below its value. That value is the clamped cell, or
    for a person ``low + q * ((high - low) / ONE)``.
    """

    column: Scaled
    edges: tuple[float, ...]


@attrs.frozen(cache_hash=True)
class Shares:
    """For each class, the sum over units of ``floor(ONE * rows in the class / rows)``.

    The classes are the categories, or else the ``len(edges) + 1`` bins of each row's own value, as
    in `Histogram`. Without a unit this is ``ONE`` times the count.
    """

    column: Categorical | Binary | Numeric
    edges: tuple[float, ...] = ()


@attrs.frozen(cache_hash=True)
class Rows:
    """The rows that have a value in all of these columns of one slice, for a caller's function.

    The answer has one array row for each column: clamped values, or positions of categories. Where
    the dataset has a unit, one more array row numbers the people from 0, with no gaps.
    """

    columns: tuple[Column, ...]


Request: TypeAlias = Moments | Binned | Histogram | Shares | Rows
Tallies: TypeAlias = Mapping[Request, NDArray[np.float64]]
"""The answers. Integers are held exactly, as float64."""


def columns_of(request: Request) -> tuple[Column, ...]:
    return request.columns if isinstance(request, Rows) else (request.column,)


def all_columns(requests: Iterable[Request]) -> list[Column]:
    """Each column once, in the order in which it is first asked for."""
    return list(dict.fromkeys(column for request in requests for column in columns_of(request)))


def slice_of(request: Request) -> Dataset:
    return columns_of(request)[0].dataset


def rounding(column: Scaled) -> float:
    """The most by which fixed point can move a unit's value, as a share of the column's range."""
    if column.dataset.unit is None:
        return 0.0 if isinstance(column, Binary) else 0.501 / ONE
    return 1.001 / ONE
