"""The typed classes with which users write formulas, starting from `col`.

Each wraps a `Derived` tree. Here ``==`` builds a condition, whereas on a tree it tests equality.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, NoReturn, Self, TypeAlias

import numpy as np

from evalgebra import _checks
from evalgebra.data.formula_tree import (
    Derived,
    Operand,
    Operator,
    Variable,
    is_condition,
    is_date,
    text_of,
    with_alias,
)
from evalgebra.data.keys import Key, as_key, distinct_keys, plain_time
from evalgebra.data.slice_steps import as_endpoint

MAX_LISTED = 1_000
MAX_POWER = 8


def col(name: str) -> NamedColumn:
    """A column, from which to build a formula that can stand wherever a column's name can.

    A formula sees one row, or through ``sum``, ``mean``, ``min``, ``max`` or ``any`` one person's
    rows, so it costs no privacy. Where it is undefined, as for the log of 0, it is missing.

    >>> print((col("weight") / col("height") ** 2 >= 30) & (col("sex") == "F"))
    weight / (height * height) >= 30 and sex == 'F'
    """
    return NamedColumn(_checks.text(name, "a column's name"))


class Formula:
    """A number for each row, or for each person. In arithmetic a condition is 0 or 1."""

    __slots__ = ("_tree",)
    # NumPy's scalars then leave ``np.float64(2) * formula`` to this class.
    __array_ufunc__ = None

    def __init__(self, tree: Variable) -> None:
        self._tree = tree

    def __add__(self, other: Amount) -> Formula:
        return Formula(_apply("+", self, other))

    def __radd__(self, other: float) -> Formula:
        return Formula(_apply("+", other, self))

    def __sub__(self, other: Amount | Date) -> Formula:
        """One date minus another is the number of days between them, with any fraction."""
        return Formula(_apply("-", self, other))

    def __rsub__(self, other: float | Date) -> Formula:
        return Formula(_apply("-", other, self))

    def __mul__(self, other: Amount) -> Formula:
        return Formula(_apply("*", self, other))

    def __rmul__(self, other: float) -> Formula:
        return Formula(_apply("*", other, self))

    def __truediv__(self, other: Amount) -> Formula:
        return Formula(_apply("/", self, other))

    def __rtruediv__(self, other: float) -> Formula:
        return Formula(_apply("/", other, self))

    def __pow__(self, power: int) -> Formula:
        """A small whole power, as a product, since engines' own powers differ in the last bit."""
        return functools.reduce(
            Formula.__mul__, [self] * _checks.count(power, "a power", MAX_POWER)
        )

    def __neg__(self) -> Formula:
        return -1 * self

    def __lt__(self, other: Amount) -> Condition:
        return self._compare("<", other)

    def __le__(self, other: Amount) -> Condition:
        return self._compare("<=", other)

    def __gt__(self, other: Amount) -> Condition:
        return self._compare(">", other)

    def __ge__(self, other: Amount) -> Condition:
        return self._compare(">=", other)

    def __eq__(self, other: Formula | Key) -> Condition:  # type: ignore[override]
        return self._compare("==", other)

    def __ne__(self, other: Formula | Key) -> Condition:  # type: ignore[override]
        return self._compare("!=", other)

    def __hash__(self) -> int:
        # Hashing by identity lets a formula be a mapping's key without a call of ``==``.
        return id(self)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "write & | ~ for and, or, not, with each comparison in parentheses, as in (col('age') "
            f">= 18) & (col('age') < 65); {_checks.described(self)} is a formula, and has no truth "
            "value"
        )

    if not TYPE_CHECKING:
        # Type checkers reject these operators on a number. At run time they explain why.

        def __and__(self, other):
            condition_of(self, "& or |")
            condition_of(other, "& or |")

        __or__ = __rand__ = __ror__ = __and__

        def __invert__(self):
            condition_of(self, "~")

    def alias(self, name: str) -> Self:
        """The same formula, under a name that results print in its place.

        The name is no part of a release's identity, so adding or changing one costs nothing.

        Parameters
        ----------
        name : str
            It appears in titles and in the terms of a table's rows. In ``.by(...)`` it also stands
            for the formula in ``.cell(...)``, ``.margin(...)`` and a model's terms. A survival time
            that is named "days", "weeks", "months" or "years" is reported in that unit.

        Returns
        -------
        Formula
            Of the same type, so a condition is still a condition.

        Examples
        --------
        >>> import evalgebra as ev
        >>> survey, obese = ev.Dataset("survey"), (col("bmi") >= 30).alias("obese")
        >>> rate = ev.estimate(ev.mean(survey.binary(obese)))
        >>> ev.without_privacy(rate, {survey: {"bmi": [22, 31] * 50}}).title
        'Proportion with obese'
        """
        return type(self)(with_alias(self._tree, _checks.text(name, "an alias")))

    def abs(self) -> Formula:
        return Formula(_apply("abs", self))

    __abs__ = abs

    def log(self) -> Formula:
        """The natural logarithm, which is missing at 0 and below."""
        return Formula(_apply("log", self))

    def clip(self, low: float, high: float) -> Formula:
        """The nearest number in [low, high]."""
        if not _checks.finite(low, "low") < _checks.finite(high, "high"):
            raise ValueError("clip() has reversed or equal bounds: low must be less than high")
        return Formula(_apply("clip", self, low, high))

    def is_in(self, keys: Iterable[Key]) -> Condition:
        """Whether the value matches one of the keys, as in `Dataset.where`."""
        listed = distinct_keys(keys, "the keys of is_in()", MAX_LISTED)
        check_keys(self._tree, listed)
        return Condition(Derived("is_in", (self._tree,), tuple(sorted(listed))))

    def is_missing(self) -> Condition:
        return Condition(_apply("is_missing", self))

    def fill_missing(self, value: Amount | Date) -> Formula:
        return formula_of(_apply("fill_missing", self, value))

    def sum(self) -> Formula:
        """A person's total over their rows in the slice. It is missing if all of those are."""
        return Formula(_apply("sum", self))

    def mean(self) -> PersonMean:
        """A person's average over their rows in the slice that have a value."""
        return PersonMean(_apply("mean", self))

    def min(self) -> Formula:
        """A person's least value."""
        return Formula(_apply("min", self))

    def max(self) -> Formula:
        """A person's greatest value."""
        return Formula(_apply("max", self))

    def _compare(self, operator: Operator, other: object) -> Condition:
        other = plain_time(other)
        if not (isinstance(self._tree, str) and isinstance(other, str | dt.date)):
            return Condition(_apply(operator, self, other))
        if operator in ("==", "!="):
            matches = self.is_in([as_key(other, "what a column is compared with")])
            return matches if operator == "==" else ~matches
        moment = as_endpoint(other, f"the other side of {operator}")
        return Condition(Derived(operator, (self._tree, moment)))

    def __str__(self) -> str:
        return text_of(self._tree)

    def __repr__(self) -> str:
        return f"col({self._tree!r})" if isinstance(self._tree, str) else repr(self._tree)


Amount: TypeAlias = Formula | float
Date: TypeAlias = dt.date | str


class PersonMean(Formula):
    """A person's average. `Dataset.binary` gives it a tally that sees its variance."""

    __slots__ = ()


class Logical(Formula):
    """What can be true or false: a condition, or a column, which is true where it is not 0."""

    __slots__ = ()

    def __and__(self, other: Logical) -> Condition:
        return Condition(Derived("&", (condition_of(self, "&"), condition_of(other, "&"))))

    def __or__(self, other: Logical) -> Condition:
        return Condition(Derived("|", (condition_of(self, "|"), condition_of(other, "|"))))

    def __invert__(self) -> Condition:
        return Condition(Derived("~", (condition_of(self, "~"),)))

    def any(self) -> Condition:
        """Whether this holds in any of a person's rows in the slice."""
        return Condition(Derived("any", (condition_of(self, "any()"),)))


class Condition(Logical):
    """True, false or missing, for each row or for each person."""

    __slots__ = ()

    def fill_missing(self, value: Condition | bool) -> Condition:  # type: ignore[override]
        filled = super().fill_missing(value)
        if not isinstance(filled, Condition):
            raise TypeError(f"{self} is a condition, so fill it with True or False")
        return filled


class NamedColumn(Logical):
    """A plain column, which can also be compared with text or a date."""

    __slots__ = ()

    def __invert__(self) -> Condition:
        return self == 0

    def __lt__(self, other: Formula | Key) -> Condition:
        return self._compare("<", other)

    def __le__(self, other: Formula | Key) -> Condition:
        return self._compare("<=", other)

    def __gt__(self, other: Formula | Key) -> Condition:
        return self._compare(">", other)

    def __ge__(self, other: Formula | Key) -> Condition:
        return self._compare(">=", other)


def formula_of(variable: Variable) -> Formula:
    """Wrap a stored name or formula in the typed class that suits it."""
    if isinstance(variable, str):
        return NamedColumn(variable)
    if is_condition(variable):
        return Condition(variable)
    return PersonMean(variable) if variable.operator == "mean" else Formula(variable)


def variable_of(column: object) -> Variable:
    """The stored form of a name or a formula. ``col("x")`` and ``"x"`` are the same."""
    if isinstance(column, Derived):
        return column
    if not isinstance(column, Formula):
        return _checks.text(column, "a column's name")
    if is_date(column._tree):
        raise TypeError(f"{column} is a date, not a number; subtract another date to get days")
    return column._tree


def condition_of(value: object, operation: str) -> Derived:
    if isinstance(value, NamedColumn):
        value = value != 0
    if isinstance(value, Condition) and isinstance(value._tree, Derived):
        return value._tree
    given = f"the number {value}" if isinstance(value, Formula) else _checks.described(value)
    raise TypeError(
        f"{operation} needs a condition, not {given}; put each comparison in parentheses, "
        "as in (col('age') >= 18) & (col('age') < 65)"
    )


def check_keys(variable: Variable, keys: Iterable[object]) -> None:
    """Refuse text or date keys for a formula, since only a plain column can hold those."""
    if isinstance(variable, Derived) and not all(isinstance(key, float) for key in keys):
        wanted = "True or False" if is_condition(variable) else "numbers"
        raise TypeError(f"{variable} is a formula, so its values are {wanted}, not text or dates")


def _apply(operator: Operator, *operands: object) -> Derived:
    return Derived(operator, tuple(_operand(operator, each) for each in operands))


def _operand(operator: Operator, value: object) -> Operand:
    if isinstance(value, Formula):
        return value._tree
    if value is None:
        raise TypeError(f"{operator} cannot take None; to find missing values, use .is_missing()")
    value = plain_time(value)
    if isinstance(value, str | dt.date):
        if operator in ("-", "fill_missing"):
            with contextlib.suppress(ValueError):
                return as_endpoint(value, "a date")
        raise TypeError(
            f"{operator} needs a number or a formula here, not text or a date; write col(name) "
            "for a column, which as it stands can also be compared with text or a date"
        )
    number = float(value) if isinstance(value, bool | np.bool_) else value
    constant = _checks.finite(number, "a constant in a formula")
    if operator in ("==", "!=") and abs(constant) >= 2**53:
        raise ValueError(f"{value} is too large to compare exactly as a number; write it as text")
    return constant
