"""Split the rows below the header of a CSV file into fields, and check their lengths."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeAlias

import attrs
import numpy as np
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import csv_messages
from evalgebra.tables.diagnostics.messages import file_options, row
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.csv.fast_path import RegularBlock, as_regular_block
from evalgebra.tables.io.csv.tokenizer import Tokenizer
from evalgebra.tables.io.header import Header
from evalgebra.tables.io.sheet_reader import SheetReader

RowFields: TypeAlias = tuple[pl.Series, dict[int, pl.Series]]
"""The row numbers of some rows, and their fields by column position."""

_ROW_COUNT = r"^\(\d+ (rows?|Zeilen?)( affected)?\)\s*$"
"""The line that psql and sqlcmd print below a table."""


@attrs.define
class RowSplitter:
    sheet: SheetReader
    """The file's reader, which holds its options and finds its summary rows."""
    header: Header
    tokenizer: Tokenizer
    positions: Collection[int]
    _header_rows: list[str] = attrs.field(init=False, factory=list)

    def tasks(self, blocks: Iterable[bytes]) -> Iterator[Callable[[], RowFields]]:
        """Yield one task for each block, which splits it. Any thread may run a task.

        The first block starts with the header, if the file has one.
        """
        file = self.sheet.file
        row_number, rest = max(self.header.row, 1), b""
        last_header_row = self.header.row + (file.extra_header_rows or 0)
        for block, footer in _with_footers(blocks, file.footer_rows or 0):
            block = rest + block
            regular = None  # A regular block is one that Polars can split safely. See `fast_path`.
            if row_number > last_header_row and not footer:
                regular = as_regular_block(block, self.tokenizer, len(self.header.names))
            if regular is not None:
                yield functools.partial(self._split_regular_block, regular, row_number)
                row_number, rest = row_number + len(regular.ends), b""
                continue
            rows, rest = self._rows(block, row_number)
            row_numbers = pl.int_range(row_number, row_number + len(rows), eager=True)
            self._header_rows += rows.filter(row_numbers <= last_header_row).to_list()
            kept = (row_numbers > last_header_row) & ~self.tokenizer.is_blank(rows)
            kept &= kept.cum_sum(reverse=True) > footer
            yield functools.partial(self._split_rows, rows.filter(kept), row_numbers.filter(kept))
            row_number += len(rows)
            if len(rest) > text_decoding.LONGEST_ROW:
                break
        if rest:
            raise DataError(row(row_number) + " " + csv_messages.stray_quote(rest.decode(), file))

    def _rows(self, block: bytes, row_number: int) -> tuple[pl.Series, bytes]:
        block = text_decoding.newlines(block)
        if (offset := block.find(text_decoding.UNDECODED)) >= 0:
            above = block[: block.rfind(b"\n", 0, offset) + 1].decode()
            where = row(row_number + len(self.tokenizer.rows(above)[0]))
            raise DataError(
                where + " is in another encoding; name it with " + file_options(encoding=...)
            )
        rows, rest = self.tokenizer.rows(block.decode())
        return rows, rest.encode()

    def _is_data(self, rows: pl.Series, row_numbers: pl.Series) -> pl.Series:
        """Mark the data rows. `RegularBlock.rows_to_check` must return every non-data row."""
        kept = ~self.tokenizer.is_blank(rows) & ~rows.str.contains(_ROW_COUNT)
        if self.header.name_count > 1 and self._header_rows:
            # Files that were joined end to end repeat their header.
            kept &= ~rows.str.strip_prefix("\ufeff").is_in(pl.Series(self._header_rows).implode())
        return kept & ~self.sheet.summary_rows(
            rows.set(~kept, None), row_numbers, f'"? *({self.tokenizer.delimiter_pattern}|$)'
        )

    def _split_regular_block(self, regular: RegularBlock, first_row: int) -> RowFields:
        row_numbers = pl.int_range(first_row, first_row + len(regular.ends), eager=True)
        fields = regular.fields(self.positions)
        to_check, rows = regular.rows_to_check(self._header_rows)
        if not to_check.size:
            return row_numbers, fields
        kept = np.ones(len(row_numbers), dtype=np.bool_)
        kept[to_check] = self._is_data(rows, row_numbers.gather(to_check)).to_numpy()
        mask = pl.Series(kept)
        return row_numbers.filter(mask), {p: column.filter(mask) for p, column in fields.items()}

    def _split_rows(self, rows: pl.Series, row_numbers: pl.Series) -> RowFields:
        kept = self._is_data(rows, row_numbers)
        rows, row_numbers = rows.filter(kept), row_numbers.filter(kept)
        lists = self.tokenizer.split(rows)
        self._check_lengths(lists, rows, row_numbers)
        return row_numbers, {
            position: self.tokenizer.unquote(lists.list.get(position, null_on_oob=True))
            for position in self.positions
        }

    def _check_lengths(self, lists: pl.Series, rows: pl.Series, row_numbers: pl.Series) -> None:
        """Require a field for every named column, and nothing beyond the header's last column."""
        file, width, lengths = self.sheet.file, len(self.header.names), lists.list.len()
        malformed = lists.is_null()
        short = (lengths < self.header.width).fill_null(False) & (not file.short_rows)
        long = has_row_name = (lengths > width).fill_null(False)
        if long.any():
            # R writes a row's name as an extra first field. If the last field is empty, that looks
            # like a trailing delimiter, and every value would be read from the wrong column.
            quoted = file.quotes and file.row_names is None and self._header_is_quoted()
            one_more = (lengths == width + 1).fill_null(False)
            has_row_name = one_more & rows.str.starts_with('"') & quoted
            long = long & ~self.tokenizer.is_blank(lists.list.slice(width).list.join(""))
        invalid = (malformed | short | long | has_row_name).fill_null(False)
        if not invalid.any():
            return
        first = invalid.arg_true()[0]
        if malformed[first]:
            problem = csv_messages.stray_quote(rows[first], file)
        elif short[first]:
            problem = csv_messages.too_few_fields(rows[first], lengths[first:], file)
        elif long[first]:
            all_one_more = (lengths == width + 1).all()
            delimiter = self.tokenizer.delimiter
            problem = csv_messages.too_many_fields(rows[first], all_one_more, delimiter, file)
        else:
            problem = csv_messages.ROW_NAME_OR_TRAILING_DELIMITER
        raise DataError(row(row_numbers[first]) + " " + problem)

    def _header_is_quoted(self) -> bool:
        name = f'"[^"]+"({self.tokenizer.delimiter_pattern}|$)'
        return any(re.fullmatch(f"({name})+", header_row) for header_row in self._header_rows[:1])


def _with_footers(blocks: Iterable[bytes], count: int) -> Iterator[tuple[bytes, int]]:
    """Yield each block with the number of rows to drop from its end.

    The last blocks are joined, so that the whole footer lies in one block.
    """
    pending: list[bytes] = []
    for block in blocks:
        pending.append(block)
        while pending and (not count or sum(map(len, pending[1:])) > text_decoding.LONGEST_ROW):
            yield pending.pop(0), 0
    if pending:
        yield b"".join(pending), count
