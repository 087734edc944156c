"""Without a unit a tally is a sum over batches of rows, and NumPy is the quickest at each batch."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import narwhals.stable.v2 as nw
import polars as pl

from evalgebra.stats.arrays import Floats
from evalgebra.tables.engines.engine import Eager, Lazy


def summed(
    frame: Lazy, add_up: Callable[[Eager], Mapping[str, Floats]], names: Sequence[str]
) -> Lazy:
    """The sums, by the first of these columns, of what a function makes of each Polars batch."""
    native, schema = frame.to_native(), dict.fromkeys(names, pl.Float64)
    assert isinstance(native, pl.LazyFrame)
    parts = native.map_batches(
        lambda batch: pl.DataFrame(add_up(nw.from_native(batch)), schema),
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        schema=schema,
        streamable=True,
    )
    return nw.from_native(parts.group_by(names[0]).sum())
