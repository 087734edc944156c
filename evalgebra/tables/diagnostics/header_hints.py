"""Errors about a missing or ambiguous header, and a guess at which row was meant."""

from __future__ import annotations

import statistics
from collections.abc import Collection, Sequence

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import either, file_options
from evalgebra.tables.diagnostics.sniffing import looks_like_data
from evalgebra.tables.io.header import Header
from evalgebra.tables.parsing.column_names import similar


def ambiguous_header(one: Header, other: Header) -> DataError:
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


def header_lacks_column(likely: Header, column: str, other: Header) -> DataError:
    return DataError(
        f"row {likely.row} looks like the header, but has no column {column!r}; "
        f"correct the name, or if row {other.row} is the header, set "
        + file_options(header_row=other.row)
    )


def header_not_found(candidates: Sequence[Header], wanted: Collection[str]) -> DataError:
    """Any row could be a person's data, so give a similar name's position, never its text."""
    if not any(header.name_count for header in candidates):
        return DataError(
            "there is no header: the first rows are blank or have a stray quote; "
            "if it comes later, give it with " + file_options(header_row=...)
        )
    closest = min(candidates, key=lambda header: len(header.lacks(wanted)))
    name = closest.lacks(wanted)[0]
    for header in sorted(candidates, key=lambda header: (header.row, -header.name_count)):
        if (index := similar(name, header.names)) is not None:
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
        raise header_not_found(candidates, ())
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
