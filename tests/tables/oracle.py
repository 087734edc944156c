"""The definitions in ``evalgebra.data.requests``, in loops and fractions.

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
from evalgebra.data.requests import (
    ONE,
    Binned,
    FollowUp,
    Grouped,
    Histogram,
    Joint,
    Moments,
    Rows,
    Shares,
    slice_of,
)
from evalgebra.data.slice_steps import Between, Cohort, Part, Where

STRICT = {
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
    key = parse_text_key(key) if isinstance(key, str) else key
    return (utc(cell).date() if isinstance(cell, dt.date) else float(cell)) == key


def person(row, unit):
    return row[unit].strip() if isinstance(row[unit], str) else row[unit]


def ordered(cell):
    return utc(cell) if isinstance(cell, dt.date) else float(cell)


def exact_sum(values):
    infinite = [x for x in values if math.isinf(x)]
    return sum(infinite) if infinite else float(sum(map(Fraction, values)))


OVER_ROWS = {
    "sum": exact_sum,
    "mean": lambda values: exact_sum(values) / len(values),
    "min": min,
    "max": max,
    "any": any,
}


def cell_of(variable, row, own):
    """A cell or a formula's value, or None. ``own`` is all the rows of this row's person."""
    if not isinstance(variable, Derived):
        cell = row[variable] if isinstance(variable, str) else variable
        return None if is_missing(cell) else cell
    name, first = variable.operator, variable.operands[0]
    if name in OVER_ROWS:
        present = [float(x) for each in own if (x := cell_of(first, each, own)) is not None]
        found = OVER_ROWS[name](present) if present else None
    else:
        found = operate(variable, [cell_of(each, row, own) for each in variable.operands])
    return None if is_missing(found) else float(found)


def operate(formula, cells):
    name = formula.operator
    if name == "is_missing":
        return cells[0] is None
    if name == "fill_missing":
        return cells[cells[0] is None]
    if name in "&|":
        decisive = name == "|"
        return decisive if decisive in cells else None if None in cells else not decisive
    if None in cells:
        return None
    if name == "is_in":
        return any(matches(cells[0], key) for key in formula.keys)
    found = STRICT[name](*map(ordered, cells))
    return found / dt.timedelta(days=1) if isinstance(found, dt.timedelta) else found


def level_of(cell, levels):
    if cell is None:
        return None
    if isinstance(levels, Ranges):
        hits = [low <= ordered(cell) < high for low, high in itertools.pairwise(levels.edges)]
    else:
        hits = [matches(cell, key) for key in levels]
    return hits.index(True) if any(hits) else None


def kept(step, own):
    """Those of one unit's rows that a step keeps."""
    cells = [(row, cell_of(step.column, row, own)) for row in own]
    present = [(row, cell) for row, cell in cells if cell is not None]
    if isinstance(step, Where):
        return [row for row, cell in present if matches(cell, step.key)]
    if isinstance(step, Between):
        return [row for row, cell in present if step.low <= ordered(cell) < step.high]
    if isinstance(step, Cohort):
        entry = min((ordered(cell) for _, cell in present), default=None)
        if entry is None or not step.low <= entry < step.high:
            return []
        if step.follow_up is None:
            return own
        span = step.follow_up if isinstance(entry, float) else dt.timedelta(days=step.follow_up)
        return [row for row, cell in present if ordered(cell) - entry < span]
    seen = [(row, i) for row, cell in present if (i := level_of(cell, step.keys)) is not None]
    parts, inside = {i for _, i in seen}, [row for row, i in seen if i == step.index]
    if isinstance(step, Part):
        return inside if min(parts, default=None) == step.index else []
    if step.time is None:
        return inside if parts == {step.index} else []
    timed = [(ordered(t), i) for row, i in seen if (t := cell_of(step.time, row, own)) is not None]
    parts = {i for time, i in timed if time == min(timed)[0]}
    return own if parts == {step.index} else []


def members(table, dataset):
    """The rows of each unit in a slice."""
    found = defaultdict(list)
    for number, row in enumerate(table):
        if dataset.unit is None or not is_missing(row[dataset.unit]):
            found[number if dataset.unit is None else person(row, dataset.unit)].append(row)
    people = list(found.values())
    for step in dataset.steps:
        people = [kept(step, own) for own in people]
    return [own for own in people if own]


def value(column, row, own):
    cell = cell_of(column.name, row, own)
    if cell is None:
        return None
    if isinstance(column, Categorical):
        return level_of(cell, column.categories)
    if isinstance(column, Binary) and column.true is not None:
        return float(matches(cell, column.true))
    if isinstance(column, Numeric):
        return float(cell)
    return min(max(float(cell), column.low), column.high)


def complete(columns, rows, own):
    """The values in each of these rows of one unit that has them all."""
    values = [tuple(value(column, row, own) for column in columns) for row in rows]
    return [each for each in values if None not in each]


def units(table, dataset, columns):
    found = (complete(columns, own, own) for own in members(table, dataset))
    return [values for values in found if values]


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


def joint(request, values):
    columns = request.first, request.second
    a, b = map(fixed, columns, zip(*values, strict=True))
    return [1, a, b, -(-a * a // ONE), -(-b * b // ONE), a * b // ONE]


def nearest(part, fraction):
    return math.floor(Fraction(part * fraction, ONE) + Fraction(1, 2))


def bernstein_weights(q, degree):
    """Each step moves a share ``q / ONE`` of every weight, rounded, to the next one."""
    weights = [ONE]
    for _ in range(degree):
        moved = [nearest(weight, q) for weight in weights]
        weights = [
            w - m + n for w, m, n in zip([*weights, 0], [*moved, 0], [0, *moved], strict=True)
        ]
    return weights


def divided(part, weights):
    """Whole numbers in these proportions, whose sums from the right are rounded."""
    tails = [nearest(part, sum(weights[k:])) for k in range(len(weights) + 1)]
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


def cell_of_row(request, row, own):
    """A row's level of each classifier, and then its outcome if the request is a life table."""
    cell = tuple(level_of(cell_of(by.column, row, own), by.levels) for by in request.by)
    if not isinstance(life := request.request, FollowUp):
        return cell
    found = complete([life.column, life.event], [row], own)
    return *cell, follow_up_outcome(life, *found[0]) if found else None


def parts_of_unit(request, rows, own):
    """How a unit divides ``ONE`` by its outcome and covariates, if it has them all."""
    outcome = [] if isinstance(request.request, FollowUp) else [request.column]
    columns = [*outcome, *(each.column for each in request.covariates)]
    if not (values := complete(columns, rows, own)):
        return []
    qs, parts = list(map(fixed, columns, zip(*values, strict=True))), [ONE]
    if outcome:
        y = qs.pop(0)
        square = -(-y * y // ONE)
        three = [ONE - 2 * y + square, 2 * (y - square), square]
        parts = three if request.outcome_sums == 3 else [ONE - y, y]
    for q, covariate in zip(qs, request.covariates, strict=True):
        weights = bernstein_weights(q, covariate.degree)
        parts = [piece for part in parts for piece in divided(part, weights)]
    return parts


def grouped(table, request):
    inner, spread = request.request, math.prod(each.degree + 1 for each in request.covariates)
    if isinstance(inner, FollowUp):
        shape = 2 * len(inner.edges) - 1, spread
    else:
        shape = (request.outcome_sums * spread if request.covariates else length(inner),)
    totals = np.zeros((*request.shape, *shape), dtype=np.int64)
    for own in members(table, slice_of(request)):
        cells = defaultdict(list)
        for row in own:
            if None not in (cell := cell_of_row(request, row, own)):
                cells[cell].append(row)
        for cell, rows in cells.items() if len(cells) == 1 else ():
            if request.covariates or isinstance(inner, FollowUp):
                totals[cell] += parts_of_unit(request, rows, own) or 0
            elif values := [x for (x,) in complete([request.column], rows, own)]:
                for position, amount in term(inner, values).items():
                    totals[cell][position] += amount
                if isinstance(inner, Shares):
                    totals[cell][-1] += -totals[cell].sum() % ONE
    return totals.ravel().tolist()


def expected(table, request):
    if isinstance(request, Rows):
        return sorted(map(sorted, units(table, slice_of(request), request.columns)))
    if isinstance(request, Grouped):
        return grouped(table, request)
    if isinstance(request, Joint):
        both = units(table, slice_of(request), [request.first, request.second])
        return list(map(sum, zip([0] * 6, *(joint(request, v) for v in both), strict=True)))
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
