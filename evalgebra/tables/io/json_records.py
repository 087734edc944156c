"""The reader for JSON Lines and JSON arrays of records. Each value keeps its own type."""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import re
from collections.abc import Collection, Generator, Iterator, Sequence

import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.base_reader import ParsedRows, Reader
from evalgebra.tables.parsing.column_names import locate, normalise_name
from evalgebra.tables.parsing.column_parsers import ColumnParser

_CHUNK_ROWS = 50_000
_BEFORE_OBJECT = re.compile(r"[\s,]*(?=\{)")
_NOT_RECORDS = "is no JSON object of names and values"
_HOW_TO_SAVE = (
    "save the table as JSON Lines or as an array, with one object for each row, as pandas' "
    "to_json(orient='records') does"
)


class JsonReader(Reader):
    def names(self) -> tuple[str, ...]:
        """List only the keys that most records share, since a rare key could identify a person."""
        with contextlib.closing(self._records(())) as records:
            keys = [list(record) for record in itertools.islice(records, 100)]
        half = max(1, len(keys) // 2)
        common = (k for k in itertools.chain(*keys[:2]) if sum(k in each for each in keys) > half)
        return tuple(dict.fromkeys(common))

    def has_column(self, column: str, others: Collection[str]) -> bool:
        """Let a folder name always supply the column, so that no record affects the others."""
        return False

    def parsed_chunks(self, parsers: Sequence[ColumnParser]) -> Iterator[ParsedRows]:
        wanted = list(dict.fromkeys(parser.column for parser in parsers))
        self.columns_not_seen.update(wanted)
        count = 0

        @functools.lru_cache(maxsize=1024)
        def keys_among(keys: tuple[str, ...]) -> dict[str, str]:
            """Map the wanted names to a record's keys. A name with no key is read as blank."""
            present = set(map(normalise_name, keys))
            key_of = {n: keys[locate(n, keys)] for n in wanted if normalise_name(n) in present}
            self.columns_not_seen.difference_update(key_of)
            return key_of

        with contextlib.closing(self._records(wanted)) as records:
            used = ({n: r[k] for n, k in keys_among(tuple(r)).items()} for r in records)
            while rows := list(itertools.islice(used, _CHUNK_ROWS)):
                row_numbers = pl.int_range(count + 1, count + len(rows) + 1, eager=True)
                count += len(rows)
                columns = []
                for parser in parsers:
                    values = [row.get(parser.column) for row in rows]
                    columns.append(self.parse_values(values, row_numbers, parser))
                yield row_numbers, columns

    def _records(self, wanted: Collection[str]) -> Generator[dict[str, object], None, None]:
        """Yield the records, but refuse a single object that holds a whole table."""
        with contextlib.closing(self._objects()) as records:
            first = list(itertools.islice(records, 2))
            if len(first) == 1 and _is_table(first[0], wanted):
                raise DataError(
                    f"the file is one JSON object that holds a whole table; {_HOW_TO_SAVE}"
                )
            yield from itertools.chain(first, records)

    def _objects(self) -> Generator[dict[str, object], None, None]:
        decoder, rest, count = json.JSONDecoder(), "", 0
        closing_bracket: str | None = None
        chunks = text_decoding.text_chunks(self.input_file, self.options.encoding)
        with contextlib.closing(chunks):
            for chunk in chunks:
                rest, offset = rest + chunk, 0
                if closing_bracket is None and (rest := rest.lstrip()):
                    closing_bracket = "]" if rest[0] == "[" else ""
                    rest = rest.removeprefix("[")
                while decoded := redact_errors(
                    functools.partial(_next_record, decoder, rest, offset),
                    f"record {count + 1} {_NOT_RECORDS}",
                ):
                    record, offset = decoded
                    count += 1
                    yield record
                if len(rest := rest[offset:]) > text_decoding.LONGEST_ROW:
                    break
        if rest.strip() != closing_bracket:
            raise DataError(
                f"record {count + 1} {_NOT_RECORDS}, is cut short, or has more than "
                f"{text_decoding.LONGEST_ROW:,} characters; {_HOW_TO_SAVE}"
            )


def _is_table(record: dict[str, object], wanted: Collection[str]) -> bool:
    """Return whether a lone object is a whole table, by columns or by rows, and not one row."""
    scalars = {
        normalise_name(name) for name, value in record.items() if not isinstance(value, list | dict)
    }
    names = set(map(normalise_name, wanted))
    if names & scalars:
        return False
    return bool(record) and (
        not scalars or bool(names & set(map(normalise_name, record))) or _has_rows(record)
    )


def _has_rows(value: object, depth: int = 3) -> bool:
    if isinstance(value, dict) and depth:
        return any(_has_rows(each, depth - 1) for each in value.values())
    return isinstance(value, list) and any(isinstance(each, list | dict) for each in value)


def _next_record(
    decoder: json.JSONDecoder, text: str, offset: int
) -> tuple[dict[str, object], int] | None:
    """Decode the next object and say where it ends, or return None if it is incomplete."""
    if separator := _BEFORE_OBJECT.match(text, offset):
        with contextlib.suppress(json.JSONDecodeError):
            return decoder.raw_decode(text, separator.end())
    return None
