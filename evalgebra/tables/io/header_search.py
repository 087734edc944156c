"""Finding the row of column names below any title rows."""

from __future__ import annotations

import functools
import itertools
import statistics
from collections.abc import Collection, Sequence

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import either, file_options
from evalgebra.tables.diagnostics.sniffing import looks_like_data
from evalgebra.tables.parsing.column_names import fold, locate, similar

SEARCHED_ROWS = 100

DELIMITERS = "\0,;\t| "
"""Those that are tried, in order. A header with none of the others has one column, and is split by
the first, which no text holds. A space is tried only between quoted names."""


@attrs.frozen(eq=False)
class Header:
    """A row that could be the header."""

    row: int
    """Counted from 1, or 0 where the names were declared and stand in no row."""
    names: tuple[str, ...]
    delimiter: str = ""
    lines: int = 1
    sheet: str = ""

    @functools.cached_property
    def width(self) -> int:
        """Up to the last name."""
        return max((i for i, name in enumerate(self.names, start=1) if name), default=0)

    @functools.cached_property
    def named(self) -> int:
        return sum(map(bool, self.names))

    def could_head(self, width: int) -> bool:
        """Whether it spans this many columns, of which one may have no name."""
        return self.width >= width or (len(self.names) >= width and self.named >= max(2, width - 1))

    @functools.cached_property
    def _folded(self) -> set[str]:
        return set(map(fold, (*self.names, *self._uncommented[:1])))

    @property
    def _uncommented(self) -> tuple[str, ...]:
        """NumPy and others start the header with the mark of a comment."""
        return (*(name.removeprefix("#").strip() for name in self.names[:1]), *self.names[1:])

    def lacks(self, wanted: Collection[str]) -> list[str]:
        return [name for name in wanted if fold(name) not in self._folded]

    def position(self, name: str) -> int:
        return locate(
            name, self.names if fold(name) in map(fold, self.names) else self._uncommented
        )


def find_header(candidates: Sequence[Header], wanted: Collection[str]) -> Header:
    """The first row that names every wanted column, split in the way that gives most names.

    A row below that one can cause a refusal, but is never chosen and never changes the delimiter.

    Slices that count as disjoint are cut by a column that they share, and may be read in separate
    runs. Those must see the same rows. So the header must also be the widest, and then the
    earliest, of the rows that name *any* wanted column: if two runs that share a column had two
    headers, each would be ahead of the other.
    """
    fitting = [header for header in candidates if not header.lacks(wanted)]
    if not fitting:
        raise _not_found(candidates, wanted)
    first = min(fitting, key=lambda header: (header.row, -header.named))

    def refuse_if_plausible(other: Header) -> None:
        # Free text such as "a;b;c" in a record is no reason to refuse, since no run can take that
        # record for its header.
        if other.delimiter == first.delimiter or not _rival_above(other, candidates):
            raise _either(first, other)

    for other in fitting:
        if first.row < other.row < first.row + first.lines:
            raise _either(first, other)
        if other.named > first.named:
            refuse_if_plausible(other)
    if rival := _rival_above(first, candidates):
        name = rival.lacks(wanted)[0]
        raise DataError(
            f"row {rival.row} looks like the header, but has no column {name!r}; "
            f"correct the name, or if row {first.row} is the header, set "
            + file_options(header_row=first.row)
        )
    for other in naming_any(candidates, wanted):
        if _rank(other) < _rank(first):
            refuse_if_plausible(other)
    return first


def header_names(column: str, header: Header, candidates: Sequence[Header]) -> bool:
    """Whether the header has a column that a folder such as ``site=A`` would otherwise supply.

    Every run must take the column from the same place, so no other row that a run could take for
    its header may name it.
    """
    if not header.lacks([column]):
        return True
    for other in naming_any(candidates, [column]):
        if not _rival_above(other, candidates):
            raise _either(header, other)
    return False


def naming_any(candidates: Sequence[Header], wanted: Collection[str]) -> list[Header]:
    return [header for header in candidates if len(header.lacks(wanted)) < len(wanted)]


def _rank(header: Header) -> tuple[int, int, int]:
    """An order that does not depend on which columns a run wants."""
    return -header.width, header.row, DELIMITERS.find(header.delimiter)


def _either(one: Header, other: Header) -> DataError:
    if one.sheet != other.sheet:
        remedy = either("sheet", one.sheet, other.sheet)
        return DataError("two sheets could each be meant; say which with " + remedy)
    if one.row == other.row:
        remedy = file_options(delimiter=...)
        return DataError(f"row {one.row} splits in two ways; say which with " + remedy)
    first, second = sorted((one.row, other.row))
    return DataError(
        f"row {first} and row {second} could each be the header; say which with "
        + either("header_row", first, second)
    )


def _rival_above(found: Header, candidates: Sequence[Header]) -> Header | None:
    """A row that is too full to be a title, with no blank row between it and the one found.

    The one found may then be somebody's record, whose text happens to spell a wanted name. Such
    text may hold another delimiter, so the rows are compared under each one that splits the record.
    """
    in_sheet = [header for header in candidates if header.sheet == found.sheet]
    for split in in_sheet:
        if split is found or (split.row == found.row and len(split.names) > 1):
            above = [h for h in in_sheet if h.row < found.row and h.delimiter == split.delimiter]
            block = itertools.takewhile(lambda header: header.named, reversed(above))
            width = found.width if split is found else len(split.names)
            if rivals := [header for header in block if header.could_head(width)]:
                return rivals[-1]
    return None


def _not_found(candidates: Sequence[Header], wanted: Collection[str]) -> DataError:
    """Any row could be data, so a similar name is pointed to and never quoted."""
    if not any(header.named for header in candidates):
        return DataError(
            "there is no header: the first rows are blank or have a stray quote; "
            "if it comes later, give it with " + file_options(header_row=...)
        )
    closest = min(candidates, key=lambda header: len(header.lacks(wanted)))
    name = closest.lacks(wanted)[0]
    for header in sorted(candidates, key=lambda header: (header.row, -header.named)):
        if (close := similar(name, header.names)) is not None:
            hint = f"check its spelling (column {close + 1} of row {header.row} has a similar name)"
            break
    else:
        hint = "check its spelling"
    if not closest.row:
        return DataError(f"the declared names have no column {name!r}: {hint}")
    guess = guess_header(candidates)
    below = [h.names for h in candidates if h.delimiter == guess.delimiter and h.row > guess.row]
    if looks_like_data(guess.names, below):
        return DataError(
            f"there is no column {name!r}, and the first row looks like data; if the file has no "
            "header, name all its columns with " + file_options(names=[...]) + f", or else {hint}"
        )
    return DataError(
        f"the header has no column {name!r}: {hint}, or else describe the file with "
        + file_options(delimiter=..., encoding=..., header_row=...)
        + ", or if it has no header, "
        + file_options(names=[...])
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
        for above, header in zip([rows[0], *rows], rows, strict=False):
            wide = header.could_head(width) and header.named >= width / 2
            if wide and looks_like_data(header.names) and above.named > 1 >= width - above.width:
                return above  # It lacks the name of a column, as where R writes row names.
            if wide and any(map(str.isalpha, "".join(header.names))):
                return header
    return ranked[0][0]
