"""Parse the [slices], [partitions] and [columns] sections of a study file."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import attrs

from evalgebra.algebra.study_file_schema import KEY, LIST, NUMBER, TEXT, VARIABLE, ValueType
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, batch_key, batch_of, checked_variable, table_of
from evalgebra.data.formula_parser import parse_formula
from evalgebra.data.formula_tree import names_in
from evalgebra.data.formulas import Formula
from evalgebra.families.cells import CONTINUOUS_KEYS
from evalgebra.spec.codebook import Codebook, numeric_range
from evalgebra.spec.data_files import DatasetFiles
from evalgebra.spec.parser.toml_table import TomlTable, in_dependency_order

_FORMULA = attrs.evolve(TEXT, read=parse_formula)
_RANGE = {"formula": _FORMULA, "range": LIST}
_SLICE = {
    "of": TEXT,
    "batch": KEY,
    "where": ValueType('a table such as { site = "A" }', (dict,)),
    "between": ValueType("a table such as { age = [18, 65] }", (dict,)),
    "filter": _FORMULA,
}
_PARTITION = {"of": TEXT, "column": VARIABLE, "keys": LIST, "names": LIST}
_PARTITION |= {"shared": TEXT, "time": VARIABLE}
_COLUMNS = {
    "binary": {"binary": VARIABLE, "true": KEY},
    "bounded": {"bounded": VARIABLE, "low": NUMBER, "high": NUMBER},
    "categorical": {"categorical": VARIABLE, "categories": LIST},
    "numeric": {"numeric": VARIABLE},
}
_PLACEHOLDER = Dataset("data", unit="person")
"""Columns are declared on this dataset, which each use replaces with a real slice."""


class SlicesAndColumns:
    """The datasets, slices and columns that a study names. A column can be used in any slice.

    Under a policy, each dataset has a codebook, whose columns need no declaration. A `VARIABLE` is
    the name of a column, or a formula.
    """

    def __init__(
        self, study: TomlTable, files: Mapping[str, DatasetFiles], codebooks: Mapping[str, Codebook]
    ) -> None:
        self._files, self._codebooks = files, codebooks
        self._dataset_names = list(study.table("datasets").values or files)
        self._slices = {name: each.dataset for name, each in files.items()}
        self._read_slices(study)
        self._columns = {each.name: self._checked_column(each) for each in study.entries("columns")}

    def column(self, entry: TomlTable, key: str) -> Any:
        """The column that this key names, in the entry's slice. Each family checks its type."""
        return self.column_in(self._slice_or_default(entry, "in"), entry, key, entry[key])

    def labelled_columns(self, entry: TomlTable, key: str) -> dict[str, Column]:
        """The columns that a table of labels names, in the entry's slice."""
        dataset, labels = self._slice_or_default(entry, "in"), entry.table(key).check_values(TEXT)
        return {k: self.column_in(dataset, labels, k, name) for k, name in labels.values.items()}

    def column_in(self, dataset: Dataset, entry: TomlTable, key: str, name: str) -> Column:
        """The column with this name in [columns], or else in the codebook, for the given slice."""
        codings = self._codebooks[dataset.name].codings if self._codebooks else {}
        if name in self._columns or name not in codings:
            entry.find(key, ChainMap[str, Any](self._columns, dict(codings)), "column", name)
            with entry.locating_errors(key):
                checked_variable(dataset, self._columns[name].name)
            return attrs.evolve(self._columns[name], dataset=dataset)
        with entry.locating_errors(key):
            return codings[name].column(dataset)

    def with_default_bounds(self, entry: TomlTable, key: str) -> dict[str, Any]:
        """The columns of ``by``, with the codebook's bounds as defaults for the continuous ones."""
        columns = dict(entry[key])
        if codebook := self._codebooks.get(self._slice_or_default(entry, "in").name):
            for name, value in entry[key].items():
                given = {} if value == "continuous" else value
                is_continuous = isinstance(given, dict) and given.keys() <= CONTINUOUS_KEYS
                if is_continuous and (limits := numeric_range(codebook.coding(name))):
                    columns[name] = {"low": limits[0], "high": limits[1]} | given
        return columns

    def slice(self, entry: TomlTable, key: str, name: str | None = None) -> Dataset:
        return entry.find(key, self._slices, "dataset or slice", name)

    def _slice_or_default(self, entry: TomlTable, key: str) -> Dataset:
        """The slice that the key names. A study with one dataset may leave the key out."""
        if key in entry:
            return self.slice(entry, key)
        if len(self._dataset_names) != 1:
            raise entry.missing(key, "name one of the [datasets]")
        return self._slices[self._dataset_names[0]]

    def _checked_column(self, entry: TomlTable) -> Column:
        """Parse a column. Under a policy, it must suit the codebook of at least one dataset."""
        column = _column(entry)
        names = set(names_in(column.name))
        # A codebook that has all the names comes first, since its error is the most useful.
        codebooks = sorted(self._codebooks.values(), key=lambda c: not names.issubset(c.codings))
        errors = []
        for codebook in codebooks:
            try:
                codebook.check_column(attrs.evolve(column, dataset=codebook.dataset))
            except ValueError as error:
                errors.append(entry.error(str(error)))
        if errors and len(errors) == len(codebooks):
            raise errors[0]
        return column

    def _define_slices(self, entry: TomlTable, slices: Mapping[str, Dataset]) -> None:
        """Record the slices that an entry names. Under a policy, check them too."""
        self._slices.update(slices)
        table = table_of(next(iter(slices.values())))
        if (codebook := self._codebooks.get(table.name)) is None:
            return
        if batch_of(table) is not None:
            with entry.locating_errors(*entry.given("batch")):
                self._files[table.name].check_has_file(table)
        with entry.locating_errors():
            codebook.check_slices(slices.values())

    def _read_slices(self, study: TomlTable) -> None:
        entries: dict[str, TomlTable] = {}
        defined = [(entry.check(_SLICE), [entry.name]) for entry in study.entries("slices")]
        defined += [(entry, _part_names(entry)) for entry in study.entries("partitions")]
        for entry, names in defined:
            for name in names:
                if name in entries or name in self._slices:
                    raise entry.error(f"another dataset or slice is called {name!r}; rename one")
                entries[name] = entry
        uses = {name: entry.given("of").values() for name, entry in entries.items()}
        # A partition appears once for each of its parts, so repeats are dropped.
        for entry in {entry.path: entry for entry in in_dependency_order(entries, uses)}.values():
            parent = self._slice_or_default(entry, "of")
            if entry.section == "slices":
                self._define_slices(entry, {entry.name: _apply_filters(parent, entry)})
                continue
            rule = entry.given("shared")  # what to do with a person who has rows in several parts
            if "time" in entry:
                rule["time"] = entry.read("time", VARIABLE)
            with entry.locating_errors():
                parts = parent.partition(entry.read("column", VARIABLE), entry["keys"], **rule)
            self._define_slices(entry, dict(zip(_part_names(entry), parts, strict=True)))


def _part_names(entry: TomlTable) -> list[str]:
    keys = entry.check(_PARTITION)["keys"]
    with entry.locating_errors("keys"):
        names = entry.names("names") if "names" in entry else [batch_key(key) for key in keys]
    if not keys or len(names) != len(keys):
        raise entry.error("needs at least one key, and one name for each if it has names")
    return names


def _apply_filters(dataset: Dataset, entry: TomlTable) -> Dataset:
    if "batch" in entry:
        with entry.locating_errors("batch"):
            dataset = dataset.batch(entry["batch"])
    where, between = entry.table("where").check_values(KEY), entry.table("between")
    # Each key of `between` is a column, unless the table has one formula and its range.
    if isinstance(between.values.get("formula"), str):
        variables = {"range": between.check(_RANGE).read("formula", _FORMULA)}
    else:
        variables = {column: column for column in between.check_values(LIST).values}
    for column, key in where.values.items():
        with where.locating_errors(column):
            dataset = dataset.where(**{column: key})
    for key, variable in variables.items():
        if len(between[key]) != 2:
            raise between.error("must be two ends, [low, high]", key)
        with between.locating_errors(key):
            dataset = dataset.between(variable, *between[key])
    if "filter" in entry:
        with entry.locating_errors("filter"):
            dataset = dataset.filter(entry.read("filter", _FORMULA))
    return dataset


def _column(entry: TomlTable) -> Column:
    if not entry.values:
        raise entry.error(
            'edit this entry to say which column it reads, as in { binary = "smoker" } for yes or '
            'no, or { bounded = "age", low = 0, high = 110 } for numbers'
        )
    kind = entry.form_name(_COLUMNS)
    name: str | Formula = entry.read(kind, VARIABLE)
    with entry.locating_errors():
        match kind:
            case "binary":
                return _PLACEHOLDER.binary(name, **entry.given("true"))
            case "bounded":
                return _PLACEHOLDER.bounded(name, entry["low"], entry["high"])
            case "categorical":
                return _PLACEHOLDER.categorical(name, entry["categories"])
            case _:
                return _PLACEHOLDER.numeric(name)
