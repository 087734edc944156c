"""Public keys, and the values that each one matches.

The privacy accountant proves from these rules that two slices are disjoint, so the code that reads
tables must never match more than they allow:

- A number matches a value that equals it when parsed as a float64. True and yes are parsed as 1.
- A date matches a value that falls on that day when parsed as a time.
- Text matches the same text, apart from surrounding space and Unicode composition. Case matters.
  There are two exceptions: each of `TRUTH_SPELLINGS` matches all those with its meaning, and a
  whole number matches itself with a point and zeros, as "2" matches "2.0". `parse_text_key` gives
  such spellings one value, so the accountant treats them as the same key.
- In a column of numbers, booleans or dates, text matches as the value from `parse_text_key`, and
  matches nothing if there is none.
"""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from evalgebra import _checks
from evalgebra.privacy.population_regions import AxisRange

Key: TypeAlias = str | float | dt.date

TRUTH_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
"""Matched without regard to case."""

TRUTH_SPELLINGS = TRUTH_WORDS | {"1": 1.0, "1.0": 1.0, "0": 0.0, "0.0": 0.0}
"""The ways in which programs write a truth value as text."""

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


def from_numpy_time(value: object) -> object:
    """Convert a NumPy time to a Python one, and leave any other value as it is."""
    return value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value


def as_key(value: object, name: str = "a key") -> Key:
    """The canonical form of a key: ``1``, ``1.0`` and ``True`` all become ``1.0``."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", _checks.text(value, name).strip())
    value = from_numpy_time(value)
    if isinstance(value, dt.datetime) and value.time() == dt.time.min and value.tzinfo is None:
        return value.date()
    if isinstance(value, dt.datetime):
        raise TypeError(f"{name} cannot be a time of day; give a date, or use between()")
    if isinstance(value, dt.date):
        return value
    if isinstance(value, bool | np.bool_):
        return float(value)
    try:
        number = _checks.finite(value, name)
    except TypeError:
        kind = type(value).__name__
        raise TypeError(f"{name} must be text, a number or a date, not {kind}") from None
    if abs(number) >= 2**53:
        raise ValueError(f"{name} is too large to compare exactly as a number; write it as text")
    return number


def parse_text_key(text: str) -> float | dt.date | None:
    """What a text key stands for in a column that does not hold text."""
    if text.lower() in TRUTH_WORDS:
        return TRUTH_WORDS[text.lower()]
    if _NUMBER.fullmatch(text):
        return float(text) + 0.0
    try:
        return dt.date.fromisoformat(text) if _DATE.fullmatch(text) else None
    except ValueError:
        return None


def microseconds(timestamp: dt.datetime) -> int:
    """The microseconds from the start of 1970 to a time that has no time zone."""
    return (timestamp - dt.datetime(1970, 1, 1)) // dt.timedelta(microseconds=1)


def epoch_day(date: dt.date) -> int:
    return (date - dt.date(1970, 1, 1)).days


def key_range(column: str, key: Key) -> AxisRange:
    """The range of values that a key matches.

    Ranges are compared only on the same named axis, so keys of different types may always overlap.
    """
    if isinstance(key, int | float):
        return AxisRange(f"number:{column}", key, key)
    if isinstance(key, dt.date):
        first, last = (dt.datetime.combine(key, time) for time in (dt.time.min, dt.time.max))
        return AxisRange(f"time:{column}", microseconds(first), microseconds(last))
    parsed = parse_text_key(key)
    position = f"'{key}" if parsed is None else f"={parsed}"
    return AxisRange(f"text:{column}", position, position)


def distinct_keys(
    values: Iterable[object], name: str, most: int, least: int = 1
) -> tuple[Key, ...]:
    """The canonical keys, checked so that no two can match the same value."""
    keys = tuple(as_key(v, f"each of {name}") for v in _checks.listed(values, name, most, least))
    if len({type(key) for key in keys}) > 1:
        raise ValueError(
            f"{name} mix text, numbers or dates, so two could match the same value; "
            "write them all as text"
        )
    seen: dict[AxisRange, Key] = {}
    for key in keys:
        position = key_range("", key)
        if position in seen:
            raise ValueError(
                f"{name} {show_key(seen[position])} and {show_key(key)} could match the same "
                "value; keep one of them"
            )
        seen[position] = key
    return keys


def key_text(key: Key) -> str:
    """A key or a range's endpoint, as a sentence or a table shows it: without quotes."""
    if isinstance(key, dt.date):
        return key.isoformat().removesuffix("T00:00:00")
    return key if isinstance(key, str) else _checks.show(key)


def show_key(key: Key) -> str:
    """A key or a range's endpoint, as it would be typed: text and dates are in quotes."""
    return _checks.show(key_text(key) if isinstance(key, dt.date) else key)
