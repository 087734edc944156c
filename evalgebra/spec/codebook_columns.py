"""The types of column that a codebook can declare: numbers, yes or no, dates and categories."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import Binary, Bounded, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.keys import Key, show_key
from evalgebra.data.slice_steps import Between, between
from evalgebra.spec.toml_syntax import suggestion, toml_value
from evalgebra.tables.codebook import Declared
from evalgebra.tables.parsing.column_parsers import ColumnParser, KeyPosition, Number, Time


@attrs.frozen
class Numbers:
    """Numbers from ``low`` to ``high``, both included."""

    name: str
    low: float
    high: float

    parser = Number

    def column(self, dataset: Dataset) -> Bounded | Binary:
        return dataset.bounded(self.name, self.low, self.high)

    def declared(self, dataset: Dataset) -> Declared:
        return self.column(dataset)

    @property
    def some_key(self) -> Key:
        return self.low

    def has(self, key: Key) -> bool:
        return isinstance(key, float) and self.low <= key <= self.high

    def sample(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        if isinstance(self.low, int) and isinstance(self.high, int):
            return np.floor(rng.uniform(self.low, self.high + 1, size)).clip(max=self.high)
        return rng.uniform(self.low, self.high, size)

    def __str__(self) -> str:
        return f"numbers from {toml_value(self.low)} to {toml_value(self.high)}"


@attrs.frozen
class YesOrNo(Numbers):
    low: float = 0
    high: float = 1

    def column(self, dataset: Dataset) -> Binary:
        return dataset.binary(self.name)

    def has(self, key: Key) -> bool:
        # Text such as "yes" is refused, since it would be matched against a file's value labels.
        return key in (0, 1)

    def __str__(self) -> str:
        return "true or false"


@attrs.frozen
class Days:
    """Dates or times, from the start of ``low`` to the end of ``high``."""

    name: str
    low: dt.date
    high: dt.date

    parser = Time

    @property
    def span(self) -> Between:
        return between(self.name, self.low, self.high + dt.timedelta(days=1))

    def column(self, dataset: Dataset) -> Column:
        raise mismatch(self, "it is no outcome", "cut slices by it, with between")

    def declared(self, dataset: Dataset) -> Declared:
        return self.span

    @property
    def some_key(self) -> Key:
        return self.low

    def has(self, key: Key) -> bool:
        return isinstance(key, dt.date) and self.low <= key <= self.high

    def sample(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        days = rng.integers((self.high - self.low).days, size=size, endpoint=True)
        return np.datetime64(self.low) + days

    def __str__(self) -> str:
        return f"dates from {self.low} to {self.high}"


@attrs.frozen
class Categories:
    name: str
    keys: tuple[Key, ...]

    @property
    def parser(self) -> type[ColumnParser]:
        """The type of the keys decides how the column is parsed."""
        if isinstance(self.keys[0], str):
            return KeyPosition
        return Number if isinstance(self.keys[0], float) else Time

    def column(self, dataset: Dataset) -> Column:
        return dataset.categorical(self.name, self.keys)

    def declared(self, dataset: Dataset) -> Declared:
        # Unlike Dataset.categorical, this constructor puts no limit on the number of categories.
        return Categorical(dataset, self.name, self.keys)

    @functools.cached_property
    def _listed(self) -> frozenset[Key]:
        return frozenset(self.keys)

    @property
    def some_key(self) -> Key:
        return self.keys[0]

    def has(self, key: Key) -> bool:
        return key in self._listed

    def sample(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        # NumPy's string dtype would drop any NUL characters at the end of a key.
        dtype = {Time: "M8[D]", Number: "float64", KeyPosition: "object"}[self.parser]
        return rng.choice(np.array(self.keys, dtype), size)

    def __str__(self) -> str:
        more = ", ..." if len(self.keys) > 8 else ""
        return f"the categories {', '.join(map(toml_value, self.keys[:8]))}{more}"


Coding: TypeAlias = Numbers | Days | Categories


def check_listed(coding: Coding, keys: Iterable[Key]) -> None:
    for key in keys:
        if not coding.has(key):
            raise mismatch(coding, f"it has no key {toml_value(key)}", _advice_for(key, coding))


def numeric_range(coding: Coding) -> tuple[float, float] | None:
    """The least and the greatest value of a column of numbers."""
    if isinstance(coding, Numbers):
        return coding.low, coding.high
    numbers = [key for key in getattr(coding, "keys", ()) if isinstance(key, float)]
    return (min(numbers), max(numbers)) if numbers else None


def _advice_for(key: Key, coding: Coding) -> str:
    if isinstance(coding, Categories) and coding.parser is KeyPosition:
        return suggestion(key if isinstance(key, str) else show_key(key), map(str, coding.keys))
    return "write one of those, without quotes" if isinstance(key, str) else "write one of those"


def mismatch(coding: Coding, problem: str, advice: str) -> ValueError:
    return ValueError(f"in the codebook {coding.name!r} holds {coding}, so {problem}; {advice}")
