"""Parse the [datasets] section, which is the same in a study file and in a policy file."""

from __future__ import annotations

import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evalgebra.algebra.study_file_forms import (
    BOOLEAN,
    KEY,
    LIST,
    TABLE,
    TEXT,
    WHOLE,
    Schema,
    ValueType,
)
from evalgebra.data.dataset import Dataset
from evalgebra.runtime.data_binding import refuse_repeated_files
from evalgebra.spec.data_files import DatasetFiles, options_of, source_at
from evalgebra.spec.parser.paths import read_glob, repeats_path
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.tables.sources import File

DIFFERS_FROM_POLICY = "the policy sets this differently; remove it"


def _value_type(hint: object) -> ValueType:
    """The TOML type of an option of `File`, from its annotation. A union gives its first type."""
    if typing.get_origin(hint) is tuple:
        return LIST
    if alternatives := typing.get_args(hint):
        return _value_type(alternatives[0])
    return {str: TEXT, int: WHOLE, bool: BOOLEAN}[hint if isinstance(hint, type) else type(hint)]


READ_OPTIONS = {n: _value_type(h) for n, h in typing.get_type_hints(File).items() if n != "path"}
READ_OPTIONS["recode"] = ValueType("a table, such as recode.age = { missing = [-9] }", (dict,))
RECODE = {"missing": LIST, "blank": KEY, "case": TEXT}
DATASET = {"data": TEXT, "unit": TEXT, "batches": TABLE} | READ_OPTIONS


def read_datasets(
    document: TomlTable, folder: Path, keys: Schema = DATASET
) -> dict[str, DatasetFiles]:
    return {e.name: _dataset_files(e.check(keys), folder) for e in document.entries("datasets")}


def _dataset_files(entry: TomlTable, folder: Path) -> DatasetFiles:
    with entry.locating_errors():
        dataset, options = Dataset(entry.name, **entry.given("unit")), _options(entry)
    paths = {dataset: read_glob(entry, "data", folder)} if "data" in entry else {}
    batches = entry.table("batches").check_values(TEXT)
    for key in batches.values:
        with batches.locating_errors(key):
            batch = dataset.batch(key)
        if batch in paths:
            raise batches.error("this batch is listed twice; remove one", key)
        paths[batch] = read_glob(batches, key, folder)
    return DatasetFiles(dataset, options, paths)


def check_batches(study: TomlTable, files: Mapping[str, DatasetFiles]) -> None:
    """Refuse a file listed twice. Under a policy this waits for the run, as it reads the disk."""
    for name, listed in files.items():
        with study.table("datasets").locating_errors(name, "batches"):
            refuse_repeated_files(listed.sources)


def _options(entry: TomlTable) -> dict[str, Any]:
    columns = entry.table("recode").check_values(
        ValueType("a table such as { missing = [-9] }", (dict,))
    )
    for name in columns.values:
        columns.table(name).check(RECODE)
    return options_of(source_at(entry.name, entry.given(*READ_OPTIONS)))


def check_repeated(study: TomlTable, folder: Path, in_policy: Mapping[str, DatasetFiles]) -> None:
    """Refuse a study whose [datasets] differ from its policy's. Only the policy's are used."""
    for entry in study.entries("datasets"):
        listed = study.table("datasets").find(
            entry.name, in_policy, "dataset of the policy", entry.name
        )
        with entry.check(DATASET).locating_errors():
            options = _options(entry)
        for key in entry.given(*READ_OPTIONS):
            if options.get(key) != listed.options.get(key):
                raise entry.error(DIFFERS_FROM_POLICY, key)
        if "unit" in entry and entry["unit"] != listed.dataset.unit:
            raise entry.error(DIFFERS_FROM_POLICY, "unit")
        if "data" in entry:
            check_path(entry, "data", folder, listed.paths.get(listed.dataset))
        batches = entry.table("batches").check_values(TEXT)
        for key in batches.values:
            with batches.locating_errors(key):
                batch = listed.dataset.batch(key)
                listed.check_has_file(batch)
            check_path(batches, key, folder, listed.paths[batch])


def check_path(entry: TomlTable, key: str, folder: Path, in_policy: str | Path | None) -> None:
    if in_policy is None or not repeats_path(entry, key, folder, in_policy):
        raise entry.error(DIFFERS_FROM_POLICY, key)
