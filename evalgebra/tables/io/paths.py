"""List the files that a path, folder or glob names."""

from __future__ import annotations

import filecmp
import fnmatch
import glob
import os
import re
import urllib.parse
from collections.abc import Hashable
from pathlib import Path, PurePath

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.sources import File

_AUXILIARY_FILES = (
    *("_SUCCESS", "_metadata", "_common_metadata", "_committed_*", "_started_*", "_temporary"),
    *("*.crc", "*.lock", "~$*", "Thumbs.db", "desktop.ini", ".DS_Store", "._*", "__MACOSX"),
)
"""The files that Spark, Excel and file managers leave beside a table."""

_COPY_SUFFIX = re.compile(r"(~|\.(bak|orig|gz|bz2|xz|zst|zip))$|( - Copy| copy)(?=\.\w+$)")
_NUMBER_SUFFIX = re.compile(r" ?\(\d+\)(?=\.\w+$)")
"""What a browser adds when a name is taken. Such a file is a copy only if its bytes match."""

_TRANSACTION_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def paths_of(file: File) -> list[Path]:
    """The files that a path names: one file, every file under a folder, or a glob's matches."""
    name = os.path.expanduser(file.path)
    if os.path.isfile(name):
        return [Path(name)]
    if os.path.isdir(name):
        return _files_below(name)
    if paths := _matches(name):
        return paths
    folder, pattern = os.path.split(name)
    if "*" in pattern and folder and _matches(deeper := os.path.join(folder, "**", pattern)):
        raise DataError(f"there is no file {file.path}; for those in its subfolders, use {deeper}")
    raise DataError(f"there is no file {file.path}")


def _files_below(folder: str) -> list[Path]:
    for log, kind in _TRANSACTION_LOGS.items():
        if os.path.isdir(os.path.join(folder, log)):
            raise DataError(
                f"{folder} is a {kind} table, whose files include rows that were replaced; "
                "open it with Polars, DuckDB or Spark, and pass that frame"
            )
    if paths := _matches(os.path.join(glob.escape(folder), "**", "*")):
        return paths
    raise DataError(f"there is no file in the folder {folder}")


def _matches(pattern: str) -> list[Path]:
    names = redact_errors(lambda: sorted(glob.glob(pattern, recursive=True)), "bad path")
    literal_parts = set(PurePath(pattern).parts)
    kept = [
        path
        for path in map(Path, filter(os.path.isfile, names))
        if not any(is_auxiliary_file(part) for part in path.parts if part not in literal_parts)
        # Spark writes an empty file for a piece of the table that has no rows.
        and (path.stat().st_size or not path.name.startswith("part-"))
    ]
    # A file that is reached twice, as through a link, would count each of its people twice.
    distinct = list({identity_on_disk(path): path for path in kept}.values())
    _refuse_copies(distinct)
    return distinct


def _refuse_copies(paths: list[Path]) -> None:
    listed = set(paths)
    for path in paths:
        for suffix in (_COPY_SUFFIX, _NUMBER_SUFFIX):
            original = path.parent / suffix.sub("", path.name)
            if original == path or original not in listed:
                continue
            if suffix is _COPY_SUFFIX or filecmp.cmp(original, path, shallow=False):
                raise DataError(
                    f"{path} looks like a copy of {original}, so its people would count twice; "
                    "move or rename it, or name the table's files with a glob that leaves it out"
                )


def is_auxiliary_file(name: str) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in _AUXILIARY_FILES)


def identity_on_disk(path: Path) -> Hashable:
    """Return a key that is the same for every name of one file, including links."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def folder_columns(path: PurePath) -> dict[str, str]:
    """Read the columns that Hive and Spark store in folder names such as ``sex=F``."""
    pairs = (map(urllib.parse.unquote, p.split("=", 1)) for p in path.parent.parts if "=" in p[1:])
    return {name: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for name, value in pairs}
