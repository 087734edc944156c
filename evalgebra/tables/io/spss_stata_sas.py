"""The reader for SPSS, Stata and SAS files, which have value labels and user-missing values.

A value label gives a code a name, as in 2 = Female. A user-missing value is a code that the file
itself declares to be missing.
"""

from __future__ import annotations

import codecs
import datetime as dt
import functools
import importlib.util
import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, Protocol, TypeAlias, TypeVar

import attrs
import polars as pl

from evalgebra.data.keys import parse_text_key
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.io.base_reader import ParsedRows, Reader, refuse_rounded_ids
from evalgebra.tables.io.decompression import memory_mapped
from evalgebra.tables.io.format_detection import FileFormat
from evalgebra.tables.parsing.column_names import locate
from evalgebra.tables.parsing.column_parsers import (
    UNMATCHED,
    ColumnParser,
    Identifier,
    KeyPosition,
    NumberOrTime,
    required_kind,
)
from evalgebra.tables.parsing.recoding import Recode
from evalgebra.tables.parsing.values import DECIMAL_NUMBER, EXTRA_MISSING_WORDS, exact_integer_limit

T = TypeVar("T")

_PYREADSTAT_FUNCTIONS: dict[FileFormat, str] = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_HAVE_USER_MISSING = ("SPSS", "Stata", "SAS")

_DATASET_HEADER = b"HEADER RECORD*******MEMB"  # starts each dataset in a SAS transport file

_TimeKind: TypeAlias = Literal["date", "datetime", "duration", "month", "period"]

_SAS_LOCALE = "(EUR|[A-Z]{3})DF"
_DISPLAY_FORMATS: dict[str, dict[_TimeKind, str]] = {
    "Stata": {
        "date": r"%-?t?d.*",
        "duration": r"%-?t[cC][HhMmSs:._]*[Hh:][HhMmSs:._]*([aA]\.?[mM]\.?)?",
        "datetime": r"%-?t[cC].*",
        "month": r"%-?tm.*",
        "period": r"%-?t[wqhyb].*",
    },
    "SPSS": {
        "date": r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*",
        "duration": r"[DM]?TIME[\d.]*",
        "datetime": r"(DATETIME|YMDHMS)[\d.]*",
    },
    "SAS": {
        "date": rf"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JULDAY|JULIAN"
        r"|MONNAME|MONTH|MONYY|QTRR?|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]"
        rf"|MINGUO|NENGO|NLDATE[A-Z]*|([BE]|IS)8601DA|{_SAS_LOCALE}(DD|DE|DN|DWN|MN|MY|WDX|WKX))"
        r"[\d.]*",
        "duration": r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|([BE]|IS)8601(T[MXZ]|LZ))"
        r"[\d.]*",
        "datetime": r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
        rf"|([BE]|IS)8601(D[NTXZ]|LX)|{_SAS_LOCALE}DT)[\d.]*",
    },
}
"""For each program, the display formats which show that a number stands for a time."""


class _Metadata(Protocol):
    """What pyreadstat, the library that loads these files, reports about their columns."""

    column_names: list[str]
    variable_value_labels: dict[str, dict[object, str]]
    original_variable_types: dict[str, str | None]
    readstat_variable_types: dict[str, str]
    variable_storage_width: dict[str, int]


@attrs.frozen(eq=False)
class SpssStataSasReader(Reader):
    format: FileFormat

    def names(self) -> tuple[str, ...]:
        return tuple(self._decoded(name, "replace") for name in self._undecoded_names)

    def parsed_chunks(self, parsers: Sequence[ColumnParser]) -> Iterator[ParsedRows]:
        names = self.names()
        self._refuse_second_dataset()
        selected = [self._undecoded_names[locate(parser.column, names)] for parser in parsers]
        used = list(dict.fromkeys(selected)) or self._undecoded_names[:1]
        columns, metadata = self._load(usecols=used, disable_datetime_conversion=True)
        # Blank and user-missing values both load as None. A second load tells them apart.
        coded = columns
        if self.format in _HAVE_USER_MISSING and any(parser.recode for parser in parsers):
            coded = self._load(usecols=used, disable_datetime_conversion=True, user_missing=True)[0]
        row_numbers = pl.int_range(1, len(columns[used[0]]) + 1, eager=True)
        parsed = []
        for parser, name in zip(parsers, selected, strict=True):
            values = columns[name]
            missing = {i for i, v in enumerate(values) if v is None and coded[name][i] is not None}
            parsed.append(self._column(parser, name, values, metadata, row_numbers, missing))
        yield row_numbers, parsed

    @functools.cached_property
    def _undecoded_names(self) -> list[str]:
        return self._load(metadataonly=True)[1].column_names

    def _column(
        self,
        parser: ColumnParser,
        name: str,
        values: list[object],
        metadata: _Metadata,
        row_numbers: pl.Series,
        missing: set[int],
    ) -> pl.Series:
        labels = {
            self._decoded(code, "replace"): self._decoded(label, "replace")
            for code, label in metadata.variable_value_labels.get(name, {}).items()
        }
        if metadata.readstat_variable_types[name] == "string":
            values = redact_errors(
                lambda: list(map(self._decoded, values)),
                f"column {parser.column!r} is not in the encoding that "
                + file_options(encoding=...)
                + " names",
            )
        if labels:
            # An option that names a label applies to its code, so that all parsers agree.
            recode = parser.recode or Recode()
            words = (*self.options.missing, *recode.missing)
            missing_codes = {code for word in words for code in _codes_labelled(word, labels)}
            missing |= {i for i, value in enumerate(values) if value in missing_codes}
            values = _with_blanks_filled(values, recode.blank, labels)
            # Otherwise, declaring the label Yes missing would also drop the code 1.
            parser = _without_missing(parser, lambda word: _codes_labelled(word, labels))
        typed = self._with_times(values, parser, name, metadata)
        match_labels = labels and self.options.labels
        if match_labels and isinstance(parser, KeyPosition) and isinstance(parser.keys[0], str):
            # A text key matches a labelled value by its label alone. Privacy accounting treats the
            # slices for "1" and "Male" as disjoint, so no value may match both. A numeric key
            # matches the code, and is never treated as disjoint from a text key.
            unprofiled = attrs.evolve(parser, profile=None)
            if parser.keys != EXTRA_MISSING_WORDS:
                self._refuse_codes_as_keys(unprofiled, labels)
            by_code = self.parse_values(typed, row_numbers, unprofiled, missing)
            missing.update(by_code.is_null().arg_true())
            typed = [labels.get(code, value) for code, value in zip(values, typed, strict=True)]
            parser = _for_labels(parser)
        parsed = self.parse_values(typed, row_numbers, parser, missing)
        if isinstance(parser, Identifier):
            limit = self._exact_integer_limit(name, metadata)
            refuse_rounded_ids(values, parsed, row_numbers, parser, lambda x: abs(x) >= limit)
        return parsed

    def _with_times(
        self, values: list[object], parser: ColumnParser, name: str, metadata: _Metadata
    ) -> list[object]:
        """Convert the values to dates or durations if the column's display format says so."""
        kind = _time_kind(metadata.original_variable_types.get(name), self.format)
        wanted = required_kind(parser, "text")
        if wanted == "time" and kind in ("period", "duration"):
            held = "durations" if kind == "duration" else "weeks, quarters or other periods"
            raise DataError(f"column {parser.column!r} holds {held}, not dates; read it as numbers")
        is_date = kind in ("date", "datetime")
        if wanted != "number" or (is_date and isinstance(parser, NumberOrTime)):
            should_convert = is_date or wanted == "time"
        elif kind == "duration" and self.options.durations:
            should_convert = True
        else:
            # If pyreadstat does not convert this display format, the number is kept.
            shown = self._load(usecols=[name])[0][name] if kind else []
            should_convert = any(isinstance(value, dt.date | dt.time) for value in shown)
        if not should_convert:
            return values
        times = {value: _as_time(value, kind, self.format) for value in set(values)}
        return [times[value] for value in values]

    def _exact_integer_limit(self, name: str, metadata: _Metadata) -> float:
        """Return the magnitude from which the column's storage type cannot hold every integer."""
        if metadata.readstat_variable_types[name] == "float":
            return exact_integer_limit("float32")
        if not self.format.startswith("SAS"):
            return math.inf
        # SAS can drop the last bytes of a double. A transport file uses IBM's float format.
        bits = 8 * (metadata.variable_storage_width.get(name) or 8)
        return float(2 ** (bits - (11 if self.format == "SAS" else 8)))

    def _refuse_second_dataset(self) -> None:
        """pyreadstat would read a second dataset, with its headers, as more rows of the first."""
        if self.format != "SAS transport":
            return
        with memory_mapped(self.input_file.path_or_bytes()) as content:
            starts = [each.start() for each in re.finditer(re.escape(_DATASET_HEADER), content)]
        if sum(start % 80 == 0 for start in starts) > 1:
            raise DataError(
                "the SAS transport file holds more than one dataset; export each to its own file"
            )

    def _refuse_codes_as_keys(self, parser: KeyPosition, labels: Mapping[object, str]) -> None:
        """Refuse a text key that equals a code, since it would silently match the wrong values."""
        row_numbers = pl.int_range(len(labels), eager=True)
        by_code = self.parse_values(list(labels), row_numbers, parser)
        by_label = self.parse_values(list(labels.values()), row_numbers, _for_labels(parser))
        for code, code_match, label_match in zip(labels, by_code, by_label, strict=True):
            if code_match in (None, UNMATCHED, label_match):
                continue
            key = str(parser.keys[int(code_match)])
            # The key Yes also matches the code 1, but is meant as a label.
            if isinstance(code, str) or re.fullmatch(DECIMAL_NUMBER, key):
                raise DataError(
                    f"column {parser.column!r} has labels, which text keys match, but the key "
                    f"{key!r} is a code; give its label, write the code as a number, or set "
                    + file_options(labels=False)
                )

    def _load(self, **options: object) -> tuple[dict[str, list[object]], _Metadata]:
        if importlib.util.find_spec("pyreadstat") is None:
            raise DataError(
                f"{self.format} files are read by pyreadstat, which is not installed; "
                'run pip install ".[stat]" in a clone of evalgebra'
            )
        read = getattr(importlib.import_module("pyreadstat"), _PYREADSTAT_FUNCTIONS[self.format])
        data = self.input_file.path_or_bytes()
        size = data.stat().st_size if isinstance(data, Path) else len(data)
        if self.format == "SAS transport" and size % 80:
            raise DataError("the SAS transport file is cut short")
        if self._decodes_in_python:
            options["encoding"] = "ISO-8859-1"
        source = str(data) if isinstance(data, Path) else io.BytesIO(data)
        loaded: tuple[dict[str, list[object]], _Metadata] = redact_errors(
            lambda: read(source, output_format="dict", **options),
            f"the {self.format} file is damaged, has a password, or needs "
            + file_options(encoding=...),
        )
        return loaded

    @property
    def _decodes_in_python(self) -> bool:
        """pyreadstat lacks Python's codec names, so it reads Latin-1 and Python then decodes."""
        declared = self.options.encoding is not None and self.format != "SPSS portable"
        return declared or self.format == "SAS transport"

    def _decoded(self, value: T, errors: str = "strict") -> T | str:
        if not (isinstance(value, str) and self._decodes_in_python):
            return value
        raw = value.encode("latin-1")
        try:
            # A field of fixed width may end in the middle of a letter, which is then dropped.
            if self.options.encoding:
                return codecs.getincrementaldecoder(self.options.encoding)(errors).decode(raw)
            return raw.decode()
        except UnicodeDecodeError:
            if self.options.encoding:
                raise
        # A transport file declares no encoding, so cp1252 is the fallback, as for a CSV file.
        return raw.decode("cp1252", "replace")


def _codes_labelled(word: str, labels: Mapping[object, str]) -> list[object]:
    """List the codes that have this label. A word that is a number is never taken for a label."""
    if re.fullmatch(DECIMAL_NUMBER, word):
        return []
    return [code for code, label in labels.items() if label.strip().lower() == word.lower()]


def _with_blanks_filled(
    values: list[object], blank: str | None, labels: Mapping[object, str]
) -> list[object]:
    """If the option ``blank`` names a label or a labelled code, put that code in each blank."""
    if blank is None:
        return values
    equal_codes = [code for code in labels if code in (blank, parse_text_key(blank))]
    codes = _codes_labelled(blank, labels) or equal_codes
    return [codes[0] if codes and value in (None, "") else value for value in values]


def _without_missing(parser: ColumnParser, is_dropped: Callable[[str], object]) -> ColumnParser:
    """Drop some of the words that a parser takes for a missing value."""
    if parser.recode is None:
        return parser
    kept = tuple(word for word in parser.recode.missing if not is_dropped(word))
    return attrs.evolve(parser, recode=attrs.evolve(parser.recode, missing=kept))


def _for_labels(parser: ColumnParser) -> ColumnParser:
    """A number that is declared missing is a code, and does not stand for the label Yes or No."""
    return _without_missing(parser, lambda word: re.fullmatch(DECIMAL_NUMBER, word))


def _time_kind(display_format: str | None, file_format: FileFormat) -> _TimeKind | None:
    program, display = file_format.split()[0], display_format or ""
    patterns = _DISPLAY_FORMATS[program].items()
    display = display if program == "Stata" else display.upper()
    return next((kind for kind, pattern in patterns if re.fullmatch(pattern, display)), None)


def _as_time(value: object, kind: _TimeKind | None, file_format: FileFormat) -> object:
    """Convert a number to a date, or to text that the file's options then interpret.

    A number with no ``kind`` may count days. A value that cannot be a time is unchanged.
    """
    if not isinstance(value, int | float) or not math.isfinite(value):
        return value
    seconds = value / 1000 if file_format == "Stata" else value
    if kind is None:
        return repr(value).removesuffix(".0")
    if kind == "month":
        years, month = divmod(math.floor(value), 12)
        return f"{1960 + years}-{month + 1}"
    if kind == "duration":
        minutes, rest = divmod(round(abs(seconds), 6), 60)
        return f"{'-' if value < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"
    is_spss = file_format.startswith("SPSS")
    origin = dt.datetime(1582, 10, 14) if is_spss else dt.datetime(1960, 1, 1)
    try:
        if kind == "date":
            return (origin + dt.timedelta(value // (86_400 if is_spss else 1))).date()
        return origin + dt.timedelta(seconds=seconds)
    except OverflowError:
        return value
