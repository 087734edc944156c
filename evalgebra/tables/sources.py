"""The sources that a dataset can be bound to. Nothing here reads a row or imports an engine."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterable, Mapping, Sized
from typing import Literal, Protocol, TypeAlias

import attrs

from evalgebra import _checks

MAX_HEADER_ROW = 1_000
MAX_SKIPPED_ROWS = 100


def _path(path: str | os.PathLike[str]) -> str:
    return _checks.text(os.fspath(path) if isinstance(path, os.PathLike) else path, "path")


def _spellings(missing: Iterable[str]) -> tuple[str, ...]:
    listed = _checks.listed(missing, "missing", most=100, least=0)
    return tuple(_checks.text(word, "each of missing").strip() for word in listed)


def _names(names: Iterable[str]) -> tuple[str, ...]:
    listed = _checks.listed(names, "names", most=100_000, least=0)
    return tuple(_checks.text(name, "each of names").strip() for name in listed)


@attrs.frozen(repr=False)
class File:
    """A path, folder or glob, with options for what its files leave ambiguous.

    Most files need no option, and a `DataError` names the one that is needed.

    >>> File("visits-*.csv", date_order="dmy", missing=["-99"])
    File('visits-*.csv', date_order='dmy', missing=('-99',))
    """

    path: str = attrs.field(converter=_path)
    delimiter: str | None = attrs.field(default=None, kw_only=True)
    """The character between fields."""
    quotes: bool = attrs.field(default=True, kw_only=True)
    """False where a double quote is an ordinary character, so that every line is one row."""
    encoding: str | None = attrs.field(default=None, kw_only=True)
    """The name of a Python codec."""
    header_row: int | None = attrs.field(default=None, kw_only=True)
    """The row of column names, counted from 1."""
    sheet: str | None = attrs.field(default=None, kw_only=True)
    """The name of a sheet in a workbook."""
    totals: Literal["drop", "keep"] | None = attrs.field(default=None, kw_only=True)
    """What to do with a row that starts with a word such as Total."""
    decimal: Literal[".", ","] | None = attrs.field(default=None, kw_only=True)
    """The decimal mark. The other one may then group thousands."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = attrs.field(default=None, kw_only=True)
    """How to read a date such as 01/02/2024."""
    earliest_year: int | None = attrs.field(default=None, kw_only=True)
    """The first of the hundred years that a two-digit year can stand for."""
    missing: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=_spellings)
    """More spellings of a missing value, in every column."""
    member: str | None = attrs.field(default=None, kw_only=True)
    """The name of a file in a zip archive, or a glob of them."""
    names: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=_names)
    """The names of all the columns, if there is no header. They replace a ``header_row``."""
    extra_header_rows: int | None = attrs.field(default=None, kw_only=True)
    """How many rows directly below the header hold questions, units or the like."""
    footer_rows: int | None = attrs.field(default=None, kw_only=True)
    """How many rows at the end of each file are not data. Blank rows are not counted."""
    summaries: Literal["drop", "keep"] | None = attrs.field(default=None, kw_only=True)
    """What to do with a row that starts with a word such as Average or SD."""
    short_rows: bool = attrs.field(default=False, kw_only=True)
    """True where a row may leave off its last fields, which are then blank."""
    row_names: bool | None = attrs.field(default=None, kw_only=True)
    """True where each row starts with a name that the header lacks, as R writes it."""
    backslash_escapes: bool = attrs.field(default=False, kw_only=True)
    """True where a backslash makes a quote, a delimiter or a backslash an ordinary character."""
    merged: Literal["fill", "first"] | None = attrs.field(default=None, kw_only=True)
    """Whether the value of merged cells in a workbook is that of each, or only of the first."""
    percent: Literal["points", "fraction"] | None = attrs.field(default=None, kw_only=True)
    """Whether 45% is 45 or 0.45."""
    durations: Literal["days", "hours", "minutes", "seconds"] | None = attrs.field(
        default=None, kw_only=True
    )
    """The unit in which 1:30, an hour and a half, is a number."""
    serial_dates: Literal[1900, 1904, 1960, 1970] | None = attrs.field(default=None, kw_only=True)
    """Where a count of days starts: in Excel 1900 or 1904, in SAS and Stata 1960, in R 1970."""
    day_of_month: int | None = attrs.field(default=None, kw_only=True)
    """The day that a month with no day, such as 2024-02, stands for."""
    labels: bool = attrs.field(default=True, kw_only=True)
    """False where a text key is to match the code of a labelled value, and not its label."""

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        for name, (least, most) in _COUNTS.items():
            if (value := getattr(self, name)) is not None:
                _checks.count(value, name, most=most, least=least)
        for name, value in declared_options(self).items():
            if name in _SWITCHES:
                _checks.instance(value, bool, name, "True or False")
            elif name in ("sheet", "member"):
                _checks.text(value, name)
        if self.delimiter is not None:
            _check_delimiter(self.delimiter)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in declared_options(self).items())
        return f"File({self.path!r}{options})"


_SWITCHES = ("quotes", "short_rows", "row_names", "backslash_escapes", "labels")
_CHOICES = {
    "totals": ("drop", "keep"),
    "summaries": ("drop", "keep"),
    "merged": ("fill", "first"),
    "decimal": (".", ","),
    "percent": ("points", "fraction"),
    "durations": ("days", "hours", "minutes", "seconds"),
    "date_order": ("dmy", "mdy", "ymd"),
    "serial_dates": (1900, 1904, 1960, 1970),
}
_COUNTS = {
    "header_row": (1, MAX_HEADER_ROW),
    "extra_header_rows": (0, MAX_SKIPPED_ROWS),
    "footer_rows": (0, MAX_SKIPPED_ROWS),
    "earliest_year": (1000, 9900),
    "day_of_month": (1, 28),
}


def declared_options(file: File) -> dict[str, object]:
    """Return the options that differ from their defaults."""
    declared = {}
    for option in attrs.fields(File)[1:]:
        value = getattr(file, option.name)
        if type(value) is not type(option.default) or value != option.default:
            declared[option.name] = value
    return declared


def _check_delimiter(value: object) -> None:
    delimiter = _checks.instance(value, str, "delimiter", "text")
    if (
        len(delimiter) != 1
        or not delimiter.isascii()
        or delimiter.isalnum()
        or delimiter in '"\r\n'
    ):
        raise ValueError(f"delimiter must be one character such as ';' or '\\t', not {delimiter!r}")


def _check_encoding(value: object) -> None:
    name = _checks.text(value, "encoding")
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise ValueError(f"encoding must name a codec such as 'cp1250', not {name!r}") from None
    if codecs.lookup(name).name.startswith(("iso2022", "utf-7", "hz", "idna", "punycode")):
        raise ValueError(
            f"in encoding {name!r} one row can garble the next; save the file as UTF-8"
        )


class Frame(Protocol):
    """A pandas, Polars, Arrow, DuckDB, Dask or PySpark table, named without importing it."""

    @property
    def columns(self) -> object: ...


DataSource: TypeAlias = str | os.PathLike[str] | File | Mapping[str, object] | Frame

Library: TypeAlias = Literal["pandas", "polars", "arrow", "lazy polars", "duckdb", "dask", "spark"]

_LIBRARIES: dict[tuple[str, str], Library] = {
    ("pandas", "DataFrame"): "pandas",
    ("polars", "DataFrame"): "polars",
    ("polars", "LazyFrame"): "lazy polars",
    ("pyarrow", "Table"): "arrow",
    ("pyarrow", "RecordBatch"): "arrow",
    ("duckdb", "DuckDBPyRelation"): "duckdb",
    ("dask", "DataFrame"): "dask",
    ("pyspark", "DataFrame"): "spark",
}


def library_of(frame: object) -> Library:
    """Name the library that a frame comes from, by its class and its base classes."""
    for kind in type(frame).__mro__:
        package = kind.__module__.partition(".")[0].lstrip("_")
        if library := _LIBRARIES.get((package, kind.__name__)):
            return library
    raise TypeError(
        "data must be a path, a File, a mapping of column names to arrays, or a pandas, Polars, "
        f"Arrow, DuckDB, Dask or PySpark table, not {type(frame).__name__}"
    )


def check_source(source: object) -> None:
    """Raise TypeError for an object that is not a data source. Nothing is read."""
    if isinstance(source, Mapping):
        for name, values in source.items():
            _checks.instance(name, str, "a column's name", "text")
            if not _is_column(values):
                kind = type(values).__name__
                raise TypeError(f"column {name!r} must be an array or a list, not {kind}")
    elif not isinstance(source, str | os.PathLike | File):
        library_of(source)


def _is_column(values: object) -> bool:
    if isinstance(values, str | bytes | Mapping | set | frozenset):
        return False
    return isinstance(values, Sized) and getattr(values, "ndim", 1) != 0
