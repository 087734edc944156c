"""Compile formulas (`Derived`) and keys to instructions. A `Register` is a computed column."""

from __future__ import annotations

import datetime as dt
import functools
import math
import sys
from collections.abc import Callable, Sequence

import attrs

from evalgebra.data.formula_tree import (
    COMPARISONS,
    Derived,
    Operand,
    Variable,
    is_condition,
    is_date,
    may_be_date,
    names_in,
)
from evalgebra.data.keys import Key, microseconds
from evalgebra.data.slice_filters import Endpoint
from evalgebra.tables.parsing.column_parsers import (
    DAY_MICROS,
    UNMATCHED,
    IsTime,
    KeyPosition,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.parsing.values import EXTRA_MISSING_WORDS
from evalgebra.tables.plan.program import Program, Register, StepFunction

_BASE = 2.0**22
"""The base in whose digits `_sum` writes a value."""


@attrs.frozen
class Compiler:
    """Adds instructions to a program. Aggregates over a person's rows are taken within a slice."""

    program: Program
    slice_position: Register | None = None
    """Each row's position among some slices, or None for the whole table."""
    column: Callable[[str], Register] | None = None
    """The function that reads a formula's columns. By default each is read as a `Number`."""

    def number(self, operand: Operand) -> Register:
        if isinstance(operand, Derived):
            return self._formula(operand)
        if isinstance(operand, str):
            return self.column(operand) if self.column else self.program.read(Number(operand))
        return self.program.as_register(as_number(operand))

    def number_or_time(self, variable: Variable) -> Register:
        """A value that orders rows, which may be a number or a time."""
        if isinstance(variable, str):
            return self.program.read(NumberOrTime(variable))
        return self.number(variable)

    def match(self, variable: Operand, keys: tuple[Key, ...]) -> Register:
        """The position of the key that the value matches, or `UNMATCHED`."""
        if isinstance(variable, str):
            return self.program.read(KeyPosition(variable, keys))
        positions = {key: float(i) for i, key in enumerate(keys) if isinstance(key, float)}
        return self.number(variable).apply(StepFunction.of_keys(positions))

    def range_position(
        self, variable: Variable, ranges: Sequence[tuple[Endpoint, Endpoint]]
    ) -> Register:
        """The position of the value's range, among ascending ranges of numbers or of times."""
        step_function = StepFunction.of_ranges(
            (as_number(low), as_number(high)) for low, high in ranges
        )
        if isinstance(ranges[0][0], dt.datetime):
            return self.program.read(Time(str(variable))).apply(step_function)
        return self.number(variable).apply(step_function)

    def _formula(self, formula: Derived) -> Register:
        name, subject, last = formula.operator, formula.operands[0], formula.operands[-1]
        if name == "is_in":
            return self.match(subject, formula.keys).above(UNMATCHED)
        if name == "is_missing" and isinstance(subject, str):
            return self.match(subject, EXTRA_MISSING_WORDS).above(UNMATCHED).fill_missing(1)
        if name == "is_time":
            return self.program.read(IsTime(str(subject), tuple(map(str, formula.keys))))
        if name in COMPARISONS and isinstance(last, dt.datetime):
            return self._compare_time(str(subject), name, microseconds(last))
        of_dates = name in ("-", *COMPARISONS) and all(map(may_be_date, formula.operands))
        reader, divisor = self._date_operands(formula) if of_dates else (self, 1.0)
        a, *others = map(reader.number, formula.operands)
        b = others[0] if others else a
        match name:
            case "-" if of_dates:
                return (a - b) / divisor
            case "+" | "-" | "*" | "/" | "<" | "==":
                return self.program.emit(name, a, b)
            case ">":
                return a.above(b)
            case "<=":
                return 1 - a.above(b)
            case ">=":
                return 1 - a.below(b)
            case "!=":
                return 1 - a.equals(b)
            case "~":
                return 1 - a
            case "&":
                return _logical_and(a, b)
            case "|":
                return 1 - _logical_and(1 - a, 1 - b)
            case "abs":
                return abs(a)
            case "log":
                return _log(a)
            case "clip":
                return a.clip(*(end for end in formula.operands if isinstance(end, float)))
            case "is_missing":
                return 1 - a.present()
            case "fill_missing":
                return a.fill_missing(b)
            case "min":
                return a.person_min(self.slice_position)
            case "max" | "any":
                return a.person_max(self.slice_position)
            case "sum" | "mean":
                rows = a.present().person_sum(self.slice_position)
                total = (
                    a.person_sum(self.slice_position)
                    if is_condition(subject)
                    else _sum(a, self.slice_position)
                )
                return total.keep(rows.above(0)) if name == "sum" else total / rows

    def _date_operands(self, formula: Derived) -> tuple[Compiler, Register | float]:
        """A compiler that reads times as microseconds, and the divisor for a difference.

        The divisor is a day if the operands are times, and 1 if they are numbers.
        """
        read = self.program.read
        if any(map(is_date, formula.operands)):
            return attrs.evolve(self, column=lambda name: read(Time(name)).to_float()), DAY_MICROS
        names = tuple(sorted(names_in(formula)))
        time_flags = attrs.evolve(self, column=lambda name: read(IsTime(name, names)))
        is_time = time_flags.number(formula.operands[0])
        return attrs.evolve(self, column=self.number_or_time), is_time * (DAY_MICROS - 1) + 1

    def _compare_time(self, column: str, operator: str, time: int) -> Register:
        edge = time + 1 if operator in ("<=", ">") else time
        early = operator in ("<", "<=")
        step_function = StepFunction((edge,), (float(early), float(not early)))
        return self.program.read(Time(column)).apply(step_function)


def as_number(end: Endpoint) -> float:
    return microseconds(end) if isinstance(end, dt.datetime) else end


def persons_only_position(position: Register, within: Register | None) -> Register:
    """The position that all of a person's rows in a slice share, or missing if they differ."""
    least = position.person_min(within)
    return least.keep(least.equals(position.person_max(within)))


def _logical_and(a: Register, b: Register) -> Register:
    """Three-valued logic: false and missing is false."""
    return (a * b).fill_missing(a.keep(a.equals(0))).fill_missing(b.keep(b.equals(0)))


def _exponent(x: Register) -> Register:
    """The whole ``e`` for which a positive ``x / 2**e`` is above √½ and at most √2.

    Engines can differ on the floor of the log only next to a power of two. There ``x / 2**guess``
    is near 1 on one engine and near 2 on the other, and so both reach the same answer.
    """
    guess = x.log2().clip(-1074, 1023).floor()
    return guess + (x / guess.exp2()).above(math.sqrt(2))


def _scaled_down(x: Register, exponent: Register) -> Register:
    """Compute ``x / 2**exponent`` in two steps, since 2**1024 overflows."""
    half = (exponent * 0.5).floor()
    return x / half.exp2() / (exponent - half).exp2()


def _log(x: Register) -> Register:
    """The log by a series, accurate to a few ulps, since engines' own logs differ.

    With ``x = m * 2**e`` and ``s = (m - 1) / (m + 1)``, it is ``e * log(2) + 2 * atanh(s)``. As
    ``|s| < 0.172``, the terms of atanh beyond the power 21 are below 2**-60 of the first.
    """
    x = x.keep(x.above(0))
    exponent = _exponent(x)
    m = _scaled_down(x, exponent)
    s = (m - 1) / (m + 1)
    series = functools.reduce(
        lambda rest, power: rest * (s * s) + 2 / power,
        range(19, 0, -2),
        x.program.as_register(2 / 21),
    )
    # The series is undefined only at infinity, where the log is infinity too.
    return (exponent * math.log(2) + s * series).fill_missing(x)


def _sum(x: Register, within: Register | None) -> Register:
    """A person's sum, which unlike a plain float sum is the same in every order.

    Each value is rounded to about 2**-65 of the person's largest value, and split into three
    digits in base 2**22. Digits add exactly, for up to `MAX_ROWS` rows.
    """
    finite = x.clip(-sys.float_info.max, sys.float_info.max)
    largest = abs(finite).person_max(within)
    exponent = _exponent(largest.keep(largest.above(0))).fill_missing(0) + 1
    rest, totals = _scaled_down(finite, exponent), []
    for _ in range(3):
        digit = (rest * _BASE + 0.5).floor()
        rest = rest * _BASE - digit
        totals.append(digit.person_sum(within))
    scaled = ((totals[2] * (1 / _BASE) + totals[1]) * (1 / _BASE) + totals[0]) * (1 / _BASE)
    return _scaled_down(scaled, 0 - exponent) + (x - finite).person_sum(within)
