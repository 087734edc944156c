"""Batches of rows that are made as they are needed, so that memory stays bounded."""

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

_MOST_THREADS = 4
"""Each holds a block or two in memory."""


def streamed(batches: Callable[[], Iterable[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    def source(
        columns: list[str] | None, kept: pl.Expr | None, *_: int | None
    ) -> Iterator[pl.DataFrame]:
        for batch in batches():
            batch = batch if kept is None else batch.filter(kept)
            yield batch if columns is None else batch.select(columns)

    return register_io_source(source, schema=schema)


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """In order, and never more than a few items ahead."""
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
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
                failure = error  # An earlier item's own error comes first.
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    if failure:
        raise failure
