"""The sources that a dataset can be bound to. Nothing here reads a row or imports an engine."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterable, Mapping, Sized
from typing import Literal, Protocol, TypeAlias

import attrs

from evalgebra import _checks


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

    Most files need no option, and can be given to an `Evaluator` as a plain path. Where an option
    is needed, a `DataError` or a `DataWarning` names it. Nothing is read until a run.

    The formats are delimited text, JSON records, Parquet, Arrow, workbooks, SPSS, Stata and SAS,
    each perhaps compressed. For options on single columns, see `Recoded`.

    Parameters
    ----------
    path : str or path-like
        A file, or a folder or glob whose files make one table. The options apply to each file.
    delimiter : str, optional
        The character between fields. By default it is found from the header.
    quotes : bool, default True
        False if a double quote is an ordinary character, so that every line is one row.
    encoding : str, optional
        A Python codec, such as "cp1250". By default a byte-order mark decides, and without one the
        text is UTF-8, or failing that cp1252.
    header_row : int, optional
        The row of column names, from 1 to 1,000. By default it is the first of the top 100 rows
        that names every column that the run uses.
    sheet : str, optional
        The name of a workbook's sheet. By default, the only sheet that has any column in use.
    totals : {"drop", "keep"}, optional
        What to do with a row that starts with a word such as Total. By default it is an error.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/2024. By default an ambiguous date is an error.
    earliest_year : int, optional
        The first of the hundred years that a two-digit year can stand for, such as 1950. By default
        a two-digit year is an error.
    missing : iterable of str, optional
        Up to 100 spellings of a missing value in any column, beyond common ones such as NA.
    member : str, optional
        The name of a file in a zip archive, or a glob of them. By default it is the only file.
    names : iterable of str, optional
        The names of all the columns of a file with no header. With ``header_row``, they replace the
        names in that row.
    extra_header_rows : int, optional
        How many rows directly below the header hold questions, units or the like, up to 100. They
        are dropped by position, so none may be a person's row.
    footer_rows : int, optional
        How many rows at the end of each file are not data, up to 100 and not counting blank rows.
        These rows too are dropped by position.
    summaries : {"drop", "keep"}, optional
        What to do with a row that starts with a word such as Average. By default it is read as
        data, with a warning.
    short_rows : bool, default False
        True if a row may leave off its last fields, which are then blank.
    row_names : bool, optional
        True if each row starts with a name that has no heading, as R writes it.
    backslash_escapes : bool, default False
        True if a backslash makes a quote, a delimiter or a backslash an ordinary character.
    merged : {"fill", "first"}, optional
        Whether the value of merged cells in a workbook belongs to each, or only to the first. By
        default they are an error. "fill" copies between rows, so use it for public values only.
    percent : {"points", "fraction"}, optional
        Whether 45% is 45 or 0.45. By default it is an error.
    durations : {"days", "hours", "minutes", "seconds"}, optional
        The unit in which to read 1:30, an hour and a half, as a number. By default it is an error.
    serial_dates : {1900, 1904, 1960, 1970}, optional
        The origin of dates that are stored as a count of days: 1900 or 1904 for Excel, 1960 for SAS
        and Stata, and 1970 for R.
    day_of_month : int, optional
        The day, from 1 to 28, that a month such as 2024-02 stands for. By default it is an error.
    labels : bool, default True
        In SPSS and Stata files, whether a text key matches a value's label or, if False, its code.

    Raises
    ------
    ValueError
        If an option is out of range, or is none of its choices.

    Examples
    --------
    >>> File("visits-*.csv", date_order="dmy", missing=["-99"])
    File('visits-*.csv', date_order='dmy', missing=('-99',))
    """

    path: str = attrs.field(converter=_path)
    delimiter: str | None = attrs.field(default=None, kw_only=True)
    quotes: bool = attrs.field(default=True, kw_only=True)
    encoding: str | None = attrs.field(default=None, kw_only=True)
    header_row: int | None = attrs.field(default=None, kw_only=True)
    sheet: str | None = attrs.field(default=None, kw_only=True)
    totals: Literal["drop", "keep"] | None = attrs.field(default=None, kw_only=True)
    decimal: Literal[".", ","] | None = attrs.field(default=None, kw_only=True)
    date_order: Literal["dmy", "mdy", "ymd"] | None = attrs.field(default=None, kw_only=True)
    earliest_year: int | None = attrs.field(default=None, kw_only=True)
    missing: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=_spellings)
    member: str | None = attrs.field(default=None, kw_only=True)
    names: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=_names)
    extra_header_rows: int | None = attrs.field(default=None, kw_only=True)
    footer_rows: int | None = attrs.field(default=None, kw_only=True)
    summaries: Literal["drop", "keep"] | None = attrs.field(default=None, kw_only=True)
    short_rows: bool = attrs.field(default=False, kw_only=True)
    row_names: bool | None = attrs.field(default=None, kw_only=True)
    backslash_escapes: bool = attrs.field(default=False, kw_only=True)
    merged: Literal["fill", "first"] | None = attrs.field(default=None, kw_only=True)
    percent: Literal["points", "fraction"] | None = attrs.field(default=None, kw_only=True)
    durations: Literal["days", "hours", "minutes", "seconds"] | None = attrs.field(
        default=None, kw_only=True
    )
    serial_dates: Literal[1900, 1904, 1960, 1970] | None = attrs.field(default=None, kw_only=True)
    day_of_month: int | None = attrs.field(default=None, kw_only=True)
    labels: bool = attrs.field(default=True, kw_only=True)

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        for name, (least, most) in _INTEGER_RANGES.items():
            if (value := getattr(self, name)) is not None:
                _checks.count(value, name, most=most, least=least)
        for name, value in declared_options(self).items():
            if name in _BOOLEAN_OPTIONS:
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


_BOOLEAN_OPTIONS = ("quotes", "short_rows", "row_names", "backslash_escapes", "labels")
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
_INTEGER_RANGES = {
    "header_row": (1, 1_000),
    "extra_header_rows": (0, 100),
    "footer_rows": (0, 100),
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
