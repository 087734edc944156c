"""Answer a run's requests from the data. No other stage of a run sees the data."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable

from evalgebra.data.requested_sums import Request, slice_of
from evalgebra.stats.arrays import Floats
from evalgebra.tables.backends import backend_for
from evalgebra.tables.diagnostics.scan_checks import ScanChecks
from evalgebra.tables.diagnostics.warnings import Diagnostic, current_diagnostics, is_collecting
from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.parsing.recoding import recodes_of
from evalgebra.tables.plan.read_plan import ReadPlan, plan_for
from evalgebra.tables.sources import DataSource


def tally(source: DataSource, requests: Collection[Request]) -> dict[Request, Floats]:
    """Answer requests on slices of one table, as `evalgebra.data.requested_sums` defines them.

    Every value in every column that a request names is parsed, whether or not it lies in the
    request's slice, and a value that cannot be parsed raises `DataError`. The checks for likely
    mistakes add requests of their own, whose answers never leave this function.

    >>> from evalgebra.data.dataset import Dataset
    >>> from evalgebra.data.requested_sums import Histogram
    >>> ages = Histogram(Dataset("survey").bounded("age", 0, 100), edges=(18.0, 65.0))
    >>> tally({"age": [12, 40, None, "71", 130]}, [ages])[ages]
    array([1., 1., 2.])
    """
    if len({slice_of(request).unit for request in requests}) > 1:
        raise ValueError("the requests of one tally must have the same unit")
    if not requests:
        return {}
    checks = ScanChecks(requests)
    plan = plan_for(dict.fromkeys([*requests, *checks.requests]))
    plan, backend = plan.for_source(source, checks.parsers_to_profile), backend_for(source)
    answers = backend.tally(plan)
    if is_collecting():
        warn_of_unused_options(source, plan, backend.header)
    checks.report({request: answers[request].copy() for request in checks.requests}, plan)
    return {request: answers[request] for request in requests}


def warn_of_unused_options(
    source: DataSource, plan: ReadPlan, header: Callable[[], Iterable[str]]
) -> None:
    """Warn if `Recoded` has options for a column that the table lacks, which is likely a typo."""
    read = {normalise_name(parser.column) for parser in plan.parsers}
    unused = [name for name in recodes_of(source) if normalise_name(name) not in read]
    names = set(map(normalise_name, header())) if unused else set()
    for name in unused:
        if normalise_name(name) not in names:
            message = f"the source has options for {name!r}, but no such column; correct the name"
            current_diagnostics().append(Diagnostic(message))
