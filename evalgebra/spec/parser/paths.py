"""Paths in a study file. They start from its folder, and mean the same on every system."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path

from evalgebra.spec.parser.toml_table import TomlTable


def read_path(entry: TomlTable, key: str, folder: Path) -> Path:
    return folder / os.path.expanduser(_written(entry, key))


def _written(entry: TomlTable, key: str) -> str:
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
    """A file, or else a pattern, in which the folder's own name must not act as one."""
    exact = read_path(entry, key, folder)
    escaped = read_path(entry, key, Path(glob.escape(str(folder))))
    return str(exact if os.path.isfile(exact) else escaped)


def repeats_path(entry: TomlTable, key: str, folder: Path, owned: str | Path) -> bool:
    """Whether a study names the path that its policy does, judged by the text alone.

    No file, link or user's account is looked up, so a study cannot probe the custodian's disk.
    """
    text = _written(entry, key)
    if text.startswith("~"):
        below_home = text.partition("/")[2]
        return _plain(owned).endswith(_plain(f"/{below_home}"))
    return _plain(folder / text) == _plain(owned)


def _plain(path: str | Path) -> str:
    """A path in one spelling, whether or not `read_glob` has escaped it."""
    text, escapes = os.path.normpath(path), 1
    while escapes:
        text, escapes = re.subn(r"\[([*?[])]", r"\1", text)
    return text
