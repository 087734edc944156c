"""Plots of evidence, monitors, the budget and power. None reads data, so none costs privacy."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from evalgebra import _checks
from evalgebra._formatting import percent
from evalgebra.algebra.expressions import Expression
from evalgebra.algebra.question_nodes import Invert
from evalgebra.algebra.results.estimates import Estimate, Table
from evalgebra.algebra.results.result import Evidence, Interval, PValue
from evalgebra.ledger.audit import Audit
from evalgebra.planning.forecast import forecast, sample_size
from evalgebra.planning.population import Truth
from evalgebra.planning.simulation import gives_intervals, has_power
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, amounts
from evalgebra.privacy.loss import in_measure
from evalgebra.report import plot_helpers
from evalgebra.report.budget_summary import BudgetSummary
from evalgebra.report.estimate_rows import estimand_of
from evalgebra.report.plot_helpers import BLUE, GREY, LOG_10, PLAIN_TEXT, RED, SKY
from evalgebra.report.privacy_warnings import SIMULATED, privacy_warning
from evalgebra.runtime.evaluator import Evaluator, private_question
from evalgebra.runtime.monitor import Monitor
from evalgebra.sequential.updates import MonitorUpdate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BARS = 10


def plot_evidence(interval: Interval, ax: Axes | None = None) -> Axes:
    """Plot the e-value against each value of the quantity, with the interval shaded.

    The interval contains the values whose e-value stays under the threshold. The plot is free.

    Parameters
    ----------
    interval : Interval
        The result of running `invert_to_ci`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If it is given an `Estimate` or a `Table`, which is not based on e-values.
    """
    if isinstance(interval, Estimate | Table) and not interval.exact:
        raise TypeError(
            "write plot_estimates(result), or plot_survival(result) for curves; an approximate "
            "result is not based on e-values, so it has no evidence to draw"
        )
    if isinstance(interval, Estimate | Table):
        raise TypeError(
            "a fixed-sample estimate is not based on e-values, so it has no evidence to draw; "
            "write plot_estimates(result), or run invert_to_ci(family), which is then free"
        )
    _checks.instance(interval, Interval, "interval", "the Interval that a run returned")
    ax, origin = plot_helpers.axes(ax), interval._origin
    assert isinstance(origin.question, Invert)
    start, end = _plotted_range(interval)
    values, log_e = origin.question.log_e_curve(origin.observed, start, end)
    endpoints = [each for each in (interval.low, interval.high) if math.isfinite(each)]
    left, right = min([max(start, values[0]), *endpoints]), max([min(end, values[-1]), *endpoints])

    name = f"{percent(interval.confidence)} interval"
    if math.isinf(interval.high - interval.low):
        name += ", unbounded"
    for position, (low, high) in enumerate(interval.pieces):
        shown = max(low, left), min(high, right)
        ax.axvspan(*shown, color=SKY, alpha=0.25, linewidth=0, label="" if position else name)
    if interval.empty:
        ax.plot([], [], linestyle="none", label=f"the {name} is empty")
    threshold = plot_helpers.evidence_axis(ax, 1 - interval.confidence)
    heights = log_e / LOG_10
    ax.plot(values, heights, color=BLUE, label="evidence")

    # Far from the interval the e-value is huge, and would flatten the part that matters.
    lowest = float(heights[np.isfinite(heights)].min(initial=math.inf))
    bottom = min(lowest, 0)
    top = max(threshold, lowest if lowest < math.inf else 0)
    ax.set_xlim(left, right)
    ax.set_ylim(bottom - 0.05 * (top - bottom) - 0.3, top + max(top - bottom, 2))
    ax.set_xlabel(plot_helpers.label(origin.question.caption.text), **PLAIN_TEXT)
    return plot_helpers.add_legend(ax, privacy_warning(interval))


def _plotted_range(interval: Interval) -> tuple[float, float]:
    """The range to plot: around the interval, or all tested values if it is empty or unbounded."""
    padding = 0.6 * (interval.high - interval.low)
    if 0 < padding < math.inf:
        return interval.low - padding, interval.high + padding
    estimand = estimand_of(interval)
    if estimand is None or estimand.is_binned or np.isfinite(estimand.limits).all():
        return -math.inf, math.inf
    # A ratio has no upper limit, so show a range around the interval's finite limit.
    end = next(filter(math.isfinite, (interval.low, interval.high)), 0.0)
    return end - 4 * max(abs(end), 1), end + 4 * max(abs(end), 1)


def plot_monitor(monitor: Monitor, ax: Axes | None = None) -> Axes:
    """Plot a monitor's e-value after each batch, with its threshold and its first alarm.

    Parameters
    ----------
    monitor : Monitor
        Its history is read from the ledger, so the plot is free.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _checks.instance(monitor, Monitor, "monitor", "a Monitor")
    return draw_monitor(monitor.history, monitor.level, plot_helpers.axes(ax))


def draw_monitor(updates: Sequence[MonitorUpdate], level: float, ax: Axes) -> Axes:
    batches = [0, *(update.batches for update in updates)]
    heights = [0.0, *(update.log_e / LOG_10 for update in updates)]
    ax.plot(batches, heights, color=BLUE, marker="." if len(updates) <= 60 else "")
    plot_helpers.evidence_axis(ax, level)
    if first := next((update for update in updates if update.alarm), None):
        name = f"alarm at batch {first.batches:,}"
        ax.plot(first.batches, first.log_e / LOG_10, "o", color=RED, label=name)
    else:
        ax.plot([], [], linestyle="none", label="no alarm")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlim(0, 1.02 * max(batches[-1], 1))
    if not updates:
        ax.set_xlabel("batches")
        return plot_helpers.add_legend(ax)
    null = updates[0]._origin.question.caption.text
    ax.set_xlabel(plot_helpers.label(f"batches, against the null that {null}"), **PLAIN_TEXT)
    return plot_helpers.add_legend(ax, privacy_warning(updates[0]))


def plot_budget(source: Evaluator | Audit, ax: Axes | None = None) -> Axes:
    """Plot the largest loss of any person, and the ten costliest slices, against the budget.

    Parameters
    ----------
    source : Evaluator or Audit
        An evaluator, or the audit of a ledger.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return draw_budget(BudgetSummary.of(source), plot_helpers.axes(ax))


def draw_budget(summary: BudgetSummary, ax: Axes) -> Axes:
    rows = [("most for one person", summary.total), *summary.costliest_slices(MAX_BARS)]
    spent = [summary.amount(loss) for _, loss in rows]
    # Only a ledger that fails its audit can hold a release with no cost in the budget's measure.
    lengths = [amount if math.isfinite(amount) else 0 for amount in spent]
    bars = ax.barh(range(len(rows)), lengths, height=0.7, color=[BLUE, *[SKY] * (len(rows) - 1)])
    ax.bar_label(bars, [f"{amount:.3g}" for amount in spent], padding=3, fontsize="small")
    names = [plot_helpers.label(name, width=30, lines=1) for name, _ in rows]
    ax.set_yticks(range(len(rows)), names, fontsize="small", **PLAIN_TEXT)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    limit = 0.0
    if summary.budget is None:
        ax.plot([], [], linestyle="none", label="the budget is unknown")
    else:
        limit = float(amounts(summary.budget)[0])
        ax.axvline(limit, color=RED, linestyle="--", linewidth=1, label=f"budget {limit:g}")
    ax.set_xlim(0, 1.18 * max(limit, *lengths) or 1)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(_budget_label(summary))
    return plot_helpers.add_legend(ax, SIMULATED if summary.simulated else None)


def _budget_label(summary: BudgetSummary) -> str:
    match measure := summary.measure:
        case RDP(order=order):
            return f"Rényi ε spent, at order {order:g}"
        case ZCDP():
            return "ρ spent"
        case ApproxDP(delta=delta):
            return f"ε spent (and δ: {in_measure(summary.total, measure)[1]:.3g} of {delta:g})"
    return "ε spent"


def plot_power(
    test: Expression[Evidence] | Expression[PValue] | Expression[Estimate],
    truth: Truth,
    sizes: Iterable[int] | None = None,
    level: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot the power of a test against the number of units in each slice. No data is read.

    Parameters
    ----------
    test : Expression
        A private test or p-value, or an approximate estimate, which is tested against no effect.
    truth
        As in `forecast`.
    sizes : iterable of int, optional
        The numbers of units in each slice. By default they lie around the size with power ½, so you
        must give them if the null holds under ``truth``.
    level : float, default 0.05
        The level at which the test rejects.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If ``test`` has no null, as for an interval.
    """
    plot_helpers.require_plots()
    question = private_question(test)
    if not has_power(question):
        raise TypeError(f"only a test has power, not {test!r}; give it a null, as in .at_most(t)")
    if sizes is None:
        half_power_size = sample_size(test, truth, power=0.5, level=level)
        sizes = (math.ceil(half_power_size * factor) for factor in np.geomspace(1 / 5, 4, 9))
    ordered = sorted(set(_checks.listed(sizes, "sizes", 1_000)))
    powers = [forecast(test, truth, size, level).power for size in ordered]

    ax = plot_helpers.axes(ax)
    label = "simulated power" + (" of an approximate test" if question.why_approximate else "")
    ax.plot(ordered, powers, color=BLUE, marker="o", markersize=4, label=label)
    ax.axhline(level, color=GREY, linestyle=":", linewidth=1, label=f"level {level:g}")
    if ordered[-1] > 30 * ordered[0]:
        ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylim(-0.03, 1.03)
    ax.set_ylabel("probability of rejecting")
    null = "no effect in the" if gives_intervals(question) else "the null that"
    name = f"units in each slice, against {null} {question.caption.text}"
    ax.set_xlabel(plot_helpers.label(name), **PLAIN_TEXT)
    return plot_helpers.add_legend(ax)
