"""Datasets bound to data, and the exact statistics of that data. Nothing here is private yet."""

from __future__ import annotations

import datetime as dt
import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TypeAlias

from evalgebra import _checks
from evalgebra.algebra.expressions import RawExpression
from evalgebra.algebra.questions import R
from evalgebra.algebra.releases import (
    FunctionFailed,
    Observed,
    Release,
    Seen,
    Statistic,
    statistic_of,
)
from evalgebra.algebra.results.result import Origin
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Request, Tallies, slice_of
from evalgebra.errors import DataError, EvalgebraError, IllTyped
from evalgebra.families.user.sandbox import on_public_data
from evalgebra.ledger.records import Outcome
from evalgebra.ledger.storage import Record
from evalgebra.privacy.noise import NoiseSource, SecureNoise, assign_blocks
from evalgebra.runtime.batch_files import BatchFiles
from evalgebra.stats.arrays import Floats
from evalgebra.tables.backends import as_file, last_change
from evalgebra.tables.diagnostics.warnings import Diagnostic, collect_diagnostics, warn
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


def outdated(replayed: Mapping[Release, Record], data: Data) -> Iterator[Diagnostic]:
    """A doubt for each table whose files have changed since a release from it was drawn."""
    drawn: defaultdict[Dataset, set[str]] = defaultdict(set)
    for release, record in replayed.items():
        for part in release.statistic.slices:
            drawn[table_of(part)].add(record.time)
    for table, times in drawn.items():
        if table in data and (file := as_file(data[table])):
            first = min(map(dt.datetime.fromisoformat, times))
            # The ledger cuts its times down to the second.
            if last_change(file) >= first.timestamp() + 1:
                yield Diagnostic(
                    f"{file.path} has changed since {first:%Y-%m-%d %H:%M} UTC, when a release "
                    "that is now replayed was drawn from it, so that result describes the earlier "
                    "data; bring new people in as a batch, and a correction under a new name",
                    about="replay",
                )


def compute(statistic: Statistic, tallies: Tallies, chance: NoiseSource) -> Outcome:
    try:
        return statistic.compute(tallies, functools.partial(assign_blocks, chance))
    except FunctionFailed as failure:
        return FunctionFailed(str(failure))  # a new one, whose traceback holds no data


def exact_values(
    statistics: Collection[Statistic], tallies: Tallies, chance: NoiseSource
) -> Observed:
    seen: dict[Statistic | Release, Seen] = {}
    for statistic in statistics:
        with on_public_data():
            outcome = compute(statistic, tallies, chance)
        if isinstance(outcome, FunctionFailed):
            raise EvalgebraError(f"{outcome}; call it on the column yourself to see why")
        seen[statistic] = Seen(outcome)
    return seen


def without_privacy(expr: RawExpression[R], data: Data) -> R:
    """The exact value of a raw expression, or the 95% interval of a raw family. **Not private.**

    An exception in a caller's function is raised, where a private run would hide it.

    >>> import evalgebra as ev
    >>> coin = ev.Dataset("coin")
    >>> 0.5 in ev.without_privacy(ev.mean(coin.binary("heads")), {coin: {"heads": [0, 1] * 50}})
    True
    """
    if not isinstance(expr, RawExpression):
        raise IllTyped(
            f"without_privacy() needs a raw e-value, p-value or interval, not "
            f"{_checks.described(expr)}; "
            "leave out .private(), or run it with an Evaluator"
        )
    statistics = [statistic_of(source) for source in expr._question.sources]
    with collect_diagnostics() as raised:
        tallies = read_tallies(statistics, checked_data(data))
    warn(raised)
    observed = exact_values(statistics, tallies, SecureNoise())
    result: R = expr._question.answer(Origin(expr._question, observed))
    return result
