"""JSON Lines, and JSON arrays of records. Each value keeps its own type."""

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
from evalgebra.tables.io.base_reader import Batch, Reader
from evalgebra.tables.parsing.column_names import fold, locate
from evalgebra.tables.parsing.column_parsers import ColumnParser

_BATCH = 50_000
_BETWEEN = re.compile(r"[\s,]*")
_NOT_RECORDS = "is no JSON object of names and values"
_SHAPE = (
    "save the table as JSON Lines or as an array, with one object for each row, as pandas' "
    "to_json(orient='records') does"
)


class JsonReader(Reader):
    def names(self) -> tuple[str, ...]:
        """Those that most records share, since the keys of a few objects may be people."""
        with contextlib.closing(self._rows(())) as records:
            keys = [list(record) for record in itertools.islice(records, 100)]
        few = max(1, len(keys) // 2)
        common = (k for k in itertools.chain(*keys[:2]) if sum(k in each for each in keys) > few)
        return tuple(dict.fromkeys(common))

    def has(self, column: str, others: Collection[str]) -> bool:
        """Only other records could tell, so a column in the file's path always comes from there."""
        return False

    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]:
        wanted = list(dict.fromkeys(parser.column for parser in parsers))
        notations = [self.notation(parser) for parser in parsers]
        self.unseen.update(wanted)
        count = 0

        @functools.lru_cache(maxsize=1024)
        def keys_among(keys: tuple[str, ...]) -> dict[str, str]:
            """A record that lacks a name is blank there."""
            folded = set(map(fold, keys))
            found = {name: keys[locate(name, keys)] for name in wanted if fold(name) in folded}
            self.unseen.difference_update(found)
            return found

        with contextlib.closing(self._rows(wanted)) as records:
            used = ({n: r[k] for n, k in keys_among(tuple(r)).items()} for r in records)
            while rows := list(itertools.islice(used, _BATCH)):
                numbers = pl.int_range(count + 1, count + len(rows) + 1, eager=True)
                count += len(rows)
                yield (
                    numbers,
                    [
                        self.read(
                            [row.get(parser.column) for row in rows], numbers, parser, notation
                        )
                        for parser, notation in zip(parsers, notations, strict=True)
                    ],
                )

    def _rows(self, wanted: Collection[str]) -> Generator[dict[str, object], None, None]:
        """The records, unless the file is a single object that holds a whole table."""
        with contextlib.closing(self._records()) as records:
            first = list(itertools.islice(records, 2))
            if len(first) == 1 and _is_table(first[0], wanted):
                raise DataError(f"the file is one JSON object that holds a whole table; {_SHAPE}")
            yield from itertools.chain(first, records)

    def _records(self) -> Generator[dict[str, object], None, None]:
        decoder, rest, count = json.JSONDecoder(), "", 0
        bracket: str | None = None
        with contextlib.closing(text_decoding.pieces(self.stored, self.file.encoding)) as pieces:
            for piece in pieces:
                rest, place = rest + piece, 0
                if bracket is None and (rest := rest.lstrip()):
                    bracket, rest = "]" if rest[0] == "[" else "", rest.removeprefix("[")
                while found := redact_errors(
                    functools.partial(_next_record, decoder, rest, place),
                    f"record {count + 1} {_NOT_RECORDS}",
                ):
                    record, place = found
                    count += 1
                    yield record
                if len(rest := rest[place:]) > text_decoding.LONGEST_ROW:
                    break
        if rest.strip() != bracket:
            raise DataError(
                f"record {count + 1} {_NOT_RECORDS}, is cut short, or has more than "
                f"{text_decoding.LONGEST_ROW:,} characters; {_SHAPE}"
            )


def _is_table(record: dict[str, object], wanted: Collection[str]) -> bool:
    """Whether a lone object is a table, by columns or by rows, and not one row of a table."""
    plain = {fold(name) for name, value in record.items() if not isinstance(value, list | dict)}
    names = set(map(fold, wanted))
    if names & plain:
        return False
    return bool(record) and (not plain or bool(names & set(map(fold, record))) or _has_rows(record))


def _has_rows(value: object, depth: int = 3) -> bool:
    if isinstance(value, dict) and depth:
        return any(_has_rows(each, depth - 1) for each in value.values())
    return isinstance(value, list) and any(isinstance(each, list | dict) for each in value)


def _next_record(
    decoder: json.JSONDecoder, rest: str, place: int
) -> tuple[dict[str, object], int] | None:
    """None where no whole object follows."""
    gap = _BETWEEN.match(rest, place)
    if gap and rest.startswith("{", gap.end()):
        with contextlib.suppress(json.JSONDecodeError):
            return decoder.raw_decode(rest, gap.end())
    return None
