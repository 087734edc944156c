"""The sections that describe data: datasets, slices, partitions and columns."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import attrs

from evalgebra.algebra.forms import KEY, LIST, NUMBER, TABLE, TEXT, TRUTH, WHOLE, ValueType
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, batch_key
from evalgebra.runtime.binding import refuse_repeated_files
from evalgebra.spec.reading.entry import Entry
from evalgebra.spec.reading.order import in_order
from evalgebra.spec.reading.paths import read_glob
from evalgebra.tables.sources import File

READ_OPTIONS = {
    "delimiter": TEXT,
    "quotes": TRUTH,
    "encoding": TEXT,
    "header_row": WHOLE,
    "sheet": TEXT,
    "totals": TEXT,
    "decimal": TEXT,
    "date_order": TEXT,
    "earliest_year": WHOLE,
    "missing": LIST,
}
_DATASET = {"data": TEXT, "unit": TEXT, "batches": TABLE} | READ_OPTIONS
_SLICE = {
    "of": TEXT,
    "batch": KEY,
    "where": ValueType('a table such as { site = "A" }', (dict,)),
    "between": ValueType("a table such as { age = [18, 65] }", (dict,)),
}
_PARTITION = {"of": TEXT, "column": TEXT, "keys": LIST, "names": LIST}
_COLUMNS = {
    "binary": {"binary": TEXT, "true": KEY},
    "bounded": {"bounded": TEXT, "low": NUMBER, "high": NUMBER},
    "categorical": {"categorical": TEXT, "categories": LIST},
    "numeric": {"numeric": TEXT},
}
_ANYWHERE = Dataset("data")


class Declarations:
    """Everything that an analysis can refer to. A column is declared once, for every slice."""

    def __init__(self, study: Entry, folder: Path) -> None:
        self.files: dict[Dataset, File] = {}
        self.options: dict[str, dict[str, Any]] = {}
        self.slices: dict[str, Dataset] = {}
        for entry in study.entries("datasets"):
            self._add_dataset(entry.check(_DATASET), folder)
        self._add_slices(study)
        self._columns = {entry.name: _column(entry) for entry in study.entries("columns")}

    def column(self, entry: Entry, key: str) -> Any:
        """The column that this key names, in the entry's slice. Each family checks its type."""
        return self.column_in(self._source(entry, "in"), entry, key, entry[key])

    def column_in(self, dataset: Dataset, entry: Entry, key: str, name: str) -> Column:
        return attrs.evolve(entry.find(key, self._columns, "column", name), dataset=dataset)

    def slice(self, entry: Entry, key: str, name: str | None = None) -> Dataset:
        return entry.find(key, self.slices, "dataset or slice", name)

    def _source(self, entry: Entry, key: str) -> Dataset:
        """The key may be left out of a study with one dataset."""
        if key in entry:
            return self.slice(entry, key)
        if len(self.options) != 1:
            raise entry.mistake("this key is missing; name one of the [datasets]", key)
        return self.slices[next(iter(self.options))]

    def _add_dataset(self, entry: Entry, folder: Path) -> None:
        with entry.blamed():
            dataset = self.slices[entry.name] = Dataset(entry.name, **entry.given("unit"))
            checked = File(entry.name, **entry.given(*READ_OPTIONS))
        options = self.options[entry.name] = options_of(checked)
        if "data" in entry:
            self.files[dataset] = File(read_glob(entry, "data", folder), **options)
        batches = entry.table("batches").each(TEXT)
        for key in batches.values:
            with batches.blamed(key):
                batch = dataset.batch(key)
            if batch in self.files:
                raise batches.mistake("this batch is listed twice; remove one", key)
            self.files[batch] = File(read_glob(batches, key, folder), **options)
        with entry.blamed("batches"):
            refuse_repeated_files(
                {d: f for d, f in self.files.items() if d.name == entry.name}
                if batches.values
                else {}
            )

    def _add_slices(self, study: Entry) -> None:
        entries: dict[str, Entry] = {}
        defined = [(entry.check(_SLICE), [entry.name]) for entry in study.entries("slices")]
        defined += [(entry, _part_names(entry)) for entry in study.entries("partitions")]
        for entry, names in defined:
            for name in names:
                if name in entries or name in self.slices:
                    raise entry.mistake(f"another dataset or slice is called {name!r}; rename one")
                entries[name] = entry
        uses = {name: entry.given("of").values() for name, entry in entries.items()}
        # A partition comes up once for each of its parts.
        for entry in {entry.path: entry for entry in in_order(entries, uses)}.values():
            parent = self._source(entry, "of")
            if entry.path[0] == "slices":
                self.slices[entry.name] = _cut(parent, entry)
                continue
            with entry.blamed():
                parts = parent.partition(entry["column"], entry["keys"])
            self.slices.update(zip(_part_names(entry), parts, strict=True))


def options_of(file: File) -> dict[str, Any]:
    """The options of a file that differ from their defaults."""
    return attrs.asdict(file, filter=lambda f, held: f.name != "path" and held != f.default)


def _part_names(entry: Entry) -> list[str]:
    keys = entry.check(_PARTITION)["keys"]
    with entry.blamed("keys"):
        names = entry.names("names") if "names" in entry else [batch_key(key) for key in keys]
    if not keys or len(names) != len(keys):
        raise entry.mistake("needs at least one key, and one name for each if it has names")
    return names


def _cut(dataset: Dataset, entry: Entry) -> Dataset:
    if "batch" in entry:
        with entry.blamed("batch"):
            dataset = dataset.batch(entry["batch"])
    where, between = entry.table("where").each(KEY), entry.table("between").each(LIST)
    for column, key in where.values.items():
        with where.blamed(column):
            dataset = dataset.where(**{column: key})
    for column, ends in between.values.items():
        if len(ends) != 2:
            raise between.mistake("must be two ends, [low, high]", column)
        with between.blamed(column):
            dataset = dataset.between(column, *ends)
    return dataset


def _column(entry: Entry) -> Column:
    if not entry.values:
        raise entry.mistake(
            'edit this entry to say which column it reads, as in { binary = "smoker" } for yes or '
            'no, or { bounded = "age", low = 0, high = 110 } for numbers'
        )
    kind = entry.variant(_COLUMNS)
    with entry.blamed():
        match kind:
            case "binary":
                return _ANYWHERE.binary(entry[kind], **entry.given("true"))
            case "bounded":
                return _ANYWHERE.bounded(entry[kind], entry["low"], entry["high"])
            case "categorical":
                return _ANYWHERE.categorical(entry[kind], entry["categories"])
            case _:
                return _ANYWHERE.numeric(entry[kind])
