"""The one step of a run that sees data."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from evalgebra.data.requests import Request, slice_of
from evalgebra.tables.backends import table_for
from evalgebra.tables.sources import DataSource


def tally(source: DataSource, requests: Collection[Request]) -> dict[Request, NDArray[np.float64]]:
    """Answer requests on slices of one table, as `evalgebra.data.requests` defines them.

    Every cell of every column that a request names is read, inside its slice or not, and one that
    cannot be read is a `DataError`.

    >>> from evalgebra.data.dataset import Dataset
    >>> from evalgebra.data.requests import Histogram
    >>> ages = Histogram(Dataset("survey").bounded("age", 0, 100), edges=(18.0, 65.0))
    >>> tally({"age": [12, 40, None, "71", 130]}, [ages])[ages]
    array([1., 1., 2.])
    """
    if len({slice_of(request).unit for request in requests}) > 1:
        raise ValueError("the requests of one tally must have the same unit")
    return table_for(source).tally(requests) if requests else {}
