"""The files that a path, folder or glob names. No file is opened."""

from __future__ import annotations

import fnmatch
import glob
import os
import urllib.parse
from collections.abc import Hashable
from pathlib import Path, PurePath

from evalgebra.errors import DataError
from evalgebra.tables.faults import shielded
from evalgebra.tables.sources import File

_CLUTTER = (
    *("_SUCCESS", "_metadata", "_common_metadata", "_committed_*", "_started_*", "_temporary"),
    *("*.crc", "*.lock", "~$*", "Thumbs.db", "desktop.ini", ".DS_Store", "._*", "__MACOSX"),
)
"""What Spark, Excel and file managers leave beside a table."""

_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def paths_of(file: File) -> list[Path]:
    """The file of exactly this name, all that lie below a folder, or those that match a glob."""
    name = os.path.expanduser(file.path)
    if os.path.isfile(name):
        return [Path(name)]
    if os.path.isdir(name):
        return _below(name)
    if found := _matches(name):
        return found
    folder, pattern = os.path.split(name)
    if "*" in pattern and folder and _matches(deeper := os.path.join(folder, "**", pattern)):
        raise DataError(f"there is no file {file.path}; for those in its subfolders, use {deeper}")
    raise DataError(f"there is no file {file.path}")


def _below(folder: str) -> list[Path]:
    for log, kind in _LOGS.items():
        if os.path.isdir(os.path.join(folder, log)):
            raise DataError(
                f"{folder} is a {kind} table, whose files include rows that were replaced; "
                "open it with Polars, DuckDB or Spark, and pass that frame"
            )
    if found := _matches(os.path.join(glob.escape(folder), "**", "*")):
        return found
    raise DataError(f"there is no file in the folder {folder}")


def _matches(pattern: str) -> list[Path]:
    names = shielded(lambda: sorted(glob.glob(pattern, recursive=True)), "bad path")
    spelled = set(PurePath(pattern).parts)
    kept = [
        path
        for path in map(Path, filter(os.path.isfile, names))
        if not any(is_clutter(part) for part in path.parts if part not in spelled)
        # Spark writes a part with no rows as a file with no bytes.
        and (path.stat().st_size or not path.name.startswith("part-"))
    ]
    # A file that is reached twice, as through a link, would count each of its people twice.
    return list({identity_on_disk(path): path for path in kept}.values())


def is_clutter(name: str) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in _CLUTTER)


def identity_on_disk(path: Path) -> Hashable:
    """The same for every name of one file, links too."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def folder_columns(path: PurePath) -> dict[str, str]:
    """The columns that folders such as ``sex=F`` stand for, as Hive and Spark write them."""
    pairs = (map(urllib.parse.unquote, p.split("=", 1)) for p in path.parent.parts if "=" in p[1:])
    return {name: "" if cell == "__HIVE_DEFAULT_PARTITION__" else cell for name, cell in pairs}
