"""Datasets, slices and columns as tables."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import attrs

from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.steps import Between, Part, Step, Where
from evalgebra.errors import SpecError
from evalgebra.spec.writing.document import Document, Fields
from evalgebra.tables.sources import File, options_set


class DataWriter:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._options: dict[str, Mapping[str, Any]] = {}
        self._parts: dict[tuple[object, ...], list[str]] = {}

    def bind(self, dataset: Dataset, file: File) -> None:
        table, path = self._dataset(dataset), PurePath(file.path).as_posix()
        if dataset.arrival is None:
            table["data"] = path
        else:
            table.setdefault("batches", {})[dataset.arrival] = path
        self.read_with(dataset, options_set(file))

    def read_with(self, dataset: Dataset, options: Mapping[str, Any]) -> None:
        if self._options.setdefault(dataset.name, options) != options:
            raise SpecError(
                f"in a study file, all the files of {dataset.name!r} have the same read options"
            )
        self._dataset(dataset).update(options)

    def column(self, key: str, column: Column) -> Fields:
        """The keys by which a table refers to a column, under the name of its family."""
        return {key: self.column_name(column), "in": self.slice_name(column.dataset)}

    def column_name(self, column: Column) -> str:
        fields = attrs.asdict(column, recurse=False)
        del fields["dataset"]
        return self._document.add(
            "columns", {type(column).__name__.lower(): fields.pop("name")} | fields
        )

    def slice_name(self, dataset: Dataset) -> str:
        """One table for each step, since filters and partitions of people do not commute."""
        self._dataset(dataset)
        name = dataset.name
        if dataset.arrival is not None:
            name = self._document.add("slices", {"batch": dataset.arrival, "of": name})
        for step in dataset.steps:
            name = self._cut(name, step)
        return name

    def _dataset(self, dataset: Dataset) -> Fields:
        table = self._document.sections["datasets"].setdefault(dataset.name, {"unit": dataset.unit})
        if table["unit"] != dataset.unit:
            raise SpecError(f"two datasets are called {dataset.name!r}; give both the same unit")
        return table

    def _cut(self, parent: str, step: Step) -> str:
        match step:
            case Where(column, key):
                return self._document.add("slices", {"where": {column: key}, "of": parent})
            case Between(column, low, high):
                ends = [_plain(low), _plain(high)]
                return self._document.add("slices", {"between": {column: ends}, "of": parent})
            case Part(column, keys, index):
                if (names := self._parts.get((parent, column, keys))) is None:
                    names = [self._document.fresh_name("part") for _ in keys]
                    self._parts[parent, column, keys] = names
                    table = {"column": column, "of": parent, "keys": keys, "names": names}
                    self._document.add("partitions", table, self._document.fresh_name("partition"))
                return names[index]


def _plain(end: float | dt.datetime) -> float | dt.date:
    return end.date() if isinstance(end, dt.datetime) and end.time() == dt.time.min else end
