"""The definitions in ``evalgebra.data.requests``, in loops and fractions.

It shares no code with ``evalgebra.tables``. A table is a list of rows, and a row is a dict of
Python values in which text is only ever compared with text.
"""

import datetime as dt
import math
import unicodedata
from collections import defaultdict
from fractions import Fraction

import numpy as np

from evalgebra.data.columns import Binary, Categorical, Numeric
from evalgebra.data.keys import TRUTH_SPELLINGS, typed_reading
from evalgebra.data.requests import ONE, Binned, Histogram, Moments, Rows, Shares, slice_of
from evalgebra.data.steps import Between, Where


def is_missing(cell):
    return cell is None or cell != cell or (isinstance(cell, str) and cell.strip() in ("", "NA"))


def utc(cell):
    if not isinstance(cell, dt.datetime):
        return dt.datetime(cell.year, cell.month, cell.day)
    return cell.astimezone(dt.UTC).replace(tzinfo=None) if cell.tzinfo else cell


def matches(cell, key):
    if is_missing(cell):
        return False
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", cell.strip())
        return TRUTH_SPELLINGS.get(text.lower(), text) == TRUTH_SPELLINGS.get(key.lower(), key)
    key = typed_reading(key) if isinstance(key, str) else key
    return (utc(cell).date() if isinstance(cell, dt.date) else float(cell)) == key


def person(row, unit):
    return row[unit].strip() if isinstance(row[unit], str) else row[unit]


def rows_of(table, dataset):
    unit = dataset.unit
    rows = [row for row in table if unit is None or not is_missing(row[unit])]
    for step in dataset.steps:
        present = [(row, row[step.column]) for row in rows if not is_missing(row[step.column])]
        if isinstance(step, Where):
            rows = [row for row, cell in present if matches(cell, step.key)]
        elif isinstance(step, Between):
            read = float if isinstance(step.low, float) else utc
            rows = [row for row, cell in present if step.low <= read(cell) < step.high]
        else:
            earlier = step.keys[: step.index]
            taken = {
                person(r, unit) for r, cell in present if any(matches(cell, k) for k in earlier)
            }
            rows = [
                row
                for row, cell in present
                if matches(cell, step.keys[step.index]) and person(row, unit) not in taken
            ]
    return rows


def value(row, column):
    cell = row[column.name]
    if is_missing(cell):
        return None
    if isinstance(column, Categorical):
        return next((i for i, key in enumerate(column.categories) if matches(cell, key)), None)
    if isinstance(column, Binary) and column.true is not None:
        return float(matches(cell, column.true))
    if isinstance(column, Numeric):
        return float(cell)
    return min(max(float(cell), column.low), column.high)


def units(table, dataset, columns):
    """For each unit, the values in each of its complete rows."""
    found = defaultdict(list)
    for number, row in enumerate(rows_of(table, dataset)):
        values = tuple(value(row, column) for column in columns)
        if None not in values:
            found[number if dataset.unit is None else person(row, dataset.unit)].append(values)
    return list(found.values())


def fixed(column, values):
    scale = ONE / (column.high - column.low)
    total = sum(math.floor((x - column.low) * scale + 0.5) for x in values)
    return math.floor(Fraction(total, len(values)) + Fraction(1, 2))


def term(request, values):
    """What one unit adds, by position in the answer."""
    column = request.column
    if isinstance(request, Shares):
        if not isinstance(column, Categorical):
            values = [sum(edge <= x for edge in request.edges) for x in values]
        return {c: ONE * values.count(c) // len(values) for c in values}
    q = fixed(column, values)
    if isinstance(request, Moments):
        return {0: 1, 1: q, 2: math.ceil(Fraction(q * q, ONE))}
    if isinstance(request, Binned):
        j, r = divmod(q * request.bins, ONE)
        return {j: ONE - r, j + 1: r} if r else {j: ONE}
    x = column.low + q * ((column.high - column.low) / ONE) if column.dataset.unit else values[0]
    return {sum(edge <= x for edge in request.edges): 1}


def length(request):
    if isinstance(request, Moments):
        return 3
    if isinstance(request, Binned):
        return request.bins + 1
    if isinstance(request, Histogram) or not isinstance(request.column, Categorical):
        return len(request.edges) + 1
    return len(request.column.categories)


def expected(table, request):
    if isinstance(request, Rows):
        return sorted(map(sorted, units(table, slice_of(request), request.columns)))
    totals = [0] * length(request)
    for rows in units(table, slice_of(request), [request.column]):
        for position, amount in term(request, [x for (x,) in rows]).items():
            totals[position] += amount
    return totals


def comparable(request, answer):
    """An answer in the form of `expected`, which leaves out the order of rows and of people."""
    assert answer.dtype == np.float64
    if not isinstance(request, Rows):
        return answer.tolist()
    width, has_unit = len(request.columns), slice_of(request).unit is not None
    assert len(answer) == width + has_unit
    people = defaultdict(list)
    for number, row in enumerate(answer.T.tolist()):
        people[row[-1] if has_unit else number].append(tuple(row[:width]))
    assert sorted(people) == list(range(len(people)))
    return sorted(map(sorted, people.values()))


def check(answers, table, requests):
    assert set(answers) == set(requests)
    for request in requests:
        assert comparable(request, answers[request]) == expected(table, request), request
