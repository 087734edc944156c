"""Parse [datasets] and other file paths, in a study file or in a policy file.

A relative path starts from the folder of that file. Under a policy, a study may repeat the policy's
datasets and paths, but may not change them.
"""

from __future__ import annotations

import glob
import os
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evalgebra.algebra.study_file_schema import (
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
from evalgebra.spec.data_files import DatasetFiles, options_of, source_at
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
_RECODED_COLUMN = ValueType("a table such as { missing = [-9] }", (dict,))
RECODE_KEYS = {"missing": LIST, "blank": KEY, "case": TEXT}
DATASET_KEYS = {"data": TEXT, "unit": TEXT, "batches": TABLE} | READ_OPTIONS


def read_datasets(
    document: TomlTable, folder: Path, keys: Schema = DATASET_KEYS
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


def _options(entry: TomlTable) -> dict[str, Any]:
    columns = entry.table("recode").check_values(_RECODED_COLUMN)
    for name in columns.values:
        columns.table(name).check(RECODE_KEYS)
    return options_of(source_at(entry.name, entry.given(*READ_OPTIONS)))


def _read_path(entry: TomlTable, key: str, folder: Path) -> Path:
    return folder / os.path.expanduser(_path_text(entry, key))


def read_ledger_path(top: TomlTable, file: Path) -> Path:
    return (
        _read_path(top, "ledger", file.parent) if "ledger" in top else file.with_suffix(".ledger")
    )


def _path_text(entry: TomlTable, key: str) -> str:
    text: str = entry[key]
    if not text.strip():
        raise entry.error("must not be blank", key)
    if any(character < " " for character in text):
        raise entry.error(
            "holds a control character, as \\n or \\t gives in double quotes; "
            "write the path with /",
            key,
        )
    return text.replace("\\", "/")


def read_glob(entry: TomlTable, key: str, folder: Path) -> str:
    """The path of an existing file, or else a glob pattern with the folder's own name escaped."""
    exact = _read_path(entry, key, folder)
    escaped = _read_path(entry, key, Path(glob.escape(str(folder))))
    return str(exact if os.path.isfile(exact) else escaped)


def check_same_datasets(
    study: TomlTable, folder: Path, in_policy: Mapping[str, DatasetFiles]
) -> None:
    """Refuse a study whose [datasets] differ from its policy's. Only the policy's are used."""
    for entry in study.entries("datasets"):
        name = entry.name
        files = study.table("datasets").find(name, in_policy, "dataset of the policy", name)
        with entry.check(DATASET_KEYS).locating_errors():
            options = _options(entry)
        for key in entry.given(*READ_OPTIONS):
            if options.get(key) != files.options.get(key):
                raise entry.error(DIFFERS_FROM_POLICY, key)
        if "unit" in entry and entry["unit"] != files.dataset.unit:
            raise entry.error(DIFFERS_FROM_POLICY, "unit")
        if "data" in entry:
            check_same_path(entry, "data", folder, files.paths.get(files.dataset))
        batches = entry.table("batches").check_values(TEXT)
        for key in batches.values:
            with batches.locating_errors(key):
                batch = files.dataset.batch(key)
                files.check_has_file(batch)
            check_same_path(batches, key, folder, files.paths[batch])


def check_same_path(entry: TomlTable, key: str, folder: Path, in_policy: str | Path | None) -> None:
    """Refuse a path that, to judge by its text alone, is not the policy's.

    No file, link or user's account is looked up, so a study cannot probe the custodian's disk.
    """
    if in_policy is None:
        is_same = False
    elif (text := _path_text(entry, key)).startswith("~"):
        below_home = text.partition("/")[2]
        is_same = _normalised(in_policy).endswith(_normalised(f"/{below_home}"))
    else:
        is_same = _normalised(folder / text) == _normalised(in_policy)
    if not is_same:
        raise entry.error(DIFFERS_FROM_POLICY, key)


def _normalised(path: str | Path) -> str:
    """Normalise a path, and undo any escapes that `read_glob` added."""
    text, escapes = os.path.normpath(path), 1
    while escapes:
        text, escapes = re.subn(r"\[([*?[])]", r"\1", text)
    return text
