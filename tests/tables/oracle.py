"""A reference implementation of ``evalgebra.data.requested_sums``, in plain loops and fractions.

It shares no code with ``evalgebra.tables``. A table is a list of rows, and a row is a dict of
Python values in which text is only ever compared with text.
"""

import datetime as dt
import itertools
import math
import operator
import unicodedata
from collections import defaultdict
from fractions import Fraction

import numpy as np

from evalgebra.data.columns import Binary, Categorical, Numeric
from evalgebra.data.formula_tree import Derived
from evalgebra.data.grouping_columns import Ranges
from evalgebra.data.keys import TRUTH_SPELLINGS, parse_text_key
from evalgebra.data.requested_sums import (
    ONE,
    FractionalCounts,
    Histogram,
    LifeTableCounts,
    LinearBinning,
    Moments,
    PairedMoments,
    PerCellRequest,
    Rows,
    slice_of,
)
from evalgebra.data.slice_filters import Between, Cohort, Part, Where

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else None,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "~": operator.not_,
    "abs": abs,
    "log": lambda x: math.log(x) if x > 0 else None,
    "clip": lambda x, low, high: min(max(x, low), high),
}


def is_missing(value):
    return (
        value is None or value != value or (isinstance(value, str) and value.strip() in ("", "NA"))
    )


def utc(value):
    if not isinstance(value, dt.datetime):
        return dt.datetime(value.year, value.month, value.day)
    return value.astimezone(dt.UTC).replace(tzinfo=None) if value.tzinfo else value


def matches(value, key):
    if is_missing(value):
        return False
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.strip())
        return TRUTH_SPELLINGS.get(text.lower(), text) == TRUTH_SPELLINGS.get(key.lower(), key)
    key = parse_text_key(key) if isinstance(key, str) else key
    return (utc(value).date() if isinstance(value, dt.date) else float(value)) == key


def person_id(row, unit):
    return row[unit].strip() if isinstance(row[unit], str) else row[unit]


def sort_value(value):
    return utc(value) if isinstance(value, dt.date) else float(value)


def exact_sum(values):
    infinite = [x for x in values if math.isinf(x)]
    return sum(infinite) if infinite else float(sum(map(Fraction, values)))


PERSON_AGGREGATES = {
    "sum": exact_sum,
    "mean": lambda values: exact_sum(values) / len(values),
    "min": min,
    "max": max,
    "any": any,
}


def evaluate(variable, row, own_rows):
    """The value of a column or formula, or None. ``own_rows`` holds all of the person's rows."""
    if not isinstance(variable, Derived):
        value = row[variable] if isinstance(variable, str) else variable
        return None if is_missing(value) else value
    name, first = variable.operator, variable.operands[0]
    if name in PERSON_AGGREGATES:
        present = [
            float(x) for each in own_rows if (x := evaluate(first, each, own_rows)) is not None
        ]
        found = PERSON_AGGREGATES[name](present) if present else None
    else:
        found = apply_operator(
            variable, [evaluate(each, row, own_rows) for each in variable.operands]
        )
    return None if is_missing(found) else float(found)


def apply_operator(formula, operands):
    name = formula.operator
    if name == "is_missing":
        return operands[0] is None
    if name == "fill_missing":
        return operands[operands[0] is None]
    if name in "&|":
        decisive = name == "|"
        return decisive if decisive in operands else None if None in operands else not decisive
    if None in operands:
        return None
    if name == "is_in":
        return any(matches(operands[0], key) for key in formula.keys)
    found = OPERATORS[name](*map(sort_value, operands))
    return found / dt.timedelta(days=1) if isinstance(found, dt.timedelta) else found


def level_of(value, levels):
    if value is None:
        return None
    if isinstance(levels, Ranges):
        hits = [low <= sort_value(value) < high for low, high in itertools.pairwise(levels.edges)]
    else:
        hits = [matches(value, key) for key in levels]
    return hits.index(True) if any(hits) else None


def rows_kept(step, own_rows):
    """Those of one unit's rows that a step keeps."""
    row_values = [(row, evaluate(step.column, row, own_rows)) for row in own_rows]
    present = [(row, value) for row, value in row_values if value is not None]
    if isinstance(step, Where):
        return [row for row, value in present if matches(value, step.key)]
    if isinstance(step, Between):
        return [row for row, value in present if step.low <= sort_value(value) < step.high]
    if isinstance(step, Cohort):
        entry = min((sort_value(value) for _, value in present), default=None)
        if entry is None or not step.low <= entry < step.high:
            return []
        if step.follow_up is None:
            return own_rows
        span = step.follow_up if isinstance(entry, float) else dt.timedelta(days=step.follow_up)
        return [row for row, value in present if sort_value(value) - entry < span]
    seen = [(row, i) for row, value in present if (i := level_of(value, step.keys)) is not None]
    parts, inside = {i for _, i in seen}, [row for row, i in seen if i == step.index]
    if isinstance(step, Part):
        return inside if min(parts, default=None) == step.index else []
    if step.time is None:
        return inside if parts == {step.index} else []
    timed = [
        (sort_value(t), i)
        for row, i in seen
        if (t := evaluate(step.time, row, own_rows)) is not None
    ]
    parts = {i for time, i in timed if time == min(timed)[0]}
    return own_rows if parts == {step.index} else []


def rows_by_unit(table, dataset):
    """The rows of each unit in a slice."""
    found = defaultdict(list)
    for number, row in enumerate(table):
        if dataset.unit is None or not is_missing(row[dataset.unit]):
            found[number if dataset.unit is None else person_id(row, dataset.unit)].append(row)
    people = list(found.values())
    for step in dataset.steps:
        people = [rows_kept(step, own_rows) for own_rows in people]
    return [own_rows for own_rows in people if own_rows]


def column_value(column, row, own_rows):
    value = evaluate(column.name, row, own_rows)
    if value is None:
        return None
    if isinstance(column, Categorical):
        return level_of(value, column.categories)
    if isinstance(column, Binary) and column.true is not None:
        return float(matches(value, column.true))
    if isinstance(column, Numeric):
        return float(value)
    return min(max(float(value), column.low), column.high)


def complete_cases(columns, rows, own_rows):
    """The values of the columns in each of one unit's ``rows`` in which none is missing."""
    values = [tuple(column_value(column, row, own_rows) for column in columns) for row in rows]
    return [each for each in values if None not in each]


def unit_values(table, dataset, columns):
    found = (
        complete_cases(columns, own_rows, own_rows) for own_rows in rows_by_unit(table, dataset)
    )
    return [values for values in found if values]


def fixed_point_mean(column, values):
    scale = ONE / (column.high - column.low)
    total = sum(math.floor((x - column.low) * scale + 0.5) for x in values)
    return math.floor(Fraction(total, len(values)) + Fraction(1, 2))


def contribution(request, values):
    """The amounts that one unit adds to the answer, keyed by position."""
    column = request.column
    if isinstance(request, FractionalCounts):
        if not isinstance(column, Categorical):
            values = [sum(edge <= x for edge in request.edges) for x in values]
        return {c: ONE * values.count(c) // len(values) for c in values}
    q = fixed_point_mean(column, values)
    if isinstance(request, Moments):
        return {0: 1, 1: q, 2: math.ceil(Fraction(q * q, ONE))}
    if isinstance(request, LinearBinning):
        j, r = divmod(q * request.bins, ONE)
        return {j: ONE - r, j + 1: r} if r else {j: ONE}
    x = column.low + q * ((column.high - column.low) / ONE) if column.dataset.unit else values[0]
    return {sum(edge <= x for edge in request.edges): 1}


def answer_length(request):
    if isinstance(request, Moments):
        return 3
    if isinstance(request, LinearBinning):
        return request.bins + 1
    if isinstance(request, Histogram) or not isinstance(request.column, Categorical):
        return len(request.edges) + 1
    return len(request.column.categories)


def joint_sums(request, values):
    columns = request.numerator, request.denominator
    a, b = map(fixed_point_mean, columns, zip(*values, strict=True))
    return [1, a, b, -(-a * a // ONE), -(-b * b // ONE), a * b // ONE]


def rounded_share(part, fraction):
    return math.floor(Fraction(part * fraction, ONE) + Fraction(1, 2))


def bernstein_weights(q, degree):
    """Each step moves a share ``q / ONE`` of every weight, rounded, to the next one."""
    weights = [ONE]
    for _ in range(degree):
        moved = [rounded_share(weight, q) for weight in weights]
        weights = [
            w - m + n for w, m, n in zip([*weights, 0], [*moved, 0], [0, *moved], strict=True)
        ]
    return weights


def apportion(part, weights):
    """Split ``part`` into whole numbers in proportion to the weights, by rounding tail sums."""
    tails = [rounded_share(part, sum(weights[k:])) for k in range(len(weights) + 1)]
    return [upper - lower for upper, lower in itertools.pairwise(tails)]


def follow_up_outcome(request, time, event):
    if time < request.edges[0] or (event > 0.5 and 0 < time == request.edges[0]):
        return None
    for k, end in enumerate(request.edges[1:]):
        if event > 0.5 and time <= end:
            return 2 * k + 1
        if event <= 0.5 and time < end:
            return 2 * k
    return 2 * len(request.edges) - 2


def cell_of_row(request, row, own_rows):
    """A row's level of each classifier, and then its outcome if the request is a life table."""
    cell = tuple(level_of(evaluate(by.column, row, own_rows), by.levels) for by in request.by)
    if not isinstance(life := request.request, LifeTableCounts):
        return cell
    found = complete_cases([life.column, life.event], [row], own_rows)
    return *cell, follow_up_outcome(life, *found[0]) if found else None


def parts_of_unit(request, rows, own_rows):
    """How a unit divides ``ONE`` by its outcome and covariates, if it has them all."""
    outcome = [] if isinstance(request.request, LifeTableCounts) else [request.column]
    columns = [*outcome, *(each.column for each in request.covariates)]
    if not (values := complete_cases(columns, rows, own_rows)):
        return []
    qs, parts = list(map(fixed_point_mean, columns, zip(*values, strict=True))), [ONE]
    if outcome:
        y = qs.pop(0)
        square = -(-y * y // ONE)
        three = [ONE - 2 * y + square, 2 * (y - square), square]
        parts = three if request.outcome_sum_count == 3 else [ONE - y, y]
    for q, covariate in zip(qs, request.covariates, strict=True):
        weights = bernstein_weights(q, covariate.degree)
        parts = [piece for part in parts for piece in apportion(part, weights)]
    return parts


def grouped_totals(table, request):
    inner, basis_size = request.request, math.prod(each.degree + 1 for each in request.covariates)
    if isinstance(inner, LifeTableCounts):
        shape = 2 * len(inner.edges) - 1, basis_size
    else:
        shape = (
            request.outcome_sum_count * basis_size if request.covariates else answer_length(inner),
        )
    totals = np.zeros((*request.shape, *shape), dtype=np.int64)
    for own_rows in rows_by_unit(table, slice_of(request)):
        cells = defaultdict(list)
        for row in own_rows:
            if None not in (cell := cell_of_row(request, row, own_rows)):
                cells[cell].append(row)
        for cell, rows in cells.items() if len(cells) == 1 else ():
            if request.covariates or isinstance(inner, LifeTableCounts):
                totals[cell] += parts_of_unit(request, rows, own_rows) or 0
            elif values := [x for (x,) in complete_cases([request.column], rows, own_rows)]:
                for position, amount in contribution(inner, values).items():
                    totals[cell][position] += amount
                if isinstance(inner, FractionalCounts):
                    totals[cell][-1] += -totals[cell].sum() % ONE
    return totals.ravel().tolist()


def expected_answer(table, request):
    if isinstance(request, Rows):
        return sorted(map(sorted, unit_values(table, slice_of(request), request.columns)))
    if isinstance(request, PerCellRequest):
        return grouped_totals(table, request)
    if isinstance(request, PairedMoments):
        both = unit_values(table, slice_of(request), [request.numerator, request.denominator])
        return list(map(sum, zip([0] * 6, *(joint_sums(request, v) for v in both), strict=True)))
    totals = [0] * answer_length(request)
    for rows in unit_values(table, slice_of(request), [request.column]):
        for position, amount in contribution(request, [x for (x,) in rows]).items():
            totals[position] += amount
    return totals


def comparable(request, answer):
    """An answer in the form of `expected_answer`, which ignores the order of rows and people."""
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
        assert comparable(request, answers[request]) == expected_answer(table, request), request
