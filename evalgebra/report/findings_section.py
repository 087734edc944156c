"""The Findings section of a report: a table of estimates, forest plots, and other results."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from evalgebra._formatting import figures, percent
from evalgebra._html import Html, joined, tag
from evalgebra.algebra.results.estimates import MAY_BE_EMPTY, UNKNOWN, Estimate, Table
from evalgebra.algebra.results.result import Discoveries, Evidence, PValue, Result
from evalgebra.families.conformal_predictor import Predictor
from evalgebra.ledger.audit_report import Trace
from evalgebra.report.estimate_rows import EstimateRow, estimand_of, rows_of
from evalgebra.report.forest_plot import MAX_ROWS, draw_forest, forest_height
from evalgebra.report.html_elements import figure, grid
from evalgebra.report.plot_helpers import as_svg
from evalgebra.report.plots import draw_trace
from evalgebra.sequential.updates import MonitorUpdate

MAX_RESULTS = 200
MAX_PLOTS = 20
PLOT_HEIGHT = 3.1

_MAX_TABLE_ROWS = 2_000
_NOT_SHOWN = "Not rejecting a claim does not show that it is true."
_HOW_TO_READ = {
    Evidence: "An e-value measures evidence against a claim, or null. If the claim is true, the "
    f"chance of an e-value of 20 or more is at most 5%. {_NOT_SHOWN}",
    PValue: "If a claim, or null, is true, the chance of a p-value of 0.05 or less is at most 5%. "
    + _NOT_SHOWN,
    Discoveries: "The false discovery rate is the most that the share of true claims among the "
    "rejected ones can be, on average.",
    MonitorUpdate: "An alarm is raised once the e-value, a measure of evidence against the claim, "
    "reaches its threshold, and then stays raised.",
    Predictor: "A prediction set keeps each answer whose score is low enough, and holds the true "
    "answer with at least the stated chance.",
}


class Finding(NamedTuple):
    name: str
    result: Result
    trace: Trace | None = None
    """For a monitor's last update, the history of all its updates."""


def findings(found: Sequence[Finding], watermark: str | None = None) -> Html:
    """Show the first `MAX_RESULTS` results, with any ``watermark`` on every plot."""
    if not found:
        return tag("p", "No result was returned.")
    shown, hidden = found[:MAX_RESULTS], len(found) - MAX_RESULTS
    estimated = [(each, rows) for each in shown if (rows := rows_of(each.result))]
    others = [each for each in shown if not rows_of(each.result)]
    forests = itertools.islice(_forests(estimated), MAX_PLOTS)
    return joined(
        _estimates(estimated) if estimated else None,
        *(_forest(title, rows, watermark) for title, rows in forests),
        *(_in_words(each, watermark, place < MAX_PLOTS) for place, each in enumerate(others)),
        *(
            tag("p", note, kind="note")
            for kind, note in _HOW_TO_READ.items()
            if any(isinstance(each.result, kind) for each in others)
        ),
        tag("p", f"The last {hidden:,} are not shown.", kind="note") if hidden > 0 else None,
    )


def _estimates(estimated: Sequence[tuple[Finding, list[EstimateRow]]]) -> Html:
    levels = {rows[0].result.confidence for _, rows in estimated}
    common_level = levels.pop() if len(levels) == 1 else None
    bodies, room = [], _MAX_TABLE_ROWS
    for (name, result, _), rows in estimated:
        if isinstance(result, Table):
            shown = rows[: max(room, 10)]
            lines = [
                tag("tr", tag("th", name, span=4)),
                _remark(result._finding()),
                *(_table_row(row, common_level, "term") for row in shown),
            ]
            if len(shown) < len(rows):
                lines.append(_remark(f"{len(rows) - len(shown):,} more rows are not shown."))
        else:
            about = f"{result._about[:1].upper()}{result._about[1:]}."
            lines = [_table_row(rows[0]._replace(term=name), common_level, "name"), _remark(about)]
        bodies.append(tag("tbody", *lines))
        room -= len(lines)
    every = [row for _, rows in estimated for row in rows]
    notes = [
        "An interval is made by a method that captures the true value at least as often as its "
        "confidence says, allowing for both sampling error and the noise that protects privacy. "
        "The estimates and the numbers of people hold noise too."
    ]
    if any(row.size is None for row in every):
        notes.append("A row with no estimate is an interval from e-values.")
    if any(row.may_be_empty for row in every):
        notes.append(f"†{MAY_BE_EMPTY}")
    headings = (
        "Result",
        "Estimate",
        f"{percent(common_level)} interval" if common_level else "Interval",
        "People",
    )
    return joined(grid(headings, *bodies, kind="estimates"), tag("p", " ".join(notes), kind="note"))


def _remark(text: str) -> Html:
    return tag("tr", tag("td", text, span=4), kind="remark")


def _table_row(row: EstimateRow, common_level: float | None, kind: str) -> Html:
    middle = row.value if row.size is not None else (row.low + row.high) / 2
    value, low, high = (
        each.replace("inf", "∞").replace("-", "\N{MINUS SIGN}")
        for each in figures(middle, row.low, row.high)
    )
    if row.may_be_empty:
        value += "†"
    interval = "empty" if math.isnan(row.low) else f"{low} to\N{NO-BREAK SPACE}{high}"
    if not common_level:
        interval += f" ({percent(row.result.confidence)})"
    return tag(
        "tr",
        tag("th", row.term),
        tag("td", "" if row.size is None else value),
        tag("td", interval),
        tag("td", (row.result._shown_size or UNKNOWN) if isinstance(row.result, Estimate) else ""),
        kind=kind,
    )


def _forests(
    estimated: Sequence[tuple[Finding, list[EstimateRow]]],
) -> Iterator[tuple[str, list[EstimateRow]]]:
    """The title and rows of a forest plot for each table, and each quantity with several groups."""
    groups: dict[Hashable, list[EstimateRow]] = {}
    for (name, result, _), rows in estimated:
        if result._origin.question.has_intercept and len(rows) > 1:
            # The intercept is not an effect, and would dominate the axis.
            yield f"{name}, without the intercept", rows[1:]
        elif isinstance(result, Table):
            yield name, rows
        elif estimand := estimand_of(result):
            groups.setdefault(estimand.quantity, []).append(rows[0]._replace(term=name))
    for rows in groups.values():
        if len({row.result._about for row in rows}) > 1:
            yield "Groups side by side", rows


def _forest(title: str, rows: Sequence[EstimateRow], watermark: str | None) -> Html:
    shown = rows[:MAX_ROWS]
    notes = [f"{title}: each estimate with its interval."]
    if rows[0].result._origin.question.null_value is not None:
        notes.append("An interval that crosses the dotted line is compatible with no effect.")
    if any(row.is_uninformative for row in shown):
        notes.append("An arrow marks an interval that runs off the scale.")
    if any(row.may_be_empty for row in shown):
        notes.append("A hollow point, if any, is of a group that may be empty.")
    if len(shown) < len(rows):
        notes.append(f"Only the first {MAX_ROWS} rows are drawn.")
    drawn = as_svg(functools.partial(draw_forest, shown), forest_height(shown), watermark)
    return figure(drawn, " ".join(notes))


def _in_words(finding: Finding, watermark: str | None, with_plot: bool) -> Html:
    plot = None
    if (trace := finding.trace) and with_plot:
        plot = figure(
            as_svg(
                functools.partial(draw_trace, trace.updates, trace.level), PLOT_HEIGHT, watermark
            ),
            "The evidence after each batch. While the claim holds, the chance that it ever reaches "
            f"the dashed line is at most {trace.level * 100:.10g}%.",
        )
    return tag("article", tag("h3", finding.name), tag("p", finding.result._finding()), plot)
