"""Exact counts for a table's custodian. They are not private, and no tally depends on them."""

from __future__ import annotations

from collections.abc import Collection

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.data.columns import Binary, Bounded, Categorical, Column
from evalgebra.data.requested_sums import (
    ONE,
    BernsteinColumn,
    LifeTableCounts,
    Moments,
    PerCellRequest,
    Request,
)
from evalgebra.tables.backends import as_file, backend_for
from evalgebra.tables.engines.numpy_engine import RowsInMemory
from evalgebra.tables.parsing.column_parsers import UNMATCHED
from evalgebra.tables.parsing.recoding import without_recoding
from evalgebra.tables.parsing.values import NO_UNIT, Values
from evalgebra.tables.plan.read_plan import plan_for
from evalgebra.tables.sources import DataSource, check_source


@attrs.frozen
class Inspection:
    """What became of a slice's rows: each is used, or dropped for one of four reasons."""

    rows: int
    used: int
    without_unit: int
    missing: int
    in_no_category: int
    clamped_low: int
    """This and `clamped_high` count only the rows that were used."""
    clamped_high: int
    matched: int | None = None
    """For a binary column with ``true``, the rows that were read as 1."""
    incomplete: int = 0
    """Rows that have a value here, but are dropped as another column in the group has none."""


def header(source: DataSource) -> tuple[str, ...]:
    """The names of the columns. In a CSV or xlsx file, the row that holds them is a guess."""
    return backend_for(source).header()


def inspect_columns(
    source: DataSource, groups: Collection[tuple[Column, ...]]
) -> dict[tuple[Column, ...], list[Inspection]]:
    """Count the rows that a tally drops or clamps. The columns are brought into memory.

    Each group holds columns of one slice, and a row is used only if it has a value in all of them.
    """
    if not groups:
        return {}
    plan = plan_for(dict.fromkeys(column for group in groups for column in group))
    rows = RowsInMemory.of(plan, backend_for(source).load(plan.for_source(source)))
    read = {column: (values, people) for column, (values,), people in rows.requested_rows()}
    inspections = {}
    for group in groups:
        complete = np.all([_has_value(column, read[column][0]) for column in group], axis=0)
        inspections[group] = [_inspect(column, *read[column], complete) for column in group]
    return inspections


def inspect_cells(source: DataSource, cells: PerCellRequest) -> tuple[int, int, dict[str, int]]:
    """Count the units that have every value, and those that a tally of these cells uses.

    The third result maps each grouping column, and a life table's time, to the units that it drops.
    """
    response, covariates = cells.request, cells.covariates
    by_column: dict[str, Request] = {}
    if isinstance(response, LifeTableCounts):
        time = response.column
        by_column[str(time.name)] = attrs.evolve(cells, by=())
        # As a covariate, the time must be present but may have any value.
        response = Moments(response.event)
        covariates = (*covariates, BernsteinColumn(Bounded(time.dataset, time.name, 0.0, 1.0), 1))
    everyone = PerCellRequest(response, (), covariates) if covariates else response
    by_column |= {each.name: PerCellRequest(response, (each,), covariates) for each in cells.by}
    plan = plan_for(dict.fromkeys([everyone, cells, *by_column.values()]))
    answers = backend_for(source).tally(plan.for_source(source))

    def units(request: Request) -> int:
        inner = request.request if isinstance(request, PerCellRequest) else request
        if isinstance(inner, Moments) and not covariates:
            return int(answers[request][::3].sum())  # Each cell has a count and two sums.
        return int(answers[request].sum()) // ONE

    present = units(everyone)
    return present, units(cells), {name: present - units(each) for name, each in by_column.items()}


def suggestions(source: DataSource) -> tuple[str, ...]:
    """Suggested options for `File`, each as a line of TOML such as ``decimal = ","``."""
    check_source(without_recoding(source))
    file = as_file(source)
    if file is None:
        return ()
    from evalgebra.tables.diagnostics.suggested_options import guess_options

    return guess_options(file)


def _has_value(column: Column, values: Values) -> NDArray[np.bool_]:
    present: NDArray[np.bool_] = ~np.isnan(values)
    return present & (values != UNMATCHED) if isinstance(column, Categorical) else present


def _inspect(
    column: Column, values: Values, people: Values | None, complete: NDArray[np.bool_]
) -> Inspection:
    has_unit = np.full(len(values), True) if people is None else people != NO_UNIT
    with_unit, used = values[has_unit], values[has_unit & complete]
    present, usable = int((~np.isnan(with_unit)).sum()), int(_has_value(column, with_unit).sum())
    low, high = -np.inf, np.inf
    by_key = isinstance(column, Binary) and column.true is not None
    if isinstance(column, Binary | Bounded) and not by_key:
        low, high = column.low, column.high
    return Inspection(
        rows=len(values),
        used=len(used),
        without_unit=len(values) - len(with_unit),
        missing=len(with_unit) - present,
        in_no_category=present - usable,
        clamped_low=int((used < low).sum()),
        clamped_high=int((used > high).sum()),
        matched=int((used != UNMATCHED).sum()) if by_key else None,
        incomplete=usable - len(used),
    )
