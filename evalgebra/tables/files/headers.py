"""Finding the row of column names below any title rows."""

from __future__ import annotations

import collections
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

    @property
    def named(self) -> int:
        return sum(map(bool, self.names))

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
        if other.named > first.named:
            raise DataError(
                f"row {first.row} and row {other.row} could each be the header; "
                "say which with File(header_row=...)"
            )
    return first


def _not_found(candidates: Sequence[Header], wanted: Collection[str]) -> DataError:
    """Any row could be data, so a similar name is pointed to and never quoted."""
    if not any(header.named for header in candidates):
        return DataError("there is no header: the first rows are blank, or have a stray quote")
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
    """The first row that is about as full as most rows are. This looks at data: never tally by it."""
    rows = [header for header in candidates if header.named]
    if not rows:
        raise _not_found(candidates, ())
    shapes = collections.Counter((header.delimiter, len(header.names)) for header in rows)
    split = [
        shape for shape, count in shapes.items() if shape[1] > 1 and _heads(rows, shape, count)
    ]
    shape = max(split or shapes, key=lambda shape: (shapes[shape], shape[1]))
    alike = [header for header in rows if (header.delimiter, len(header.names)) == shape]
    fullest = max(header.named for header in alike)
    return next(header for header in alike if header.named > fullest / 2)


def _heads(rows: Sequence[Header], shape: tuple[str, int], count: int) -> bool:
    """Whether a shape starts with names, unlike a single column of numbers with decimal commas."""
    first = next(header for header in rows if (header.delimiter, len(header.names)) == shape)
    return any(map(str.isalpha, "".join(first.names))) and count * 4 > len({h.row for h in rows})
