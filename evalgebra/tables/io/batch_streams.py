"""Produce batches of rows as they are needed, so that memory use stays bounded."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import polars as pl
from polars.io.plugins import register_io_source

from evalgebra.errors import DataError

T = TypeVar("T")
U = TypeVar("U")

_MAX_THREADS = 4
"""Each thread holds a block or two in memory."""


def streamed(batches: Callable[[], Iterable[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    def source(
        columns: list[str] | None, predicate: pl.Expr | None, *_: int | None
    ) -> Iterator[pl.DataFrame]:
        for batch in batches():
            batch = batch if predicate is None else batch.filter(predicate)
            yield batch if columns is None else batch.select(columns)

    return register_io_source(source, schema=schema)


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Map a function over items in threads, in order, and never more than a few items ahead."""
    threads = min(pl.thread_pool_size(), _MAX_THREADS)
    pending: collections.deque[Future[U]] = collections.deque()
    failure: DataError | None = None
    with ThreadPoolExecutor(threads) as pool:
        remaining = iter(items)
        while not failure:
            try:
                pending.append(pool.submit(function, next(remaining)))
            except StopIteration:
                break
            except DataError as error:
                failure = error  # Raised last, so that errors keep the order of the rows.
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    if failure:
        raise failure
