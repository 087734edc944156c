"""Parse file paths. A relative path starts from the folder of the study or policy file."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path

from evalgebra.spec.parser.toml_table import TomlTable


def read_path(entry: TomlTable, key: str, folder: Path) -> Path:
    return folder / os.path.expanduser(_path_text(entry, key))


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
    exact = read_path(entry, key, folder)
    escaped = read_path(entry, key, Path(glob.escape(str(folder))))
    return str(exact if os.path.isfile(exact) else escaped)


def repeats_path(entry: TomlTable, key: str, folder: Path, in_policy: str | Path) -> bool:
    """Tell from the text alone whether a study gives the same path as its policy.

    No file, link or user's account is looked up, so a study cannot probe the custodian's disk.
    """
    text = _path_text(entry, key)
    if text.startswith("~"):
        below_home = text.partition("/")[2]
        return _normalised(in_policy).endswith(_normalised(f"/{below_home}"))
    return _normalised(folder / text) == _normalised(in_policy)


def _normalised(path: str | Path) -> str:
    """Normalise a path, and undo any escapes that `read_glob` added."""
    text, escapes = os.path.normpath(path), 1
    while escapes:
        text, escapes = re.subn(r"\[([*?[])]", r"\1", text)
    return text
