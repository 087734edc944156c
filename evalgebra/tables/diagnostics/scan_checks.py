"""Data checks computed in the same pass as the sums that a run needs.

A check may add requests to the scan. Their answers are exact and are never released: they only
decide whether the custodian sees a warning or an error. To add such a check, write a function that
yields `Check` objects and call it in `ScanChecks`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Sequence

import attrs
import numpy as np

from evalgebra.data.columns import Binary, Numeric
from evalgebra.data.dataset import table_of
from evalgebra.data.formula_tree import Derived
from evalgebra.data.formulas import formula_of
from evalgebra.data.requested_sums import (
    ONE,
    FractionalCounts,
    LifeTableCounts,
    Moments,
    PairedMoments,
    PerCellRequest,
    Request,
    Tallies,
    all_columns,
    slice_of,
)
from evalgebra.data.slice_wording import describe_slice
from evalgebra.errors import DataError
from evalgebra.stats.arrays import Floats
from evalgebra.tables.diagnostics.column_checks import column_warnings, parsers_to_profile
from evalgebra.tables.diagnostics.messages import column_options
from evalgebra.tables.diagnostics.warnings import Diagnostic, current_diagnostics, is_collecting
from evalgebra.tables.parsing.column_parsers import IsTime
from evalgebra.tables.plan.read_plan import ReadPlan, plan_for


@attrs.frozen
class Check:
    requests: Sequence[Request]
    judge: Callable[..., str | None]
    """Takes one answer for each request. Returns a warning or None, or raises `DataError`."""


class ScanChecks:
    """All the checks of one pass. Those that only warn run only if a caller collects warnings."""

    def __init__(self, requests: Collection[Request]) -> None:
        self._columns, self._warns = all_columns(requests), is_collecting()
        self._checks = list(_dates_mixed_with_numbers(requests))
        if self._warns:
            self._checks += [*_missing_numerators(requests), *_negative_times(requests)]
        self.requests = [request for check in self._checks for request in check.requests]
        self.parsers_to_profile = parsers_to_profile(self._columns) if self._warns else None

    def report(self, answers: Tallies, plan: ReadPlan) -> None:
        """Raise any error that the answers show, and record the warnings."""
        warnings = [check.judge(*(answers[r] for r in check.requests)) for check in self._checks]
        if self._warns:
            profiles = {parser: parser.profile for parser in plan.parsers if parser.profile}
            messages = [*column_warnings(self._columns, profiles), *filter(None, warnings)]
            current_diagnostics().extend(Diagnostic(message, about="query") for message in messages)


def _dates_mixed_with_numbers(requests: Collection[Request]) -> Iterator[Check]:
    """Columns that a formula subtracts or compares must hold only dates or only numbers."""

    def judge(names: tuple[str, ...], *answers: Floats) -> None:
        present, dates, _ = np.sum(answers, axis=0)
        if 0 < dates < present * ONE:
            raise DataError(
                f"a formula subtracts or compares the columns {' and '.join(map(repr, names))}, "
                "but some of their values are dates and some are numbers; make them all one kind, "
                "or declare the codes among them missing"
            )

    table = table_of(slice_of(next(iter(requests))))
    parsers = plan_for(requests).parsers
    for names in dict.fromkeys(p.compared_columns for p in parsers if isinstance(p, IsTime)):
        counts = [Moments(Binary(table, Derived("is_time", (name,), names))) for name in names]
        yield Check(counts, functools.partial(judge, names))


def _missing_numerators(requests: Collection[Request]) -> Iterator[Check]:
    """A ratio's denominator should not change when rows with no numerator are dropped."""

    def judge(ratio: PairedMoments, denominator: Floats, both: Floats) -> str | None:
        (units, total, _), (kept_units, _, kept_total, *_) = denominator, both
        # Totals are measured from the lower bound, so if it is positive a dropped unit matters.
        if total == kept_total and (units == kept_units or ratio.denominator.low <= 0):
            return None
        name, formula = ratio.numerator.name, repr(formula_of(ratio.numerator.name))
        remedy = column_options(name, blank=0) if isinstance(name, str) else "fill_missing(0)"
        return (
            f"in {describe_slice(ratio.numerator.dataset)}, some rows have "
            f"{ratio.denominator.name} but no {name}, and the ratio leaves them out of its "
            "denominator too; if a blank means 0, say so with "
            + remedy
            + f", or if it is unknown, take the ratio in filter(~{formula}.is_missing())"
        )

    for request in dict.fromkeys(requests):
        if isinstance(request, PairedMoments) and not request.weighted:
            yield Check([Moments(request.denominator), request], functools.partial(judge, request))


def _negative_times(requests: Collection[Request]) -> Iterator[Check]:
    """A life table leaves out a negative time, which is a missing-value code or a mistake."""

    def judge(time: Numeric, counts: Floats) -> str | None:
        if not counts[0]:  # the count below the one edge, 0
            return None
        remedy = "check the order of the subtraction, correct the data"
        if isinstance(time.name, str):
            remedy = "declare codes missing with " + column_options(time.name, missing=[...])
        return (
            f"in {describe_slice(time.dataset)}, some times in {time.name} are negative, and the "
            "life table leaves those rows out; "
            + remedy
            + f", or take the life table in filter({formula_of(time.name) >= 0!r})"
        )

    inner = (each.request if isinstance(each, PerCellRequest) else each for each in requests)
    for time in dict.fromkeys(each.column for each in inner if isinstance(each, LifeTableCounts)):
        yield Check([FractionalCounts(time, edges=(0.0,))], functools.partial(judge, time))
