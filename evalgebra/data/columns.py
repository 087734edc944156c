"""The four kinds of column of a dataset or slice.

A formula can stand in place of a column's name. A missing value is dropped, unless a text key
matches the way it is written, such as "NA".
"""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias

import attrs

from evalgebra import _checks
from evalgebra._checks import show
from evalgebra.data.formula_tree import Variable, is_condition, is_person_level
from evalgebra.data.keys import Key, show_key

if TYPE_CHECKING:
    from evalgebra.data.dataset import Dataset


@attrs.frozen(repr=False)
class Binary:
    """A yes-or-no column, from `Dataset.binary`.

    Attributes
    ----------
    dataset : Dataset
        The dataset or slice that it belongs to.
    name : str or object
        The column's name. For a formula, it is an object whose ``str`` is the formula's text.
    true : str, float, date or None
        The value that counts as 1. If it is None, values are read as numbers and clamped to [0, 1].
    low, high : float
        Always 0 and 1.
    """

    dataset: Dataset
    name: Variable
    true: Key | None = None

    low: ClassVar[float] = 0.0
    high: ClassVar[float] = 1.0

    def __repr__(self) -> str:
        true = "" if self.true is None else f", true={show_key(self.true)}"
        return f"{self.dataset!r}.binary({self.name!r}{true})"


@attrs.frozen(repr=False)
class Bounded:
    """A column of numbers that are clamped to public bounds, from `Dataset.bounded`.

    Attributes
    ----------
    dataset, name
        As in `Binary`.
    low, high : float
        The bounds. Infinite values are clamped like any other.
    """

    dataset: Dataset
    name: Variable
    low: float
    high: float

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high:
            raise ValueError(
                f"make low less than high; {_checks.described(self)} has reversed or equal bounds"
            )
        if not 1e-100 < self.high - self.low < 1e100:
            raise ValueError(
                f"change the units; {_checks.described(self)} needs bounds from 1e-100 to 1e100 "
                "apart"
            )

    def __repr__(self) -> str:
        return f"{self.dataset!r}.bounded({self.name!r}, {show(self.low)}, {show(self.high)})"


@attrs.frozen(repr=False)
class Categorical:
    """A column with a public list of categories, from `Dataset.categorical`.

    Attributes
    ----------
    dataset, name
        As in `Binary`.
    categories : tuple
        The categories, in the order in which they were listed. Any other value is dropped.
    """

    dataset: Dataset
    name: Variable
    categories: tuple[Key, ...]

    def __repr__(self) -> str:
        categories = ", ".join(map(show_key, self.categories))
        return f"{self.dataset!r}.categorical({self.name!r}, [{categories}])"


@attrs.frozen(repr=False)
class Numeric:
    """A column of numbers that are not clamped and may be infinite, from `Dataset.numeric`.

    Attributes
    ----------
    dataset, name
        As in `Binary`.
    """

    dataset: Dataset
    name: Variable

    def __repr__(self) -> str:
        return f"{self.dataset!r}.numeric({self.name!r})"


ColumnWithBounds: TypeAlias = Binary | Bounded
Column: TypeAlias = Binary | Bounded | Categorical | Numeric


def zero_one_status(column: Binary) -> Literal["proved", "assumed", "averaged"]:
    """How well it is known that each unit's value is 0 or 1.

    It is *proved* for a condition or a column with ``true=``, and *assumed* for one that could also
    hold fractions. If a person's rows are *averaged*, fractions are to be expected.
    """
    if column.dataset.unit is not None and not is_person_level(column.name):
        return "averaged"
    return "proved" if column.true is not None or is_condition(column.name) else "assumed"
