"""Paths in a study file. They start from its folder, and mean the same on every system."""

from __future__ import annotations

import glob
import os
from pathlib import Path

from evalgebra.spec.reading.entry import Entry


def read_path(entry: Entry, key: str, folder: Path) -> Path:
    text: str = entry[key]
    if not text.strip():
        raise entry.mistake("must not be blank", key)
    if any(character < " " for character in text):
        raise entry.mistake(
            "holds a control character, as \\n or \\t gives in double quotes; "
            "write the path with /",
            key,
        )
    return folder / os.path.expanduser(text.replace("\\", "/"))


def read_glob(entry: Entry, key: str, folder: Path) -> str:
    """A file, or else a pattern, in which the folder's own name must not act as one."""
    exact = read_path(entry, key, folder)
    escaped = read_path(entry, key, Path(glob.escape(str(folder))))
    return str(exact if os.path.isfile(exact) else escaped)
