"""Options that recode the raw values of a column, on any source.

They belong to the source, not to a column expression. Every parser of the column therefore sees the
same values, and keys that were disjoint before recoding stay disjoint.
"""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias, TypedDict

import attrs

from evalgebra import _checks
from evalgebra.data.keys import Key, as_key, epoch_day, parse_text_key
from evalgebra.tables.parsing.column_names import normalise_name
from evalgebra.tables.sources import DataSource, check_source

LetterCase: TypeAlias = Literal["lower", "upper"]


class ColumnOptions(TypedDict, total=False):
    missing: Iterable[Key]
    blank: Key
    case: LetterCase


def _as_text(value: object, name: str) -> str:
    key = as_key(value, name)
    return _checks.show(key) if isinstance(key, float) else str(key)


@attrs.frozen
class Recode:
    """One column's codes for a missing value, its value for a blank, and its letter case."""

    missing: tuple[str, ...] = ()
    blank: str | None = None
    case: LetterCase | None = None

    @classmethod
    def checked(cls, column: str, options: ColumnOptions) -> Recode:
        if not isinstance(options, Mapping):
            raise TypeError(f"the options of {column!r} must be like {{'missing': [-99]}}")
        if unknown := [name for name in options if name not in attrs.fields_dict(cls)]:
            raise ValueError(f"{column!r} can take missing, blank and case, not {unknown[0]!r}")
        if (case := options.get("case")) not in (None, "lower", "upper"):
            raise ValueError(f"the case of {column!r} must be 'lower' or 'upper', not {case!r}")
        name = f"missing for {column!r}"
        codes = _checks.listed(options.get("missing", ()), name, most=100, least=0)
        blank = _as_text(options["blank"], f"blank for {column!r}") if "blank" in options else None
        return cls(tuple(_as_text(code, f"each of {name}") for code in codes), blank, case)

    @functools.cached_property
    def words(self) -> frozenset[str]:
        return frozenset(code.lower() for code in self.missing)

    @functools.cached_property
    def numbers(self) -> frozenset[float]:
        return frozenset(n for n in map(parse_text_key, self.missing) if isinstance(n, float))

    @functools.cached_property
    def days(self) -> frozenset[int]:
        dates = map(parse_text_key, self.missing)
        return frozenset(epoch_day(date) for date in dates if isinstance(date, dt.date))


@functools.cache
def case_table(case: LetterCase) -> dict[int, str]:
    """A table for `str.translate`. Engines' own case conversions differ on letters such as ß."""
    changed = ((code, getattr(chr(code), case)()) for code in range(0x10000))
    return {code: letter for code, letter in changed if len(letter) == 1 and letter != chr(code)}


def _recodes(columns: Mapping[str, ColumnOptions]) -> dict[str, Recode]:
    if not isinstance(columns, Mapping):
        raise TypeError("columns must map names to options, as in {'age': {'missing': [-99]}}")
    names: dict[str, str] = {}
    for name in columns:
        if names.setdefault(normalise_name(_checks.text(name, "a column's name")), name) != name:
            raise ValueError(
                f"{names[normalise_name(name)]!r} and {name!r} could name the same column"
            )
    return {name: Recode.checked(name, options) for name, options in columns.items()}


@attrs.frozen(repr=False)
class Recoded:
    """A data source with options that recode single columns.

    The options apply to every use of a column. Keep them the same for as long as the dataset keeps
    its name, since a release that the ledger holds is replayed without reading the data.

    Parameters
    ----------
    source : path, File, data frame or mapping of arrays
        Any source that an `Evaluator` takes, other than a `Recoded`.
    columns : mapping of str to mapping
        For each column's name, any of three options. "missing" lists up to 100 codes for a missing
        value. "blank" gives the value of a null or empty entry. "case" is "lower" or "upper", and
        turns text to that case.

    Raises
    ------
    ValueError
        If an option is unknown, or two names could mean the same column.
    TypeError
        If ``source`` is not a data source, or is already recoded.

    Examples
    --------
    >>> import evalgebra as ev
    >>> table = {"cough": ["Y", "y", None, "9"]}
    >>> source = ev.Recoded(table, {"cough": {"missing": [9], "blank": "N", "case": "upper"}})
    >>> survey = ev.Dataset("survey")
    >>> 2 / 3 in ev.without_privacy(ev.mean(survey.binary("cough", true="Y")), {survey: source})
    True
    """

    source: DataSource
    columns: dict[str, Recode] = attrs.field(converter=_recodes)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.source, Recoded):
            raise TypeError("the source is already Recoded; give all the options in one mapping")
        check_source(self.source)

    def __repr__(self) -> str:
        return f"<Recoded: {', '.join(map(repr, self.columns))}>"


def without_recoding(source: DataSource) -> DataSource:
    return source.source if isinstance(source, Recoded) else source


def recodes_of(source: DataSource) -> Mapping[str, Recode]:
    return source.columns if isinstance(source, Recoded) else {}
