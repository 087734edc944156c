"""Guess from a file's contents which options of `File` it needs.

One person's row can change a suggestion, so none is ever applied automatically.
"""

from __future__ import annotations

import codecs
import collections
import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import charset_normalizer
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import sniffing
from evalgebra.tables.diagnostics.messages import (
    SuggestedOptions,
    message_of,
    parts_of,
    placeholder,
)
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.base_reader import HeaderRowReader
from evalgebra.tables.io.csv.reader import CsvReader
from evalgebra.tables.io.excel.reader import WorkbookReader
from evalgebra.tables.io.file_engine import FileEngine
from evalgebra.tables.parsing.column_parsers import Identifier
from evalgebra.tables.parsing.text_formats import default_decimal_mark
from evalgebra.tables.sources import File, declared_options

_MAX_CHUNKS, _MAX_COLUMNS = 8, 300
"""How much of a large file is looked at."""

_DAY_FIRST = r"(1[3-9]|2\d|3[01])[-/.]\d\d?[-/.](\d\d){1,2}\b.*"
_MONTH_FIRST = r"\d\d?[-/.](1[3-9]|2\d|3[01])[-/.](\d\d){1,2}\b.*"
_FORMAT_OPTIONS: dict[str, tuple[str, dict[object, str]]] = {
    # option: (trigger, {choice: pattern}). Suggested if the trigger and just one choice match.
    "date_order": (
        r"(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.](\d\d){1,2}\b.*",
        {"dmy": _DAY_FIRST, "mdy": _MONTH_FIRST},
    ),
    "earliest_year": (r"\d\d?[-/](\d\d?|[A-Za-z]{3})[-/]\d\d( .*)?", {1950: ".*"}),
    "day_of_month": (r"(19|20)\d\d-(0[1-9]|1[0-2])", {1: ".*"}),
    "percent": (r"[+-]?[\d.,]+ ?%", {"points": ".*"}),
}
_DATE_NAMES = re.compile(r"date|datum|fecha|\bdob\b|\bday\b|seen|_dt$", re.IGNORECASE)
_SERIAL_DATES = r"^[234]\d{4}(\.\d+)?$"
"""Excel's serial dates from 1954 to 2036."""


def guess_options(file: File) -> tuple[str, ...]:
    """Suggest options that are not yet set, as lines of TOML, from the first file of a glob.

    The file is read repeatedly, each time with the option that its last error or warning named.
    """
    options: dict[str, Any] = {}
    reader: HeaderRowReader | None = None
    columns: dict[str, pl.Series] = {}
    default_mark = "."
    while True:
        tried, messages = attrs.evolve(file, **options), []
        declared = declared_options(tried)
        try:
            table = next(FileEngine(tried).open_files())
            if not isinstance(table, HeaderRowReader):
                break
            reader = attrs.evolve(table, diagnostics=[])
            if layout := {k: v for k, v in _layout_options(reader) if k not in declared}:
                options |= layout
                continue
            columns = _distinct_values(reader)
            default_mark = default_decimal_mark(reader.guess_header().delimiter)
        except DataError as error:
            messages.append(message_of(error))
        if reader:
            messages += [diagnostic.message for diagnostic in reader.diagnostics]
        remedies = filter(None, map(_first_file_option, messages))
        untried = [(k, v) for k, v in remedies if k not in options and k not in declared]
        if not untried:
            break
        options.update(untried[:1])
    options |= {k: v for k, v in _format_options(columns, default_mark) if k not in declared}
    return tuple(f"{name} = {json.dumps(v, ensure_ascii=False)}" for name, v in options.items())


def _first_file_option(message: str) -> tuple[str, object] | None:
    """Return the first `File` option for which a message suggests a value. It is the likeliest."""
    for part in parts_of(message):
        if isinstance(part, SuggestedOptions) and part.column is None:
            for name, value in part.options.items():
                if not placeholder(value):
                    return name, value
    return None


def _layout_options(reader: HeaderRowReader) -> Iterator[tuple[str, object]]:
    if isinstance(reader, WorkbookReader) and len(names := list(reader.sheets)) > 1:
        yield "sheet", names[0]
    elif encoding := _encoding(reader):
        yield "encoding", encoding
    else:
        header = reader.guess_header()
        if sniffing.looks_like_data(header.names, reader.rows_below(header)):
            yield "names", [f"column{number + 1}" for number in range(len(header.names))]


def _encoding(reader: HeaderRowReader) -> str | None:
    if not isinstance(reader, CsvReader) or reader.options.encoding:
        return None
    with contextlib.closing(reader.input_file.chunks(text_decoding.BLOCK_BYTES)) as chunks:
        sample = b"".join(itertools.islice(chunks, _MAX_CHUNKS))
    if text_decoding.known_encoding(sample, None):
        return None
    with contextlib.suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(sample)
        return None
    accented = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(accented).best()
    if best is None or "cp1252" in best.could_be_from_charset:
        return "cp1252"
    # `File` refuses the encodings in which one row can garble the next.
    with contextlib.suppress(ValueError):
        return attrs.evolve(reader.options, encoding=best.encoding).encoding
    return None


def _distinct_values(reader: HeaderRowReader) -> dict[str, pl.Series]:
    names = collections.Counter(reader.guess_header().names)
    parsers = [Identifier(name) for name in names if name and names[name] == 1][:_MAX_COLUMNS]
    distinct: Sequence[list[pl.Series]] = [[pl.Series(dtype=pl.String)] for _ in parsers]
    for _, chunk in itertools.islice(reader.parsed_chunks(parsers), _MAX_CHUNKS):
        for found, values in zip(distinct, chunk, strict=True):
            found.append(values.drop_nulls().unique())
    return {p.column: pl.concat(found) for p, found in zip(parsers, distinct, strict=True)}


def _format_options(
    columns: dict[str, pl.Series], default_mark: str
) -> Iterator[tuple[str, object]]:

    def occurs(pattern: str) -> bool:
        return any(values.str.contains(f"^(?:{pattern})$").any() for values in columns.values())

    marks_used = [mark for mark, pattern in sniffing.UNAMBIGUOUS_NUMBERS.items() if occurs(pattern)]
    # A number such as 1.234 needs no option if its mark is the default and the file uses it.
    ambiguous_marks = ".,".replace(default_mark, "") if marks_used == [default_mark] else ".,"
    if len(marks_used) == 1 and occurs(rf"[+-]?[1-9]\d{{0,2}}[{ambiguous_marks}]\d{{3}}"):
        yield "decimal", marks_used[0]
    for option, (trigger, patterns) in _FORMAT_OPTIONS.items():
        if not occurs(trigger):
            continue
        choices = [choice for choice, pattern in patterns.items() if occurs(pattern)]
        if len(choices) == 1:
            yield option, choices[0]
    dated = (values for name, values in columns.items() if _DATE_NAMES.search(name) and len(values))
    if any(values.str.contains(_SERIAL_DATES).all() for values in dated):
        yield "serial_dates", 1900
