"""Write the [datasets], [slices], [partitions] and [columns] sections of a study file."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import attrs

from evalgebra.algebra.study_file_forms import VARIABLE
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, batch_of
from evalgebra.data.formula_tree import Derived, Variable, is_condition
from evalgebra.data.keys import Key
from evalgebra.data.slice_steps import Between, FairPart, Part, Step, Where
from evalgebra.errors import SpecError
from evalgebra.spec.data_files import FileSource, file_of, options_of
from evalgebra.spec.writer.toml_document import Document, Fields


class DataWriter:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._options: dict[str, Mapping[str, Any]] = {}
        self._parts: dict[tuple[object, ...], list[str]] = {}

    def bind(self, dataset: Dataset, source: FileSource) -> None:
        table, path = self._dataset(dataset), PurePath(file_of(source).path).as_posix()
        if (batch := batch_of(dataset)) is None:
            table["data"] = path
        else:
            table.setdefault("batches", {})[batch] = path
        self.read_with(dataset, options_of(source))

    def read_with(self, dataset: Dataset, options: Mapping[str, Any]) -> None:
        if self._options.setdefault(dataset.name, options) != options:
            raise SpecError(
                f"in a study file, all the files of {dataset.name!r} have the same read options"
            )
        self._dataset(dataset).update(options)

    def column(self, key: str, column: Column) -> Fields:
        """Write a column and its slice, and return the keys with which a table refers to them."""
        return {key: self.column_name(column), "in": self.slice_name(column.dataset)}

    def column_name(self, column: Column) -> str:
        fields = attrs.asdict(column, recurse=False)
        del fields["dataset"]
        return self._document.add(
            "columns", {type(column).__name__.lower(): VARIABLE.write(fields.pop("name"))} | fields
        )

    def slice_name(self, dataset: Dataset) -> str:
        """Write one table for each step of a slice, since their order matters. Return its name."""
        self._dataset(dataset)
        name = dataset.name
        if (batch := batch_of(dataset)) is not None:
            name = self._document.add("slices", {"batch": batch, "of": name})
        for step in dataset.steps:
            name = self._add_step(name, step)
        return name

    def _dataset(self, dataset: Dataset) -> Fields:
        table = self._document.sections["datasets"].setdefault(dataset.name, {"unit": dataset.unit})
        if table["unit"] != dataset.unit:
            raise SpecError(f"two datasets are called {dataset.name!r}; give both the same unit")
        return table

    def _add_step(self, parent: str, step: Step) -> str:
        table: Fields
        match step:
            case Where(str(column), key, listed=False):
                table = {"where": {column: key}}
            case Where(Derived() as test, 0 | 1) if is_condition(test) and test.operator != "~":
                table = {"filter": str(test if step.key else Derived("~", (test,)))}
            case Between(variable, low, high):
                ends = [_date_if_midnight(low), _date_if_midnight(high)]
                if isinstance(variable, str):
                    table = {"between": {variable: ends}}
                else:
                    table = {"between": {"formula": str(variable), "range": ends}}
            case Where(variable, key):
                return self._parts_of(parent, variable, (key,))[0]
            case Part(variable, keys, index):
                return self._parts_of(parent, variable, keys)[index]
            case FairPart(variable, keys, index, time):
                rule = "drop" if time is None else "earliest"
                return self._parts_of(parent, variable, keys, rule, time)[index]
            case _:
                raise SpecError(f"{repr(step)[1:]} is a monitor's own step; write the monitor")
        return self._document.add("slices", table | {"of": parent})

    def _parts_of(
        self,
        parent: str,
        variable: Variable,
        keys: tuple[Key, ...],
        shared: str | None = None,
        time: Variable | None = None,
    ) -> list[str]:
        identity = parent, variable, keys, shared, time
        if identity not in self._parts:
            names = self._parts[identity] = [self._document.fresh_name("part") for _ in keys]
            table = {"column": VARIABLE.write(variable), "of": parent, "keys": keys, "names": names}
            table |= {"shared": shared, "time": time and VARIABLE.write(time)}
            self._document.add("partitions", table, self._document.fresh_name("partition"))
        return self._parts[identity]


def _date_if_midnight(end: float | dt.datetime) -> float | dt.date:
    return end.date() if isinstance(end, dt.datetime) and end.time() == dt.time.min else end
