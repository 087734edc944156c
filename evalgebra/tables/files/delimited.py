"""CSV, TSV and the like, compressed or not."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.cells import SPACE
from evalgebra.tables.engines.polars_cells import parse
from evalgebra.tables.files import text
from evalgebra.tables.files.headers import Header, find_header, guess_header
from evalgebra.tables.files.notation import FileNotation
from evalgebra.tables.files.records import Syntax
from evalgebra.tables.files.sheet import Sheet
from evalgebra.tables.names import locate
from evalgebra.tables.readings import ColumnReading, Match

# A header with none of the usual delimiters has one column. It ties with the first of these, which
# no text holds, so that each line is then one cell.
_DELIMITERS = "\0,;\t|"

_MOST_HEADER_LINES = 50

_STRAY_QUOTE = (
    "has a quote that is not closed or is out of place; correct it, or read quotes as ordinary "
    "characters with File(quotes=False)"
)


class Delimited(Sheet):
    def guess_header(self) -> Header:
        with contextlib.closing(text.blocks(self.path, self.file.encoding, True)) as blocks:
            return guess_header(self._candidates(next(blocks, "")))

    def batches(self, readings: Sequence[ColumnReading]) -> Iterator[list[pl.Series]]:
        wanted = dict.fromkeys(reading.column for reading in readings)
        blocks = text.blocks(self.path, self.file.encoding, _is_western(readings))
        with contextlib.closing(blocks):
            first = next(blocks, "")
            header = find_header(self._candidates(first), wanted)
            positions = {name: locate(name, header.names) for name in wanted}
            syntax = Syntax(header.delimiter, self.file.quotes)
            notation = FileNotation(self.file, header.delimiter)
            body = itertools.chain([first.split("\n", header.row - 1)[-1]], blocks)
            for numbers, rows in _rows(body, syntax, header):
                kept = ~self.totals(rows, numbers, f'"? *({syntax.mark}|$)')
                numbers, rows = numbers.filter(kept), rows.filter(kept)
                lists = _cells(rows, numbers, syntax, header)
                cells = {
                    n: self._present(syntax.unquote(lists.list.get(p)), notation)
                    for n, p in positions.items()
                }
                yield [parse(cells[r.column], numbers, r, notation) for r in readings]

    def _present(self, cells: pl.Series, notation: FileNotation) -> pl.Series:
        return (
            cells.set(self.declared_missing(cells, notation), None) if self.file.missing else cells
        )

    def _candidates(self, block: str) -> list[Header]:
        """Each of the first lines, split by each delimiter. A quoted name may span lines."""
        *lines, _ = block.split("\n", self.header_rows.stop + _MOST_HEADER_LINES)
        starts = self.header_rows[: max(0, len(lines) + 1 - self.header_rows.start)]
        joined = [self._row_at(lines[start - 1 :]) for start in starts]
        rows = pl.Series([text.UNDECODED.sub("\ufffd", row) for row in joined], dtype=pl.String)
        candidates = []
        for delimiter in self.file.delimiter or _DELIMITERS:
            syntax = Syntax(delimiter, self.file.quotes)
            split = syntax.split(rows)
            cells = iter(syntax.unquote(split.drop_nulls().explode()).to_list())
            for start, row, width in zip(starts, joined, split.list.len(), strict=True):
                names = tuple(
                    name.strip(SPACE + "\ufeff") for name in itertools.islice(cells, width or 0)
                )
                candidates.append(Header(start, names, delimiter, row.count("\n") + 1))
        return candidates

    def _row_at(self, lines: Sequence[str]) -> str:
        quotes = itertools.accumulate(line.count('"') * self.file.quotes for line in lines)
        last = next((i for i, count in enumerate(quotes) if count % 2 == 0), 0)
        return "\n".join(lines[: last + 1])


def _is_western(readings: Iterable[ColumnReading]) -> bool:
    """Whether cp1252 can spell every key. If not, reading by it would silently match nothing."""
    keys = "".join(str(key) for r in readings if isinstance(r, Match) for key in r.keys)
    return len(keys.encode("cp1252", "ignore")) == len(keys)


def _rows(
    blocks: Iterable[str], syntax: Syntax, header: Header
) -> Iterator[tuple[pl.Series, pl.Series]]:
    """The numbers and the text of the rows that are not blank, from blocks led by the header."""
    number, rest, title = header.row, "", None
    for block in blocks:
        block = rest + block
        if not block.isascii() and (byte := text.UNDECODED.search(block)):
            above = block[: block.rfind("\n", 0, byte.start()) + 1]
            row = number + len(syntax.rows(above)[0])
            raise DataError(f"row {row} is in another encoding; name it with File(encoding=...)")
        rows, rest = syntax.rows(block)
        numbers = pl.int_range(number, number + len(rows), eager=True)
        kept = (numbers > header.row) & ~syntax.is_blank(rows)
        if header.named > 1:
            # Files that were joined end to end repeat their header.
            title = title or rows[0]
            kept &= rows.str.strip_prefix("\ufeff") != title
        yield numbers.filter(kept), rows.filter(kept)
        number += len(rows)
        if len(rest) > text.BLOCK:
            break
    if rest:
        raise DataError(f"row {number} {_STRAY_QUOTE}")


def _cells(rows: pl.Series, numbers: pl.Series, syntax: Syntax, header: Header) -> pl.Series:
    """Each row as a list with a cell for every named column, and nothing beyond the header."""

    def refuse(bad: pl.Series, problem: str) -> None:
        if bad.any():
            raise DataError(f"row {numbers.filter(bad)[0]} {problem}")

    lists = syntax.split(rows)
    refuse(lists.is_null(), _STRAY_QUOTE)
    most = len(header.names)
    advice = "cells than the header; correct the row, or set File(delimiter=..., header_row=...)"
    refuse(lists.list.len() < header.width, f"has fewer {advice}")
    if (lists.list.len() > most).any():
        refuse(~syntax.is_blank(lists.list.slice(most).list.join("")), f"has more {advice}")
    return lists
