"""The steps that cut a slice out of a table. Each keeps some of the rows that reach it."""

from __future__ import annotations

import datetime as dt
import keyword
from typing import Any, TypeAlias

import attrs

from evalgebra import _checks
from evalgebra.data.formula_tree import Derived, Variable, is_condition, is_person_level
from evalgebra.data.keys import Key, from_numpy_time, show_key

Endpoint: TypeAlias = float | dt.datetime
"""An endpoint of a range: a number, or a time with no time zone."""


@attrs.frozen(repr=False)
class Where:
    """The rows whose value matches the key, by the rules in `evalgebra.data.keys`.

    `Dataset.filter` stores its condition as the column, with the key 1, or 0 if it is negated.
    """

    column: Variable
    key: Key
    listed: bool = attrs.field(default=False, eq=False, metadata={"stored": False})
    """Whether the key was listed in a partition, where a key that matches no row is ordinary."""

    def __repr__(self) -> str:
        key = _checks.show(self.key)
        if isinstance(self.column, Derived):
            if is_condition(self.column) and self.key in (0, 1):
                return f".filter({self.column!r})" if self.key else f".filter(~({self.column!r}))"
            return f".partition({self.column!r}, [{key}])[0]"
        if self.column.isidentifier() and not keyword.iskeyword(self.column):
            return f".where({self.column}={key})"
        return f".where(**{{{self.column!r}: {key}}})"


@attrs.frozen(repr=False)
class Between:
    """The rows with ``low <= value < high``. Both endpoints are floats, or both are times."""

    column: Variable
    low: Endpoint
    high: Endpoint

    def __repr__(self) -> str:
        return f".between({self.column!r}, {show_key(self.low)}, {show_key(self.high)})"


@attrs.frozen(repr=False, cache_hash=True)
class Part:
    """One part of a partition of people with ``shared="first"``. The dataset has a unit.

    Among the rows that the earlier steps keep, a person belongs to the first key that any of their
    rows matches. The part holds the rows that match ``keys[index]``, of its own people only.
    """

    column: Variable
    keys: tuple[Key, ...]
    index: int

    def __repr__(self) -> str:
        return _show_part(self, "")


@attrs.frozen(repr=False, cache_hash=True)
class FairPart:
    """One part of a partition of people with ``shared="drop"`` or ``shared="earliest"``.

    It is *fair* in that the order of the keys does not matter. A person is assigned by their rows
    that pass the earlier steps and match some key. Without a ``time``, all these rows must match
    ``keys[index]``, and the part holds just these rows. With a ``time``, some must have a time, and
    all those at the earliest time must match. The part then holds all the person's rows, since
    which later rows match may be an effect of the treatment.
    """

    column: Variable
    keys: tuple[Key, ...]
    index: int
    time: Variable | None = None

    def __repr__(self) -> str:
        rule = "'drop'" if self.time is None else f"'earliest', time={self.time!r}"
        return _show_part(self, f", shared={rule}")


@attrs.frozen(repr=False)
class Cohort:
    """The people whose earliest time lies in ``[low, high)``. It is always a slice's first step.

    It holds all their rows, or else those less than ``follow_up`` after that time, which for dates
    is counted in days.
    """

    column: str
    low: Endpoint
    high: Endpoint
    follow_up: float | None = None
    reader: str = ""
    """The monitor that reads this slice, if rows added later can move a person into it."""

    def __repr__(self) -> str:
        options = "" if self.follow_up is None else f", follow_up={_checks.show(self.follow_up)}"
        options += f", reader={self.reader[:8]!r}" if self.reader else ""
        return f".entered({self.column!r}, {show_key(self.low)}, {show_key(self.high)}{options})"


Step: TypeAlias = Where | Between | Part | FairPart | Cohort


def is_row_filter(step: Step) -> bool:
    """Whether the step keeps or drops each row by that row alone."""
    return isinstance(step, Where | Between) and not is_person_level(step.column)


def between(column: Variable, low: object, high: object) -> Between:
    """A checked range. ISO text stands for a time, and a time with a zone is moved to UTC."""
    start, end = as_endpoint(low, "low"), as_endpoint(high, "high")
    if isinstance(start, float) != isinstance(end, float):
        raise TypeError(f"between({column!r}) needs two numbers or two dates, not one of each")
    step = Between(column, start, end)
    if not ascending(start, end):
        raise ValueError(f"{repr(step)[1:]} is empty: low must be less than high")
    return step


def ascending(low: Any, high: Any) -> bool:
    """Whether ``low < high``. The caller has checked that they have the same type."""
    return bool(low < high)


def as_endpoint(value: object, name: str) -> Endpoint:
    value = from_numpy_time(value)
    if isinstance(value, str):
        try:
            value = dt.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                f"{name} must be a number or a date such as '2024-01-31', not {value!r}"
            ) from None
    if isinstance(value, dt.datetime):
        utc = value.astimezone(dt.UTC) if value.tzinfo else value
        return dt.datetime.combine(utc.date(), utc.time())
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time.min)
    return _checks.real(value, name)


def _show_part(part: Part | FairPart, rule: str) -> str:
    keys = [show_key(key) for key in part.keys[:6]]
    if len(part.keys) > 6:
        keys.append("...")
    return f".partition({part.column!r}, [{', '.join(keys)}]{rule})[{part.index}]"
