"""Find the header: the row of column names in a CSV file or a workbook.

Titles may lie above it, so each of the top rows is a candidate. A CSV row is a candidate once for
each delimiter that could split it. The wanted columns are those that one run uses.
"""

from __future__ import annotations

import functools
import itertools
import statistics
from collections.abc import Collection, Sequence

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import either_option, file_options
from evalgebra.tables.diagnostics.sniffing import looks_like_data
from evalgebra.tables.parsing.column_names import closest_name, locate, normalise_name

DELIMITERS = "\0,;\t| "
"""The delimiters that are tried, in order. The zero byte, which no text holds, stands for a file
with one column. A space is tried only between quoted names."""


@attrs.frozen(eq=False)
class Header:
    """A row that could be the header."""

    row: int
    """The row number, from 1. It is 0 if the names were declared and are not in the file."""
    names: tuple[str, ...]
    delimiter: str = ""
    lines: int = 1  # A quoted name may span several lines.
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
    def _normalised_names(self) -> set[str]:
        return set(map(normalise_name, (*self.names, *self._uncommented[:1])))

    @property
    def _uncommented(self) -> tuple[str, ...]:
        """The names without the leading # that NumPy and others write."""
        return (*(name.removeprefix("#").strip() for name in self.names[:1]), *self.names[1:])

    def lacks(self, wanted: Collection[str]) -> list[str]:
        return [name for name in wanted if normalise_name(name) not in self._normalised_names]

    def position(self, name: str) -> int:
        names = (
            self.names
            if normalise_name(name) in map(normalise_name, self.names)
            else self._uncommented
        )
        return locate(name, names)


def find_header(candidates: Sequence[Header], wanted: Collection[str]) -> Header:
    """Find the first row that names every wanted column, using the delimiter that gives most names.

    A row below that one can cause an error, but is never chosen and never changes the delimiter.

    Disjoint slices share the column that defines them. They may be read in separate runs, which
    must see the same rows. So the header must also rank first, by width and then by position, among
    the rows that name *any* wanted column. Two runs that share a column then choose the same
    header, since two different rows cannot each rank above the other.
    """
    complete = [header for header in candidates if not header.lacks(wanted)]
    if not complete:
        raise _header_not_found(candidates, wanted)
    if len({header.sheet for header in candidates}) > 1:
        return find_header(_choose_sheet(candidates, complete, wanted), wanted)
    first = min(complete, key=lambda header: (header.row, -header.name_count))

    def refuse_if_plausible(other: Header) -> None:
        # Free text such as "a;b;c" in a data row is no reason to refuse, since no run could
        # choose that row as its header.
        if other.delimiter == first.delimiter or not _likelier_header_above(other, candidates):
            raise _ambiguous_header(first, other)

    for other in complete:
        if first.row < other.row < first.row + first.lines:
            raise _ambiguous_header(first, other)
        if other.name_count > first.name_count:
            refuse_if_plausible(other)
    if above := _likelier_header_above(first, candidates):
        raise DataError(
            f"row {above.row} looks like the header, but has no column {above.lacks(wanted)[0]!r}; "
            f"correct the name, or if row {first.row} is the header, set "
            + file_options(header_row=first.row)
        )
    for other in _naming_any(candidates, wanted):
        if _rank(other) < _rank(first):
            refuse_if_plausible(other)
    return first


def _choose_sheet(
    candidates: Sequence[Header], complete: Sequence[Header], wanted: Collection[str]
) -> list[Header]:
    """Return the candidates of one sheet. Runs that share a column must choose the same sheet.

    ``complete`` lists the candidates that name every wanted column.
    """
    sheets = {name: list(rows) for name, rows in itertools.groupby(candidates, lambda h: h.sheet)}
    chosen = complete[0].sheet
    width = max(header.width for header in complete if header.sheet == chosen)
    # If the sheet's guessed header has the wanted columns, then a run that shares one of them
    # and chooses another sheet is refused below, whatever the widths.
    matches_guess = not guess_header(sheets[chosen]).lacks(wanted)
    plausible = [
        name
        for name, rows in sheets.items()
        if any(header.sheet == name for header in complete)
        or _naming_any([guess_header(rows)], wanted)
        or (not matches_guess and any(row.width >= width for row in _naming_any(rows, wanted)))
    ]
    if len(plausible) > 1:
        raise DataError(
            f"the sheets {plausible} could all be meant; choose one, as in "
            + file_options(sheet=plausible[0])
        )
    return sheets[chosen]


def header_has_column(column: str, others: Collection[str], candidates: Sequence[Header]) -> bool:
    """Return whether the header has a column that a folder such as ``site=A`` also supplies.

    Only the columns ``others`` locate the header, so that a data row that spells this name cannot
    become the header. Every run must take the column from the same place. So if this header lacks
    the column, and a row that another run could choose as its header has it, that is an error.
    """
    header = find_header(candidates, others)
    if not header.lacks([column]):
        return True
    for other in _naming_any(candidates, [column]):
        if not _likelier_header_above(other, candidates):
            raise _ambiguous_header(header, other)
    return False


def _naming_any(candidates: Sequence[Header], wanted: Collection[str]) -> list[Header]:
    return [header for header in candidates if len(header.lacks(wanted)) < len(wanted)]


def _rank(header: Header) -> tuple[int, int, int]:
    """Order the candidates in a way that does not depend on which columns a run wants."""
    return -header.width, header.row, DELIMITERS.find(header.delimiter)


def _likelier_header_above(chosen: Header, candidates: Sequence[Header]) -> Header | None:
    """Find a row above ``chosen`` that is too wide to be a title, with no blank row in between.

    If there is one, ``chosen`` may be a data row whose text happens to equal a wanted name. That
    row may contain several delimiters, so the rows are compared under each of them.
    """
    in_sheet = [header for header in candidates if header.sheet == chosen.sheet]
    for split in in_sheet:
        if split is chosen or (split.row == chosen.row and len(split.names) > 1):
            above = [h for h in in_sheet if h.row < chosen.row and h.delimiter == split.delimiter]
            adjacent = itertools.takewhile(lambda header: header.name_count, reversed(above))
            width = chosen.width if split is chosen else len(split.names)
            if rivals := [header for header in adjacent if header.spans(width)]:
                return rivals[-1]
    return None


def _ambiguous_header(one: Header, other: Header) -> DataError:
    if one.sheet != other.sheet:
        remedy = either_option("sheet", one.sheet, other.sheet)
        return DataError("two sheets could each be meant; say which with " + remedy)
    if one.row == other.row:
        remedy = file_options(delimiter=...)
        return DataError(f"row {one.row} splits in two ways; say which with " + remedy)
    first, second = sorted((one.row, other.row))
    return DataError(
        f"row {first} and row {second} could each be the header; say which with "
        + either_option("header_row", first, second)
    )


def _header_not_found(candidates: Sequence[Header], wanted: Collection[str]) -> DataError:
    """Any row could be a person's data, so give a similar name's position, never its text."""
    if not any(header.name_count for header in candidates):
        return DataError(
            "there is no header: the first rows are blank or have a stray quote; "
            "if it comes later, give it with " + file_options(header_row=...)
        )
    closest = min(candidates, key=lambda header: len(header.lacks(wanted)))
    name = closest.lacks(wanted)[0]
    for header in sorted(candidates, key=lambda header: (header.row, -header.name_count)):
        if (index := closest_name(name, header.names)) is not None:
            hint = f"check its spelling (column {index + 1} of row {header.row} has a similar name)"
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
    """Guess the header: the first row of words that is as wide as most rows.

    The guess depends on the data, so it must never decide which rows are tallied.
    """
    by_delimiter: dict[str, list[Header]] = {}
    for header in candidates:
        if header.name_count:
            by_delimiter.setdefault(header.delimiter, []).append(header)
    if not by_delimiter:
        raise _header_not_found(candidates, ())
    ranked = sorted(
        by_delimiter.values(), key=lambda rows: -statistics.mean(r.name_count for r in rows)
    )
    for rows in ranked:
        width = sorted(header.width for header in rows)[len(rows) * 3 // 4]
        for above, header in zip([rows[0], *rows], rows, strict=False):
            wide = header.spans(width) and header.name_count >= width / 2
            one_name_short = above.name_count > 1 and above.width >= width - 1
            if wide and looks_like_data(header.names) and one_name_short:
                return above  # R writes no name above its column of row names.
            if wide and any(map(str.isalpha, "".join(header.names))):
                return header
    return ranked[0][0]
