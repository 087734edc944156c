"""Collect and name the tables of a study file, and turn them into text."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from evalgebra.spec.toml_syntax import sections, toml_key, toml_pairs, toml_value

Fields: TypeAlias = dict[str, Any]


class Document:
    """A file's tables. Equal tables are written once, and generated names avoid ``taken``."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.sections: dict[str, dict[str, Fields]] = {section: {} for section in sections()}
        self._taken = set(taken)
        self._numbers: defaultdict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._names: dict[tuple[str, str], str] = {}

    def fresh_name(self, stem: str) -> str:
        names = (f"{stem}_{number}" for number in self._numbers[stem])
        return next(name for name in names if name not in self._taken)

    def add(self, section: str, table: Fields, name: str | None = None) -> str:
        """Add a table and return its name, which by default is made from its first key."""
        identity = section, toml_value(table)
        if name is None:
            stem = "test" if section == "tests" else next(iter(table))
            name = self._names.get(identity) or self.fresh_name(stem)
        self._names.setdefault(identity, name)
        self.sections[section][name] = table
        return name

    def text(self, top: Mapping[str, object]) -> str:
        blocks = [toml_pairs(top)] + [
            [f"[{section}.{toml_key(name)}]", *toml_pairs(table)]
            for section, tables in self.sections.items()
            for name, table in tables.items()
        ]
        return "\n\n".join("\n".join(block) for block in blocks) + "\n"
