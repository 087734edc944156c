"""The one step of a run that sees data."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from evalgebra.data.requests import Request, columns_of
from evalgebra.tables.memory.table import MemoryTable
from evalgebra.tables.plan import plan_for
from evalgebra.tables.sources import Source


def tally(source: Source, requests: Collection[Request]) -> dict[Request, NDArray[np.float64]]:
    """Answer requests on slices of one table, as `evalgebra.data.requests` defines them."""
    if not requests:
        return {}
    assert isinstance(source, Mapping)
    plan = plan_for([column for request in requests for column in columns_of(request)])
    return MemoryTable.of_mapping(source).tally(requests, plan)
