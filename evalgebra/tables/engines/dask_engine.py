"""Dask. Each partition is a pandas frame, so its cells are read as they are in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, Self, cast

import narwhals as nw
import numpy as np
from narwhals.typing import IntoLazyFrame

from evalgebra.errors import DataError
from evalgebra.tables.cells import identity_of
from evalgebra.tables.engines.engine import FAULT, Engine, Lazy, Staircase, label
from evalgebra.tables.memory import arrays
from evalgebra.tables.names import locate
from evalgebra.tables.readings import ColumnReading, Identity


class Partition(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, name: object) -> object: ...
    def filter(self, items: list[object]) -> Self: ...
    def reset_index(self, *, drop: bool) -> Self: ...
    def assign(self, **columns: object) -> Self: ...
    def astype(self, dtypes: Mapping[str, str]) -> Self: ...


class DaskFrame(Protocol):
    columns: Sequence[object]
    _meta: Partition

    def __getitem__(self, names: list[object]) -> Self: ...
    def map_partitions(
        self, function: Callable[[Partition], Partition], *, meta: Partition
    ) -> IntoLazyFrame: ...


class DaskEngine(Engine):
    def __init__(self, frame: DaskFrame) -> None:
        self._frame = frame

    def header(self) -> tuple[str, ...]:
        return tuple(map(str, self._frame.columns))

    def read(self, readings: Sequence[ColumnReading]) -> Lazy:
        names = [self._frame.columns[locate(r.column, self.header())] for r in readings]
        texts = {label(i): "string" for i, r in enumerate(readings) if isinstance(r, Identity)}

        def read_partition(partition: Partition) -> Partition:
            columns: dict[str, object] = {FAULT: 0.0}
            for position, (name, reading) in enumerate(zip(names, readings, strict=True)):
                # An exception would put the partition's cells into the worker's log.
                try:
                    columns[label(position)] = _read(partition[name], reading)
                except DataError:
                    columns[label(position)] = _read([None] * len(partition), reading)
                    columns[FAULT] = position + 1.0
            return partition.filter([]).reset_index(drop=True).assign(**columns).astype(texts)

        return _map(self._frame[list(dict.fromkeys(names))], read_partition)

    def climb(self, frame: Lazy, staircases: Mapping[str, Staircase]) -> Lazy:
        def climb_partition(partition: Partition) -> Partition:
            return partition.assign(
                **{name: s(np.asarray(partition[s.column])) for name, s in staircases.items()}
            )

        return _map(cast(DaskFrame, frame.to_native()), climb_partition) if staircases else frame

    def spread(self, frame: Lazy, name: str, aggregate: nw.Expr, keys: Sequence[str]) -> Lazy:
        # Dask's windows need an index without repeats. Both sides of the join share one scan.
        return frame.join(frame.group_by(keys).agg(aggregate.alias(name)), list(keys), how="left")


def _map(frame: DaskFrame, function: Callable[[Partition], Partition]) -> Lazy:
    return nw.from_native(frame.map_partitions(function, meta=function(frame._meta)))


def _read(column: object, reading: ColumnReading) -> arrays.Cells:
    """A missing time is `NO_TIME` in place of null, which lies in no range just the same."""
    cells = arrays.as_cells(column, reading.column)
    if isinstance(reading, Identity):
        # Text, unlike a number given to each person, means the same in every partition.
        return arrays.as_objects(arrays.each(arrays.listed(cells), identity_of, reading.column))
    return arrays.read(cells, reading)
