"""The reader for CSV, TSV and other delimited text."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.file_messages import extra_header_hint
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.diagnostics.sniffing import SAMPLE_ROWS, Row
from evalgebra.tables.engines.polars_parsing import Text
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.base_reader import Batch
from evalgebra.tables.io.batch_streams import in_threads
from evalgebra.tables.io.csv.rows import RowFields, RowSplitter
from evalgebra.tables.io.csv.tokenizer import Tokenizer, escaped, unescaped
from evalgebra.tables.io.header import DELIMITERS, Header
from evalgebra.tables.io.header_search import find_header
from evalgebra.tables.io.sheet_reader import SheetReader
from evalgebra.tables.parsing.column_parsers import ColumnParser, KeyPosition
from evalgebra.tables.parsing.values import SPACE

_SPACED_NAMES = re.compile('"[^"]*"( "[^"]*")+')
"""Quoted names separated by spaces, as R's write.table writes them."""

_MAX_HEADER_LINES = 50


class CsvReader(SheetReader):
    def candidates(self) -> Sequence[Header]:
        return self._candidates(self._top_lines())

    def rows_below(self, header: Header) -> Sequence[Row]:
        return self._rows_below(header, self._top_lines())

    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]:
        wanted = dict.fromkeys(parser.column for parser in parsers)
        with contextlib.closing(self._blocks(_keys_fit_cp1252(parsers))) as blocks:
            lines, rest = self._split_top(next(blocks, b""))
            header = find_header(self._candidates(lines), wanted)
            if any(text_decoding.CONTROL.search(name) for name in header.names):
                raise DataError("this is no text, and in no format that is read")
            positions = {name: header.position(name) for name in wanted}
            text_formats = [self.text_format(parser, header.delimiter) for parser in parsers]

            def parsed(split: Callable[[], RowFields]) -> Batch:
                row_numbers, fields = split()
                if self.file.backslash_escapes:
                    fields = {i: unescaped(each, header.delimiter) for i, each in fields.items()}
                texts = {position: Text(column) for position, column in fields.items()}
                return row_numbers, [
                    self.read(texts[positions[parser.column]], row_numbers, parser, text_format)
                    for parser, text_format in zip(parsers, text_formats, strict=True)
                ]

            tokenizer = self._tokenizer(header.delimiter)
            splitter = RowSplitter(self, header, tokenizer, set(positions.values()))
            top = b"".join(line + b"\n" for line in lines[max(header.row - 1, 0) :])
            tasks = splitter.tasks(filter(None, itertools.chain([top, rest], blocks)))
            sample = self._rows_below(header, lines)
            all_fields = {field for row in sample for field in row}
            for name, position in positions.items():
                fields = (row[position] for row in sample if position < len(row))
                self.check_decimal_mark(name, fields, all_fields, text_formats[0].default_mark)
            with extra_header_hint(self.file, header.row, sample, self.warn):
                yield from in_threads(parsed, tasks)

    @property
    def _has_header(self) -> bool:
        """Whether there is a header. If not, row 1 is data, and must not affect other rows."""
        return not self.file.names or self.file.header_row is not None

    def _tokenizer(self, delimiter: str) -> Tokenizer:
        return Tokenizer(delimiter, self.file.quotes)

    def _blocks(self, allow_cp1252: bool) -> Generator[bytes, None, None]:
        if not self._has_header:
            text_decoding.check_encoding_mark(self.stored, self.file.encoding)
        blocks = text_decoding.blocks(self.stored, self.file.encoding, allow_cp1252)
        with contextlib.closing(blocks):
            for block in blocks:
                yield escaped(block, self.file.delimiter) if self.file.backslash_escapes else block

    def _split_top(self, block: bytes) -> tuple[list[bytes], bytes]:
        """Split a block into the lines that hold the header and the sample rows, and the rest."""
        max_lines = self.header_rows.stop + _MAX_HEADER_LINES + SAMPLE_ROWS
        *lines, rest = text_decoding.newlines(block).split(b"\n", max_lines)
        return lines, rest

    def _top_lines(self) -> list[bytes]:
        with contextlib.closing(self._blocks(allow_cp1252=True)) as blocks:
            return self._split_top(next(blocks, b""))[0]

    def _candidates(self, top: Sequence[bytes]) -> list[Header]:
        """Split each of the first lines by each delimiter. A quoted name may span lines."""
        lines = [line.decode(errors="replace") for line in top]
        starts = self.header_rows[: max(0, len(lines) + 1 - self.header_rows.start)]
        rows = [self._first_row(lines[start - 1 : start + _MAX_HEADER_LINES]) for start in starts]
        is_spaced = self._has_header and any(map(_SPACED_NAMES.fullmatch, rows[:1]))
        allowed = DELIMITERS if is_spaced else DELIMITERS.rstrip(" ")
        present = [each for each in allowed if each == "\0" or any(each in row for row in rows)]
        candidates = [
            Header(start, names, delimiter, row.count("\n") + 1)
            for delimiter in self.file.delimiter or present
            for start, row, names in zip(starts, rows, self._split(rows, delimiter), strict=True)
            # A row that contains a zero byte is not text.
            if delimiter != "\0" or len(names) < 2
        ]
        if self.file.names:
            return [self._declared_header(candidates)]
        if self.file.row_names:
            return [
                attrs.evolve(header, names=("", *header.names)) if any(header.names[:1]) else header
                for header in candidates
            ]
        return candidates

    def _declared_header(self, candidates: Sequence[Header]) -> Header:
        """Use `File.names`. The first row may be a person's, so exactly one delimiter must fit."""
        names, row = self.file.names, self.file.header_row or 0
        nonblank = [h for h in candidates if "".join(h.names).strip(DELIMITERS + '"')]
        first = min((header.row for header in nonblank), default=0)
        fitting = [h.delimiter for h in nonblank if h.row == first and len(h.names) >= len(names)]
        if self.file.delimiter or len(names) == 1 or not nonblank:
            return Header(row, names, self.file.delimiter or "\0")
        if len(fitting) != 1 or self.file.short_rows:
            raise DataError(
                f"the delimiter cannot be told from row {first} and the {len(names)} names; "
                "check that every column is named, and give it with " + file_options(delimiter=...)
            )
        return Header(row, names, fitting[0])

    def _first_row(self, lines: Sequence[str]) -> str:
        """Join lines until every quote is closed, or else take the first line alone."""
        if not self.file.quotes:
            return lines[0]
        quotes = itertools.accumulate(line.count('"') for line in lines)
        last = next((i for i, count in enumerate(quotes) if count % 2 == 0), 0)
        return "\n".join(lines[: last + 1])

    def _split(self, rows: Sequence[str] | pl.Series, delimiter: str) -> list[tuple[str, ...]]:
        """Split rows into trimmed fields. A row with a misplaced quote has none."""
        tokenizer = self._tokenizer(delimiter)
        split = tokenizer.split(pl.Series(rows, dtype=pl.String))
        flat = tokenizer.unquote(split.drop_nulls().explode())
        flat = unescaped(flat, delimiter) if self.file.backslash_escapes else flat
        fields = iter(flat.str.strip_chars(SPACE + "\ufeff").to_list())
        return [tuple(itertools.islice(fields, width or 0)) for width in split.list.len()]

    def _rows_below(self, header: Header, top: Sequence[bytes]) -> Sequence[Row]:
        lines = top[header.row - 1 + header.lines :] if header.row else top
        block = "".join(line.decode(errors="replace") + "\n" for line in lines)
        rows, _ = self._tokenizer(header.delimiter).rows(block) if block else (pl.Series([]), "")
        return self._split(rows.head(SAMPLE_ROWS), header.delimiter)


def _keys_fit_cp1252(parsers: Iterable[ColumnParser]) -> bool:
    """Check that cp1252 can encode every key. Any other key would silently match nothing."""
    keys = "".join(
        str(key) for each in parsers if isinstance(each, KeyPosition) for key in each.keys
    )
    return len(keys.encode("cp1252", "ignore")) == len(keys)
