"""A row of a CSV file or a worksheet that could be its header."""

from __future__ import annotations

import functools
from collections.abc import Collection

import attrs

from evalgebra.tables.parsing.column_names import fold, locate

DELIMITERS = "\0,;\t| "
"""The delimiters that are tried, in order. The zero byte, which no text holds, stands for a file
with one column. A space is tried only between quoted names."""


@attrs.frozen(eq=False)
class Header:
    row: int
    """The row number, from 1. It is 0 if the names were declared and are not in the file."""
    names: tuple[str, ...]
    delimiter: str = ""
    lines: int = 1
    sheet: str = ""

    @functools.cached_property
    def width(self) -> int:
        """The position of the last name, counted from 1."""
        return max((i for i, name in enumerate(self.names, start=1) if name), default=0)

    @functools.cached_property
    def name_count(self) -> int:
        return sum(map(bool, self.names))

    def spans(self, width: int) -> bool:
        """Return whether the row covers this many columns, of which one may have no name."""
        return self.width >= width or (
            len(self.names) >= width and self.name_count >= max(2, width - 1)
        )

    @functools.cached_property
    def _folded(self) -> set[str]:
        return set(map(fold, (*self.names, *self._uncommented[:1])))

    @property
    def _uncommented(self) -> tuple[str, ...]:
        """The names without the leading # that NumPy and others write."""
        return (*(name.removeprefix("#").strip() for name in self.names[:1]), *self.names[1:])

    def lacks(self, wanted: Collection[str]) -> list[str]:
        return [name for name in wanted if fold(name) not in self._folded]

    def position(self, name: str) -> int:
        return locate(
            name, self.names if fold(name) in map(fold, self.names) else self._uncommented
        )
