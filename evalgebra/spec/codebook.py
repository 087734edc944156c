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
from evalgebra.data.derived import Derived, Variable
from evalgebra.data.formulas import col
from evalgebra.data.keys import TRUTH_SPELLINGS, Key, as_key, show_key
from evalgebra.data.requests import Grouped, Request, Rows, all_columns
from evalgebra.data.steps import Between, between
from evalgebra.spec.syntax import spell, suggestion
from evalgebra.tables.codebook import Declared
from evalgebra.tables.read_plan import plan_for
from evalgebra.tables.readings import ColumnReading, Instant, Match, Number, Time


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
        self._check(requests, all_columns(requests))
        for request in requests:
            for classifier in request.by if isinstance(request, Grouped) else ():
                self._check_formula(classifier.column)

    def check_columns(self, columns: Collection[Column]) -> None:
        self._check(columns, columns)

    def any_column(self, dataset: Dataset) -> Binary:
        """One that is surely allowed, so that only its slice can be refused."""
        first = next(iter(self.codings.values()))
        return Binary(dataset, first.name, as_key(first.some_key))

    def _check(self, wanted: Collection[Request | Column], columns: Collection[Column]) -> None:
        slices = dict.fromkeys(column.dataset for column in columns)
        if any(each.unit != self.dataset.unit for each in slices):
            raise ValueError(f"the policy gives {self.dataset.name!r} unit={self.dataset.unit!r}")
        plan = plan_for(wanted)
        for reading in plan.readings:
            if reading != plan.unit:
                self._check_reading(reading)
        for column in columns:
            self._check_bounds(column)
            self._check_formula(column.name)
        for step in dict.fromkeys(step for each in slices for step in each.steps):
            self._check_formula(step.column)
            if isinstance(step, Between):
                self._check_range(step)

    def _check_reading(self, reading: ColumnReading) -> None:
        coding = self.coding(reading.column)
        if isinstance(reading, Match):
            # Asking whether a cell is missing matches it against some fixed texts.
            if (
                reading
                not in plan_for([self.dataset.binary(col(coding.name).is_missing())]).readings
            ):
                _check_keys(coding, reading.keys)
        elif type(reading) not in (coding.reading, Instant) or coding.reading is Match:
            by_key = "name its keys with true, where or categories"
            advice = by_key if coding.reading is Match else "use it as the codebook does"
            raise _mismatch(coding, f"it cannot be read as {_read_as(reading)}", advice)

    # The rest would be harmless to privacy, but would spend the budget on nothing.

    def _check_bounds(self, column: Column) -> None:
        if not isinstance(column.name, str):
            return
        if (ends := _ends(coding := self.coding(column.name))) is None:
            return
        low, high = ends
        if isinstance(column, Binary) and column.true is None and (low < 0 or high > 1):
            raise _mismatch(coding, "it is not binary", "give it bounds, or a key as true")
        if isinstance(column, Bounded) and (column.high <= low or column.low >= high):
            raise _mismatch(coding, "these bounds would clamp every value", "widen them")

    def _check_range(self, step: Between) -> None:
        if not isinstance(step.column, str):
            return
        coding = self.coding(step.column)
        low: Any = step.low
        high: Any = step.high
        if isinstance(coding, Days):
            outside = high <= coding.span.low or low >= coding.span.high
        else:
            outside = (ends := _ends(coding)) is not None and (high <= ends[0] or low > ends[1])
        if outside:
            raise _mismatch(coding, f"no row is in {repr(step)[1:]}", "move the range")

    def _check_formula(self, formula: Variable) -> None:
        """The number in ``grade == 7`` is a key, though it is not looked up as one."""
        if isinstance(formula, Derived):
            name, *others = formula.operands
            if formula.operator in ("==", "!=") and isinstance(name, str):
                # A column alone as a condition is compared with 0, whatever it can hold.
                keys = [key for key in others if isinstance(key, float)]
                _check_keys(
                    self.coding(name), () if (formula.operator, keys) == ("!=", [0]) else keys
                )
            for part in formula.parts:
                self._check_formula(part)

    @property
    def expected(self) -> list[Declared]:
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


def _check_keys(coding: Coding, keys: Iterable[Key]) -> None:
    for key in keys:
        if not coding.has(key):
            raise _mismatch(coding, f"it has no key {spell(key)}", _meant(key, coding))


def _ends(coding: Coding) -> tuple[float, float] | None:
    """The least and the greatest value of a column of numbers."""
    if isinstance(coding, Numbers):
        return coding.low, coding.high
    numbers = [key for key in getattr(coding, "keys", ()) if isinstance(key, float)]
    return (min(numbers), max(numbers)) if numbers else None


def _read_as(reading: ColumnReading) -> str:
    return {Number: "a number", Time: "a date"}.get(type(reading), "a number or date")


def _meant(key: Key, coding: Coding) -> str:
    if isinstance(coding, Categories) and coding.reading is Match:
        return suggestion(key if isinstance(key, str) else show_key(key), map(str, coding.keys))
    return "write one of those, without quotes" if isinstance(key, str) else "write one of those"


def _mismatch(coding: Coding, problem: str, advice: str) -> ValueError:
    return ValueError(f"in the codebook {coding.name!r} holds {coding}, so {problem}; {advice}")
