"""A codebook, which is the public list of a table's columns, and the checks of a study against it.

Only the codebook decides how raw values are parsed, so a failed run tells an analyst nothing about
them. `evalgebra.tables.codebook` enforces that. The checks here refuse a study that breaks the
codebook early, and say why. They also enforce the policy's unit and `Codebook.entry`.
"""

from __future__ import annotations

import datetime as dt
import functools
import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import attrs

from evalgebra.data.columns import Binary, Bounded, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_tree import Derived, Variable
from evalgebra.data.formulas import col
from evalgebra.data.keys import Key, show_key
from evalgebra.data.requested_sums import PerCellRequest, Request, Rows, all_columns, slice_of
from evalgebra.data.slice_filters import Between, Cohort, between
from evalgebra.sequential.enrolment_windows import Window
from evalgebra.spec.toml_syntax import suggestion, toml_value
from evalgebra.tables.codebook import ColumnDeclaration
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    IsTime,
    KeyPosition,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.plan.read_plan import plan_for


@attrs.frozen
class Numbers:
    """Numbers from ``low`` to ``high``, both included."""

    name: str
    low: float
    high: float

    parser = Number

    def column(self, dataset: Dataset) -> Bounded | Binary:
        """The column that a study gets if it names this one without declaring it."""
        return dataset.bounded(self.name, self.low, self.high)

    def declared(self, dataset: Dataset) -> ColumnDeclaration:
        """What the table's values are parsed as, and checked against."""
        return self.column(dataset)

    def has(self, key: Key) -> bool:
        return isinstance(key, float) and self.low <= key <= self.high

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
        raise _mismatch(self, "it is no outcome", "cut slices by it, with between")

    def declared(self, dataset: Dataset) -> ColumnDeclaration:
        return self.span

    def has(self, key: Key) -> bool:
        return isinstance(key, dt.date) and self.low <= key <= self.high

    def __str__(self) -> str:
        return f"dates from {self.low} to {self.high}"


@attrs.frozen
class Categories:
    """A list of keys, which are all text, all numbers or all dates."""

    name: str
    keys: tuple[Key, ...]

    @property
    def parser(self) -> type[ColumnParser]:
        """Text is parsed to its position among the keys, and numbers and dates as themselves."""
        if isinstance(self.keys[0], str):
            return KeyPosition
        return Number if isinstance(self.keys[0], float) else Time

    def column(self, dataset: Dataset) -> Column:
        return dataset.categorical(self.name, self.keys)

    def declared(self, dataset: Dataset) -> ColumnDeclaration:
        # Unlike Dataset.categorical, this constructor puts no limit on the number of categories.
        return Categorical(dataset, self.name, self.keys)

    @functools.cached_property
    def _key_set(self) -> frozenset[Key]:
        return frozenset(self.keys)

    def has(self, key: Key) -> bool:
        return key in self._key_set

    def __str__(self) -> str:
        more = ", ..." if len(self.keys) > 8 else ""
        return f"the categories {', '.join(map(toml_value, self.keys[:8]))}{more}"


Coding: TypeAlias = Numbers | Days | Categories
"""What a codebook says about one column."""


@attrs.frozen
class Codebook:
    """The columns of one dataset. A failed check raises ValueError, and never looks at the data."""

    dataset: Dataset
    codings: Mapping[str, Coding]
    entry: str | None = None
    """For an event log, which gains rows over time, the column that holds each row's time."""

    def coding(self, name: str) -> Coding:
        if name not in self.codings:
            raise ValueError(
                f"the codebook of {self.dataset.name!r} has no column {name!r}; "
                f"{suggestion(name, self.codings)}"
            )
        return self.codings[name]

    def check(self, requests: Collection[Request]) -> None:
        """Refuse requests that read anything that the codebook does not allow.

        This inspects the plan by which the table would be read, which has a parser for each use of
        a column. So it sees every column and key, however the study names them.
        """
        if any(isinstance(request, Rows) for request in requests):
            raise ValueError("under a policy, no function may be handed the rows")
        self._check(requests, all_columns(requests))
        if self.dataset.unit is not None:
            for request in requests:
                self._check_entry(slice_of(request))
        for request in requests:
            if isinstance(request, PerCellRequest):
                for grouping in request.by:
                    self._check_formula(grouping.column)

    def check_column(self, column: Column) -> None:
        self._check([column], [column])

    def check_slices(self, slices: Iterable[Dataset]) -> None:
        # is_missing() is allowed on any column, so only a slice can fail the check.
        is_missing = col(next(iter(self.codings))).is_missing()
        columns = [each.binary(is_missing) for each in slices]
        self._check(columns, columns)

    def _check(self, wanted: Collection[Request | Column], columns: Collection[Column]) -> None:
        slices = dict.fromkeys(column.dataset for column in columns)
        if any(each.unit != self.dataset.unit for each in slices):
            raise ValueError(f"the policy gives {self.dataset.name!r} unit={self.dataset.unit!r}")
        plan = plan_for(wanted)
        for parser in plan.parsers:
            if parser != plan.unit:
                self._check_parser(parser)
        for column in columns:
            self._check_bounds(column)
            self._check_formula(column.name)
        for step in dict.fromkeys(step for each in slices for step in each.steps):
            self._check_formula(step.column)
            if isinstance(step, Between):
                self._check_range(step)

    def _check_entry(self, dataset: Dataset) -> None:
        """Require that an event log be read only by monitors that use the policy's entry column.

        As it grows, a person's earliest value of any other column can change and move them to
        another slice. They would then bear the costs of two slices that were charged as disjoint.
        """
        entry = next((step.column for step in dataset.steps if isinstance(step, Cohort)), None)
        if entry is not None and self.entry is None:
            raise ValueError(f"the policy gives {dataset.name!r} no entry; monitor it in batches")
        if entry != self.entry:
            raise ValueError(
                f"{dataset.name!r} is a log that grows, so under the policy it serves only "
                f"monitors with entry = {toml_value(self.entry)}"
            )

    def entry_windows(self, entry: str | None, count: int) -> list[Window]:
        """Cut the range of a monitor's entry column, if it has one, into equal windows."""
        if entry is None:
            return []
        coding = self.coding(entry)
        start: Any
        if isinstance(coding, Days):
            start, end = coding.span.low, coding.span.high
        elif limits := numeric_range(coding):
            start, end = float(limits[0]), limits[1] + 1.0
        else:
            raise _mismatch(coding, "it cannot be an entry", "name a column of dates or numbers")
        return list(itertools.pairwise(start + (end - start) * n / count for n in range(count + 1)))

    def _check_parser(self, parser: ColumnParser) -> None:
        coding = self.coding(parser.column)
        if isinstance(parser, KeyPosition):
            # is_missing() matches a value against fixed texts, which the codebook need not list.
            missing = self.dataset.binary(col(coding.name).is_missing())
            if parser not in plan_for([missing]).parsers:
                _check_keys(coding, parser.keys)
        elif isinstance(parser, IsTime):
            if len({self.coding(name).parser for name in parser.compared_columns}) > 1:
                names = " and ".join(map(repr, parser.compared_columns))
                raise ValueError(
                    f"a formula subtracts or compares the columns {names}, but the codebook does "
                    "not give them all as dates or all as numbers"
                )
        elif type(parser) not in (coding.parser, NumberOrTime) or coding.parser is KeyPosition:
            read_as = {Number: "a number", Time: "a date"}.get(type(parser), "a number or date")
            advice = "use it as the codebook does"
            if coding.parser is KeyPosition:
                advice = "name its keys with true, where or categories"
            raise _mismatch(coding, f"it cannot be read as {read_as}", advice)

    # The remaining checks catch mistakes that would waste the budget but not harm privacy.

    def _check_bounds(self, column: Column) -> None:
        if not isinstance(column.name, str):
            return
        coding = self.coding(column.name)
        if (limits := numeric_range(coding)) is None:
            return
        low, high = limits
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
            limits = numeric_range(coding)
            outside = limits is not None and (high <= limits[0] or low > limits[1])
        if outside:
            raise _mismatch(coding, f"no row is in {repr(step)[1:]}", "move the range")

    def _check_formula(self, formula: Variable) -> None:
        """Refuse a comparison such as ``grade == 7`` if the column cannot hold that number."""
        if isinstance(formula, Derived):
            name, *others = formula.operands
            # A bare column used as a condition becomes ``column != 0``, which is always allowed.
            is_bare_column = formula.operator == "!=" and others == [0]
            if formula.operator in ("==", "!=") and isinstance(name, str) and not is_bare_column:
                _check_keys(self.coding(name), [k for k in others if isinstance(k, float)])
            for subformula in formula.subformulas:
                self._check_formula(subformula)

    @property
    def declarations(self) -> list[ColumnDeclaration]:
        """For each column, how it is parsed and which values it should hold."""
        return [coding.declared(self.dataset) for coding in self.codings.values()]


def numeric_range(coding: Coding) -> tuple[float, float] | None:
    if isinstance(coding, Categories):
        numbers = [key for key in coding.keys if isinstance(key, float)]
        return (min(numbers), max(numbers)) if numbers else None
    return (coding.low, coding.high) if isinstance(coding, Numbers) else None


def _check_keys(coding: Coding, keys: Iterable[Key]) -> None:
    for key in itertools.filterfalse(coding.has, keys):
        is_text = isinstance(key, str)
        advice = "write one of those, without quotes" if is_text else "write one of those"
        if isinstance(coding, Categories) and coding.parser is KeyPosition:
            advice = suggestion(str(key) if is_text else show_key(key), map(str, coding.keys))
        raise _mismatch(coding, f"it has no key {toml_value(key)}", advice)


def _mismatch(coding: Coding, problem: str, advice: str) -> ValueError:
    return ValueError(f"in the codebook {coding.name!r} holds {coding}, so {problem}; {advice}")
