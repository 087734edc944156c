"""SPSS, Stata and SAS files, whose values may be declared missing or carry labels."""

from __future__ import annotations

import importlib.util
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import attrs
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.cells import NO_ANSWER, PLAIN_NUMBER
from evalgebra.tables.faults import shielded
from evalgebra.tables.files.formats import Format
from evalgebra.tables.files.reader import Batch, Reader
from evalgebra.tables.names import locate
from evalgebra.tables.readings import UNMATCHED, ColumnReading, Match

FUNCTIONS: dict[Format, str] = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_DECLARE_MISSING = ("SPSS", "Stata", "SAS")


class _Metadata(Protocol):
    column_names: list[str]
    variable_value_labels: dict[str, dict[object, str]]


@attrs.frozen
class Statistical(Reader):
    format: Format

    def names(self) -> tuple[str, ...]:
        return tuple(self._load(metadataonly=True)[1].column_names)

    def batches(self, readings: Sequence[ColumnReading]) -> Iterator[Batch]:
        names = self.names()
        found = [names[locate(reading.column, names)] for reading in readings]
        used = list(dict.fromkeys(found)) or list(names[:1])
        columns, metadata = self._load(usecols=used)
        # A value that is declared missing is not blank, and only a second reading tells which.
        coded = columns
        if self.format in _DECLARE_MISSING and any(reading.recode for reading in readings):
            coded = self._load(usecols=used, user_missing=True)[0]
        numbers = pl.int_range(1, len(columns[used[0]]) + 1, eager=True)
        batch = []
        for reading, name in zip(readings, found, strict=True):
            cells, notation = columns[name], self.notation(reading)
            pairs = zip(cells, coded[name], strict=True)
            absent = pl.Series([a is None and b is not None for a, b in pairs], dtype=pl.Boolean)
            labels = metadata.variable_value_labels.get(name, {}) if self.file.labels else {}
            if labels and isinstance(reading, Match) and isinstance(reading.keys[0], str):
                # To text keys, a labelled cell is its label and nothing else: the accountant takes
                # "1" and "Male" for disjoint, so no cell may answer to both. A number key matches
                # the code, and is never taken to be disjoint from text.
                unnoted = attrs.evolve(reading, notes=None)
                if reading.keys != NO_ANSWER:
                    self._refuse_codes(unnoted, labels)
                absent |= self.read(cells, numbers, unnoted, notation, absent).is_null()
                cells, reading = [labels.get(cell, cell) for cell in cells], _of_labels(reading)
            batch.append(self.read(cells, numbers, reading, notation, absent))
        yield numbers, batch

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
                    "File(labels=False)"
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
        if self.file.encoding and self.format != "SPSS portable":
            options["encoding"] = self.file.encoding
        source = str(whole) if isinstance(whole, Path) else io.BytesIO(whole)
        loaded: tuple[dict[str, list[object]], _Metadata] = shielded(
            lambda: read(source, output_format="dict", **options),
            f"the {self.format} file is damaged, has a password, or needs File(encoding=...)",
        )
        return loaded


def _of_labels(match: Match) -> Match:
    """A number that is declared missing is a code, and does not stand for the label Yes or No."""
    if match.recode is None:
        return match
    words = tuple(code for code in match.recode.missing if not re.fullmatch(PLAIN_NUMBER, code))
    return attrs.evolve(match, recode=attrs.evolve(match.recode, missing=words))
