"""The rows below the header of delimited text, as cells."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeAlias

import attrs
import numpy as np
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import file_options, row
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.csv.fast_path import RegularBlock, as_regular_block
from evalgebra.tables.io.csv.tokenizer import Tokenizer
from evalgebra.tables.io.header_search import Header
from evalgebra.tables.io.sheet_reader import SheetReader

Split: TypeAlias = Callable[[], tuple[pl.Series, dict[int, pl.Series]]]
"""Gives the numbers of some rows, and their cells by position. Any thread may call it."""

_ROW_COUNT = r"^\(\d+ (rows?|Zeilen?)( affected)?\)\s*$"
"""With which psql and sqlcmd end a table."""
_ROW_NAMES = (
    "has one more cell than the header; if each row starts with its name, as R writes it, set "
    + file_options(row_names=True)
)
_SET_ESCAPES = "set " + file_options(backslash_escapes=True)


@attrs.define
class RowSplitter:
    sheet: SheetReader
    header: Header
    tokenizer: Tokenizer
    positions: Collection[int]
    _titles: list[str] = attrs.field(init=False, factory=list)
    """The rows of the header."""

    def splits(self, blocks: Iterable[bytes]) -> Iterator[Split]:
        """From blocks that start with the header, if the file has one."""
        file = self.sheet.file
        number, rest = max(self.header.row, 1), b""
        last_title = self.header.row + (file.extra_header_rows or 0)
        for block, footer in _with_footers(blocks, file.footer_rows or 0):
            block = rest + block
            may_be_plain = number > last_title and not footer
            grid = (
                as_regular_block(block, self.tokenizer, len(self.header.names))
                if may_be_plain
                else None
            )
            if grid is not None:
                yield functools.partial(self._of_grid, grid, number)
                number, rest = number + len(grid.ends), b""
                continue
            rows, rest = self._rows(block, number)
            numbers = pl.int_range(number, number + len(rows), eager=True)
            self._titles += rows.filter(numbers <= last_title).to_list()
            kept = (numbers > last_title) & ~self.tokenizer.is_blank(rows)
            kept &= kept.cum_sum(reverse=True) > footer
            yield functools.partial(self._of_rows, rows.filter(kept), numbers.filter(kept))
            number += len(rows)
            if len(rest) > text_decoding.LONGEST_ROW:
                break
        if rest:
            raise DataError(row(number) + " " + self._stray_quote(rest.decode()))

    def _rows(self, block: bytes, number: int) -> tuple[pl.Series, bytes]:
        block = text_decoding.newlines(block)
        if (place := block.find(text_decoding.UNDECODED)) >= 0:
            above = block[: block.rfind(b"\n", 0, place) + 1].decode()
            where = row(number + len(self.tokenizer.rows(above)[0]))
            raise DataError(
                where + " is in another encoding; name it with " + file_options(encoding=...)
            )
        rows, rest = self.tokenizer.rows(block.decode())
        return rows, rest.encode()

    def _are_people(self, rows: pl.Series, numbers: pl.Series) -> pl.Series:
        """`RegularBlock.suspects` must find every row that this does not pass."""
        kept = ~self.tokenizer.is_blank(rows) & ~rows.str.contains(_ROW_COUNT)
        if self.header.named > 1 and self._titles:
            # Files that were joined end to end repeat their header.
            kept &= ~rows.str.strip_prefix("\ufeff").is_in(pl.Series(self._titles).implode())
        return kept & ~self.sheet.asides(
            rows.set(~kept, None), numbers, f'"? *({self.tokenizer.mark}|$)'
        )

    def _of_grid(self, grid: RegularBlock, first: int) -> tuple[pl.Series, dict[int, pl.Series]]:
        numbers = pl.int_range(first, first + len(grid.ends), eager=True)
        cells = grid.cells(self.positions)
        places, rows = grid.suspects(self._titles)
        if not places.size:
            return numbers, cells
        kept = np.ones(len(numbers), dtype=np.bool_)
        kept[places] = self._are_people(rows, numbers.gather(places)).to_numpy()
        mask = pl.Series(kept)
        return numbers.filter(mask), {p: column.filter(mask) for p, column in cells.items()}

    def _of_rows(
        self, rows: pl.Series, numbers: pl.Series
    ) -> tuple[pl.Series, dict[int, pl.Series]]:
        kept = self._are_people(rows, numbers)
        rows, numbers = rows.filter(kept), numbers.filter(kept)
        lists = self.tokenizer.split(rows)
        self._check(lists, rows, numbers)
        return numbers, {
            position: self.tokenizer.unquote(lists.list.get(position, null_on_oob=True))
            for position in self.positions
        }

    def _check(self, lists: pl.Series, rows: pl.Series, numbers: pl.Series) -> None:
        """Each row must have a cell for every named column, and nothing beyond the header."""
        file, most, lengths = self.sheet.file, len(self.header.names), lists.list.len()
        malformed = lists.is_null()
        short = (lengths < self.header.width).fill_null(False) & (not file.short_rows)
        long = named = (lengths > most).fill_null(False)
        if long.any():
            # With an empty last cell, a row that has a name would pass, shifted by one column.
            quoted = file.quotes and file.row_names is None and self._all_quoted()
            named = (lengths == most + 1).fill_null(False) & rows.str.starts_with('"') & quoted
            long = long & ~self.tokenizer.is_blank(lists.list.slice(most).list.join(""))
        if (
            first := (malformed | short | long | named).fill_null(False).arg_true().first()
        ) is None:
            return
        assert isinstance(first, int)
        if malformed[first]:
            problem = self._stray_quote(rows[first])
        elif short[first]:
            problem = _too_short(rows[first], lengths[first:], file.footer_rows or 0)
        elif not long[first]:
            problem = _ROW_NAMES + ", and if it only ends with a delimiter, "
            problem += file_options(row_names=False)
        elif file.row_names is None and (lengths == most + 1).all():
            problem = _ROW_NAMES
        elif f"\\{self.tokenizer.delimiter}" in rows[first] and not file.backslash_escapes:
            problem = "has a backslash before a delimiter; " + _SET_ESCAPES
        else:
            problem = (
                "has more cells than the header; put quotes around a cell that holds the "
                "delimiter, or set " + file_options(delimiter=..., header_row=...)
            )
        raise DataError(row(numbers[first]) + " " + problem)

    def _all_quoted(self) -> bool:
        name = f'"[^"]+"({self.tokenizer.mark}|$)'
        return any(re.fullmatch(f"({name})+", title) for title in self._titles[:1])

    def _stray_quote(self, line: str) -> str:
        if '\\"' in line and not self.sheet.file.backslash_escapes:
            return "has a backslash before a quote; " + _SET_ESCAPES
        return (
            "has a quote that is not closed or is out of place; correct it, or read quotes as "
            "ordinary characters with " + file_options(quotes=False)
        )


def _too_short(line: str, lengths: pl.Series, declared: int) -> str:
    """What to say of a short row, given its length and those of the rows that follow it."""
    footer_rows = len(lengths) + declared
    footer = "if it starts a footer, set " + file_options(footer_rows=footer_rows)
    short = "if its last cells were left off for being blank, set " + file_options(short_rows=True)
    if footer_rows > 20 or line[0].isdigit():
        remedies = short
    elif (lengths == 1).all():
        remedies = footer + "; " + short
    else:
        remedies = short + "; " + footer
    return "has fewer cells than the header; " + remedies + "; otherwise correct the row"


def _with_footers(blocks: Iterable[bytes], count: int) -> Iterator[tuple[bytes, int]]:
    """Each block, and how many rows to drop from its end. The last is long enough for them."""
    held: list[bytes] = []
    for block in blocks:
        held.append(block)
        while held and (not count or sum(map(len, held[1:])) > text_decoding.LONGEST_ROW):
            yield held.pop(0), 0
    if held:
        yield b"".join(held), count
