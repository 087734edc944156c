"""Derive a slice's region from its steps. The privacy accountant relies on these ranges.

An axis is a quantity of which each person has at most one value, whichever slice refers to it. A
range on an axis says that the value exists and lies in the range, so two disjoint ranges
share no person. A missing value passes no step, not even a negated condition, and is on no axis.

- Without a unit, a person is a row, so any column or formula is an axis.
- With a unit, a person's rows can pass any number of row filters, so those give no range.
- A person's part of a partition, or their value of a formula such as ``col("x").sum()``, depends
  on the rows that the earlier steps keep. The earlier steps are therefore part of the axis's name.
- A person's entry time is taken over the whole table, whatever the follow-up.
- A monitor reads its entry windows at different times, from a *log*: a table that grows. If new
  rows cannot move a person between parts (`stable_as_log_grows`), those parts share one axis across
  windows, which keeps the axes few. Any other part or person-level value can change as the log
  grows, so the name of its axis includes the window and the monitor that reads it.
"""

from __future__ import annotations

import datetime as dt
import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from evalgebra.data.formula_tree import Derived, Operand, Operator, Variable
from evalgebra.data.keys import Key, key_range, microseconds
from evalgebra.data.slice_filters import (
    Between,
    Cohort,
    Endpoint,
    FairPart,
    Part,
    Step,
    Where,
    is_row_filter,
)
from evalgebra.privacy.population_regions import AxisRange

_OPPOSITES: dict[str, Operator] = {">=": "<", ">": "<=", "!=": "=="}


def implied_ranges(steps: Sequence[Step], has_unit: bool) -> Iterator[AxisRange]:
    for depth, step in enumerate(steps):
        earlier = [] if is_row_filter(step) else [canonical_form(each) for each in steps[:depth]]
        first = steps[0]
        if isinstance(first, Cohort) and stable_as_log_grows(steps[1 : depth + 1], first.column):
            earlier[:1] = [("Cohort", first.column, isinstance(first.low, float), first.follow_up)]
        if isinstance(step, Part | FairPart):
            rule = () if isinstance(step, Part) else ("fair", canonical_form(step.time))
            digest = _digest((earlier, canonical_form(step.column), step.keys, *rule))
            yield AxisRange(f"part:{digest}", step.index, step.index)
        elif isinstance(step, Cohort):
            yield _prefixed("entry:", _range(step.column, step.low, step.high))
        elif not is_row_filter(step):
            for each in _ranges_of_filter(step):
                yield _prefixed(f"person:{_digest(earlier)}:", each)
        elif not has_unit:
            yield from _ranges_of_filter(step)


def stable_as_log_grows(steps: Sequence[Step], entry: str) -> bool:
    """Whether rows with a later time in ``entry`` can never move a person into another part.

    With ``shared="drop"``, a row in one part permanently excludes a person from all other parts.
    With ``shared="earliest"``, their earliest row does so, provided that the time column is
    ``entry``. That column is then parsed as the window parses it: as numbers, or as times.
    """
    return all(
        step.time in (None, entry) if isinstance(step, FairPart) else is_row_filter(step)
        for step in steps
    )


def canonical_form(value: object) -> Any:
    """A step or formula as nested tuples, equal only for equal values. Digests depend on it."""
    if isinstance(value, Derived):
        return value.operator, tuple(map(canonical_form, value.operands)), value.keys
    if isinstance(value, Where):
        return canonical_form(value.column), value.key
    if isinstance(value, Between):
        return canonical_form(value.column), value.low, value.high
    if isinstance(value, Part):
        return canonical_form(value.column), value.keys, value.index
    if isinstance(value, FairPart | Cohort):
        return type(value).__name__, *map(canonical_form, attrs.astuple(value, recurse=False))
    return value


def _digest(form: object) -> str:
    return hashlib.sha256(ascii(form).encode()).hexdigest()


def _prefixed(prefix: str, axis_range: AxisRange) -> AxisRange:
    return axis_range._replace(axis=prefix + axis_range.axis)


def _axis(variable: Operand) -> str:
    """The axis of a variable's value as a number."""
    is_column = isinstance(variable, str)
    return f"number:{variable}" if is_column else f"formula:{_digest(canonical_form(variable))}"


def _ranges_of_filter(step: Where | Between) -> Iterator[AxisRange]:
    if isinstance(step, Between):
        yield _range(step.column, step.low, step.high)
    elif isinstance(step.column, Derived) and step.key in (0, 1):
        yield from _ranges_of_condition(step.column, bool(step.key))
    else:
        yield _range_of_key(step.column, step.key)


def _range_of_key(variable: Operand, key: Key) -> AxisRange:
    if isinstance(variable, str):
        return key_range(variable, key)
    return AxisRange(_axis(variable), key, key)


def _range(variable: Variable, low: Endpoint, high: Endpoint) -> AxisRange:
    """The range in which ``low <= variable < high``."""
    from_low = _half_line(variable, "<", low, truth=False)
    return _half_line(variable, "<", high, truth=True)._replace(low=from_low.low)


def _half_line(variable: Operand, operator: str, end: Endpoint, truth: bool) -> AxisRange:
    """The range in which ``variable < end``, or ``variable <= end``, has this truth value."""
    if isinstance(end, dt.datetime):
        axis, at = f"time:{variable}", microseconds(end)
        around: tuple[float, float, float] = at - 1, at, at + 1
    else:
        axis = _axis(variable)
        around = math.nextafter(end, -math.inf), end, math.nextafter(end, math.inf)
    last_true, first_false = around[:2] if operator == "<" else around[1:]
    if truth:
        return AxisRange(axis, -math.inf, last_true)
    return AxisRange(axis, first_false, math.inf)


def _ranges_of_condition(formula: Operand, truth: bool) -> Iterator[AxisRange]:
    """The ranges that follow from a formula's being true, or from its being false."""
    assert isinstance(formula, Derived)
    operator, (subject, *others) = formula.operator, formula.operands
    constant = next((each for each in others if isinstance(each, float | dt.datetime)), None)
    if operator == "~":
        yield from _ranges_of_condition(subject, not truth)
    elif operator in _OPPOSITES:
        opposite = attrs.evolve(formula, operator=_OPPOSITES[operator])
        yield from _ranges_of_condition(opposite, not truth)
    elif operator in ("<", "<=") and constant is not None:
        yield _half_line(subject, operator, constant, truth)
    else:
        yield _range_of_key(formula, float(truth))
        if operator == ("&" if truth else "|"):
            for operand in formula.operands:
                yield from _ranges_of_condition(operand, truth)
        elif operator == "==" and truth and constant is not None:
            yield _range_of_key(subject, constant)
        elif operator == "is_in" and truth:
            ranges = [_range_of_key(subject, key) for key in formula.keys]
            yield AxisRange(ranges[0].axis, min(r.low for r in ranges), max(r.high for r in ranges))
