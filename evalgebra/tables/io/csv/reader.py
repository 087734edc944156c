"""CSV, TSV and the like."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Generator, Iterable, Iterator, Sequence

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.diagnostics.sniffing import SAMPLE_ROWS, Row
from evalgebra.tables.engines.polars_parsing import Text
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.base_reader import Batch
from evalgebra.tables.io.batch_streams import in_threads
from evalgebra.tables.io.csv.rows import RowSplitter, Split
from evalgebra.tables.io.csv.tokenizer import Tokenizer, escaped, unescaped
from evalgebra.tables.io.header_search import DELIMITERS, Header, find_header
from evalgebra.tables.io.sheet_reader import SheetReader
from evalgebra.tables.parsing.column_parsers import ColumnParser, Match
from evalgebra.tables.parsing.values import SPACE

_SPACED_NAMES = re.compile('"[^"]*"( "[^"]*")+')
"""A header as R writes it."""

_MOST_HEADER_LINES = 50


class CsvReader(SheetReader):
    def candidates(self) -> Sequence[Header]:
        return self._candidates(self._top_lines())

    def rows_below(self, header: Header) -> Sequence[Row]:
        return self._rows_below(header, self._top_lines())

    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]:
        wanted = dict.fromkeys(parser.column for parser in parsers)
        with contextlib.closing(self._blocks(_is_western(parsers))) as blocks:
            lines, rest = self._top(next(blocks, b""))
            header = find_header(self._candidates(lines), wanted)
            if any(text_decoding.CONTROL.search(name) for name in header.names):
                raise DataError("this is no text, and in no format that is read")
            positions = {name: header.position(name) for name in wanted}
            notations = [self.notation(parser, header.delimiter) for parser in parsers]

            def batch(split: Split) -> Batch:
                numbers, cells = split()
                if self.file.backslash_escapes:
                    cells = {p: unescaped(column, header.delimiter) for p, column in cells.items()}
                texts = {position: Text(column) for position, column in cells.items()}
                return numbers, [
                    self.read(texts[positions[parser.column]], numbers, parser, notation)
                    for parser, notation in zip(parsers, notations, strict=True)
                ]

            body = RowSplitter(
                self, header, self._tokenizer(header.delimiter), set(positions.values())
            )
            top = b"".join(line + b"\n" for line in lines[max(header.row - 1, 0) :])
            splits = body.splits(filter(None, itertools.chain([top, rest], blocks)))
            below = self._rows_below(header, lines)
            others = {cell for row in below for cell in row}
            for name, position in positions.items():
                cells = (row[position] for row in below if position < len(row))
                self.doubt_marks(name, cells, others, notations[0].usual)
            with self.doubting(header, below):
                yield from in_threads(batch, splits)

    @property
    def _has_header(self) -> bool:
        """If not, the first row is a person's, and must not decide how the others are read."""
        return not self.file.names or self.file.header_row is not None

    def _tokenizer(self, delimiter: str) -> Tokenizer:
        return Tokenizer(delimiter, self.file.quotes)

    def _blocks(self, western: bool) -> Generator[bytes, None, None]:
        if not self._has_header:
            text_decoding.check_encoding_mark(self.stored, self.file.encoding)
        with contextlib.closing(
            text_decoding.blocks(self.stored, self.file.encoding, western)
        ) as blocks:
            for block in blocks:
                yield escaped(block, self.file.delimiter) if self.file.backslash_escapes else block

    def _top(self, block: bytes) -> tuple[list[bytes], bytes]:
        """The lines in which the header and the first rows lie, and the rest of the block."""
        most = self.header_rows.stop + _MOST_HEADER_LINES + SAMPLE_ROWS
        *lines, rest = text_decoding.newlines(block).split(b"\n", most)
        return lines, rest

    def _top_lines(self) -> list[bytes]:
        with contextlib.closing(self._blocks(western=True)) as blocks:
            return self._top(next(blocks, b""))[0]

    def _candidates(self, top: Sequence[bytes]) -> list[Header]:
        """Each of the first lines, split by each delimiter. A quoted name may span lines."""
        lines = [line.decode(errors="replace") for line in top]
        starts = self.header_rows[: max(0, len(lines) + 1 - self.header_rows.start)]
        rows = [self._row_at(lines[start - 1 : start + _MOST_HEADER_LINES]) for start in starts]
        is_spaced = self._has_header and any(map(_SPACED_NAMES.fullmatch, rows[:1]))
        marks = DELIMITERS if is_spaced else DELIMITERS.rstrip(" ")
        met = [mark for mark in marks if mark == "\0" or any(mark in row for row in rows)]
        candidates = [
            Header(start, names, delimiter, row.count("\n") + 1)
            for delimiter in self.file.delimiter or met
            for start, row, names in zip(starts, rows, self._split(rows, delimiter), strict=True)
            # What a zero byte splits is no text.
            if delimiter != "\0" or len(names) < 2
        ]
        if self.file.names:
            return [self._declared(candidates)]
        if self.file.row_names:
            return [
                attrs.evolve(header, names=("", *header.names)) if any(header.names[:1]) else header
                for header in candidates
            ]
        return candidates

    def _declared(self, candidates: Sequence[Header]) -> Header:
        """The first row may be somebody's, so it must leave no choice of delimiter."""
        names, row = self.file.names, self.file.header_row or 0
        filled = [h for h in candidates if "".join(h.names).strip(DELIMITERS + '"')]
        first = min((header.row for header in filled), default=0)
        fitting = [h.delimiter for h in filled if h.row == first and len(h.names) >= len(names)]
        if self.file.delimiter or len(names) == 1 or not filled:
            return Header(row, names, self.file.delimiter or "\0")
        if len(fitting) != 1 or self.file.short_rows:
            raise DataError(
                f"the delimiter cannot be told from row {first} and the {len(names)} names; "
                "check that every column is named, and give it with " + file_options(delimiter=...)
            )
        return Header(row, names, fitting[0])

    def _row_at(self, lines: Sequence[str]) -> str:
        quotes = itertools.accumulate(line.count('"') * self.file.quotes for line in lines)
        last = next((i for i, count in enumerate(quotes) if count % 2 == 0), 0)
        return "\n".join(lines[: last + 1])

    def _split(self, rows: Sequence[str] | pl.Series, delimiter: str) -> list[tuple[str, ...]]:
        """A row whose quotes are out of place has no cells."""
        tokenizer = self._tokenizer(delimiter)
        split = tokenizer.split(pl.Series(rows, dtype=pl.String))
        flat = tokenizer.unquote(split.drop_nulls().explode())
        flat = unescaped(flat, delimiter) if self.file.backslash_escapes else flat
        cells = iter(flat.str.strip_chars(SPACE + "\ufeff").to_list())
        return [tuple(itertools.islice(cells, width or 0)) for width in split.list.len()]

    def _rows_below(self, header: Header, top: Sequence[bytes]) -> Sequence[Row]:
        lines = top[header.row - 1 + header.lines :] if header.row else top
        block = "".join(line.decode(errors="replace") + "\n" for line in lines)
        rows, _ = self._tokenizer(header.delimiter).rows(block) if block else (pl.Series([]), "")
        return self._split(rows.head(SAMPLE_ROWS), header.delimiter)


def _is_western(parsers: Iterable[ColumnParser]) -> bool:
    """Whether cp1252 can spell every key. If not, reading by it would silently match nothing."""
    keys = "".join(str(key) for r in parsers if isinstance(r, Match) for key in r.keys)
    return len(keys.encode("cp1252", "ignore")) == len(keys)
