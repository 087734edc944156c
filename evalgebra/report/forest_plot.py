"""The forest plot: one line for each estimate, on a common axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from evalgebra import _checks
from evalgebra._formatting import percent
from evalgebra._text import capitalised
from evalgebra.algebra.results.estimates import Estimate, Table
from evalgebra.algebra.results.result import Interval, Result
from evalgebra.report import plot_helpers
from evalgebra.report.estimate_rows import EstimateRow, is_approximate, rows_of
from evalgebra.report.plot_helpers import BLUE, GREY, ORANGE, PLAIN_TEXT
from evalgebra.report.privacy_warnings import privacy_warning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS = 40
_FONT_SIZE = 8.5


def plot_estimates(
    estimates: Estimate | Table | Iterable[Estimate] | Mapping[str, Estimate | Interval],
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of estimates and their intervals.

    Ratios are on a log scale. An unbounded row, or one whose group may be empty, does not set the
    scale, and has an arrow where it leaves the axis. The numbers are listed on the right, where ≈
    marks an approximate row. Only released values are used, so the plot is free.

    Parameters
    ----------
    estimates : Estimate, Table, iterable of Estimate, or mapping
        A table, some of its rows, or estimates and intervals by name. An approximate model's
        intercept is left out, unless you pass ``table[:]``.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If there are no rows, or more than 40.
    """
    if isinstance(estimates, Table) and not estimates.exact:
        rows = without_intercept(estimates)
    elif isinstance(estimates, Mapping):
        rows = [_row(each)._replace(term=str(name)) for name, each in estimates.items()]
    else:
        rows = list(map(_row, estimates)) if isinstance(estimates, Iterable) else [_row(estimates)]
    if not 0 < len(rows) <= MAX_ROWS:
        raise ValueError(
            f"a forest plot holds from 1 to {MAX_ROWS} rows, not {len(rows):,}; "
            f"pass some of them, as in table[:{MAX_ROWS}]"
        )
    return draw_forest(rows, plot_helpers.axes(ax, forest_height(rows)))


def _row(result: object) -> EstimateRow:
    if not isinstance(result, Estimate | Interval):
        given = type(result).__name__ if isinstance(result, Result) else _checks.described(result)
        raise TypeError(
            "plot_estimates() takes one Table, or the Estimates and Intervals that a run returned, "
            f"not {given}"
        )
    return rows_of(result)[0]


def without_intercept(table: Table) -> list[EstimateRow]:
    """Drop the intercept, which is not an effect and would dominate the axis."""
    rows = rows_of(table)
    return rows[1:] if table._origin.question.has_intercept and len(rows) > 1 else rows


def _label(row: EstimateRow) -> str:
    return plot_helpers.label(row.term, width=22, lines=2)


def forest_height(rows: Sequence[EstimateRow]) -> float:
    """The height of the plot, in inches."""
    return 1.3 + len(rows) * (0.34 if any("\n" in _label(row) for row in rows) else 0.22)


def draw_forest(rows: Sequence[EstimateRow], ax: Axes) -> Axes:
    first, *others = (row.result._origin.question for row in rows)
    same_scale = all(each.effect_scale == first.effect_scale for each in others)
    null_value = first.null_value if same_scale else None
    any_negative = any(-math.inf < x < 0 for row in rows for x in (row.value, row.low, row.high))
    log_scale = same_scale and first.effect_scale == "ratio" and not any_negative
    left, right = _axis_limits(rows, null_value, log_scale)
    if log_scale:
        plot_helpers.log_axis(ax)
    if null_value is not None:
        ax.axvline(null_value, color=GREY, linestyle=":", linewidth=1, label="no effect")

    confidences = " or ".join(map(percent, sorted({row.result.confidence for row in rows})))
    legend = {BLUE: f"{confidences} interval", ORANGE: f"≈ approximate {confidences} interval"}
    for height, row in enumerate(rows):
        colour = ORANGE if is_approximate(row.result) else BLUE
        draw = functools.partial(ax.plot, color=colour, markersize=4.5, clip_on=False)
        low, high = max(row.low, left), min(row.high, right)
        draw([low, high], [height] * 2, label=legend.pop(colour, ""), solid_capstyle="butt")
        if row.low < left:
            draw([low], [height], "<")
        if row.high > right:
            draw([high], [height], ">")
        if left <= row.value <= right:
            # A hollow point marks a group that may be empty.
            draw(row.value, height, "o", markerfacecolor="white" if row.may_be_empty else colour)
    ax.set_yticks(range(len(rows)), list(map(_label, rows)), fontsize="small", **PLAIN_TEXT)
    _write_numbers(rows, ax)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.grid(axis="y", color="#eeeeee")
    ax.set_xlim(left, right)
    ax.set_ylim(len(rows) - 0.4, -1.4)
    if not log_scale:
        ax.locator_params(axis="x", nbins=4)
    subject, *different = {row.result._origin.question.caption.text for row in rows}
    if not different:
        ax.set_xlabel(
            plot_helpers.label(capitalised(subject), width=48), fontsize="small", **PLAIN_TEXT
        )
    warning = next(filter(None, (privacy_warning(row.result) for row in rows)), None)
    return plot_helpers.add_legend(ax, warning, columns=2)


def _write_numbers(rows: Sequence[EstimateRow], ax: Axes) -> None:
    """Write columns of estimates, intervals and any p-values to the right of the axes."""
    from matplotlib.textpath import TextPath

    lines = [("Estimate", "Interval", "p")]
    for row in rows:
        value, interval, p = row.formatted()
        lines.append((value, f"≈ {interval}" if is_approximate(row.result) else interval, p))
    offset = 0.0
    for column in (each for each in zip(*lines, strict=True) if any(each[1:])):
        offset += 11 + max(
            TextPath((0, 0), each, _FONT_SIZE).get_extents().width for each in column if each
        )
        for height, text in enumerate(column, start=-1):
            ax.annotate(
                text,
                (1, height),
                xycoords=("axes fraction", "data"),
                xytext=(offset, 0),
                textcoords="offset points",
                horizontalalignment="right",
                verticalalignment="center",
                fontsize=_FONT_SIZE,
                color=GREY if height < 0 else "black",
            )


def _axis_limits(
    rows: Sequence[EstimateRow], null_value: float | None, log_scale: bool
) -> tuple[float, float]:
    """Axis limits that show some of every row's interval, with room for arrows."""
    informative = [row for row in rows if not row.is_uninformative] or rows
    values = [x for row in informative for x in (row.value, row.low, row.high)]
    values = [x for x in (*values, null_value) if x is not None and math.isfinite(x)] or [0.0]
    values += [row.low for row in rows if max(values) < row.low < math.inf]
    values += [row.high for row in rows if -math.inf < row.high < min(values)]
    scaled = [math.log(x) for x in values if x > 0] if log_scale else values
    low, high = min(scaled), max(scaled)
    padding = 0.08 * (high - low) or max(0.08 * abs(low), 1.0)
    if log_scale:
        return math.exp(low - padding), math.exp(min(high + padding, 700))
    return low - padding, high + padding
