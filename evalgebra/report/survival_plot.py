"""Survival curves with their confidence bands, above a table of the numbers at risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evalgebra import _checks
from evalgebra._formatting import percent
from evalgebra.algebra.quantity_wording import name_in_prose
from evalgebra.algebra.results.estimates import Table
from evalgebra.algebra.results.result import Result
from evalgebra.estimands.base import PseudoSamples
from evalgebra.estimands.grouped.survival import Curves
from evalgebra.inference.large_sample import ApproximatedTable
from evalgebra.report import plot_helpers
from evalgebra.report.plot_helpers import GREY, GROUP_COLOURS, PLAIN_TEXT
from evalgebra.report.privacy_warnings import privacy_warning
from evalgebra.stats.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CURVES = len(GROUP_COLOURS)


def plot_survival(result: Table, ax: Axes | None = None) -> Axes:
    """Draw a step curve for each group, with its band, and the numbers at risk below the axis.

    Noise can make an estimated curve rise, so the nearest curve that never rises is drawn, and the
    numbers at risk are treated in the same way. The bars at the edges are the approximate intervals
    of ``result``. Between two edges, the band runs from the later one's lower limit to the earlier
    one's upper limit. A curve stops where too few people are left at risk to stand out from the
    noise. Only released values are used, so the plot is free.

    Parameters
    ----------
    result : Table
        The result of running ``approximate(life)``, for a life table of at most 8 groups.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure. Give your own figure ``layout="constrained"``, so that
        it leaves room for the numbers at risk.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If ``result`` is anything else, such as a table of medians or of hazard ratios.
    ValueError
        If there are more than 8 groups.
    """
    if not (groups := survival_groups(result)):
        given = repr(result.title) if isinstance(result, Result) else _checks.described(result)
        raise TypeError(
            "give plot_survival() the result of evaluator.run(approximate(life)), where life is "
            f"from survival(); it cannot draw {given}"
        )
    if len(groups) > MAX_CURVES:
        raise ValueError(
            "run approximate(life.margin(column)), which is free, for fewer groups; a plot holds "
            f"at most {MAX_CURVES} curves, not {len(groups):,}"
        )
    ax, table = plot_helpers.axes(ax, survival_height(result) + 0.6), groups[0][1].table
    edges = table.edges
    samples, rows_per_group = PseudoSamples(result._origin.observed), len(edges) - 1
    shown = _labelled_edges(edges)
    _write_below(
        ax, 0, "Number at risk" + (", with noise" if result._origin.question.releases else "")
    )
    for index, (name, group) in enumerate(groups):
        curve, colour = group.curve(samples), GROUP_COLOURS[index]
        label = plot_helpers.label(name or "everyone", width=56, lines=1)
        rows = list(result[index * rows_per_group :][: len(curve.survival) - 1])
        while rows and (rows[-1].low, rows[-1].high) == (0, 1):
            rows.pop()  # So few people are at risk that the interval is uninformative.
        times, heights = edges[: len(rows) + 1], curve.monotone[: len(rows) + 1]
        low, high = [1.0, *(row.low for row in rows)], [1.0, *(row.high for row in rows)]
        # Within an interval, survival lies between its values at the two edges.
        band_low = [*low[1:], low[-1]]
        ax.fill_between(times, band_low, high, step="post", color=colour, alpha=0.12, linewidth=0)
        ax.vlines(times, low, high, color=colour, alpha=0.5, linewidth=2.5)
        dots = "." if rows_per_group <= 25 else ""
        ax.step(times, heights, where="post", color=colour, marker=dots, label=label)
        _write_below(ax, 2 * index + 1, label, colour)
        for position, count in enumerate(_non_increasing(curve.at_risk)):
            if position in shown:
                _write_below(ax, 2 * index + 2, f"{count:,.0f}", colour, edges[position])

    scope = "simultaneous" if result.simultaneous else "pointwise"
    band = f"approximate {percent(result.confidence)} {scope} band"
    ax.fill_between([], [], color=GREY, alpha=0.12, linewidth=0, label=band)
    padding = 0.05 * (edges[-1] - edges[0])
    ax.set_xlim(edges[0] - padding, edges[-1] + padding)
    ax.set_ylim(0, 1.03)
    ax.set_xticks([edges[each] for each in shown], [f"{edges[each]:g}" for each in shown])
    ax.set_xlabel(plot_helpers.label(name_in_prose(table.time), lines=1), **PLAIN_TEXT)
    ax.set_ylabel("probability of no event")
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    short_labels = all(len(name) <= 16 for name, _ in groups)
    return plot_helpers.add_legend(ax, privacy_warning(result), columns=2 if short_labels else 1)


def survival_groups(result: object) -> list[tuple[str, Curves]]:
    """The label and the curve of each group in a table of survival curves, or else []."""
    question = result._origin.question if isinstance(result, Table) else None
    if isinstance(question, ApproximatedTable) and isinstance(question.quantities, Curves):
        return question.quantities.groups
    return []


def survival_height(result: Table) -> float:
    """The height of the plot, in inches."""
    return 3.3 + 0.45 * len(survival_groups(result))


def _non_increasing(counts: Floats) -> Floats:
    """The isotonic (least-squares) fit to the counts that is non-increasing and nonnegative."""
    from scipy.optimize import isotonic_regression

    fitted: Floats = isotonic_regression(counts, increasing=False).x
    return np.where(fitted > 0, fitted, 0.0)


def _labelled_edges(edges: Sequence[float]) -> list[int]:
    """The positions of edges that are far enough apart for a number to fit under each."""
    chosen = [0]
    for position, edge in enumerate(edges):
        if edge - edges[chosen[-1]] >= (edges[-1] - edges[0]) / 8.5:
            chosen.append(position)
    return chosen


def _write_below(
    ax: Axes, line: int, text: str, colour: str = "black", time: float | None = None
) -> None:
    """Write in the table under the axis: a number at its time, or else a heading on the left."""
    ax.annotate(
        text,
        (time or 0, 0),
        xycoords="axes fraction" if time is None else ("data", "axes fraction"),
        xytext=(0, -48 - 11.5 * line),
        textcoords="offset points",
        annotation_clip=False,
        horizontalalignment="left" if time is None else "center",
        fontweight="normal" if line else "bold",
        fontsize="small",
        color=colour,
        **PLAIN_TEXT,
    )
