"""What the steps of a slice prove about everyone in it. The accountant's sums rest on this.

An axis stands for a quantity of which each person has at most one value, whichever slice asks, and
a mark says that the value exists and lies in a range. So marks on one axis that do not meet share
nobody. A missing value passes no step, not even the opposite of a condition, and is on no axis.

- Without a unit a person is a row, so any column or formula is an axis.
- With one, a person's rows can pass any number of row filters, and those prove nothing.
- A person's part, or their value of a formula such as ``col("x").sum()``, is taken over the rows
  that the earlier steps keep. It is one value only while those agree, so they are in the axis.
- A person's entry is taken over the whole table, whatever the follow-up.
- Windows of entry are read at different times from a log that grows. A window keeps or drops a
  person whole, and later rows cannot move them between the parts of
  `stable_as_log_grows` steps. So those parts
  share an axis across windows, and a long stream has few. Any other part, or value of a person, is
  one value only in one state of the log, so its axis holds the window and its reader.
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
from evalgebra.data.slice_steps import (
    Between,
    Cohort,
    Endpoint,
    FairPart,
    Part,
    Step,
    Where,
    is_row_filter,
)
from evalgebra.privacy.regions import AxisRange

_OPPOSITES: dict[str, Operator] = {">=": "<", ">": "<=", "!=": "=="}


def implied_ranges(steps: Sequence[Step], has_unit: bool) -> Iterator[AxisRange]:
    for depth, step in enumerate(steps):
        earlier = (
            [canonical_form(each) for each in steps[:depth]] if not is_row_filter(step) else []
        )
        if isinstance(first := steps[0], Cohort) and stable_as_log_grows(
            steps[1 : depth + 1], first.column
        ):
            earlier[:1] = [("Cohort", first.column, isinstance(first.low, float), first.follow_up)]
        if isinstance(step, Part | FairPart):
            rule = () if isinstance(step, Part) else ("fair", canonical_form(step.time))
            digest = _digest((earlier, canonical_form(step.column), step.keys, *rule))
            yield AxisRange(f"part:{digest}", step.index, step.index)
        elif isinstance(step, Cohort):
            yield _within("entry:", _range(step.column, step.low, step.high))
        elif not is_row_filter(step):
            yield from (_within(f"person:{_digest(earlier)}:", mark) for mark in _passed(step))
        elif not has_unit:
            yield from _passed(step)


def stable_as_log_grows(steps: Sequence[Step], entry: str) -> bool:
    """Whether a person stays out of all other parts as rows come that are no earlier by ``entry``.

    A row in one part bars them for good from the others if shared people are dropped. By their
    earliest row it does so too, but only if "earliest" is by that same column, which is then read
    as the window reads it: as numbers, or as times.
    """
    return all(
        step.time in (None, entry) if isinstance(step, FairPart) else is_row_filter(step)
        for step in steps
    )


def canonical_form(value: object) -> Any:
    """A step or formula as plain data, equal only for equal values. Identities rest on it."""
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


def _digest(plain: object) -> str:
    return hashlib.sha256(ascii(plain).encode()).hexdigest()


def _within(scope: str, mark: AxisRange) -> AxisRange:
    return mark._replace(axis=scope + mark.axis)


def _axis(variable: Operand) -> str:
    """That of a variable's value as a number."""
    named = isinstance(variable, str)
    return f"number:{variable}" if named else f"formula:{_digest(canonical_form(variable))}"


def _passed(step: Where | Between) -> Iterator[AxisRange]:
    if isinstance(step, Between):
        yield _range(step.column, step.low, step.high)
    elif isinstance(step.column, Derived) and step.key in (0, 1):
        yield from _implied(step.column, bool(step.key))
    else:
        yield _at(step.column, step.key)


def _at(variable: Operand, key: Key) -> AxisRange:
    return (
        key_range(variable, key)
        if isinstance(variable, str)
        else AxisRange(_axis(variable), key, key)
    )


def _range(variable: Variable, low: Endpoint, high: Endpoint) -> AxisRange:
    return _side(variable, "<", high, True)._replace(low=_side(variable, "<", low, False).low)


def _side(variable: Operand, operator: str, end: Endpoint, truth: bool) -> AxisRange:
    """Where ``variable < end``, or ``variable <= end``, is true or is false."""
    if isinstance(end, dt.datetime):
        axis, at = f"time:{variable}", microseconds(end)
        near: tuple[float, float, float] = at - 1, at, at + 1
    else:
        axis = _axis(variable)
        near = math.nextafter(end, -math.inf), end, math.nextafter(end, math.inf)
    last_true, first_false = near[:2] if operator == "<" else near[1:]
    return (
        AxisRange(axis, -math.inf, last_true) if truth else AxisRange(axis, first_false, math.inf)
    )


def _implied(formula: Operand, truth: bool) -> Iterator[AxisRange]:
    """What follows when a formula's value is 1, or is 0."""
    assert isinstance(formula, Derived)
    operator, (subject, *others) = formula.operator, formula.operands
    constant = next((each for each in others if isinstance(each, float | dt.datetime)), None)
    if operator == "~":
        yield from _implied(subject, not truth)
    elif operator in _OPPOSITES:
        yield from _implied(attrs.evolve(formula, operator=_OPPOSITES[operator]), not truth)
    elif operator in ("<", "<=") and constant is not None:
        yield _side(subject, operator, constant, truth)
    else:
        yield _at(formula, float(truth))
        if operator == ("&" if truth else "|"):
            for operand in formula.operands:
                yield from _implied(operand, truth)
        elif operator == "==" and truth and constant is not None:
            yield _at(subject, constant)
        elif operator == "is_in" and truth:
            marks = [_at(subject, key) for key in formula.keys]
            yield AxisRange(marks[0].axis, min(m.low for m in marks), max(m.high for m in marks))
