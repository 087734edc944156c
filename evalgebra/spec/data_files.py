"""The files that hold a dataset, and the options with which they are read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from evalgebra.data.dataset import Dataset, batch_of
from evalgebra.spec.toml_syntax import suggestion
from evalgebra.tables.backends import as_file
from evalgebra.tables.parsing.recoding import Recoded
from evalgebra.tables.sources import File, declared_options

FileSource: TypeAlias = File | Recoded
FilePath: TypeAlias = str | os.PathLike[str]


def absolute_path(path: FilePath) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def source_at(path: str, options: Mapping[str, Any]) -> FileSource:
    """The file at a path, with a study's read options: those of `File`, and ``recode``."""
    file = File(path, **{name: value for name, value in options.items() if name != "recode"})
    return Recoded(file, options["recode"]) if options.get("recode") else file


def options_of(source: FileSource) -> dict[str, Any]:
    """The read options of a source that differ from their defaults, in canonical form."""
    if isinstance(source, File):
        return declared_options(source)
    recode = {
        name: attrs.asdict(each, filter=lambda field, value: value != field.default)
        for name, each in source.columns.items()
    }
    return declared_options(file_of(source)) | {"recode": recode}


def file_of(source: FileSource | FilePath) -> File:
    if (file := as_file(source)) is None:
        raise TypeError("a study holds the paths of its data, and never a table")
    return file


@attrs.frozen
class DatasetFiles:
    """A dataset, its read options, and the file paths of its main table and its batches."""

    dataset: Dataset
    options: Mapping[str, Any]
    paths: Mapping[Dataset, str]

    @property
    def sources(self) -> dict[Dataset, FileSource]:
        return {table: source_at(path, self.options) for table, path in self.paths.items()}

    def check_has_file(self, table: Dataset) -> None:
        """Under a policy, refuse the whole dataset or a batch if no file is listed for it."""
        if table in self.paths:
            return
        keys = [key for key in map(batch_of, self.paths) if key is not None]
        if (batch := batch_of(table)) is None:
            without_batches = "monitor it, or have the custodian add its data to the policy"
            advice = "name one of its batches" if keys else without_batches
            raise ValueError(f"the policy gives no data for {table.name!r} as a whole; {advice}")
        advice = suggestion(batch, keys) if keys else "it lists none"
        raise ValueError(f"the policy has no batch {batch!r} of {table.name!r}; {advice}")


def all_sources(files: Mapping[str, DatasetFiles]) -> dict[Dataset, FileSource]:
    return {table: source for each in files.values() for table, source in each.sources.items()}
