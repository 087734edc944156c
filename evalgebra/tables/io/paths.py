"""The files that a path, folder or glob names."""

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

_CLUTTER = (
    *("_SUCCESS", "_metadata", "_common_metadata", "_committed_*", "_started_*", "_temporary"),
    *("*.crc", "*.lock", "~$*", "Thumbs.db", "desktop.ini", ".DS_Store", "._*", "__MACOSX"),
)
"""What Spark, Excel and file managers leave beside a table."""

_COPY = re.compile(r"(~|\.(bak|orig|gz|bz2|xz|zst|zip))$|( - Copy| copy)(?=\.\w+$)")
"""What editors, compressors and file managers add to the name of a copy."""
_NUMBERED = re.compile(r" ?\(\d+\)(?=\.\w+$)")
"""What a browser adds to the name of a second download, which may or may not be a copy."""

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
    names = redact_errors(lambda: sorted(glob.glob(pattern, recursive=True)), "bad path")
    spelled = set(PurePath(pattern).parts)
    kept = [
        path
        for path in map(Path, filter(os.path.isfile, names))
        if not any(is_clutter(part) for part in path.parts if part not in spelled)
        # Spark writes a part with no rows as a file with no bytes.
        and (path.stat().st_size or not path.name.startswith("part-"))
    ]
    # A file that is reached twice, as through a link, would count each of its people twice.
    distinct = list({identity_on_disk(path): path for path in kept}.values())
    _refuse_copies(distinct)
    return distinct


def _refuse_copies(paths: list[Path]) -> None:
    listed = set(paths)
    for path in paths:
        for mark in (_COPY, _NUMBERED):
            original = path.parent / mark.sub("", path.name)
            if original == path or original not in listed:
                continue
            if mark is _COPY or filecmp.cmp(original, path, shallow=False):
                raise DataError(
                    f"{path} looks like a copy of {original}, so its people would count twice; "
                    "move or rename it, or name the table's files with a glob that leaves it out"
                )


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
