"""The base of the statistics that call a user's function, and the arrays that they pass to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra._text import abridged
from evalgebra.algebra.nodes import Node, children, walk
from evalgebra.algebra.nulls import Claim, column_identity
from evalgebra.algebra.quantity_wording import Caption, clamp_notes, multirow_notes
from evalgebra.algebra.releases import Statistic
from evalgebra.algebra.validity import Declaration
from evalgebra.data.columns import Categorical, Column
from evalgebra.data.requested_sums import Request, Rows, Tallies
from evalgebra.data.slice_wording import describe_slice
from evalgebra.families.user.function import Function
from evalgebra.stats.arrays import Floats, floats

MAX_COLUMNS = 100


class FunctionKeywords(TypedDict):
    """The keywords that go with every caller's function, for overloads to list them only once."""

    null: str
    name: str
    version: NotRequired[str | int | None]


def checked_columns(column: Column | Sequence[Column]) -> tuple[Column, ...]:
    listed = (
        (column,) if isinstance(column, Column) else _checks.listed(column, "column", MAX_COLUMNS)
    )
    for each in listed:
        if not isinstance(each, Column):
            raise TypeError(
                f"a column must be like dataset.numeric(name), not {type(each).__name__}"
            )
        if each.dataset != listed[0].dataset:
            raise ValueError(
                f"take the columns from the same slice; {_checks.described(listed[0])} and "
                f"{_checks.described(each)} are of two"
            )
        if isinstance(each, Categorical) and each.dataset.unit is not None:
            raise ValueError(
                "write dataset.binary(name, true=category); a person's rows are averaged, which "
                f"{_checks.described(each)} cannot be"
            )
    return listed


def unit_means(values: Floats, people: Floats | None) -> Floats:
    """Each person's average. Sorting first makes the sums independent of the order of the rows."""
    if people is None:
        return values
    order = np.argsort(values)
    person = people[order].astype(np.intp)
    return floats(np.bincount(person, weights=values[order]) / np.bincount(person))


class UserStatistic(Statistic):
    function: Function
    columns: tuple[Column, ...]
    null: str

    @property
    def requests(self) -> tuple[Request, ...]:
        return (Rows(self.columns),)

    @property
    def claim(self) -> Claim:
        dataset = self.columns[0].dataset
        quantity = "stated", self.null, tuple(map(column_identity, self.columns))
        notes = [f"in {describe_slice(dataset)}", *abridged(clamp_notes(*self.columns), 3)]
        notes += (note for each in self.columns for note in multirow_notes(each))
        if len(self.columns) > 1:
            notes.append("only rows with every value are counted")
        return Claim(quantity, (dataset,), Caption.of(self.null, *notes))

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            Declaration(
                f"{self.function.name} keeps nothing between calls, and reads nothing "
                "private but its arguments."
            ),
        )

    @property
    def failure_message(self) -> str | None:
        """What the ledger records if the function fails. None if the run goes on regardless."""
        return None

    def arrays(self, tallies: Tallies) -> list[NDArray[Any]]:
        """An array for each column: numbers, or the categories themselves."""
        rows = tallies[self.requests[0]]
        people = None if self.columns[0].dataset.unit is None else rows[-1]
        arrays = []
        for column, values in zip(self.columns, rows, strict=False):
            if isinstance(column, Categorical):
                arrays.append(np.array(column.categories)[values.astype(np.intp)])
            else:
                arrays.append(unit_means(values, people))
        return arrays

    def format_call(self, constructor: str, **options: object) -> str:
        column = self.columns[0] if len(self.columns) == 1 else self.columns
        keywords = "".join(f", {key}={_checks.show(value)}" for key, value in options.items())
        return f"{constructor}({self.function!r}, {column!r}{keywords})"


def user_statistics_in(root: Node) -> list[UserStatistic]:
    return [each for each in walk([root], children) if isinstance(each, UserStatistic)]
