"""Tally synthetic values, for planning and testing. The custodian's data is never read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.algebra.releases import Blocks
from evalgebra.data.columns import Binary, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.grouping_columns import classifier
from evalgebra.data.requested_sums import (
    LifeTableCounts,
    PairedMoments,
    PerCellRequest,
    Request,
    Rows,
    columns_of,
)
from evalgebra.stats.arrays import Floats, floats
from evalgebra.tables.tally import tally

_SYNTHETIC = Dataset("synthetic")


def synthetic_tally(
    request: Request, values: Mapping[Column, Floats], blocks: Blocks | None = None
) -> Floats:
    """The tally of units with these values, where a category is given by its position.

    If the request has cells, ``blocks`` puts each unit in the first, middle or last one at random.
    """
    columns = columns_of(request)
    if isinstance(request, PerCellRequest):
        assert blocks is not None
        return _in_three_cells(request, values, blocks(3, len(values[request.column])))
    copies = [_synthetic_column(column, str(position)) for position, column in enumerate(columns)]
    table = {str(copy.name): values[column] for copy, column in zip(copies, columns, strict=True)}
    if not isinstance(request, Rows):
        fields = ("numerator", "denominator") if isinstance(request, PairedMoments) else ("column",)
        changes: Any = dict(zip(fields, copies, strict=True))
        (sums,) = tally(table, [attrs.evolve(request, **changes)]).values()
        return sums
    (rows,) = tally(table, [Rows(tuple(copies))]).values()
    people = [] if columns[0].dataset.unit is None else [np.arange(rows.shape[1])]
    return floats([*rows, *people])


def _in_three_cells(
    request: PerCellRequest, values: Mapping[Column, Floats], block: NDArray[np.int64]
) -> Floats:
    columns = columns_of(request)
    copies: dict[Column, Any] = {c: _synthetic_column(c, str(i)) for i, c in enumerate(columns)}
    if isinstance(request.column, Binary) and request.outcome_sum_count == 3:
        # With three sums, the value is a person's average, which is tallied as bounded in [0, 1].
        copies[request.column] = _SYNTHETIC.bounded(copies[request.column].name, 0, 1)
    outcome = attrs.evolve(request.request, column=copies[request.column])
    if isinstance(outcome, LifeTableCounts):
        outcome = attrs.evolve(outcome, event=copies[outcome.event])
    covariates = tuple(attrs.evolve(c, column=copies[c.column]) for c in request.covariates)
    table = {copy.name: values[column] for column, copy in copies.items()} | {"block": block}
    by_block = PerCellRequest(outcome, (classifier("block", range(3)),), covariates)
    (block_sums,) = tally(table, [by_block]).values()
    sums = np.zeros((request.cell_count, len(block_sums) // 3))
    np.add.at(sums, [0, request.cell_count // 2, -1], block_sums.reshape(3, -1))
    return sums.ravel()


def _synthetic_column(column: Column, name: str) -> Column:
    """A column of the same kind that reads its values as they are, with no slice or recoding."""
    if isinstance(column, Categorical):
        return _SYNTHETIC.categorical(name, range(len(column.categories)))
    if isinstance(column, Binary):
        return _SYNTHETIC.binary(name)
    return attrs.evolve(column, dataset=_SYNTHETIC, name=name)
