"""Read CSV, TSV and other delimited text. A *block* is a few megabytes of whole lines."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import attrs
import numpy as np
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import file_messages
from evalgebra.tables.diagnostics.messages import file_options, row
from evalgebra.tables.diagnostics.sniffing import SAMPLE_ROWS, Row
from evalgebra.tables.engines.polars_parsing import Text
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.base_reader import HeaderRowReader, ParsedRows
from evalgebra.tables.io.csv.fast_path import RegularBlock, as_regular_block
from evalgebra.tables.io.csv.tokenizer import Tokenizer, escaped, unescaped
from evalgebra.tables.io.header import DELIMITERS, Header, find_header
from evalgebra.tables.parsing.column_parsers import ColumnParser, KeyPosition
from evalgebra.tables.parsing.text_formats import default_decimal_mark
from evalgebra.tables.parsing.values import WHITESPACE

_SPACED_NAMES = re.compile('"[^"]*"( "[^"]*")+')
"""Quoted names separated by spaces, as R's write.table writes them."""

_MAX_HEADER_LINES = 50
_MAX_THREADS = 4
"""Each thread holds a block or two in memory."""

_ROW_COUNT = r"^\(\d+ (rows?|Zeilen?)( affected)?\)\s*$"
"""The line that psql and sqlcmd print below a table."""


class CsvReader(HeaderRowReader):
    def header_candidates(self) -> Sequence[Header]:
        return self._candidates(self._top_lines())

    def rows_below(self, header: Header) -> Sequence[Row]:
        return self._rows_below(header, self._top_lines())

    def parsed_chunks(self, parsers: Sequence[ColumnParser]) -> Iterator[ParsedRows]:
        wanted = dict.fromkeys(parser.column for parser in parsers)
        with contextlib.closing(self._blocks(_keys_fit_cp1252(parsers))) as blocks:
            lines, rest = self._split_top(next(blocks, b""))
            header = find_header(self._candidates(lines), wanted)
            if any(text_decoding.CONTROL_CHARACTER.search(name) for name in header.names):
                raise DataError("this is no text, and in no format that is read")
            positions = {name: header.position(name) for name in wanted}
            sample, mark = self._rows_below(header, lines), default_decimal_mark(header.delimiter)
            all_fields = {field for row in sample for field in row}
            for name, position in positions.items():
                fields = (row[position] for row in sample if position < len(row))
                self._check_decimal_mark(name, fields, all_fields, mark)
            body = _BodyParser(self, header, self._tokenizer(header.delimiter), parsers, positions)
            top = b"".join(line + b"\n" for line in lines[max(header.row - 1, 0) :])
            tasks = body.tasks(filter(None, itertools.chain([top, rest], blocks)))
            with file_messages.extra_header_hint(self.options, header.row, sample, self._warn):
                yield from _in_threads(tasks)

    @property
    def _has_header(self) -> bool:
        """Whether there is a header. If not, row 1 is data, and must not affect other rows."""
        return not self.options.names or self.options.header_row is not None

    def _tokenizer(self, delimiter: str) -> Tokenizer:
        return Tokenizer(delimiter, self.options.quotes)

    def _blocks(self, allow_cp1252: bool) -> Generator[bytes, None, None]:
        options = self.options
        with contextlib.closing(
            text_decoding.blocks(self.input_file, options.encoding, allow_cp1252, self._has_header)
        ) as blocks:
            for block in blocks:
                yield escaped(block, options.delimiter) if options.backslash_escapes else block

    def _split_top(self, block: bytes) -> tuple[list[bytes], bytes]:
        """Split a block into the lines that hold the header and the sample rows, and the rest."""
        max_lines = self._searched_rows.stop + _MAX_HEADER_LINES + SAMPLE_ROWS
        *lines, rest = text_decoding.normalise_newlines(block).split(b"\n", max_lines)
        return lines, rest

    def _top_lines(self) -> list[bytes]:
        with contextlib.closing(self._blocks(allow_cp1252=True)) as blocks:
            return self._split_top(next(blocks, b""))[0]

    def _candidates(self, top: Sequence[bytes]) -> list[Header]:
        """Split each of the first lines by each delimiter. A quoted name may span lines."""
        lines = [line.decode(errors="replace") for line in top]
        starts = self._searched_rows[: max(0, len(lines) + 1 - self._searched_rows.start)]
        rows = [self._first_row(lines[start - 1 : start + _MAX_HEADER_LINES]) for start in starts]
        is_spaced = self._has_header and any(map(_SPACED_NAMES.fullmatch, rows[:1]))
        allowed = DELIMITERS if is_spaced else DELIMITERS.rstrip(" ")
        present = [each for each in allowed if each == "\0" or any(each in row for row in rows)]
        candidates = [
            Header(start, names, delimiter, row.count("\n") + 1)
            for delimiter in self.options.delimiter or present
            for start, row, names in zip(starts, rows, self._split(rows, delimiter), strict=True)
            # A row that contains a zero byte is not text.
            if delimiter != "\0" or len(names) < 2
        ]
        if self.options.names:
            return [self._declared_header(candidates)]
        if self.options.row_names:
            # Add a blank name for the column of row names, unless the row already starts with one.
            return [
                attrs.evolve(header, names=("", *header.names)) if any(header.names[:1]) else header
                for header in candidates
            ]
        return candidates

    def _declared_header(self, candidates: Sequence[Header]) -> Header:
        """Use `File.names`. The first row may be a person's, so exactly one delimiter must fit."""
        names, row = self.options.names, self.options.header_row or 0
        nonblank = [h for h in candidates if "".join(h.names).strip(DELIMITERS + '"')]
        first = min((header.row for header in nonblank), default=0)
        fitting = [h.delimiter for h in nonblank if h.row == first and len(h.names) >= len(names)]
        if self.options.delimiter or len(names) == 1 or not nonblank:
            return Header(row, names, self.options.delimiter or "\0")
        if len(fitting) != 1 or self.options.short_rows:
            raise DataError(
                f"the delimiter cannot be told from row {first} and the {len(names)} names; "
                "check that every column is named, and give it with " + file_options(delimiter=...)
            )
        return Header(row, names, fitting[0])

    def _first_row(self, lines: Sequence[str]) -> str:
        """Join lines until every quote is closed, or else take the first line alone."""
        if not self.options.quotes:
            return lines[0]
        quotes = itertools.accumulate(line.count('"') for line in lines)
        last = next((i for i, count in enumerate(quotes) if count % 2 == 0), 0)
        return "\n".join(lines[: last + 1])

    def _split(self, rows: Sequence[str] | pl.Series, delimiter: str) -> list[tuple[str, ...]]:
        """Split rows into trimmed fields. A row with a misplaced quote has none."""
        tokenizer = self._tokenizer(delimiter)
        split = tokenizer.split(pl.Series(rows, dtype=pl.String))
        flat = tokenizer.unquote(split.drop_nulls().explode())
        flat = unescaped(flat, delimiter) if self.options.backslash_escapes else flat
        fields = iter(flat.str.strip_chars(WHITESPACE + "\ufeff").to_list())
        return [tuple(itertools.islice(fields, width or 0)) for width in split.list.len()]

    def _rows_below(self, header: Header, top: Sequence[bytes]) -> Sequence[Row]:
        lines = top[header.row - 1 + header.lines :] if header.row else top
        block = "".join(line.decode(errors="replace") + "\n" for line in lines)
        rows, _ = self._tokenizer(header.delimiter).rows(block)
        return self._split(rows.head(SAMPLE_ROWS), header.delimiter)


def _keys_fit_cp1252(parsers: Iterable[ColumnParser]) -> bool:
    """Allow cp1252 as a fallback only if it encodes every key, or a key could silently miss."""
    keys = "".join(str(key) for p in parsers if isinstance(p, KeyPosition) for key in p.keys)
    return len(keys.encode("cp1252", "ignore")) == len(keys)


@attrs.define
class _BodyParser:
    """Splits the rows below the header into fields, checks their lengths, and parses them."""

    reader: CsvReader
    header: Header
    tokenizer: Tokenizer
    parsers: Sequence[ColumnParser]
    positions: dict[str, int]
    _header_rows: list[str] = attrs.field(init=False, factory=list)

    def tasks(self, blocks: Iterable[bytes]) -> Iterator[Callable[[], ParsedRows]]:
        """Yield one task for each block of whole lines. Any thread may run a task.

        The first block starts with the header, if the file has one.
        """
        file = self.reader.options
        row_number, rest = max(self.header.row, 1), b""
        last_header_row = self.reader.last_header_row(self.header)
        for block, footer in _with_footers(blocks, file.footer_rows or 0):
            block = rest + block
            regular = None  # "Regular" means well-formed enough for Polars to split safely.
            if row_number > last_header_row and not footer:
                regular = as_regular_block(block, self.tokenizer, len(self.header.names))
            if regular is not None:
                yield functools.partial(self._parse_regular_block, regular, row_number)
                row_number, rest = row_number + len(regular.ends), b""
                continue
            rows, rest = self._rows(block, row_number)
            row_numbers = pl.int_range(row_number, row_number + len(rows), eager=True)
            self._header_rows += rows.filter(row_numbers <= last_header_row).to_list()
            kept = (row_numbers > last_header_row) & ~self.tokenizer.is_blank(rows)
            kept &= kept.cum_sum(reverse=True) > footer
            yield functools.partial(self._parse_rows, rows.filter(kept), row_numbers.filter(kept))
            row_number += len(rows)
            if len(rest) > text_decoding.LONGEST_ROW:
                break
        if rest:
            raise DataError(row(row_number) + " " + file_messages.stray_quote(rest.decode(), file))

    def _rows(self, block: bytes, row_number: int) -> tuple[pl.Series, bytes]:
        block = text_decoding.normalise_newlines(block)
        if (offset := block.find(text_decoding.INVALID_BYTE)) >= 0:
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
        return kept & ~self.reader.summary_rows(
            rows.set(~kept, None), row_numbers, f'"? *({self.tokenizer.delimiter_pattern}|$)'
        )

    def _parse_regular_block(self, regular: RegularBlock, first_row: int) -> ParsedRows:
        row_numbers = pl.int_range(first_row, first_row + len(regular.ends), eager=True)
        fields = regular.fields(self.positions.values())
        to_check, rows = regular.rows_to_check(self._header_rows)
        if to_check.size:
            kept = np.ones(len(row_numbers), dtype=np.bool_)
            kept[to_check] = self._is_data(rows, row_numbers.gather(to_check)).to_numpy()
            mask = pl.Series(kept)
            row_numbers = row_numbers.filter(mask)
            fields = {position: column.filter(mask) for position, column in fields.items()}
        return self._parse_fields(fields, row_numbers)

    def _parse_rows(self, rows: pl.Series, row_numbers: pl.Series) -> ParsedRows:
        kept = self._is_data(rows, row_numbers)
        rows, row_numbers = rows.filter(kept), row_numbers.filter(kept)
        lists = self.tokenizer.split(rows)
        self._check_lengths(lists, rows, row_numbers)
        fields = {
            position: self.tokenizer.unquote(lists.list.get(position, null_on_oob=True))
            for position in self.positions.values()
        }
        return self._parse_fields(fields, row_numbers)

    def _parse_fields(self, fields: dict[int, pl.Series], row_numbers: pl.Series) -> ParsedRows:
        delimiter = self.header.delimiter
        if self.reader.options.backslash_escapes:
            fields = {position: unescaped(each, delimiter) for position, each in fields.items()}
        texts = {name: Text(fields[position]) for name, position in self.positions.items()}
        return row_numbers, [
            self.reader.parse_text(texts[parser.column], row_numbers, parser, delimiter)
            for parser in self.parsers
        ]

    def _check_lengths(self, lists: pl.Series, rows: pl.Series, row_numbers: pl.Series) -> None:
        """Require a field for every named column, and nothing beyond the header's last column."""
        file, width, lengths = self.reader.options, len(self.header.names), lists.list.len()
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
            problem = file_messages.stray_quote(rows[first], file)
        elif short[first]:
            problem = file_messages.too_few_fields(rows[first], lengths[first:], file)
        elif long[first]:
            all_one_more = (lengths == width + 1).all()
            delimiter = self.tokenizer.delimiter
            problem = file_messages.too_many_fields(rows[first], all_one_more, delimiter, file)
        else:
            problem = file_messages.ROW_NAME_OR_TRAILING_DELIMITER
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


def _in_threads(tasks: Iterator[Callable[[], ParsedRows]]) -> Iterator[ParsedRows]:
    """Run tasks in threads, never more than a few ahead, and yield their results in order."""
    threads = min(pl.thread_pool_size(), _MAX_THREADS)
    pending: collections.deque[Future[ParsedRows]] = collections.deque()
    failure: DataError | None = None
    with ThreadPoolExecutor(threads) as pool:
        while not failure:
            try:
                pending.append(pool.submit(next(tasks)))
            except StopIteration:
                break
            except DataError as error:
                failure = error  # Raised last, so that errors keep the order of the rows.
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    if failure:
        raise failure
