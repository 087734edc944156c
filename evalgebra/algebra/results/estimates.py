"""Fixed-sample results: an estimate, exact or approximate, and a table of them."""

from __future__ import annotations

import importlib
import math
import os
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

import attrs

from evalgebra._csv import write_csv
from evalgebra._formatting import estimate_and_limits, format_p, noisy_count, p_statement, percent
from evalgebra._html import Html, concatenated, tag, verbatim
from evalgebra._text import abridged, capitalised, counted, escape_controls
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.result import Origin, PValue, Result
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.large_sample.delta_method import Approximation, Caution

if TYPE_CHECKING:
    import polars as pl

COLUMNS = "term", "estimate", "low", "high", "size"
_APPROXIMATE_COLUMNS = "standard_error", "p", "exact"
UNKNOWN = "unknown"
"""What a table shows in place of a size that is mostly noise."""
_MOST_ROWS_SHOWN = 60
MAY_BE_EMPTY = (
    "A group may be empty, or too small to count through the privacy noise, so rely on the "
    "interval alone."
)
_UNBOUNDED_CAUTION = (
    "There are too few people for any bound at this privacy cost. The noise grows with the number "
    "of released cells, so this can happen with no small group. Release fewer cells, raise the "
    "cost, or merge or drop any rare group. approximate() is free on the same release, and needs "
    "far fewer people."
)


@attrs.frozen(repr=False)
class Estimate(Result):
    """A value with its confidence interval, from `estimate` or `approximate`.

    If it is `exact`, each limit has a one-sided error rate of at most (1 − confidence)/2 at every
    sample size. Otherwise that holds approximately, in large samples. ``x in result`` says whether
    the interval contains ``x``.

    Attributes
    ----------
    term : str
        What is estimated.
    value : float
        The point estimate from the noisy tally. Only the interval carries a guarantee.
    low, high : float
        The confidence limits. They may be infinite.
    size : int
        The noisy number of people who contribute to the estimate.
    confidence : float
        The confidence level, such as 0.95.
    """

    term: str
    value: float
    low: float
    high: float
    size: int
    confidence: float
    _may_be_empty: bool = attrs.field(eq=False, alias="_may_be_empty")

    @classmethod
    def _of(cls, origin: Origin, term: str, computed: ExactEstimate, confidence: float) -> Estimate:
        value, low, high = (float(each) + 0.0 for each in computed[:3])  # + 0.0 turns -0.0 into 0.0
        size = max(round(computed.size), 0)
        return cls(origin, term, value, low, high, size, confidence, computed.may_be_empty)

    @property
    def exact(self) -> bool:
        """True from `estimate`, and False from `approximate`."""
        return True

    @property
    def standard_error(self) -> float:
        """The standard error of an approximate `value`, including the noise. NaN if it is exact."""
        return math.nan

    @property
    def p(self) -> float:
        """An approximate estimate's two-sided p-value against no effect, and otherwise NaN."""
        return math.nan

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    @property
    def _row(self) -> tuple[str, float, float, float, int]:
        return self.term, self.value, self.low, self.high, self.size

    @property
    def _shown_size(self) -> str | None:
        """The number of people, rounded to the scale of its noise. None if it is mostly noise."""
        releases = self._origin.question.releases
        if releases and self._may_be_empty:
            return None
        variance = max((self._origin.observed[each].noise.variance for each in releases), default=0)
        return noisy_count(self.size, math.sqrt(2 * variance))  # A size has 2+ noise draws.

    @property
    def _shows_p(self) -> bool:
        return not (math.isnan(self.p) or math.isnan(self.value))

    @property
    def _caution(self) -> str:
        """Why the interval is unbounded or the value untrustworthy, if it is."""
        if (self.low, self.high) == (-math.inf, math.inf):
            return _UNBOUNDED_CAUTION
        return MAY_BE_EMPTY if self._may_be_empty else ""

    @property
    def title(self) -> str:
        whole = super().title
        return f"{whole}, for {self.term}" if self._origin.question.gives_table else whole

    @property
    def _cautions(self) -> tuple[str, ...]:
        return (self._caution,)

    @property
    def _data_notes(self) -> tuple[str, ...]:
        if (size := self._shown_size) is None:
            return super()._data_notes
        about = "about " if self._origin.question.releases else ""
        source, *others = super()._data_notes
        return f"from {about}{size} {'person' if size == '1' else 'people'} {source}", *others

    def _answer_text(self) -> str:
        value, low, high = estimate_and_limits(self.value, self.low, self.high)
        p = f"; {p_statement(self.p)}" if self._shows_p else ""
        return f"{value} ({_interval_name(self)} {low} to {high}{p})"

    def _numbers(self) -> dict[str, Json]:
        limits = {"value": self.value, "low": self.low, "high": self.high}
        return limits | {"size": self.size, "confidence": self.confidence}


@attrs.frozen(repr=False)
class ApproximateEstimate(Estimate):
    standard_error: float
    p: float
    _warning: str = attrs.field(eq=False, alias="_warning")

    @classmethod
    def of(cls, origin: Origin, term: str, computed: Approximation, confidence: float) -> Estimate:
        value, low, high, size, error, p = (float(each) + 0.0 for each in computed[:6])
        caution = "" if computed.caution is None else computed.caution.value
        may_be_empty = computed.caution is Caution.FEW_PEOPLE
        numbers = value, low, high, max(round(size), 0), confidence
        return cls(origin, term, *numbers, may_be_empty, error, p, caution)

    @property
    def exact(self) -> bool:
        return False

    @property
    def _caution(self) -> str:
        return self._warning

    def _numbers(self) -> dict[str, Json]:
        own = {"exact": False, "standard_error": self.standard_error, "p": self.p}
        return super()._numbers() | own


@attrs.frozen(repr=False)
class ApproximatePValue(PValue):
    _test: str = attrs.field(alias="_test")
    _degrees_of_freedom: int = attrs.field(alias="_degrees_of_freedom")
    _warning: str = attrs.field(eq=False, alias="_warning")

    @property
    def exact(self) -> bool:
        return False

    @property
    def title(self) -> str:
        return f"{capitalised(self._test)} of the null that {self._origin.question.caption.text}"

    @property
    def _cautions(self) -> tuple[str, ...]:
        return (self._warning,)

    def _answer_text(self) -> str:
        degrees = counted(self._degrees_of_freedom, "degree")
        return f"approximate {p_statement(self.p)} ({degrees} of freedom)"

    def _numbers(self) -> dict[str, Json]:
        return super()._numbers() | {"exact": False}


class Exportable(Result):
    """A result that has rows, and gives them as a data frame or a CSV file."""

    __slots__ = ()

    def _columns(self) -> dict[str, list[object]]:
        raise NotImplementedError

    def to_polars(self) -> pl.DataFrame:
        """The rows as a Polars data frame.

        Returns
        -------
        polars.DataFrame
            Its columns are listed in the docstring of this class.
        """
        import polars as pl

        return pl.DataFrame(self._columns())

    def to_pandas(self) -> Any:
        """The rows as a pandas data frame.

        Returns
        -------
        pandas.DataFrame
            Its columns are listed in the docstring of this class.

        Raises
        ------
        ImportError
            If pandas, which is optional, is not installed.
        """
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise ImportError("to_pandas() needs pandas; install it, or use to_polars()") from None
        return pandas.DataFrame(self._columns())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows to a CSV file in UTF-8.

        Text that a spreadsheet would run as a formula gets a leading ``'``.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing one is replaced.
        """
        columns = self._columns()
        write_csv(path, list(columns), zip(*columns.values(), strict=True))


@attrs.frozen(repr=False)
class Table(Exportable):
    """Several estimates, from `estimate` or `approximate`.

    Each row is an `Estimate`. Iterate over them, or look one up by its position or its term, as in
    ``table["sex=f"]``. A data frame or CSV file has the columns ``term``, ``estimate``, ``low``,
    ``high`` and ``size``. An approximate table adds ``standard_error``, ``p`` and ``exact``.

    Attributes
    ----------
    confidence : float
        The confidence level, such as 0.95.
    simultaneous : bool
        Whether the confidence is for all the rows at once, and not for each on its own.
    """

    _rows: tuple[Estimate, ...] = attrs.field(alias="_rows")
    confidence: float
    simultaneous: bool

    @property
    def exact(self) -> bool:
        """True from `estimate`, and False from `approximate`."""
        return self._rows[0].exact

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
        columns: dict[str, list[object]]
        columns = {name: [row._row[i] for row in self._rows] for i, name in enumerate(COLUMNS)}
        if not self.exact:
            columns |= {name: [getattr(row, name) for row in self] for name in _APPROXIMATE_COLUMNS}
        return columns

    @property
    def _cautions(self) -> tuple[str, ...]:
        affected: dict[str, list[str]] = {}
        for row in self._rows:
            affected.setdefault(row._caution, []).append(row.term)
        return tuple(
            caution
            if self.exact or len(terms) == len(self)
            else f"For {'; '.join(abridged(terms, 4))}: {caution[0].lower()}{caution[1:]}"
            for caution, terms in affected.items()
            if caution and (caution == _UNBOUNDED_CAUTION or _UNBOUNDED_CAUTION not in affected)
        )

    def _answer_text(self) -> str:
        scope = "hold all at once" if self.simultaneous else "each hold on their own"
        return f"estimates with {_interval_name(self)}s that {scope}"

    def _text_rows(self) -> list[list[str]]:
        """The header and the first rows, as text."""
        has_p = any(not math.isnan(row.p) for row in self._rows)
        lines = [[*COLUMNS, "p"] if has_p else list(COLUMNS)]
        for row in self._rows[:_MOST_ROWS_SHOWN]:
            numbers = estimate_and_limits(row.value, row.low, row.high)
            lines.append([escape_controls(row.term), *numbers, row._shown_size or UNKNOWN])
            if has_p:
                lines[-1].append(format_p(row.p) if row._shows_p else "")
        if (more := len(self) - _MOST_ROWS_SHOWN) > 0:
            lines.append([f"... {more:,} more", *("" for _ in lines[0][1:])])
        return lines

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *aligned_lines(self._text_rows())])

    def _html(self) -> Html:
        return concatenated(super()._html(), html_table(self._text_rows()))

    def _numbers(self) -> dict[str, Json]:
        rows = tuple({"term": row.term} | row._numbers() for row in self._rows)
        fields = {"rows": rows, "confidence": self.confidence, "simultaneous": self.simultaneous}
        return fields if self.exact else fields | {"exact": False}


def _interval_name(result: Estimate | Table) -> str:
    return f"{'' if result.exact else 'approximate '}{percent(result.confidence)} CI"


def aligned_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table for a terminal, with its first column to the left and the others to the right."""
    first, *widths = (max(map(_width, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([term + " " * (first - _width(term)), *map(str.rjust, numbers, widths)]).rstrip()
        for term, *numbers in rows
    ]


def html_table(rows: Sequence[Sequence[str]]) -> Html:
    """A table for a notebook. Its first row is the header."""

    def line(row: Sequence[str], name: str) -> Html:
        styles = "text-align:left", *["text-align:right"] * (len(row) - 1)
        aligned = zip(row, styles, strict=True)
        return tag("tr", *(tag(name, verbatim(text), style=style) for text, style in aligned))

    head, *others = rows
    body = tag("tbody", *(line(row, "td") for row in others))
    return tag("table", tag("thead", line(head, "th")), body)


def _width(text: str) -> int:
    """The number of terminal columns that the text occupies."""
    shown = (each for each in text if not unicodedata.combining(each))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in shown)
