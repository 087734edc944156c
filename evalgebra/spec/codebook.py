"""A public description of a table's columns, and the ways of reading them that it allows.

Cells are parsed by the codebook alone, so no study can learn about them from whether its run fails.
The checks here refuse a study early, and say why. That no other reading of a cell is ever made
rests on `evalgebra.tables.plan.codebook_program`, and not on them.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import Binary, Bounded, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_tree import Derived, Variable
from evalgebra.data.formulas import col
from evalgebra.data.keys import as_key
from evalgebra.data.requests import Grouped, Request, Rows, all_columns, slice_of
from evalgebra.data.slice_steps import Between, Cohort
from evalgebra.sequential.entry_windows import Window
from evalgebra.spec.codebook_columns import Coding, Days, check_listed, mismatch, numeric_range
from evalgebra.spec.toml_syntax import suggestion, toml_value
from evalgebra.tables.codebook import Declared
from evalgebra.tables.parsing.column_parsers import (
    ColumnParser,
    IsTime,
    Match,
    Number,
    NumberOrTime,
    Time,
)
from evalgebra.tables.plan.read_plan import plan_for


@attrs.frozen
class Codebook:
    """Each refusal is a ValueError that follows from public facts alone."""

    dataset: Dataset
    codings: Mapping[str, Coding]
    entry: str | None = None
    """For a log that grows, the column in which new rows are later than old ones."""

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
        for each in map(slice_of, requests) if self.dataset.unit is not None else ():
            self._check_entry(each)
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
        """As a log grows, a person's earliest value of any other column can change, and so can
        their part. They would then bear the costs of slices that were charged as disjoint."""
        entry = next((step.column for step in dataset.steps if isinstance(step, Cohort)), None)
        if entry is not None and self.entry is None:
            raise ValueError(f"the policy gives {dataset.name!r} no entry; monitor it in batches")
        if entry != self.entry:
            raise ValueError(
                f"{dataset.name!r} is a log that grows, so under the policy it serves only "
                f"monitors with entry = {toml_value(self.entry)}"
            )

    def windows(self, entry: str | None, count: int) -> list[Window]:
        """The range of a monitor's column of entry, if it has one, cut evenly."""
        if entry is None:
            return []
        coding = self.coding(entry)
        start: Any
        if isinstance(coding, Days):
            start, end = coding.span.low, coding.span.high
        elif ends := numeric_range(coding):
            start, end = float(ends[0]), ends[1] + 1.0
        else:
            raise mismatch(coding, "it cannot be an entry", "name a column of dates or numbers")
        return list(itertools.pairwise(start + (end - start) * n / count for n in range(count + 1)))

    def _check_parser(self, parser: ColumnParser) -> None:
        coding = self.coding(parser.column)
        if isinstance(parser, Match):
            # Asking whether a cell is missing matches it against some fixed texts.
            missing = self.dataset.binary(col(coding.name).is_missing())
            if parser not in plan_for([missing]).parsers:
                check_listed(coding, parser.keys)
        elif isinstance(parser, IsTime):
            if len({self.coding(name).parser for name in parser.alike}) > 1:
                names = " and ".join(map(repr, parser.alike))
                raise ValueError(
                    f"a formula subtracts or compares the columns {names}, but the codebook does "
                    "not give them all as dates or all as numbers"
                )
        elif type(parser) not in (coding.parser, NumberOrTime) or coding.parser is Match:
            by_key = "name its keys with true, where or categories"
            advice = by_key if coding.parser is Match else "use it as the codebook does"
            raise mismatch(coding, f"it cannot be read as {_read_as(parser)}", advice)

    # The rest would be harmless to privacy, but would spend the budget on nothing.

    def _check_bounds(self, column: Column) -> None:
        if not isinstance(column.name, str):
            return
        if (ends := numeric_range(coding := self.coding(column.name))) is None:
            return
        low, high = ends
        if isinstance(column, Binary) and column.true is None and (low < 0 or high > 1):
            raise mismatch(coding, "it is not binary", "give it bounds, or a key as true")
        if isinstance(column, Bounded) and (column.high <= low or column.low >= high):
            raise mismatch(coding, "these bounds would clamp every value", "widen them")

    def _check_range(self, step: Between) -> None:
        if not isinstance(step.column, str):
            return
        coding = self.coding(step.column)
        low: Any = step.low
        high: Any = step.high
        if isinstance(coding, Days):
            outside = high <= coding.span.low or low >= coding.span.high
        else:
            outside = (ends := numeric_range(coding)) is not None and (
                high <= ends[0] or low > ends[1]
            )
        if outside:
            raise mismatch(coding, f"no row is in {repr(step)[1:]}", "move the range")

    def _check_formula(self, formula: Variable) -> None:
        """The number in ``grade == 7`` is a key, though it is not looked up as one."""
        if isinstance(formula, Derived):
            name, *others = formula.operands
            # A column alone as a condition is compared with 0, whatever it can hold.
            alone = formula.operator == "!=" and others == [0]
            if formula.operator in ("==", "!=") and isinstance(name, str) and not alone:
                check_listed(self.coding(name), [k for k in others if isinstance(k, float)])
            for part in formula.parts:
                self._check_formula(part)

    @property
    def expected(self) -> list[Declared]:
        """The one reading of each column, with what its cells should be."""
        return [coding.declared(self.dataset) for coding in self.codings.values()]

    def synthetic(self, size: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        """One row for each person, with columns that are independent and uniform."""
        table = {name: coding.draw(size, rng) for name, coding in self.codings.items()}
        if (unit := self.dataset.unit) is not None:
            table[unit] = np.arange(size)
        return table


def _read_as(parser: ColumnParser) -> str:
    return {Number: "a number", Time: "a date"}.get(type(parser), "a number or date")
