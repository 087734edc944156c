"""Bind datasets to their data, and compute exact statistics of it, before any noise."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from evalgebra import _checks
from evalgebra.algebra.releases import (
    FunctionFailed,
    Statistic,
)
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Request, Tallies, slice_of
from evalgebra.errors import DataError
from evalgebra.ledger.records import Outcome
from evalgebra.privacy.noise import NoiseSource, assign_blocks
from evalgebra.runtime.duplicate_batch_check import BatchFiles
from evalgebra.stats.arrays import Floats
from evalgebra.tables.parsing.recoding import without_recoding
from evalgebra.tables.sources import DataSource, check_source
from evalgebra.tables.tally import tally

Data: TypeAlias = Mapping[Dataset, DataSource]


def check_table(dataset: Dataset) -> None:
    if _checks.instance(dataset, Dataset, "each key of data", "a Dataset").steps:
        raise ValueError(f"data is bound to a dataset or batch, not to the slice {dataset!r}")


def checked_data(data: Data) -> dict[Dataset, DataSource]:
    if not isinstance(data, Mapping):
        raise TypeError(
            f"data must map datasets to their tables, as in {{dataset: 'file.csv'}}, "
            f"not be a {type(data).__name__}"
        )
    for dataset, source in data.items():
        check_table(dataset)
        check_source(without_recoding(source))
    refuse_repeated_files(data)
    return dict(data)


def refuse_repeated_files(data: Data) -> None:
    BatchFiles().check(data, ValueError)


def read_tallies(statistics: Iterable[Statistic], data: Data) -> Tallies:
    """Answer every request, with one pass over each table."""
    tables: defaultdict[Dataset, dict[Request, None]] = defaultdict(dict)
    for statistic in statistics:
        for request in statistic.requests:
            tables[table_of(slice_of(request))][request] = None
    for table in tables:
        if table not in data:
            raise DataError(f"no data is bound to {table!r}; pass {{{table!r}: table}} as the data")
    tallies: dict[Request, Floats] = {}
    for table, requests in tables.items():
        tallies |= tally(data[table], list(requests))
    return tallies


def compute(statistic: Statistic, tallies: Tallies, source: NoiseSource) -> Outcome:
    try:
        return statistic.compute(tallies, functools.partial(assign_blocks, source))
    except FunctionFailed as failure:
        # The original exception's traceback holds the data, so only its message is kept.
        return FunctionFailed(str(failure))
