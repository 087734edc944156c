"""The definitions in `evalgebra.data.requests`, on arrays.

Integers are held as float64 throughout. All of them are below 2**53, so every step is exact.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from evalgebra.data.columns import Binary, Categorical, Column, Numeric, Scaled
from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import (
    ONE,
    Binned,
    Histogram,
    Moments,
    Request,
    Rows,
    Shares,
    columns_of,
    slice_of,
)
from evalgebra.stats.arrays import Floats
from evalgebra.tables.memory.arrays import NOBODY, Integers, Values
from evalgebra.tables.memory.slices import selections
from evalgebra.tables.read_plan import ReadPlan, Summed, classes_of
from evalgebra.tables.readings import UNMATCHED, ColumnReading, value_reading

_CHUNK = 2**14
"""Rows that are worked on together, few enough to stay in the processor's cache."""


def answers(
    requests: Collection[Request], plan: ReadPlan, table: Mapping[ColumnReading, Values]
) -> dict[Request, Floats]:
    asked: dict[Dataset, list[Request]] = {}
    for request in requests:
        asked.setdefault(slice_of(request), []).append(request)
    found: dict[Request, Floats] = {}
    for dataset, rows in selections(plan, table):
        people = table[plan.unit][rows] if plan.unit else None
        for request in asked[dataset]:
            columns = [table[value_reading(column)][rows] for column in columns_of(request)]
            found[request] = answer(request, columns, people)
    return found


def answer(request: Request, columns: Sequence[Values], people: Values | None) -> Floats:
    """One request, from the readings of its columns in the rows of its slice."""
    if isinstance(request, Rows) or people is not None:
        rows = _complete_rows(columns_of(request), columns, people)
        return rows if isinstance(request, Rows) else _sum_people(request, rows[0], rows[1])
    (column,) = columns
    # A chunk outweighs its own answer, or adding up long answers would take most of the time.
    size = max(_CHUNK, request.bins) if isinstance(request, Binned) else _CHUNK
    total = _sum_rows(request, column[:size])
    for start in range(size, len(column), size):
        total += _sum_rows(request, column[start : start + size])
    return total


def values_of(column: Column, reading: Values) -> Floats:
    """A column's clamped values or positions of categories, with NaN for those that are dropped."""
    values: Floats = np.asarray(reading, dtype=np.float64)
    if isinstance(column, Numeric):
        return values
    if isinstance(column, Categorical):
        return np.where(values == UNMATCHED, np.nan, values)
    if isinstance(column, Binary) and column.true is not None:
        return values - UNMATCHED
    return values.clip(column.low, column.high)


def _complete_rows(
    columns: Sequence[Column], readings: Sequence[Values], people: Values | None
) -> Floats:
    rows = np.array([values_of(*pair) for pair in zip(columns, readings, strict=True)])
    complete = ~np.isnan(rows).any(axis=0)
    if people is None:
        return rows[:, complete]
    complete &= people != NOBODY
    numbers = np.unique(people[complete], return_inverse=True)[1]
    return np.vstack([rows[:, complete], numbers.astype(np.float64)])


def _sum_rows(request: Summed, reading: Values) -> Floats:
    values = values_of(request.column, reading)
    missing = np.isnan(values)
    if missing.any():
        values = values[~missing]
    if isinstance(request, Moments | Binned):
        return _sum_fixed(request, _fixed(request.column, values))
    counts = _counts(request, values)
    return counts * ONE if isinstance(request, Shares) else counts


def _sum_people(request: Summed, values: Floats, numbers: Floats) -> Floats:
    people = numbers.astype(np.int64)
    rows = np.bincount(people)
    if isinstance(request, Shares):
        size = classes_of(request)
        pairs, held = np.unique(people * size + _classes(request, values), return_counts=True)
        return _totals(pairs % size, ONE * held // rows[pairs // size], size)
    column = request.column
    q = np.floor(np.bincount(people, _fixed(column, values)) / rows + 0.5)
    if isinstance(request, Histogram):
        return _counts(request, column.low + q * ((column.high - column.low) / ONE))
    return _sum_fixed(request, q)


def _fixed(column: Scaled, values: Floats) -> Floats:
    q = values - column.low
    q *= ONE / (column.high - column.low)
    q += 0.5
    return np.floor(q, out=q)


def _sum_fixed(request: Moments | Binned, q: Floats) -> Floats:
    if isinstance(request, Moments):
        squares = q * q
        squares *= 1 / ONE
        return np.array([len(q), q.sum(), np.ceil(squares, out=squares).sum()])
    knot, rest = np.divmod(q.astype(np.int64) * request.bins, ONE)
    size = request.bins + 2
    return (_totals(knot, ONE - rest, size) + _totals(knot + 1, rest, size))[:-1]


def _classes(request: Histogram | Shares, values: Floats) -> Integers:
    if isinstance(request.column, Categorical):
        return values.astype(np.int64)
    return np.searchsorted(np.sort(request.edges), values, side="right")


def _counts(request: Histogram | Shares, values: Floats) -> Floats:
    return _totals(_classes(request, values), None, classes_of(request))


def _totals(places: Integers, weights: Integers | None, size: int) -> Floats:
    return np.bincount(places, weights, minlength=size).astype(np.float64)
