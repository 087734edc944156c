"""Options that a file's contents suggest. One row can sway a guess, so none is ever applied."""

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
from evalgebra.tables.diagnostics.messages import FileOptions, message_of, parts_of, placeholder
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.csv.reader import CsvReader
from evalgebra.tables.io.excel.reader import WorkbookReader
from evalgebra.tables.io.file_engine import FileEngine
from evalgebra.tables.io.sheet_reader import SheetReader
from evalgebra.tables.parsing.column_parsers import Identifier
from evalgebra.tables.parsing.number_formats import usual_decimal_mark
from evalgebra.tables.sources import File, declared_options

_BLOCKS, _COLUMNS = 8, 300
"""How much of a large file is looked at."""

_DAY_FIRST = r"(1[3-9]|2\d|3[01])[-/.]\d\d?[-/.](\d\d){1,2}\b.*"
_MONTH_FIRST = r"\d\d?[-/.](1[3-9]|2\d|3[01])[-/.](\d\d){1,2}\b.*"
_NOTATIONS: dict[str, tuple[str, dict[object, str]]] = {
    # An option is proposed where some cell needs it, and the cells show one choice only.
    "date_order": (
        r"(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.](\d\d){1,2}\b.*",
        {"dmy": _DAY_FIRST, "mdy": _MONTH_FIRST},
    ),
    "earliest_year": (r"\d\d?[-/](\d\d?|[A-Za-z]{3})[-/]\d\d( .*)?", {1950: ".*"}),
    "day_of_month": (r"(19|20)\d\d-(0[1-9]|1[0-2])", {1: ".*"}),
    "percent": (r"[+-]?[\d.,]+ ?%", {"points": ".*"}),
}
_DATE_NAMES = re.compile(r"date|datum|fecha|\bdob\b|\bday\b|seen|_dt$", re.IGNORECASE)
_SERIALS = r"^[234]\d{4}(\.\d+)?$"
"""From 1954 to 2036."""


def guess_options(file: File) -> tuple[str, ...]:
    """From the first table of a glob. An option that is already set is left alone.

    The file is read as text again and again, each time with the remedy that it last asked for.
    """
    options: dict[str, Any] = {}
    sheet: SheetReader | None = None
    columns: dict[str, pl.Series] = {}
    usual_mark = "."
    while True:
        tried, complaints = attrs.evolve(file, **options), []
        try:
            table = next(FileEngine(tried).tables())
            if not isinstance(table, SheetReader):
                break
            sheet = attrs.evolve(table, raised=[])
            if found := {
                k: v for k, v in _by_inspection(sheet) if k not in declared_options(tried)
            }:
                options |= found
                continue
            columns = _columns(sheet)
            usual_mark = usual_decimal_mark(sheet.guess_header().delimiter)
        except DataError as error:
            complaints.append(message_of(error))
        complaints += [doubt.message for doubt in sheet.raised] if sheet else []
        remedies = filter(None, map(_remedy, complaints))
        untried = [
            r for r in remedies if r[0] not in options and r[0] not in declared_options(file)
        ]
        if not untried:
            break
        options.update(untried[:1])
    options |= {
        k: v for k, v in _by_notation(columns, usual_mark) if k not in declared_options(tried)
    }
    return tuple(f"{name} = {json.dumps(v, ensure_ascii=False)}" for name, v in options.items())


def _remedy(message: str) -> tuple[str, object] | None:
    """The first option that a message suggests with a value, which is the most likely one."""
    for part in parts_of(message):
        if isinstance(part, FileOptions):
            for name, value in part.options.items():
                if not placeholder(value):
                    return name, value
    return None


def _by_inspection(sheet: SheetReader) -> Iterator[tuple[str, object]]:
    if isinstance(sheet, WorkbookReader) and len(names := list(sheet.sheets())) > 1:
        yield "sheet", names[0]
    elif isinstance(sheet, CsvReader) and not sheet.file.encoding and (code := _encoding(sheet)):
        yield "encoding", code
    else:
        header = sheet.guess_header()
        if sniffing.looks_like_data(header.names, sheet.rows_below(header)):
            yield "names", [f"column{number + 1}" for number in range(len(header.names))]


def _encoding(sheet: SheetReader) -> str | None:
    with contextlib.closing(sheet.stored.chunks(text_decoding.BLOCK)) as chunks:
        sample = b"".join(itertools.islice(chunks, _BLOCKS))
    if text_decoding.known_encoding(sample, None):
        return None
    with contextlib.suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(sample)
        return None
    accented = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(accented).best()
    if best is None or "cp1252" in best.could_be_from_charset:
        return "cp1252"
    # In the others, one row can garble the next.
    with contextlib.suppress(ValueError):
        return attrs.evolve(sheet.file, encoding=best.encoding).encoding
    return None


def _columns(sheet: SheetReader) -> dict[str, pl.Series]:
    """The distinct cells of each column, as text."""
    names = collections.Counter(sheet.guess_header().names)
    parsers = [Identifier(name) for name in names if name and names[name] == 1][:_COLUMNS]
    found: Sequence[list[pl.Series]] = [[pl.Series(dtype=pl.String)] for _ in parsers]
    for _, batch in itertools.islice(sheet.batches(parsers), _BLOCKS):
        for parts, cells in zip(found, batch, strict=True):
            parts.append(cells.drop_nulls().unique())
    return {r.column: pl.concat(parts) for r, parts in zip(parsers, found, strict=True)}


def _by_notation(columns: dict[str, pl.Series], usual_mark: str) -> Iterator[tuple[str, object]]:
    def found(pattern: str) -> bool:
        return any(cells.str.contains(f"^(?:{pattern})$").any() for cells in columns.values())

    shown = [mark for mark, sign in sniffing.UNAMBIGUOUS_NUMBERS.items() if found(sign)]
    # A number such as 1.234 needs no option where its mark is both the usual one and the one shown.
    unsettled = ".,".replace(usual_mark, "") if shown == [usual_mark] else ".,"
    if len(shown) == 1 and found(rf"[+-]?[1-9]\d{{0,2}}[{unsettled}]\d{{3}}"):
        yield "decimal", shown[0]
    for option, (need, signs) in _NOTATIONS.items():
        choices = [choice for choice, sign in signs.items() if found(sign)] if found(need) else []
        if len(choices) == 1:
            yield option, choices[0]
    dated = (cells for name, cells in columns.items() if _DATE_NAMES.search(name) and len(cells))
    if any(cells.str.contains(_SERIALS).all() for cells in dated):
        yield "serial_dates", 1900
