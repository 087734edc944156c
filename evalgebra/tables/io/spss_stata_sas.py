"""SPSS, Stata and SAS files, whose values may be declared missing or carry labels."""

from __future__ import annotations

import codecs
import datetime as dt
import importlib.util
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

import attrs
import polars as pl

from evalgebra.data.keys import parse_text_key
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.io.base_reader import Batch, Reader
from evalgebra.tables.io.format_detection import Format
from evalgebra.tables.io.parquet_and_arrow import mapped
from evalgebra.tables.io.sheet_reader import refuse_rounded
from evalgebra.tables.io.spss_stata_sas_times import as_time, meaning_of
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import (
    UNMATCHED,
    ColumnParser,
    Identifier,
    Match,
    NumberOrTime,
    target_kind,
)
from evalgebra.tables.parsing.recoding import Recode
from evalgebra.tables.parsing.values import NO_ANSWER, PLAIN_NUMBER, first_gap

T = TypeVar("T")

FUNCTIONS: dict[Format, str] = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_DECLARE_MISSING = ("SPSS", "Stata", "SAS")


_MEMBER = b"HEADER RECORD*******MEMB"
"""What starts each dataset in a SAS transport file."""


class _Metadata(Protocol):
    column_names: list[str]
    variable_value_labels: dict[str, dict[object, str]]
    original_variable_types: dict[str, str | None]
    readstat_variable_types: dict[str, str]
    variable_storage_width: dict[str, int]


@attrs.frozen
class SpssStataSasReader(Reader):
    format: Format

    def names(self) -> tuple[str, ...]:
        stored = self._load(metadataonly=True)[1].column_names
        return tuple(self._decoded(name, "replace") for name in stored)

    def batches(self, parsers: Sequence[ColumnParser]) -> Iterator[Batch]:
        stored, names = self._load(metadataonly=True)[1].column_names, self.names()
        self._refuse_second_dataset()
        found = [stored[locate(parser.column, names)] for parser in parsers]
        used = list(dict.fromkeys(found)) or stored[:1]
        columns, metadata = self._load(usecols=used, disable_datetime_conversion=True)
        # A value that is declared missing is not blank, and only a second reading tells which.
        coded = columns
        if self.format in _DECLARE_MISSING and any(parser.recode for parser in parsers):
            coded = self._load(usecols=used, disable_datetime_conversion=True, user_missing=True)[0]
        numbers = pl.int_range(1, len(columns[used[0]]) + 1, eager=True)
        batch = []
        for parser, name in zip(parsers, found, strict=True):
            pairs = zip(columns[name], coded[name], strict=True)
            absent = pl.Series([a is None and b is not None for a, b in pairs], dtype=pl.Boolean)
            batch.append(self._column(parser, name, columns[name], metadata, numbers, absent))
        yield numbers, batch

    def _column(
        self,
        parser: ColumnParser,
        name: str,
        cells: list[object],
        metadata: _Metadata,
        numbers: pl.Series,
        absent: pl.Series,
    ) -> pl.Series:
        notation, labels = self.notation(parser), metadata.variable_value_labels.get(name, {})
        labels = {
            self._decoded(c, "replace"): self._decoded(t, "replace") for c, t in labels.items()
        }
        if metadata.readstat_variable_types[name] == "string":
            cells = redact_errors(
                lambda: list(map(self._decoded, cells)),
                f"column {parser.column!r} is not in the encoding that "
                + file_options(encoding=...)
                + " names",
            )
        if labels:
            cells, absent, parser = self._with_options_by_label(cells, absent, parser, labels)
        typed = self._with_times(cells, parser, name, metadata)
        by_text = isinstance(parser, Match) and isinstance(parser.keys[0], str)
        if labels and self.file.labels and isinstance(parser, Match) and by_text:
            # To text keys, a labelled cell is its label and nothing else: the accountant takes
            # "1" and "Male" for disjoint, so no cell may answer to both. A number key matches
            # the code, and is never taken to be disjoint from text.
            unnoted = attrs.evolve(parser, profile=None)
            if parser.keys != NO_ANSWER:
                self._refuse_codes(unnoted, labels)
            absent |= self.read(typed, numbers, unnoted, notation, absent).is_null()
            typed = [labels.get(code, cell) for code, cell in zip(cells, typed, strict=True)]
            parser = _of_labels(parser)
        values = self.read(typed, numbers, parser, notation, absent)
        if isinstance(parser, Identifier):
            limit = self._first_gap(name, metadata)
            refuse_rounded(cells, values, numbers, parser, lambda number: abs(number) >= limit)
        return values

    def _with_options_by_label(
        self,
        cells: list[object],
        absent: pl.Series,
        parser: ColumnParser,
        labels: Mapping[object, str],
    ) -> tuple[list[object], pl.Series, ColumnParser]:
        """Apply the options that name a label to its code, so that every reading sees them."""

        def codes_of(word: str) -> list[object]:
            if re.fullmatch(PLAIN_NUMBER, word):
                return []
            return [code for code, label in labels.items() if label.strip().lower() == word.lower()]

        recode = parser.recode or Recode()
        if missing := {c for word in (*self.file.missing, *recode.missing) for c in codes_of(word)}:
            absent = absent | pl.Series([cell in missing for cell in cells], dtype=pl.Boolean)
        if (blank := recode.blank) is not None:
            spelled = [code for code in labels if code in (blank, parse_text_key(blank))]
            if fills := codes_of(blank) or spelled:
                cells = [fills[0] if cell in (None, "") else cell for cell in cells]
        if parser.recode:
            # The label Yes would otherwise also stand for the code 1.
            others = tuple(word for word in recode.missing if not codes_of(word))
            parser = attrs.evolve(parser, recode=attrs.evolve(recode, missing=others))
        return cells, absent, parser

    def _with_times(
        self, cells: list[object], parser: ColumnParser, name: str, metadata: _Metadata
    ) -> list[object]:
        """The cells, as dates or durations where the column's display format makes them so."""
        meaning = meaning_of(metadata.original_variable_types.get(name), self.format)
        wanted = target_kind(parser, "text")
        if wanted == "time" and meaning in ("period", "duration"):
            held = "durations" if meaning == "duration" else "weeks, quarters or other periods"
            raise DataError(f"column {parser.column!r} holds {held}, not dates; read it as numbers")
        is_date = meaning in ("date", "datetime")
        if wanted != "number" or (is_date and isinstance(parser, NumberOrTime)):
            converts = is_date or wanted == "time"
        elif meaning == "duration" and self.file.durations:
            converts = True
        else:
            # In a format that pyreadstat does not convert, the stored count is a number too.
            shown = self._load(usecols=[name])[0][name] if meaning else []
            converts = any(isinstance(cell, dt.date | dt.time) for cell in shown)
        if not converts:
            return cells
        times = {cell: as_time(cell, meaning, self.format) for cell in set(cells)}
        return [times[cell] for cell in cells]

    def _first_gap(self, name: str, metadata: _Metadata) -> float:
        """From here on, a number of the column's width stands for more than one whole number."""
        if metadata.readstat_variable_types[name] == "float":
            return first_gap("float32")
        if not self.format.startswith("SAS"):
            return math.inf
        # SAS can drop the last bytes of a double, which in a transport file has IBM's layout.
        bits = 8 * (metadata.variable_storage_width.get(name) or 8)
        return float(2 ** (bits - (11 if self.format == "SAS" else 8)))

    def _refuse_second_dataset(self) -> None:
        """pyreadstat would read it, headers and all, as more rows of the first."""
        if self.format != "SAS transport":
            return
        with mapped(self.stored.whole()) as content:
            starts = [each.start() for each in re.finditer(re.escape(_MEMBER), content)]
        if sum(start % 80 == 0 for start in starts) > 1:
            raise DataError(
                "the SAS transport file holds more than one dataset; export each to its own file"
            )

    def _refuse_codes(self, match: Match, labels: Mapping[object, str]) -> None:
        """A text key that spells a code would silently miss its cells, or match others."""
        numbers, notation = pl.int_range(len(labels), eager=True), self.notation(match)
        by_code = self.read(list(labels), numbers, match, notation)
        by_label = self.read(list(labels.values()), numbers, _of_labels(match), notation)
        for code, spelled, labelled in zip(labels, by_code, by_label, strict=True):
            if spelled in (None, UNMATCHED, labelled):
                continue
            key = str(match.keys[int(spelled)])
            # Yes reads as 1 too, but is meant as a label.
            if isinstance(code, str) or re.fullmatch(PLAIN_NUMBER, key):
                raise DataError(
                    f"column {match.column!r} has labels, which text keys match, but the key "
                    f"{key!r} is a code; give its label, write the code as a number, or set "
                    + file_options(labels=False)
                )

    def _load(self, **options: object) -> tuple[dict[str, list[object]], _Metadata]:
        if importlib.util.find_spec("pyreadstat") is None:
            raise DataError(
                f"{self.format} files are read by pyreadstat, which is not installed; "
                'run pip install ".[stat]" in a clone of evalgebra'
            )
        read = getattr(importlib.import_module("pyreadstat"), FUNCTIONS[self.format])
        whole = self.stored.whole()
        size = whole.stat().st_size if isinstance(whole, Path) else len(whole)
        if self.format == "SAS transport" and size % 80:
            raise DataError("the SAS transport file is cut short")
        if self._python_decodes:
            options["encoding"] = "ISO-8859-1"
        source = str(whole) if isinstance(whole, Path) else io.BytesIO(whole)
        loaded: tuple[dict[str, list[object]], _Metadata] = redact_errors(
            lambda: read(source, output_format="dict", **options),
            f"the {self.format} file is damaged, has a password, or needs "
            + file_options(encoding=...),
        )
        return loaded

    @property
    def _python_decodes(self) -> bool:
        """pyreadstat lacks Python's names of encodings, so it is asked for a letter per byte."""
        given = self.file.encoding is not None and self.format != "SPSS portable"
        return given or self.format == "SAS transport"

    def _decoded(self, cell: T, errors: str = "strict") -> T | str:
        if not (isinstance(cell, str) and self._python_decodes):
            return cell
        stored = cell.encode("latin-1")
        try:
            # A field of fixed width may end in the middle of a letter, which is then dropped.
            if self.file.encoding:
                return codecs.getincrementaldecoder(self.file.encoding)(errors).decode(stored)
            return stored.decode()
        except UnicodeDecodeError:
            if self.file.encoding:
                raise
        # A transport file declares no encoding, so its cells are read as those of a CSV file are.
        return stored.decode("cp1252", "replace")


def _of_labels(match: Match) -> Match:
    """A number that is declared missing is a code, and does not stand for the label Yes or No."""
    if match.recode is None:
        return match
    words = tuple(code for code in match.recode.missing if not re.fullmatch(PLAIN_NUMBER, code))
    return attrs.evolve(match, recode=attrs.evolve(match.recode, missing=words))
