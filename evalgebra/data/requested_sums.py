"""The requests that a statistic may make of a table. `evalgebra.tables` gives an array for each.

Every request but `Rows` is answered in exact integers, as a sum of one term for each unit, so that
neither the order of the rows nor the query engine can change it.

A value ``x`` of a binary or bounded column becomes the integer, in float64 arithmetic,

    q = floor((clamp(x, low, high) - low) * (ONE / (high - low)) + 0.5),    0 <= q <= ONE.

Where the dataset has a unit, a person's ``q`` is ``floor(sum(q) / rows + 0.5)`` over their rows in
the slice that have a value. A row without a unit's identifier is dropped. A person-level formula,
such as a sum, has the same value in each of the person's rows, so averaging leaves it unchanged.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import (
    Binary,
    Categorical,
    Column,
    ColumnWithBounds,
    Numeric,
    zero_one_status,
)
from evalgebra.data.dataset import Dataset, checked_variable
from evalgebra.data.formula_tree import is_person_level
from evalgebra.data.grouping_columns import MAX_GROUPS, Classifier
from evalgebra.data.slice_wording import UNEVEN_EXCLUSION_NOTE

ONE = 2**22
"""The integer that stands for 1 in fixed-point arithmetic."""

MAX_ROWS = 2_000_000_000
"""``MAX_ROWS * ONE`` is below 2**53, so every sum is exact in int64 and in float64 alike."""


@attrs.frozen(cache_hash=True)
class Moments:
    """``[number of units, sum(q), sum(ceil(q * q / ONE))]``."""

    column: ColumnWithBounds


@attrs.frozen(cache_hash=True)
class LinearBinning:
    """Linear binning on ``bins + 1`` equally spaced knots; ``bins`` is a power of two.

    With ``j, r = divmod(q * bins, ONE)``, a unit adds ``ONE - r`` to knot ``j``, and ``r`` to the
    next one.
    """

    column: ColumnWithBounds
    bins: int


@attrs.frozen(cache_hash=True)
class Histogram:
    """The number of units in each of ``len(edges) + 1`` bins.

    A unit's bin is the number of edges at or below its value. That value is the clamped value, or
    for a person ``low + q * ((high - low) / ONE)``.
    """

    column: ColumnWithBounds
    edges: tuple[float, ...]


@attrs.frozen(cache_hash=True)
class FractionalCounts:
    """The count of each category, or of each bin between ``edges``, in multiples of ``1 / ONE``.

    A unit adds ``floor(ONE * its rows in the category or bin / its rows)``. There are
    ``len(edges) + 1`` bins, as in `Histogram`, but each row is binned by its own value.
    """

    column: Categorical | Binary | Numeric
    edges: tuple[float, ...] = ()


@attrs.frozen(cache_hash=True)
class PairedMoments:
    """``[units, sum(a), sum(b), sum(ceil(a*a / ONE)), sum(ceil(b*b / ONE)), sum(a*b // ONE)]``.

    ``a`` and ``b`` are a unit's ``q`` in the numerator and the denominator, over the rows that have
    both. Like the exact product, ``a*b // ONE`` lies from ``max(0, a + b - ONE)`` to ``min(a, b)``.
    """

    numerator: ColumnWithBounds
    denominator: ColumnWithBounds
    weighted: bool = False
    """Whether the denominator holds weights. This flag only silences a warning, since
    a missing value is ordinary in a weighted mean, and suspect in the numerator of a ratio."""

    def __attrs_post_init__(self) -> None:
        if self.numerator.dataset != self.denominator.dataset:
            raise ValueError(
                f"{self.numerator!r} and {self.denominator!r} must be of the same slice"
            )


@attrs.frozen(cache_hash=True)
class LifeTableCounts:
    """``ONE`` times the number of units whose follow-up ends in each way, over ``K`` intervals.

    Entry ``2k`` is censoring in interval ``k``, ``2k + 1`` is an event in it, and ``2K`` is
    survival past the last edge. An event at an edge belongs to the interval that ends there, and
    whoever is censored at an edge has survived that interval. A time below the first edge is
    dropped. So is an event at the first edge, unless that edge is 0.
    """

    column: Numeric
    event: Binary
    edges: tuple[float, ...]


@attrs.frozen(cache_hash=True)
class BernsteinColumn:
    """A covariate or weight, summed in the ``degree + 1`` Bernstein polynomials of that degree."""

    column: ColumnWithBounds
    degree: int


@attrs.frozen(cache_hash=True)
class PerCellRequest:
    """A request's answers for all cells of a cross-classification, concatenated in row-major order.

    A row is dropped unless it matches a level of each column of ``by``. A person whose kept rows
    in the slice lie in several cells is dropped too, so each unit adds to at most one cell.
    A person's `FractionalCounts` total `ONE`, since the last count takes the rounding remainder.

    With ``covariates``, each unit divides `ONE` among the sums of its cell. The answer for a cell
    then has one axis for the response's sums, and one for each covariate. A row that lacks a
    covariate is dropped, and a person's covariate is the average of their rows.
    """

    request: Moments | FractionalCounts | LifeTableCounts
    by: tuple[Classifier, ...]
    covariates: tuple[BernsteinColumn, ...] = ()

    def __attrs_post_init__(self) -> None:
        if not (self.by or self.covariates or isinstance(self.request, LifeTableCounts)):
            raise ValueError("cells need at least one column, with its keys or Ranges")
        for each in self.by:
            checked_variable(self.column.dataset, each.column)
        if self.cell_count > MAX_GROUPS:
            sizes = " by ".join(f"{size:,}" for size in self.shape)
            raise ValueError(
                f"{sizes} is more than {MAX_GROUPS:,} cells; use fewer columns or wider ranges"
            )

    @property
    def column(self) -> Column:
        return self.request.column

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.by))

    @property
    def cell_count(self) -> int:
        return math.prod(self.shape)

    @property
    def outcome_sum_count(self) -> int:
        """The number of sums that the response column needs in each cell of a tally.

        A column of zeros and ones needs two. One with fractions needs a third, for its variance.
        """
        if isinstance(self.request, LifeTableCounts):
            return 2 * len(self.request.edges) - 1
        if isinstance(column := self.column, Categorical):
            return len(column.categories)
        return 2 if isinstance(column, Binary) and zero_one_status(column) != "averaged" else 3

    @property
    def _row_level_variables(self) -> list[str]:
        """The variables that decide the cell, and may differ between one person's rows."""
        variables = [each.column for each in self.by]
        if isinstance(self.request, LifeTableCounts):
            variables += [self.column.name, self.request.event.name]
        return [str(each) for each in variables if not is_person_level(each)]

    @property
    def drops_people_in_several_cells(self) -> bool:
        """The sensitivity of 1 relies on this, wherever a person's rows can lie in several."""
        return self.column.dataset.unit is not None and bool(self._row_level_variables)

    @property
    def exclusion_note(self) -> str | None:
        """A sentence about the people who are dropped, or None if nobody can be."""
        if not self.drops_people_in_several_cells:
            return None
        return (
            f"A person whose rows lie in several cells of {', '.join(self._row_level_variables)} "
            f"is left out, so each cell describes those who stayed in it. {UNEVEN_EXCLUSION_NOTE}"
        )


@attrs.frozen(cache_hash=True)
class Rows:
    """The rows that have a value in all of these columns of one slice, for a caller's function.

    The answer has one array row for each column: clamped values, or positions of categories. Where
    the dataset has a unit, one more array row numbers the people from 0, with no gaps.
    """

    columns: tuple[Column, ...]


SumRequest: TypeAlias = (
    Moments
    | LinearBinning
    | Histogram
    | FractionalCounts
    | PairedMoments
    | LifeTableCounts
    | PerCellRequest
)
Request: TypeAlias = SumRequest | Rows
Tallies: TypeAlias = Mapping[Request, NDArray[np.float64]]
"""Each request's answer. Integers are held exactly, as float64."""


def columns_of(request: Request) -> tuple[Column, ...]:
    if isinstance(request, PairedMoments):
        return request.numerator, request.denominator
    if isinstance(request, LifeTableCounts):
        return request.column, request.event
    if isinstance(request, PerCellRequest):
        return *columns_of(request.request), *(each.column for each in request.covariates)
    return request.columns if isinstance(request, Rows) else (request.column,)


def all_columns(requests: Iterable[Request]) -> list[Column]:
    """Each column once, in the order in which it is first asked for."""
    return list(dict.fromkeys(column for request in requests for column in columns_of(request)))


def slice_of(request: Request) -> Dataset:
    return columns_of(request)[0].dataset


def relative_rounding_error(column: ColumnWithBounds) -> float:
    """The most that fixed-point rounding can move a unit's value, divided by high - low."""
    if column.dataset.unit is None:
        return 0.0 if isinstance(column, Binary) else 0.501 / ONE
    return 1.001 / ONE
