"""What a dataset can be bound to. Nothing here reads a row or imports an engine."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterable, Mapping, Sized
from typing import Literal, Protocol, TypeAlias

import attrs

from evalgebra import _checks

MAX_HEADER_ROW = 1_000


def _path(path: str | os.PathLike[str]) -> str:
    return _checks.text(os.fspath(path) if isinstance(path, os.PathLike) else path, "path")


def _spellings(missing: Iterable[str]) -> tuple[str, ...]:
    listed = _checks.listed(missing, "missing", most=100, least=0)
    return tuple(_checks.text(word, "each of missing").strip() for word in listed)


@attrs.frozen(repr=False)
class File:
    """A path or glob, with options for what a CSV, TSV or xlsx file leaves ambiguous.

    Most files need no option, and a `DataError` names the one that is needed.

    >>> File("visits-*.csv", date_order="dmy", missing=["-99"])
    File('visits-*.csv', date_order='dmy', missing=('-99',))
    """

    path: str = attrs.field(converter=_path)
    delimiter: str | None = attrs.field(default=None, kw_only=True)
    """The character between cells."""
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
    """More spellings of a missing cell."""

    def __attrs_post_init__(self) -> None:
        _checks.instance(self.quotes, bool, "quotes", "True or False")
        _check_choice(self.totals, "totals", "drop", "keep")
        _check_choice(self.decimal, "decimal", ".", ",")
        _check_choice(self.date_order, "date_order", "dmy", "mdy", "ymd")
        if self.delimiter is not None:
            _check_delimiter(self.delimiter)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.header_row is not None:
            _checks.count(self.header_row, "header_row", MAX_HEADER_ROW)
        if self.sheet is not None:
            _checks.text(self.sheet, "sheet")
        if self.earliest_year is not None:
            _checks.count(self.earliest_year, "earliest_year", most=9900, least=1000)

    def __repr__(self) -> str:
        options = (
            f", {option.name}={getattr(self, option.name)!r}"
            for option in attrs.fields(File)[1:]
            if getattr(self, option.name) != option.default
        )
        return f"File({self.path!r}{''.join(options)})"


def _check_choice(value: object, name: str, *choices: str) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def _check_delimiter(value: object) -> None:
    mark = _checks.instance(value, str, "delimiter", "text")
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise ValueError(f"delimiter must be one character such as ';' or '\\t', not {mark!r}")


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
    """The library that a frame comes from, told by its class and the classes behind it."""
    for kind in type(frame).__mro__:
        package = kind.__module__.partition(".")[0].lstrip("_")
        if library := _LIBRARIES.get((package, kind.__name__)):
            return library
    raise TypeError(
        "data must be a path, a File, a mapping of column names to arrays, or a pandas, Polars, "
        f"Arrow, DuckDB, Dask or PySpark table, not {type(frame).__name__}"
    )


def check_source(source: object) -> None:
    """Raise TypeError for something that is no source. Nothing is read."""
    if isinstance(source, Mapping):
        for name, cells in source.items():
            _checks.instance(name, str, "a column's name", "text")
            if not _is_column(cells):
                kind = type(cells).__name__
                raise TypeError(f"column {name!r} must be an array or a list, not {kind}")
    elif not isinstance(source, str | os.PathLike | File):
        library_of(source)


def _is_column(cells: object) -> bool:
    if isinstance(cells, str | bytes | Mapping | set | frozenset):
        return False
    return isinstance(cells, Sized) and getattr(cells, "ndim", 1) != 0
