"""The typed classes with which users write formulas, starting from `col`.

Each wraps a syntax tree, a `Derived`. Here ``==`` builds a condition; on a tree it tests equality.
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
from evalgebra.data.keys import Key, as_key, distinct_keys, from_numpy_time
from evalgebra.data.slice_filters import as_endpoint

MAX_IS_IN_KEYS = 1_000
MAX_POWER = 8


def col(name: str) -> NamedColumn:
    """Start a formula, which can stand wherever a column's name can.

    A formula sees one row, or through ``sum``, ``mean``, ``min``, ``max`` or ``any`` one person's
    rows, so it costs no privacy. Where it is undefined, as for the log of 0, it is missing.

    Parameters
    ----------
    name : str
        The column's name.

    Returns
    -------
    NamedColumn
        A `Formula` that takes arithmetic and comparisons. Join conditions with ``&``, ``|`` and
        ``~``, and put each comparison in parentheses.

    Examples
    --------
    >>> print((col("weight") / col("height") ** 2 >= 30) & (col("sex") == "F"))
    weight / (height * height) >= 30 and sex == 'F'
    """
    return NamedColumn(_checks.text(name, "a column's name"))


class Formula:
    """A number for each row, or for each person, built from `col`.

    It takes ``+``, ``-``, ``*``, ``/`` and whole powers from 1 to 8, and a comparison gives a
    `Condition`. In arithmetic a condition is 0 or 1. One date minus another is a number of days. A
    result is missing where an input is. The summaries of a person's rows (`sum`, `mean`, `min` and
    `max`) need a dataset with a ``unit``.
    """

    __slots__ = ("_tree",)
    # NumPy's scalars then leave ``np.float64(2) * formula`` to this class.
    __array_ufunc__ = None

    def __init__(self, tree: Variable) -> None:
        self._tree = tree

    def __add__(self, other: NumberOrFormula) -> Formula:
        return Formula(_apply("+", self, other))

    def __radd__(self, other: float) -> Formula:
        return Formula(_apply("+", other, self))

    def __sub__(self, other: NumberOrFormula | Date) -> Formula:
        """One date minus another is the number of days between them, with any fraction."""
        return Formula(_apply("-", self, other))

    def __rsub__(self, other: float | Date) -> Formula:
        return Formula(_apply("-", other, self))

    def __mul__(self, other: NumberOrFormula) -> Formula:
        return Formula(_apply("*", self, other))

    def __rmul__(self, other: float) -> Formula:
        return Formula(_apply("*", other, self))

    def __truediv__(self, other: NumberOrFormula) -> Formula:
        return Formula(_apply("/", self, other))

    def __rtruediv__(self, other: float) -> Formula:
        return Formula(_apply("/", other, self))

    def __pow__(self, power: int) -> Formula:
        """A small whole power, as a product, since data back ends round powers differently."""
        factors = [self] * _checks.count(power, "a power", MAX_POWER)
        return functools.reduce(Formula.__mul__, factors)

    def __neg__(self) -> Formula:
        return -1 * self

    def __lt__(self, other: NumberOrFormula) -> Condition:
        return self._compare("<", other)

    def __le__(self, other: NumberOrFormula) -> Condition:
        return self._compare("<=", other)

    def __gt__(self, other: NumberOrFormula) -> Condition:
        return self._compare(">", other)

    def __ge__(self, other: NumberOrFormula) -> Condition:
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

        The name is not part of a release's identity, so adding or changing one costs nothing.

        Parameters
        ----------
        name : str
            It appears in titles and in the labels of a table's rows. In ``.by(...)`` it also stands
            for the formula in ``.cell(...)``, ``.margin(...)`` and a model's terms. A survival time
            that is named "days", "weeks", "months" or "years" is reported in that time unit.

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
        """Take the absolute value.

        Returns
        -------
        Formula
            The value without its sign.
        """
        return Formula(_apply("abs", self))

    __abs__ = abs

    def log(self) -> Formula:
        """Take the natural logarithm.

        Returns
        -------
        Formula
            The logarithm, which is missing at 0 and below.
        """
        return Formula(_apply("log", self))

    def clip(self, low: float, high: float) -> Formula:
        """Clamp the value to a range.

        Parameters
        ----------
        low, high : float
            Finite bounds, with ``low`` below ``high``.

        Returns
        -------
        Formula
            The nearest number in [low, high].
        """
        if not _checks.finite(low, "low") < _checks.finite(high, "high"):
            raise ValueError("clip() has reversed or equal bounds: low must be less than high")
        return Formula(_apply("clip", self, low, high))

    def is_in(self, keys: Iterable[Key]) -> Condition:
        """Test whether the value is one of several.

        Parameters
        ----------
        keys : iterable of str, numbers or dates
            Up to 1,000 values, which match as in `Dataset.where`. Only a plain column can be
            matched with text or dates.

        Returns
        -------
        Condition
            True where the value matches a key.
        """
        listed = distinct_keys(keys, "the keys of is_in()", MAX_IS_IN_KEYS)
        check_keys(self._tree, listed)
        return Condition(Derived("is_in", (self._tree,), tuple(sorted(listed))))

    def is_missing(self) -> Condition:
        """Test whether the value is missing.

        Returns
        -------
        Condition
            True or false, and never itself missing.
        """
        return Condition(_apply("is_missing", self))

    def fill_missing(self, value: NumberOrFormula | Date) -> Formula:
        """Replace missing values.

        Parameters
        ----------
        value : float, date or Formula
            The replacement. A date may be ISO 8601 text.

        Returns
        -------
        Formula
            This formula's value where it has one, and otherwise ``value``.
        """
        return formula_of(_apply("fill_missing", self, value))

    def sum(self) -> Formula:
        """Add up each person's rows in the slice.

        Returns
        -------
        Formula
            The total of the rows that have a value. It is missing if none has.
        """
        return Formula(_apply("sum", self))

    def mean(self) -> PersonMean:
        """Average each person's rows in the slice.

        Returns
        -------
        PersonMean
            The average of the rows that have a value. It is missing if none has.
        """
        return PersonMean(_apply("mean", self))

    def min(self) -> Formula:
        """Take the least value among each person's rows in the slice.

        Returns
        -------
        Formula
            The least number or earliest date. It is missing if no row has a value.
        """
        return Formula(_apply("min", self))

    def max(self) -> Formula:
        """Take the greatest value among each person's rows in the slice.

        Returns
        -------
        Formula
            The greatest number or latest date. It is missing if no row has a value.
        """
        return Formula(_apply("max", self))

    def _compare(self, operator: Operator, other: object) -> Condition:
        other = from_numpy_time(other)
        if not (isinstance(self._tree, str) and isinstance(other, str | dt.date)):
            return Condition(_apply(operator, self, other))
        if operator in ("==", "!="):
            matches = self.is_in([as_key(other, "what a column is compared with")])
            return matches if operator == "==" else ~matches
        endpoint = as_endpoint(other, f"the other side of {operator}")
        return Condition(Derived(operator, (self._tree, endpoint)))

    def __str__(self) -> str:
        return text_of(self._tree)

    def __repr__(self) -> str:
        return f"col({self._tree!r})" if isinstance(self._tree, str) else repr(self._tree)


NumberOrFormula: TypeAlias = Formula | float
Date: TypeAlias = dt.date | str


class PersonMean(Formula):
    """A person's average over their rows, from `Formula.mean`.

    `Dataset.binary` treats it as a fraction from 0 to 1, so that an interval is narrower where
    people's averages vary little.
    """

    __slots__ = ()


class Logical(Formula):
    """A formula with a truth value: a condition, or a column, which is true where it is not 0."""

    __slots__ = ()

    def __and__(self, other: Logical) -> Condition:
        return Condition(Derived("&", (condition_of(self, "&"), condition_of(other, "&"))))

    def __or__(self, other: Logical) -> Condition:
        return Condition(Derived("|", (condition_of(self, "|"), condition_of(other, "|"))))

    def __invert__(self) -> Condition:
        return Condition(Derived("~", (condition_of(self, "~"),)))

    def any(self) -> Condition:
        """Test whether this holds in any of a person's rows in the slice.

        Returns
        -------
        Condition
            One value for each person. The dataset needs a ``unit``.
        """
        return Condition(Derived("any", (condition_of(self, "any()"),)))


class Condition(Logical):
    """A formula that is true, false or missing, for each row or for each person.

    Combine conditions with ``&``, ``|`` and ``~``, and not with ``and``, ``or`` and ``not``. Put
    each comparison in parentheses. ``false & missing`` is false, and ``true | missing`` is true.

    Examples
    --------
    >>> print((col("age") >= 18) & (col("age") < 65))
    age >= 18 and age < 65
    """

    __slots__ = ()

    def fill_missing(self, value: Condition | bool) -> Condition:  # type: ignore[override]
        """Replace the condition's missing values.

        Parameters
        ----------
        value : bool or Condition
            The replacement.

        Returns
        -------
        Condition
            This condition's value where it has one, and otherwise ``value``.
        """
        filled = super().fill_missing(value)
        if not isinstance(filled, Condition):
            raise TypeError(f"{self} is a condition, so fill it with True or False")
        return filled


class NamedColumn(Logical):
    """A plain column, from `col`.

    Unlike other formulas, it can be compared with a date, and by ``==`` and ``!=`` with text. As a
    condition, it is true where it is not 0.
    """

    __slots__ = ()

    def __invert__(self) -> Condition:
        return self == 0

    # These repeat `Formula`'s methods, to tell type checkers that dates are accepted.

    def __lt__(self, other: Formula | Key) -> Condition:
        return self._compare("<", other)

    def __le__(self, other: Formula | Key) -> Condition:
        return self._compare("<=", other)

    def __gt__(self, other: Formula | Key) -> Condition:
        return self._compare(">", other)

    def __ge__(self, other: Formula | Key) -> Condition:
        return self._compare(">=", other)


def formula_of(variable: Variable) -> Formula:
    if isinstance(variable, str):
        return NamedColumn(variable)
    if is_condition(variable):
        return Condition(variable)
    return PersonMean(variable) if variable.operator == "mean" else Formula(variable)


def variable_of(column: object) -> Variable:
    """Unwrap a formula to its tree or its column's name, so ``col("x")`` is the same as ``"x"``."""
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
    value = from_numpy_time(value)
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
