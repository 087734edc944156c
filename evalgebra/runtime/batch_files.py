"""Batches hold different people on the caller's word, which a file in two of them plainly breaks.

What is known of files is kept in memory only. A ledger is meant to be shared, so it holds no path,
size or digest of a file.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Hashable, Iterator, Mapping

import attrs

from evalgebra.data.dataset import Dataset
from evalgebra.errors import DataError
from evalgebra.tables.backends import as_file
from evalgebra.tables.io.decompression import stored_files
from evalgebra.tables.io.format_detection import format_of
from evalgebra.tables.io.paths import identity_on_disk, paths_of
from evalgebra.tables.parsing.column_names import fold
from evalgebra.tables.sources import DataSource, File


@attrs.frozen
class _Use:
    batch: Dataset
    sheet: str | None
    path: str
    contents: Hashable
    """The same for all names of a file, and no longer once it is written again."""

    def may_share_a_sheet(self, other: _Use) -> bool:
        return self.sheet is None or other.sheet is None or fold(self.sheet) == fold(other.sheet)


@attrs.define
class BatchFiles:
    """The files that batches were bound to."""

    _uses: dict[Hashable, set[_Use]] = attrs.field(init=False, factory=dict)

    def check(self, data: Mapping[Dataset, DataSource], error: type[Exception]) -> list[_Use]:
        """Refuse a file that serves two batches, here or among those kept."""
        uses, now = list(_uses(data)), BatchFiles()
        for use in uses:
            for other in (*self._uses.get(use.contents, ()), *now._uses.get(use.contents, ())):
                if other.batch != use.batch and use.may_share_a_sheet(other):
                    raise error(
                        f"{other.batch!r} and {use.batch!r} are bound to one file, {use.path}, but "
                        "batches must hold different people; to cut one file, use partition()"
                    )
            now.keep([use])
        return uses

    def keep(self, uses: list[_Use]) -> None:
        for use in uses:
            self._uses.setdefault(use.contents, set()).add(use)


def _uses(data: Mapping[Dataset, DataSource]) -> Iterator[_Use]:
    for batch, source in data.items():
        if batch.arrival is None or (file := as_file(source)) is None:
            continue
        # A file that is not there yet is known only by its name.
        name = os.path.realpath(os.path.expanduser(file.path))
        found = [_Use(batch, file.sheet, file.path, (batch.name, name, file.member))]
        with contextlib.suppress(DataError, OSError):
            found = list(_uses_on_disk(batch, file))
        yield from found


def _uses_on_disk(batch: Dataset, file: File) -> Iterator[_Use]:
    for path in paths_of(file):
        status = path.stat()
        contents = batch.name, identity_on_disk(path), status.st_size, status.st_mtime_ns
        for stored in stored_files(path, file.member):
            by_sheet = file.sheet and format_of(stored.start(), file) == "Excel"
            sheet = file.sheet if by_sheet else None
            yield _Use(batch, sheet, str(stored), (contents, stored.member))
