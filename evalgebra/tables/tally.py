"""The one step of a run that sees data."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import Binary
from evalgebra.data.dataset import table_of
from evalgebra.data.formula_tree import Derived
from evalgebra.data.requests import ONE, Moments, Request, Tallies, all_columns, slice_of
from evalgebra.errors import DataError
from evalgebra.tables.backends import table_for
from evalgebra.tables.diagnostics.query_checks import (
    denominators,
    missing_numerators,
    slips,
    worth_noting,
)
from evalgebra.tables.diagnostics.warnings import Diagnostic, current_diagnostics, is_collecting
from evalgebra.tables.parsing.column_parsers import IsTime
from evalgebra.tables.parsing.read_options import read_options_for
from evalgebra.tables.plan.read_plan import plan_for
from evalgebra.tables.sources import DataSource


def tally(source: DataSource, requests: Collection[Request]) -> dict[Request, NDArray[np.float64]]:
    """Answer requests on slices of one table, as `evalgebra.data.requests` defines them.

    Every cell of every column that a request names is read, inside its slice or not, and one that
    cannot be read is a `DataError`. What looks mistaken goes to `current_diagnostics`.

    >>> from evalgebra.data.dataset import Dataset
    >>> from evalgebra.data.requests import Histogram
    >>> ages = Histogram(Dataset("survey").bounded("age", 0, 100), edges=(18.0, 65.0))
    >>> tally({"age": [12, 40, None, "71", 130]}, [ages])[ages]
    array([1., 1., 2.])
    """
    if len({slice_of(request).unit for request in requests}) > 1:
        raise ValueError("the requests of one tally must have the same unit")
    alone = denominators(requests) if is_collecting() else {}
    asked = dict.fromkeys([*requests, *alone.values()])
    if not asked:
        return {}
    read_options = read_options_for(
        source, worth_noting(all_columns(asked)) if is_collecting() else None
    )
    table = table_for(source, read_options)
    kinds = _kinds_of_cells(requests)
    answers = table.tally([*asked, *itertools.chain(*kinds.values())])
    _refuse_dates_with_numbers(kinds, answers)
    if is_collecting():
        raised = current_diagnostics()
        raised += map(Diagnostic, read_options.unused_options(table.header))
        raised += (
            Diagnostic(text, "query")
            for text in slips(all_columns(requests), read_options.profiles)
        )
        raised += (Diagnostic(text, "query") for text in missing_numerators(alone, answers))
    return {request: answers[request] for request in requests}


def _kinds_of_cells(requests: Collection[Request]) -> dict[tuple[str, ...], list[Request]]:
    """For columns that a formula subtracts or compares, requests that count their dates."""
    table = table_of(slice_of(next(iter(requests))))
    groups = (each.alike for each in plan_for(requests).parsers if isinstance(each, IsTime))
    return {
        names: [Moments(Binary(table, Derived("is_time", (name,), names))) for name in names]
        for names in groups
    }


def _refuse_dates_with_numbers(
    kinds: Mapping[tuple[str, ...], list[Request]], answers: Tallies
) -> None:
    for names, requests in kinds.items():
        present, dates, _ = np.sum([answers[request] for request in requests], axis=0)
        if 0 < dates < present * ONE:
            raise DataError(
                f"a formula subtracts or compares the columns {' and '.join(map(repr, names))}, "
                "but some of their cells are dates and some are numbers; make them all one kind, "
                "or declare the codes among them missing"
            )
