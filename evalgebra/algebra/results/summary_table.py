"""The result of `describe`: the figures of each group, laid out as a journal's Table 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from evalgebra._html import Html, concatenated, tag
from evalgebra._text import abridged, escape_controls
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.estimates import Exportable, aligned_lines, html_table
from evalgebra.stats.descriptive import Figure

_WITHHELD = "–"


class SummaryLine(NamedTuple):
    """One printed line, which holds one or more statistics of a trait (a variable)."""

    trait: str
    heading: str
    layout: str
    """A format with a place for each statistic, such as ``{} ({})``."""
    step: float
    """The finest difference that is worth printing."""
    statistics: dict[str, tuple[Figure, ...]]
    """Each statistic's figure in every group."""


@attrs.frozen(repr=False)
class SummaryTable(Exportable):
    """Descriptive statistics of each group, with how much of each may be noise.

    The figures describe this sample. They are not confidence intervals, and carry no guarantee.
    ``table[trait, statistic, group]`` gives one `Figure`, as in ``table["Age", "sd", "sex=f"]``.
    The group may be left out if there is only one. The statistics are ``mean``, ``sd``, ``median``,
    ``q1``, ``q3``, ``percent``, ``percent <category>`` and ``missing``. ``table["People", "n"]`` is
    the number of people. A data frame or CSV file has the columns ``trait`` and
    ``statistic``, and then each group's figures and their noise.

    Attributes
    ----------
    groups : tuple of str
        The label of each group, such as ``sex=f``. Without groups it is ``("All",)``.
    """

    groups: tuple[str, ...]
    _lines: tuple[SummaryLine, ...] = attrs.field(alias="_lines", hash=False)

    __iter__ = None  # Python would otherwise iterate by calling __getitem__ with 0, 1, ...

    @property
    def _statistics(self) -> dict[tuple[str, str], tuple[Figure, ...]]:
        return {
            (line.trait, statistic): figures
            for line in self._lines
            for statistic, figures in line.statistics.items()
        }

    def __getitem__(self, key: tuple[str, str] | tuple[str, str, str]) -> Figure:
        figures = self._statistics
        if not (isinstance(key, tuple) and (row := (*key, "", "")[:2]) in figures):
            rows = ", ".join(abridged(map(repr, figures), 20))
            raise KeyError(f"write table[trait, statistic, group], starting with one of {rows}")
        group, *others = key[2:] or self.groups
        if others or group not in self.groups:
            groups = ", ".join(abridged(map(repr, self.groups), 10))
            raise KeyError(f"write table[trait, statistic, group], ending with one of {groups}")
        return figures[row][self.groups.index(group)]

    def _columns(self) -> dict[str, list[object]]:
        figures = self._statistics
        columns: dict[str, list[object]] = {
            "trait": [trait for trait, _ in figures],
            "statistic": [statistic for _, statistic in figures],
        }
        for position, group in enumerate(self.groups):
            columns[group] = [row[position].value for row in figures.values()]
            columns[f"noise in {group}"] = [row[position].noise for row in figures.values()]
        return columns

    @property
    def _is_noisy(self) -> bool:
        return bool(self._origin.question.releases)

    def _text_rows(self) -> list[list[str]]:
        """The header and the rows, as text. If there is noise, each group has a column for it."""
        shown = 2 if self._is_noisy else 1
        rows = [["", *(text for group in self.groups for text in (group, "noise")[:shown])]]
        for line in self._lines:
            rows.append([line.heading])
            texts = (_rounded(figures, line.step) for figures in line.statistics.values())
            for of_group in zip(*texts, strict=True):
                values, noises = zip(*of_group, strict=True)
                rows[-1] += [line.layout.format(*each) for each in (values, noises)[:shown]]
        return [list(map(escape_controls, row)) for row in rows]

    def _footnotes(self) -> list[str]:
        """The footnotes, without which the table should not be shown."""
        statistics = {statistic for _, statistic in self._statistics}
        notes = [
            "The People row counts those with a recorded value for the traits that have the least "
            "missing data. Each figure excludes people for whom its trait is missing."
        ]
        if self._is_noisy:
            notes.append(
                "About 95% of the time, the privacy noise moves a figure by less than the noise "
                "shown. That amount is approximate, and is not a confidence interval: the figures "
                "describe this sample only. The amount of missing data is shown only if it is too "
                "large to be noise."
            )
        if "median" in statistics:
            notes.append(
                "Quartiles are interpolated within bins, so each may also be off by a bin's width."
            )
        if any(math.isnan(each.value) for row in self._statistics.values() for each in row):
            notes.append(
                "A dash is a figure withheld as mostly noise. A larger cost, fewer traits or "
                "groups, tighter bounds or fewer bins would reduce the noise."
                if self._is_noisy
                else "A dash is a figure with too few people, or a quartile beyond the edges."
            )
        return notes

    @property
    def title(self) -> str:
        return f"Descriptive statistics of {self._origin.question.caption.text}"

    def _headline(self) -> str:
        return self.title

    def __repr__(self) -> str:
        return "\n".join(
            [super().__repr__(), *aligned_lines(self._text_rows()), *self._footnotes()]
        )

    def _html(self) -> Html:
        return concatenated(
            super()._html(), html_table(self._text_rows()), tag("p", " ".join(self._footnotes()))
        )

    def _numbers(self) -> dict[str, Json]:
        figures = tuple(
            {"trait": trait, "statistic": statistic, "group": group} | attrs.asdict(figure)
            for (trait, statistic), row in self._statistics.items()
            for group, figure in zip(self.groups, row, strict=True)
        )
        return {"figures": figures, "exact": False}


def _rounded(figures: Sequence[Figure], step: float) -> list[tuple[str, str]]:
    """Round figures to the leading digit of the smallest noise, and round each noise up.

    >>> _rounded([Figure(64.273, 0.31), Figure(4350.24, 12.4)], 0.01)
    [('64.3', '±0.4'), ('4,350.2', '±12.4')]
    """
    least = min((each.noise for each in figures if not math.isnan(each.noise)), default=step)
    decimals = max(0, -math.floor(math.log10(max(least, step))))
    scale = 10**decimals
    return [
        (_WITHHELD, _WITHHELD)
        if math.isnan(value)
        else (f"{value:z,.{decimals}f}", f"±{math.ceil(noise * scale) / scale:,.{decimals}f}")
        for value, noise in map(attrs.astuple, figures)
    ]
