"""The steps that cut a slice out of a table."""

from __future__ import annotations

import datetime as dt
import keyword
import math
from typing import TypeAlias

import attrs

from evalgebra import _checks
from evalgebra.data.keys import Key, key_mark, microseconds, plain_time, show_key
from evalgebra.privacy.regions import Mark


@attrs.frozen(repr=False)
class Where:
    """The rows whose cell matches the key, by the rules in `evalgebra.data.keys`."""

    column: str
    key: Key

    @property
    def mark(self) -> Mark:
        return key_mark(self.column, self.key)

    def __repr__(self) -> str:
        key = repr(self.key) if isinstance(self.key, dt.date) else show_key(self.key)
        if self.column.isidentifier() and not keyword.iskeyword(self.column):
            return f".where({self.column}={key})"
        return f".where(**{{{self.column!r}: {key}}})"


@attrs.frozen(repr=False)
class Between:
    """The rows with ``low <= cell < high``. Both ends are floats, or both are times in no zone."""

    column: str
    low: float | dt.datetime
    high: float | dt.datetime

    @property
    def mark(self) -> Mark:
        if not isinstance(self.high, dt.datetime):
            return Mark(f"number:{self.column}", self.low, math.nextafter(self.high, -math.inf))
        assert isinstance(self.low, dt.datetime)
        return Mark(f"time:{self.column}", microseconds(self.low), microseconds(self.high) - 1)

    def __repr__(self) -> str:
        low, high = (show_key(end).replace("T00:00:00'", "'") for end in (self.low, self.high))
        return f".between({self.column!r}, {low}, {high})"


@attrs.frozen(repr=False, cache_hash=True)
class Part:
    """One part of a partition of people, used only where a dataset has a unit.

    Among the rows that the earlier steps keep, a person belongs to the first key that any of their
    rows matches. The part holds the rows that match ``keys[index]``, of its own people only.
    """

    column: str
    keys: tuple[Key, ...]
    index: int

    def __repr__(self) -> str:
        keys = [show_key(key) for key in self.keys[:6]] + ["..."] * (len(self.keys) > 6)
        return f".partition({self.column!r}, [{', '.join(keys)}])[{self.index}]"


Step: TypeAlias = Where | Between | Part


def between(column: str, low: object, high: object) -> Between:
    """A checked range. ISO text stands for a time, and a time with a zone is moved to UTC."""
    start, end = _end(low, "low"), _end(high, "high")
    if isinstance(start, float) != isinstance(end, float):
        raise TypeError(f"between({column!r}) needs two numbers or two dates, not one of each")
    step = Between(column, start, end)
    if start == end or step.mark.low > step.mark.high:
        raise ValueError(f"{repr(step)[1:]} is empty: low must be less than high")
    return step


def _end(value: object, name: str) -> float | dt.datetime:
    value = plain_time(value)
    if isinstance(value, str):
        try:
            value = dt.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                f"{name} must be a number or a date such as '2024-01-31', not {value!r}"
            ) from None
    if isinstance(value, dt.datetime):
        moment = value.astimezone(dt.UTC) if value.tzinfo else value
        return dt.datetime.combine(moment.date(), moment.time())
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time.min)
    return _checks.real(value, name)
