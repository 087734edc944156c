"""Estimates and intervals as rows, which tables, forest plots and CSV files share."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from evalgebra._csv import write_csv
from evalgebra.algebra.questions import Invert
from evalgebra.algebra.results.estimates import COLUMNS, Estimate, Table
from evalgebra.algebra.results.result import Interval, Result
from evalgebra.estimands.base import Estimand
from evalgebra.inference.fixed_sample import Estimated

HEADER = "result", *COLUMNS, "confidence", "simultaneous"


class EstimateRow(NamedTuple):
    """An interval has no value or size, and one in several pieces is given by its outer ends."""

    term: str
    value: float
    low: float
    high: float
    size: int | None
    result: Estimate | Interval

    @property
    def may_be_empty(self) -> bool:
        """Whether its group may be empty."""
        return isinstance(self.result, Estimate) and self.result._faint

    @property
    def is_uninformative(self) -> bool:
        return self.may_be_empty or math.isinf(self.high - self.low)


def rows_of(result: Result) -> list[EstimateRow]:
    """Nothing, for a result that estimates nothing."""
    if isinstance(result, Interval):
        return [EstimateRow(result._about, math.nan, result.low, result.high, None, result)]
    estimates = result if isinstance(result, Table) else [result]
    return [EstimateRow(*each._row, each) for each in estimates if isinstance(each, Estimate)]


def estimand_of(result: Result) -> Estimand | None:
    """The one number that a result is about, if it is about one."""
    match result._origin.question:
        case Estimated(found) | Invert(Estimand() as found):
            return found
    return None


def write_results(results: Mapping[str, Result], path: Path) -> None:
    """Every row of every result, after the result's name. A number that is absent is left blank."""

    def lines() -> Iterator[list[object]]:
        for name, result in results.items():
            together = isinstance(result, Table) and result.simultaneous
            for row in rows_of(result):
                numbers = [None if math.isnan(x) else x for x in (row.value, row.low, row.high)]
                scope = row.result.confidence, str(together).lower()
                yield [name, row.term, *numbers, row.size, *scope]

    write_csv(path, HEADER, lines())
