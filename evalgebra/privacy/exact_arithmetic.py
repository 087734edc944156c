"""Exact arithmetic in the decimals that the user typed, and rounding in a chosen direction."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction


@functools.lru_cache(maxsize=1024, typed=True)
def exact_decimal(number: float) -> Fraction:
    """The shortest decimal that converts to this float: 0.1 is one tenth."""
    return Fraction(repr(number))


def rounded_up(amount: Fraction) -> float:
    """The nearest float whose `exact_decimal` value is at least ``amount``."""
    number = float(amount)
    return number if exact_decimal(number) >= amount else math.nextafter(number, math.inf)


def rounded_down(amount: Fraction) -> float:
    return 0.0 - rounded_up(-amount)


def plus_float_error(number: float) -> float:
    """Enlarge a positive number by enough to cover the rounding of a few float operations."""
    return number * (1 + 2.0**-48)


def safe_bisection(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """The point nearest to ``outside`` at which a monotone condition was seen to hold.

    A general root finder may stop on either side of the root, and only one side is safe here.
    Both points are positive, and the condition must hold at ``inside``.
    """
    for _ in range(64):
        middle = math.sqrt(inside) * math.sqrt(outside)
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return inside
