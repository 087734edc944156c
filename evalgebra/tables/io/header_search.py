"""Find the row of column names, which may lie below some title rows."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence

from evalgebra.tables.diagnostics.header_hints import (
    ambiguous_header,
    header_lacks_column,
    header_not_found,
)
from evalgebra.tables.io.header import DELIMITERS, Header

SEARCHED_ROWS = 100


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
        raise header_not_found(candidates, wanted)
    first = min(complete, key=lambda header: (header.row, -header.name_count))

    def refuse_if_plausible(other: Header) -> None:
        # Free text such as "a;b;c" in a data row is no reason to refuse, since no run could
        # choose that row as its header.
        if other.delimiter == first.delimiter or not _likelier_header_above(other, candidates):
            raise ambiguous_header(first, other)

    for other in complete:
        if first.row < other.row < first.row + first.lines:
            raise ambiguous_header(first, other)
        if other.name_count > first.name_count:
            refuse_if_plausible(other)
    if above := _likelier_header_above(first, candidates):
        raise header_lacks_column(above, above.lacks(wanted)[0], first)
    for other in naming_any(candidates, wanted):
        if _rank(other) < _rank(first):
            refuse_if_plausible(other)
    return first


def header_has_column(column: str, header: Header, candidates: Sequence[Header]) -> bool:
    """Return whether the header has a column that a folder such as ``site=A`` also supplies.

    Every run must take the column from the same place. So if this header lacks the column, and a
    row that another run could choose as its header has it, that is an error.
    """
    if not header.lacks([column]):
        return True
    for other in naming_any(candidates, [column]):
        if not _likelier_header_above(other, candidates):
            raise ambiguous_header(header, other)
    return False


def naming_any(candidates: Sequence[Header], wanted: Collection[str]) -> list[Header]:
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
