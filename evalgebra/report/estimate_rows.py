"""Estimates and intervals as rows, which tables, forest plots and CSV files share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from evalgebra._csv import write_csv
from evalgebra._formatting import estimate_and_limits, format_p
from evalgebra.algebra.question_nodes import Invert
from evalgebra.algebra.results.estimates import COLUMNS, Estimate, Table
from evalgebra.algebra.results.result import Interval, PValue, Result
from evalgebra.algebra.results.summary_table import SummaryTable
from evalgebra.estimands.base import Estimand
from evalgebra.inference.fixed_sample import Estimated

HEADER = "result", *COLUMNS, "confidence", "simultaneous"


class EstimateRow(NamedTuple):
    """A row labelled ``term``, about ``size`` people. An `Interval` has no value or size."""

    term: str
    value: float
    low: float
    high: float
    size: int | None
    result: Estimate | Interval

    @property
    def may_be_empty(self) -> bool:
        """True if the noisy count leaves it possible that nobody is in the group."""
        return isinstance(self.result, Estimate) and self.result._may_be_empty

    @property
    def is_uninformative(self) -> bool:
        has_no_value = self.size is not None and math.isnan(self.value)
        return self.may_be_empty or has_no_value or math.isinf(self.high - self.low)

    @property
    def p(self) -> float:
        return self.result.p if isinstance(self.result, Estimate) else math.nan

    def formatted(self) -> tuple[str, str, str]:
        """The estimate, the interval and the p-value, as a page or a plot shows them."""
        middle = self.value if self.size is not None else (self.low + self.high) / 2
        value, low, high = (
            each.replace("inf", "∞").replace("-", "\N{MINUS SIGN}")
            for each in estimate_and_limits(middle, self.low, self.high)
        )
        return (
            "" if self.size is None else value,
            "empty" if math.isnan(self.low) else f"{low} to\N{NO-BREAK SPACE}{high}",
            "" if math.isnan(self.p) or math.isnan(self.value) else format_p(self.p),
        )


def rows_of(result: Result) -> list[EstimateRow]:
    if isinstance(result, Interval):
        return [EstimateRow(result._subject, math.nan, result.low, result.high, None, result)]
    estimates = result if isinstance(result, Table) else [result]
    return [EstimateRow(*each._row, each) for each in estimates if isinstance(each, Estimate)]


def estimand_of(result: Result) -> Estimand | None:
    """The quantity that a single estimate or interval is about, or None for any other result."""
    match result._origin.question:
        case Estimated(estimand) | Invert(Estimand() as estimand):
            return estimand
    return None


def is_approximate(result: Result) -> bool:
    return result._origin.question.why_approximate is not None


def write_results(results: Mapping[str, Result], path: Path) -> None:
    """Write every row of every result as CSV, with the result's name. NaN is left blank.

    If any result is approximate, the file has further columns, and a row for each p-value. A table
    of baseline characteristics has a row for each number, and adds a column for its noise.
    """
    any_approximate = any(map(is_approximate, results.values()))
    header = [*HEADER, *(["standard_error", "p", "exact"] if any_approximate else [])]
    if any(isinstance(each, SummaryTable) for each in results.values()):
        header.append("noise")
    lines = []
    for name, result in results.items():
        common = {"result": name, "exact": not is_approximate(result)}
        if any_approximate and isinstance(result, PValue):
            lines.append(common | {"term": result._subject, "p": result.p})
        if isinstance(result, SummaryTable):
            for key, group_figures in result._statistics.items():
                for group, figure in zip(result.groups, group_figures, strict=True):
                    numbers = {"estimate": figure.value, "noise": figure.noise, "exact": False}
                    lines.append(common | numbers | {"term": ", ".join([*key, group])})
        for row in rows_of(result):
            row_fields: dict[str, object] = dict(zip(COLUMNS, row, strict=False))
            row_fields["confidence"] = row.result.confidence
            row_fields["simultaneous"] = isinstance(result, Table) and result.simultaneous
            if isinstance(row.result, Estimate):
                row_fields |= {"standard_error": row.result.standard_error, "p": row.result.p}
            lines.append(common | row_fields)
    write_csv(path, header, ([_csv_value(line.get(key)) for key in header] for line in lines))


def _csv_value(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return None if isinstance(value, float) and math.isnan(value) else value
