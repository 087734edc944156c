"""Tally synthetic values, for planning and testing. The custodian's data is never read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from evalgebra.algebra.releases import Blocks
from evalgebra.data.columns import Binary, Categorical, Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import Grouped, Joint, Request, Rows, columns_of
from evalgebra.stats.arrays import Floats, floats
from evalgebra.tables.tally import tally

_PLAIN = Dataset("synthetic")


def answer(
    request: Request, values: Mapping[Column, Floats], blocks: Blocks | None = None
) -> Floats:
    """The answer for units with these values, where a category is given by its position.

    For cells, ``blocks`` sends each unit to the first, the middle or the last.
    """
    columns = columns_of(request)
    if isinstance(request, Grouped):
        assert blocks is not None
        outcomes = values[request.column]
        block = blocks(3, len(outcomes))
        parts = [answer(request.request, {request.column: outcomes[block == b]}) for b in range(3)]
        sums = np.zeros((request.cells, len(parts[0])))
        np.add.at(sums, [0, request.cells // 2, -1], parts)
        return sums.ravel()
    plain = [_plain(column, str(position)) for position, column in enumerate(columns)]
    table = {str(mine.name): values[column] for mine, column in zip(plain, columns, strict=True)}
    if not isinstance(request, Rows):
        fields = ("first", "second") if isinstance(request, Joint) else ("column",)
        changes: Any = dict(zip(fields, plain, strict=True))
        (answered,) = tally(table, [attrs.evolve(request, **changes)]).values()
        return answered
    (rows,) = tally(table, [Rows(tuple(plain))]).values()
    people = [] if columns[0].dataset.unit is None else [np.arange(rows.shape[1])]
    return floats([*rows, *people])


def _plain(column: Column, name: str) -> Column:
    if isinstance(column, Categorical):
        return _PLAIN.categorical(name, range(len(column.categories)))
    if isinstance(column, Binary):
        return _PLAIN.binary(name)
    return attrs.evolve(column, dataset=_PLAIN, name=name)
