"""The results of one look: an estimate, and a table of them."""

from __future__ import annotations

import importlib
import math
import os
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

import attrs

from evalgebra._csv import write_csv
from evalgebra._formatting import figures, noisy_count, percent
from evalgebra._html import Html, joined, tag, verbatim
from evalgebra._text import abridged, visible
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.result import Origin, Result, notebook_html
from evalgebra.stats.concentration.mean_intervals import ExactEstimate

if TYPE_CHECKING:
    import polars as pl

COLUMNS = "term", "estimate", "low", "high", "size"
UNKNOWN = "unknown"
"""What a table shows in place of a size that is mostly noise."""
_MOST_ROWS_SHOWN = 60
MAY_BE_EMPTY = (
    " A group may be empty, or too small to count through the privacy noise, so rely on the "
    "interval alone."
)
_UNBOUNDED = (
    " There are too few people for any bound at this privacy cost. The noise grows with the number "
    "of released cells, so this can happen with no small group. Release fewer cells, raise the "
    "cost, or merge or drop any rare group."
)


@attrs.frozen(repr=False)
class Estimate(Result):
    """A value with its confidence interval. Each end misses at most half as often as is allowed."""

    term: str
    """What is estimated."""
    value: float
    """The plain estimate from the noisy tally. It describes, and promises nothing."""
    low: float
    high: float
    size: int
    """About how many people it rests on. It holds noise too."""
    confidence: float
    _faint: bool = attrs.field(eq=False, alias="_faint")

    @classmethod
    def _of(cls, origin: Origin, term: str, found: ExactEstimate, confidence: float) -> Estimate:
        value, low, high = (float(each) + 0.0 for each in found[:3])
        return cls(
            origin,
            term,
            value,
            low,
            high,
            max(round(found.size), 0),
            confidence,
            found.may_be_empty,
        )

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    @property
    def _row(self) -> tuple[str, float, float, float, int]:
        return self.term, self.value, self.low, self.high, self.size

    @property
    def _shown_size(self) -> str | None:
        """The number of people, to the digits that noise leaves. None if it is mostly noise."""
        releases = self._origin.question.releases
        if releases and self._faint:
            return None
        variance = max((self._origin.observed[each].noise.variance for each in releases), default=0)
        return noisy_count(self.size, math.sqrt(2 * variance))  # A size adds two sums or more.

    def _finding(self) -> str:
        value, low, high = figures(self.value, self.low, self.high)
        subject = self.term if self.term == self._about else f"{self._about}, for {self.term},"
        size, people = self._shown_size, ""
        if size is not None:
            about = "about " if self._origin.question.releases else ""
            people = f", from {about}{size} {'person' if size == '1' else 'people'}"
        return (
            f"The estimate of {subject} is {value} ({percent(self.confidence)} confidence "
            f"interval {low} to {high}){people}.{_caution([self])}"
        )

    def _numbers(self) -> dict[str, Json]:
        found = {"value": self.value, "low": self.low, "high": self.high, "size": self.size}
        return found | {"confidence": self.confidence}


@attrs.frozen(repr=False)
class Table(Result):
    """Estimates with a term each. Iterate over it, or look one up by its term or its position."""

    _rows: tuple[Estimate, ...] = attrs.field(alias="_rows")
    confidence: float
    simultaneous: bool
    """Whether the confidence is for all the rows at once, and not for each on its own."""

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self._rows)

    @overload
    def __getitem__(self, key: int | str) -> Estimate: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Estimate, ...]: ...
    def __getitem__(self, key: int | str | slice) -> Estimate | tuple[Estimate, ...]:
        if not isinstance(key, str):
            return self._rows[key]
        for row in self._rows:
            if row.term == key:
                return row
        terms = ", ".join(abridged((repr(row.term) for row in self._rows), 10))
        raise KeyError(f"no row has the term {key!r}; the terms are {terms}")

    def _columns(self) -> dict[str, list[object]]:
        return {name: [row._row[i] for row in self._rows] for i, name in enumerate(COLUMNS)}

    def to_polars(self) -> pl.DataFrame:
        import polars as pl

        return pl.DataFrame(self._columns())

    def to_pandas(self) -> Any:
        """A pandas DataFrame. pandas is no dependency, so its type cannot be named here."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise ImportError("to_pandas() needs pandas; install it, or use to_polars()") from None
        return pandas.DataFrame(self._columns())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as UTF-8. A term that a spreadsheet would run gets a leading ``'``."""
        write_csv(path, COLUMNS, (row._row for row in self._rows))

    def _finding(self) -> str:
        scope = "that hold all at once" if self.simultaneous else "that each hold on their own"
        return (
            f"Estimates of {self._about}, with {percent(self.confidence)} confidence intervals "
            f"{scope}.{_caution(self._rows)}"
        )

    def _cells(self) -> list[Sequence[str]]:
        shown = [
            (visible(row.term), *figures(row.value, row.low, row.high), row._shown_size or UNKNOWN)
            for row in self._rows[:_MOST_ROWS_SHOWN]
        ]
        more = len(self) - len(shown)
        return [COLUMNS, *shown, *[(f"... {more:,} more", "", "", "", "")] * (more > 0)]

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(_width, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([term + " " * (first - _width(term)), *map(str.rjust, numbers, widths)])
            for term, *numbers in cells
        ]
        return "\n".join([super().__repr__(), *map(str.rstrip, lines)])

    def _repr_html_(self) -> str:
        def line(cells: Sequence[str], name: str) -> Html:
            styles = "text-align:left", *["text-align:right"] * 4
            aligned = zip(cells, styles, strict=True)
            return tag("tr", *(tag(name, verbatim(cell), style=style) for cell, style in aligned))

        head, *rows = self._cells()
        body = tag("tbody", *(line(row, "td") for row in rows))
        table = tag("table", tag("thead", line(head, "th")), body)
        sentence = tag("p", verbatim(super().__repr__()))
        return notebook_html(joined(sentence, table), self.validity)

    def _numbers(self) -> dict[str, Json]:
        rows = tuple({"term": row.term} | row._numbers() for row in self._rows)
        return {"rows": rows, "confidence": self.confidence, "simultaneous": self.simultaneous}


def _caution(rows: Sequence[Estimate]) -> str:
    if any((row.low, row.high) == (-math.inf, math.inf) for row in rows):
        return _UNBOUNDED
    return MAY_BE_EMPTY if any(row._faint for row in rows) else ""


def _width(text: str) -> int:
    """The columns that text takes on a terminal."""
    shown = (each for each in text if not unicodedata.combining(each))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in shown)
