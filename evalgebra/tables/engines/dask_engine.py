"""Dask. Each partition is a pandas frame, so its cells are read as they are in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, cast

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals.typing import IntoLazyFrame

from evalgebra.errors import DataError
from evalgebra.tables.cells import NO_TIME, identity_of
from evalgebra.tables.engines.engine import FAULT, Engine, Lazy, Staircase, label
from evalgebra.tables.memory import arrays
from evalgebra.tables.names import locate
from evalgebra.tables.readings import Identity, Reading, Time


class DaskFrame(Protocol):
    @property
    def columns(self) -> Sequence[object]: ...

    def __getitem__(self, names: list[object]) -> DaskFrame: ...

    def map_partitions(
        self, function: Callable[[pd.DataFrame], pd.DataFrame], *, meta: pd.DataFrame
    ) -> IntoLazyFrame: ...

    @property
    def _meta(self) -> pd.DataFrame: ...


class DaskEngine(Engine):
    def __init__(self, frame: DaskFrame) -> None:
        self._frame = frame

    def header(self) -> tuple[str, ...]:
        return tuple(map(str, self._frame.columns))

    def read(self, readings: Sequence[Reading]) -> Lazy:
        names = [self._frame.columns[locate(r.column, self.header())] for r in readings]

        def read_partition(partition: pd.DataFrame) -> pd.DataFrame:
            columns: dict[str, object] = {FAULT: np.zeros(len(partition))}
            for position, (name, reading) in enumerate(zip(names, readings, strict=True)):
                # An exception would put the partition's cells into the worker's log.
                try:
                    columns[label(position)] = _read(partition[name], reading)
                except DataError:
                    columns[label(position)] = _read([None] * len(partition), reading)
                    columns[FAULT] = np.full(len(partition), position + 1.0)
            return pd.DataFrame(columns)

        return _map(self._frame[list(dict.fromkeys(names))], read_partition)

    def climb(self, frame: Lazy, staircases: Mapping[str, Staircase]) -> Lazy:
        def climb_partition(partition: pd.DataFrame) -> pd.DataFrame:
            columns: dict[str, object] = {}
            for name, staircase in staircases.items():
                column = partition[staircase.column]
                levels = staircase(column.fillna(0).to_numpy())
                columns[name] = np.where(column.isna().to_numpy(), np.nan, levels)
            return partition.assign(**columns)

        return _map(cast(DaskFrame, frame.to_native()), climb_partition) if staircases else frame

    def spread(self, frame: Lazy, name: str, aggregate: nw.Expr, keys: Sequence[str]) -> Lazy:
        # Dask's windows need an index without repeats. Both sides of the join share one scan.
        return frame.join(frame.group_by(keys).agg(aggregate.alias(name)), list(keys), how="left")


def _map(frame: DaskFrame, function: Callable[[pd.DataFrame], pd.DataFrame]) -> Lazy:
    return nw.from_native(frame.map_partitions(function, meta=function(frame._meta)))


def _read(column: object, reading: Reading) -> object:
    cells = arrays.as_cells(column, reading.column)
    if isinstance(reading, Identity):
        # Text, unlike a number given to each person, means the same in every partition.
        people = arrays.each(arrays.listed(cells), identity_of, reading.column)
        return pd.array(people, dtype="string")
    values = arrays.read(cells, reading)
    return (
        pd.arrays.IntegerArray(values, values == NO_TIME) if isinstance(reading, Time) else values
    )
