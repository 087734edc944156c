"""A public description of a table's columns, and the ways of reading them that it allows.

Whether a cell can be read depends on how it is read: as a number, as a time, or as text. So a study
that could choose freely would learn about the cells from whether its run fails. A codebook gives
each column one reading, which every run makes, and allows only others that cannot fail where that
one succeeds. Text can be matched against any cell that can be read at all.
"""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import Binary, Bounded, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.keys import TRUTH_SPELLINGS, Key, show_key
from evalgebra.data.requests import Request, Rows, all_columns
from evalgebra.data.steps import Between, between
from evalgebra.spec.syntax import spell, suggestion
from evalgebra.tables.read_plan import plan_for
from evalgebra.tables.readings import ColumnReading, Match, Number, Time


@attrs.frozen
class Numbers:
    """From ``low`` to ``high``, both included."""

    name: str
    low: float
    high: float

    reading = Number

    def column(self, dataset: Dataset) -> Bounded | Binary:
        return dataset.bounded(self.name, self.low, self.high)

    @property
    def some_key(self) -> Key:
        return self.low

    def has(self, key: Key) -> bool:
        return isinstance(key, float) and self.low <= key <= self.high

    def draw(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        if isinstance(self.low, int) and isinstance(self.high, int):
            return np.floor(rng.uniform(self.low, self.high + 1, size)).clip(max=self.high)
        return rng.uniform(self.low, self.high, size)

    def __str__(self) -> str:
        return f"numbers from {spell(self.low)} to {spell(self.high)}"


@attrs.frozen
class YesOrNo(Numbers):
    low: float = 0
    high: float = 1

    def column(self, dataset: Dataset) -> Binary:
        return dataset.binary(self.name)

    def has(self, key: Key) -> bool:
        return key.lower() in TRUTH_SPELLINGS if isinstance(key, str) else key in (0, 1)

    def __str__(self) -> str:
        return "true or false"


@attrs.frozen
class Days:
    """Dates or times, from the start of ``low`` to the end of ``high``."""

    name: str
    low: dt.date
    high: dt.date

    reading = Time

    @property
    def span(self) -> Between:
        return between(self.name, self.low, self.high + dt.timedelta(days=1))

    def column(self, dataset: Dataset) -> Column:
        raise _mismatch(self, "it is no outcome", "cut slices by it, with between")

    @property
    def some_key(self) -> Key:
        return self.low

    def has(self, key: Key) -> bool:
        return isinstance(key, dt.date) and self.low <= key <= self.high

    def draw(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        days = rng.integers((self.high - self.low).days, size=size, endpoint=True)
        return np.datetime64(self.low) + days

    def __str__(self) -> str:
        return f"dates from {self.low} to {self.high}"


@attrs.frozen
class Categories:
    name: str
    keys: tuple[Key, ...]

    @property
    def reading(self) -> type[ColumnReading]:
        """A key that is a number asks for numbers, and a date for times."""
        first = self.keys[0]
        return Match if isinstance(first, str) else Number if isinstance(first, float) else Time

    def column(self, dataset: Dataset) -> Column:
        return dataset.categorical(self.name, self.keys)

    @functools.cached_property
    def _listed(self) -> frozenset[Key]:
        return frozenset(self.keys)

    @property
    def some_key(self) -> Key:
        return self.keys[0]

    def has(self, key: Key) -> bool:
        return key in self._listed

    def draw(self, size: int, rng: np.random.Generator) -> NDArray[Any]:
        return rng.choice(np.array(self.keys, "M8[D]" if self.reading is Time else None), size)

    def __str__(self) -> str:
        more = ", ..." * (len(self.keys) > 8)
        return f"the categories {', '.join(map(spell, self.keys[:8]))}{more}"


Coding: TypeAlias = Numbers | Days | Categories
Expected: TypeAlias = Bounded | Binary | Categorical | Between


@attrs.frozen
class Codebook:
    """Each refusal is a ValueError that follows from public facts alone."""

    dataset: Dataset
    codings: Mapping[str, Coding]

    def coding(self, name: str) -> Coding:
        if name not in self.codings:
            raise ValueError(
                f"the codebook of {self.dataset.name!r} has no column {name!r}; "
                f"{suggestion(name, self.codings)}"
            )
        return self.codings[name]

    def check(self, requests: Collection[Request]) -> None:
        """Refuse requests that read anything that is not known to be allowed.

        What is checked is the plan that every back end follows, so that no way of naming a column
        or a key can pass unseen.
        """
        if any(isinstance(request, Rows) for request in requests):
            raise ValueError("under a policy, no function may be handed the rows")
        self.check_columns(all_columns(requests))

    def check_columns(self, columns: Collection[Column]) -> None:
        for column in columns:
            self._check_bounds(column)
        for each in dict.fromkeys(column.dataset for column in columns):
            if each.unit != self.dataset.unit:
                raise ValueError(f"the policy gives {each.name!r} unit={self.dataset.unit!r}")
            for step in each.steps:
                if isinstance(step, Between):
                    self._check_range(step)
        plan = plan_for(columns)
        for reading in plan.readings:
            if reading != plan.unit:
                self._check_reading(reading)

    def check_slices(self, slices: Iterable[Dataset]) -> None:
        # A column that is surely allowed leaves only the slices to be refused.
        first = next(iter(self.codings.values()))
        self.check_columns([each.binary(first.name, first.some_key) for each in slices])

    def _check_reading(self, reading: ColumnReading) -> None:
        coding = self.coding(reading.column)
        if isinstance(reading, Match):
            for key in reading.keys:
                if not coding.has(key):
                    raise _mismatch(coding, f"it has no key {spell(key)}", _meant(key, coding))
        elif type(reading) is not coding.reading:
            by_key = "name its keys with true, where or categories"
            advice = by_key if coding.reading is Match else "use it as the codebook does"
            raise _mismatch(coding, f"it cannot be read as {_read_as(reading)}", advice)

    # The rest would be harmless to privacy, but would spend the budget on nothing.

    def _check_bounds(self, column: Column) -> None:
        if (coding := self.codings.get(column.name)) is None or (ends := _ends(coding)) is None:
            return
        low, high = ends
        if isinstance(column, Binary) and column.true is None and (low < 0 or high > 1):
            raise _mismatch(coding, "it is not binary", "give it bounds, or a key as true")
        if isinstance(column, Bounded) and (column.high <= low or column.low >= high):
            raise _mismatch(coding, "these bounds would clamp every value", "widen them")

    def _check_range(self, step: Between) -> None:
        coding = self.codings.get(step.column)
        if isinstance(coding, Days) and isinstance(step.low, dt.datetime):
            ours, theirs = step.mark, coding.span.mark
            outside = ours.high < theirs.low or ours.low > theirs.high
        elif coding is not None and isinstance(step.low, float) and (ends := _ends(coding)):
            outside = step.mark.high < ends[0] or step.low > ends[1]
        else:
            return
        if outside:
            raise _mismatch(coding, f"no row is in {repr(step)[1:]}", "move the range")

    @property
    def expected(self) -> list[Expected]:
        """The one reading of each column, with what its cells should be."""
        return [
            each.span
            if isinstance(each, Days)
            else Categorical(self.dataset, each.name, each.keys)
            if isinstance(each, Categories)
            else each.column(self.dataset)
            for each in self.codings.values()
        ]

    def synthetic(self, size: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        """One row for each person, with columns that are independent and uniform."""
        table = {name: coding.draw(size, rng) for name, coding in self.codings.items()}
        if (unit := self.dataset.unit) is not None:
            table[unit] = np.arange(size)
        return table


def _ends(coding: Coding) -> tuple[float, float] | None:
    """The least and the greatest value of a column of numbers."""
    if isinstance(coding, Numbers):
        return coding.low, coding.high
    numbers = [key for key in getattr(coding, "keys", ()) if isinstance(key, float)]
    return (min(numbers), max(numbers)) if numbers else None


def _read_as(reading: ColumnReading) -> str:
    return {Number: "a number", Time: "a date"}.get(type(reading), "anything else")


def _meant(key: Key, coding: Coding) -> str:
    if isinstance(coding, Categories) and coding.reading is Match:
        return suggestion(key if isinstance(key, str) else show_key(key), map(str, coding.keys))
    return "write one of those, without quotes" if isinstance(key, str) else "write one of those"


def _mismatch(coding: Coding, problem: str, advice: str) -> ValueError:
    return ValueError(f"in the codebook {coding.name!r} holds {coding}, so {problem}; {advice}")
