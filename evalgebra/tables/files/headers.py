"""Finding the row of column names below any title rows."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Collection, Sequence

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.names import fold, similar

SEARCHED_ROWS = 100


@attrs.frozen
class Header:
    """A row that could be the header."""

    row: int
    names: tuple[str, ...]
    delimiter: str = ""
    lines: int = 1

    @property
    def width(self) -> int:
        """Up to the last name."""
        return max((i for i, name in enumerate(self.names, start=1) if name), default=0)

    @property
    def named(self) -> int:
        return sum(map(bool, self.names))

    def could_head(self, width: int) -> bool:
        """Whether it spans this many columns, of which one may have no name."""
        return self.width >= width or (len(self.names) >= width and self.named >= max(2, width - 1))

    def lacks(self, wanted: Collection[str]) -> list[str]:
        folded = set(map(fold, self.names))
        return [name for name in wanted if fold(name) not in folded]


def find_header(candidates: Sequence[Header], wanted: Collection[str]) -> Header:
    """The first row that names every wanted column, split in the way that gives most names."""
    fitting = [header for header in candidates if not header.lacks(wanted)]
    if not fitting:
        raise _not_found(candidates, wanted)
    first = min(fitting, key=lambda header: (header.row, -header.named))
    for other in fitting:
        if other.named > first.named or first.row < other.row < first.row + first.lines:
            raise DataError(
                f"row {first.row} and row {other.row} could each be the header; "
                "say which with File(header_row=...)"
            )
    if rival := _rival_above(first, candidates):
        raise DataError(
            f"row {rival.row} looks like the header, but has no column {rival.lacks(wanted)[0]!r}; "
            f"correct the name, or if row {first.row} is the header, set File(header_row=...)"
        )
    return first


def _rival_above(found: Header, candidates: Sequence[Header]) -> Header | None:
    """A row that is too full to be a title, with no blank row between it and the one found.

    The one found may then be somebody's record, whose cell happens to spell a wanted name.
    """
    above = [h for h in candidates if h.row < found.row and h.delimiter == found.delimiter]
    block = itertools.takewhile(lambda header: header.named, reversed(above))
    rivals = [h for h in block if h.could_head(found.width)]
    return rivals[-1] if rivals else None


def _not_found(candidates: Sequence[Header], wanted: Collection[str]) -> DataError:
    """Any row could be data, so a similar name is pointed to and never quoted."""
    if not any(header.named for header in candidates):
        return DataError(
            "there is no header: the first rows are blank or have a stray quote; "
            "if it comes later, give it with File(header_row=...)"
        )
    closest = min(candidates, key=lambda header: len(header.lacks(wanted)))
    name = closest.lacks(wanted)[0]
    for header in sorted(candidates, key=lambda header: (header.row, -header.named)):
        if (close := similar(name, header.names)) is not None:
            hint = f"column {close + 1} of row {header.row} has a similar name"
            break
    else:
        hint = "check its spelling"
    return DataError(
        f"the header has no column {name!r}: {hint}, or else describe the file with "
        "File(delimiter=..., encoding=..., header_row=...)"
    )


def guess_header(candidates: Sequence[Header]) -> Header:
    """The first row of words that is as wide as most. This looks at data: never tally by it."""
    splits: dict[str, list[Header]] = {}
    for header in candidates:
        if header.named:
            splits.setdefault(header.delimiter, []).append(header)
    if not splits:
        raise _not_found(candidates, ())
    ranked = sorted(splits.values(), key=lambda rows: -statistics.mean(r.named for r in rows))
    for rows in ranked:
        width = sorted(header.width for header in rows)[len(rows) * 3 // 4]
        for header in rows:
            wide = header.could_head(width) and header.named >= width / 2
            if wide and any(map(str.isalpha, "".join(header.names))):
                return header
    return ranked[0][0]
