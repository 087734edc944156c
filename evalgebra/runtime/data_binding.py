"""Check the mapping from datasets to their tables, before any table is read.

One file may not be bound to two batches, since batches must hold different people. The files are
remembered in memory only: a ledger is meant to be shared, so it holds no file's path or digest.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import TypeAlias

import attrs

from evalgebra import _checks
from evalgebra.data.dataset import Dataset, batch_of
from evalgebra.errors import DataError
from evalgebra.tables.backends import as_file
from evalgebra.tables.io.decompression import input_files
from evalgebra.tables.io.format_detection import format_of
from evalgebra.tables.io.paths import identity_on_disk, paths_of
from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.parsing.recoding import without_recoding
from evalgebra.tables.sources import DataSource, File, check_source

Data: TypeAlias = Mapping[Dataset, DataSource]


def check_table(dataset: Dataset) -> None:
    if _checks.instance(dataset, Dataset, "each key of data", "a Dataset").steps:
        raise ValueError(f"data is bound to a dataset or batch, not to the slice {dataset!r}")


def checked_data(data: Data) -> dict[Dataset, DataSource]:
    if not isinstance(data, Mapping):
        raise TypeError(
            f"data must map datasets to their tables, as in {{dataset: 'file.csv'}}, "
            f"not be a {type(data).__name__}"
        )
    for dataset, source in data.items():
        check_table(dataset)
        check_source(without_recoding(source))
    refuse_repeated_files(data)
    return dict(data)


def refuse_repeated_files(data: Data) -> None:
    BatchFiles().check(data, ValueError)


@attrs.frozen
class _Binding:
    batch: Dataset
    sheet: str | None
    path: str
    file_identity: Hashable
    """Equal for all the names of one file, until the file is modified."""

    def may_share_a_sheet(self, other: _Binding) -> bool:
        return (
            self.sheet is None
            or other.sheet is None
            or normalise_name(self.sheet) == normalise_name(other.sheet)
        )


@attrs.define
class BatchFiles:
    """The files that batches were bound to."""

    _bindings: dict[Hashable, set[_Binding]] = attrs.field(init=False, factory=dict)

    def check(self, data: Data, error: type[Exception]) -> list[_Binding]:
        """Refuse a file that serves two batches, in ``data`` or among those remembered."""
        bindings, this_call = list(_bindings(data)), BatchFiles()
        for binding in bindings:
            earlier = self._bindings.get(binding.file_identity, set())
            for other in (*earlier, *this_call._bindings.get(binding.file_identity, ())):
                if other.batch != binding.batch and binding.may_share_a_sheet(other):
                    raise error(
                        f"{other.batch!r} and {binding.batch!r} are bound to one file, "
                        f"{binding.path}, but batches must hold different people; to cut one file, "
                        "use partition()"
                    )
            this_call.remember([binding])
        return bindings

    def remember(self, bindings: list[_Binding]) -> None:
        for binding in bindings:
            self._bindings.setdefault(binding.file_identity, set()).add(binding)


def _bindings(data: Data) -> Iterator[_Binding]:
    for batch, source in data.items():
        if batch_of(batch) is None or (file := as_file(source)) is None:
            continue
        # A file that is not there yet is known only by its name.
        name = os.path.realpath(os.path.expanduser(file.path))
        bindings = [_Binding(batch, file.sheet, file.path, (batch.name, name, file.member))]
        with contextlib.suppress(DataError, OSError):
            bindings = list(_bindings_on_disk(batch, file))
        yield from bindings


def _bindings_on_disk(batch: Dataset, file: File) -> Iterator[_Binding]:
    for path in paths_of(file):
        status = path.stat()
        identity = batch.name, identity_on_disk(path), status.st_size, status.st_mtime_ns
        for input_file in input_files(path, file.member):
            by_sheet = file.sheet and format_of(input_file.first_bytes(), file) == "Excel"
            sheet = file.sheet if by_sheet else None
            yield _Binding(batch, sheet, str(input_file), (identity, input_file.member))
