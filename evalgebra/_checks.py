"""Checks of arguments, shared by every layer, and the way in which messages show a value.

Each check takes a value and its name for the error, and returns the value in its canonical type.
"""

from __future__ import annotations

import inspect
import itertools
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import TypeVar

from evalgebra._text import shortened
from evalgebra.errors import DataWarning

T = TypeVar("T")


def real(value: object, name: str) -> float:
    """A float that may be infinite but is not NaN."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    try:
        # Adding zero turns -0.0 into 0.0, so that equal numbers are written alike in the ledger.
        number = float(value) + 0.0
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    if math.isnan(number):
        raise ValueError(f"{name} must be a number, not NaN")
    return number


def finite(value: object, name: str) -> float:
    number = real(value, name)
    if math.isinf(number):
        raise ValueError(f"{name} must be finite, not {number}")
    return number


def positive(value: object, name: str) -> float:
    number = finite(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {show(number)}")
    return number


def probability(value: object, name: str) -> float:
    """A number strictly between 0 and 1."""
    number = real(value, name)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {show(number)}")
    return number


def confidence(value: object) -> float:
    """A confidence level. One below 50% gets a warning, since it is probably an error rate."""
    number = probability(value, "confidence")
    if number < 0.5:
        warn(
            f"confidence={show(number)} asks for only {number * 100:.6g}% confidence; if you meant "
            f"an error rate of {show(number)}, write confidence={1 - number:.15g}"
        )
    return number


def warn(message: str) -> None:
    """Issue a `DataWarning` that points to the first caller outside this library."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "evalgebra":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DataWarning, stacklevel=level)


def count(value: object, name: str, most: int, least: int = 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {value}")
    return int(value)


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text, not {type(value).__name__}")
    if not value.strip():
        raise ValueError(f"{name} must not be blank")
    return str(value)


def instance(value: object, kind: type[T], name: str, example: str) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, not {type(value).__name__}")
    return value


def listed(values: Iterable[T], name: str, most: int, least: int = 1) -> tuple[T, ...]:
    """An ordered collection of limited length, as a tuple."""
    if isinstance(values, str | bytes | Set | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, not {type(values).__name__}")
    items = tuple(itertools.islice(values, most + 1))
    if not least <= len(items) <= most:
        raise ValueError(f"{name} must hold from {least:,} to {most:,} items")
    return items


def proportions(values: Iterable[float], name: str, size: int) -> tuple[float, ...]:
    """Exactly ``size`` non-negative numbers that add up to 1, to within float32 rounding."""
    items = tuple(finite(value, f"each of {name}") for value in listed(values, name, 10**6))
    if len(items) != size:
        raise ValueError(f"{name} must hold {size} numbers, not {len(items)}")
    if min(items) < 0 or abs(math.fsum(items) - 1) > 1e-6:
        raise ValueError(f"{name} must be at least 0 and add up to 1, not {list(items[:10])}")
    return items


def described(value: object) -> str:
    """A library object's short ``repr``, or only the type of any other value, which may be data."""
    is_ours = type(value).__module__.startswith("evalgebra.")
    return shortened(repr(value), 100) if is_ours else f"a value of type {type(value).__name__}"


def show(value: object) -> str:
    """A value as it would be typed: ``2`` for ``2.0``, and quotes around text."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return repr(value)
