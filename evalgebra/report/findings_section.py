"""The Findings section of a report: a table of estimates, forest plots, and other results."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from evalgebra._formatting import percent
from evalgebra._html import Content, Html, collapsible, joined, tag
from evalgebra.algebra.results.estimates import (
    MAY_BE_EMPTY,
    UNKNOWN,
    ApproximatePValue,
    Estimate,
    Table,
)
from evalgebra.algebra.results.result import Discoveries, Evidence, PValue, Result
from evalgebra.algebra.results.summary_table import SummaryTable
from evalgebra.families.conformal_predictor import Predictor
from evalgebra.ledger.audit import MonitorHistory
from evalgebra.report.estimate_rows import EstimateRow, estimand_of, is_approximate, rows_of
from evalgebra.report.forest_plot import MAX_ROWS, draw_forest, forest_height, without_intercept
from evalgebra.report.html_elements import figure, grid
from evalgebra.report.plot_helpers import as_svg
from evalgebra.report.plots import draw_trace
from evalgebra.report.survival_plot import MAX_CURVES, groups_of, plot_survival, survival_height
from evalgebra.sequential.updates import MonitorUpdate

MAX_RESULTS = 200
MAX_PLOTS = 20
PLOT_HEIGHT = 3.1

_MAX_TABLE_ROWS = 2_000
_NULL_CAVEAT = "Not rejecting a claim does not show that it is true."
_HOW_TO_READ: dict[type, str] = {
    Evidence: "An e-value measures evidence against a claim, or null. If the claim is true, the "
    f"probability of an e-value of 20 or more is at most 5%. {_NULL_CAVEAT}",
    PValue: "If a claim, or null, is true, the probability of a p-value of 0.05 or less is at most "
    f"5%. {_NULL_CAVEAT}",
    ApproximatePValue: "If a claim, or null, is true, the probability of an approximate p-value of "
    f"0.05 or less is about 5% in large samples, but may be higher in small ones. {_NULL_CAVEAT}",
    Discoveries: "The false discovery rate is the most that the share of true claims among the "
    "rejected ones can be, on average.",
    MonitorUpdate: "An alarm is raised once the e-value, a measure of evidence against the claim, "
    "reaches its threshold, and then stays raised.",
    Predictor: "A prediction set keeps each answer whose score is low enough, and holds the true "
    "answer with at least the stated probability.",
}


class Finding(NamedTuple):
    name: str
    result: Result
    trace: MonitorHistory | None = None
    """For a monitor's last update, the history of all its updates."""


def findings(all_findings: Sequence[Finding], watermark: str | None = None) -> Html:
    """Show the first `MAX_RESULTS` results, with any ``watermark`` on every plot."""
    if not all_findings:
        return tag("p", "No result was returned.")
    shown, hidden = all_findings[:MAX_RESULTS], len(all_findings) - MAX_RESULTS
    curves = [each for each in shown if _has_survival_plot(each.result)][:MAX_PLOTS]
    plotted = {each.name for each in curves}
    estimated = [
        (each, rows)
        for each in shown
        if each.name not in plotted and (rows := rows_of(each.result))
    ]
    summaries = [each for each in shown if isinstance(each.result, SummaryTable)]
    others = [each for each in shown if not (rows_of(each.result) or each in summaries)]
    forests = itertools.islice(_forests(estimated), MAX_PLOTS)
    how_to_read = dict.fromkeys(_how_to_read(each.result) for each in others)
    return joined(
        *map(_summary_table, summaries),
        *(_survival(each, watermark) for each in curves),
        _estimates(estimated) if estimated else None,
        *(_forest(title, rows, watermark) for title, rows in forests),
        *(_in_words(each, watermark, index < MAX_PLOTS) for index, each in enumerate(others)),
        *(tag("p", note, kind="note") for note in how_to_read if note),
        tag("p", f"The last {hidden:,} are not shown.", kind="note") if hidden > 0 else None,
    )


def _how_to_read(result: Result) -> str | None:
    """The note for the most specific class of a result."""
    return next((_HOW_TO_READ[kind] for kind in type(result).mro() if kind in _HOW_TO_READ), None)


def _heading(name: str, result: Result) -> Html:
    mark = tag("span", "approximate", kind="approximate")
    return joined(name, " ", mark) if is_approximate(result) else joined(name)


def _notes(result: Result) -> Html:
    return tag("p", *(f"{each} " for each in result.notes), kind="note")


def _summary_table(finding: Finding) -> Html:
    """Table 1, with one column for each group, and each figure's noise shown under it."""
    name, result, _ = finding
    assert isinstance(result, SummaryTable)
    step = 2 if result._is_noisy else 1
    head, *lines = result._text_rows()
    rows = []
    for heading, *entries in lines:
        pairs = (entries[start : start + step] for start in range(0, len(entries), step))
        shown = (
            tag("td", value, *(tag("small", each) for each in noise)) for value, *noise in pairs
        )
        rows.append(tag("tr", tag("th", heading), *shown, kind="term"))
    notes = [f"{result.title}.", *result.notes, *result._footnotes()]
    if result._is_noisy:
        notes.insert(1, "Under each figure is its noise.")
    return tag(
        "article",
        tag("h3", name),
        grid(["", *head[1::step]], tag("tbody", *rows), kind="estimates"),
        tag("p", *(f"{each} " for each in notes), kind="note"),
    )


def _has_survival_plot(result: Result) -> bool:
    return 0 < len(groups_of(result)) <= MAX_CURVES


def _survival(finding: Finding, watermark: str | None) -> Html:
    name, result, _ = finding
    assert isinstance(result, Table)
    plot = figure(
        as_svg(functools.partial(plot_survival, result), survival_height(result), watermark),
        f"{result._headline()}. Survival is estimated at the end of each interval of time, where a "
        "bar shows its confidence interval. The band between two bars spans both. A curve stops "
        "where too few people are left at risk.",
    )
    numbers = collapsible("The numbers behind the curves", _estimates([(finding, rows_of(result))]))
    return tag("article", tag("h3", _heading(name, result)), plot, _notes(result), numbers)


def _estimates(estimated: Sequence[tuple[Finding, list[EstimateRow]]]) -> Html:
    all_rows = [row for _, rows in estimated for row in rows]
    levels = {row.result.confidence for row in all_rows}
    common_level = levels.pop() if len(levels) == 1 else None
    has_p = any(not math.isnan(row.p) for row in all_rows)
    interval = f"{percent(common_level)} interval" if common_level else "Interval"
    headings = ["Result", "Estimate", interval, *(["p"] if has_p else []), "People"]

    def line(name: Content, row: EstimateRow, kind: str) -> Html:
        value, interval, p = row.formatted()
        if row.may_be_empty:
            value += "†"
        if not common_level:
            interval += f" ({percent(row.result.confidence)})"
        size = (row.result._shown_size or UNKNOWN) if isinstance(row.result, Estimate) else ""
        entries = value, interval, *([p] if has_p else []), size
        return tag("tr", tag("th", name), *(tag("td", each) for each in entries), kind=kind)

    def remark(text: str, *notes: str) -> Html:
        sentences = f"{text}.", *(f" {each}" for each in notes)
        return tag("tr", tag("td", *sentences, span=len(headings)), kind="remark")

    bodies, rows_left = [], _MAX_TABLE_ROWS
    for (name, result, _), rows in estimated:
        if isinstance(result, Table):
            shown = rows[: max(rows_left, 10)]
            lines = [
                tag("tr", tag("th", _heading(name, result), span=len(headings))),
                remark(result._headline(), *result.notes),
                *(line(row.term, row, "term") for row in shown),
            ]
            if len(shown) < len(rows):
                lines.append(remark(f"{len(rows) - len(shown):,} more rows are not shown"))
        else:
            lines = [
                line(_heading(name, result), rows[0], "name"),
                remark(result.title, *result.notes),
            ]
        bodies.append(tag("tbody", *lines))
        rows_left -= len(lines)
    notes = tag("p", " ".join(_notes_on_estimates(all_rows)), kind="note")
    return joined(grid(headings, *bodies, kind="estimates"), notes)


def _notes_on_estimates(rows: Sequence[EstimateRow]) -> Iterator[str]:
    yield (
        "Each interval allows for both sampling error and the noise that protects privacy. The "
        "estimates and the numbers of people hold noise too."
    )
    approximate = [is_approximate(row.result) for row in rows]
    if any(approximate):
        yield (
            "An approximate interval captures the true value about as often as its confidence "
            "says in large samples, but may do so less often in small ones."
        )
    if not all(approximate):
        yield (
            f"{'Every other' if any(approximate) else 'Each'} interval captures the true value at "
            "least as often as its confidence says, at any sample size."
        )
    if any(row.size is None for row in rows):
        yield "A row with no estimate is an interval from e-values."
    if any(row.may_be_empty for row in rows):
        yield f"† {MAY_BE_EMPTY}"


def _forests(
    estimated: Sequence[tuple[Finding, list[EstimateRow]]],
) -> Iterator[tuple[str, list[EstimateRow]]]:
    """Yield a plot's title and rows for each table, each quantity across groups, and all ratios."""
    groups: dict[Hashable, list[EstimateRow]] = {}
    for (name, result, _), rows in estimated:
        if isinstance(result, Table):
            effects = without_intercept(result)
            if not groups_of(result):
                yield (
                    name if len(effects) == len(rows) else f"{name}, without the intercept",
                    effects,
                )
        elif estimand := estimand_of(result):
            row = rows[0]._replace(term=name)
            if estimand.effect_scale == "ratio":
                groups.setdefault("ratios", []).append(row)  # Ratios can share an axis.
            elif not estimand.why_approximate:
                groups.setdefault(estimand.quantity, []).append(row)
    for key, rows in groups.items():
        if len({row.result._subject for row in rows}) > 1:
            yield f"{'Ratios' if key == 'ratios' else 'Groups'} side by side", rows


def _forest(title: str, rows: Sequence[EstimateRow], watermark: str | None) -> Html:
    shown = rows[:MAX_ROWS]
    notes = [f"{title}: each estimate with its interval."]
    if any(is_approximate(row.result) for row in shown):
        notes.append("A row with ≈ is approximate.")
    if rows[0].result._origin.question.null_value is not None:
        notes.append("An interval that crosses the dotted line is compatible with no effect.")
    if any(row.is_uninformative for row in shown):
        notes.append("An arrow marks an interval that runs off the scale.")
    if any(row.may_be_empty and not math.isnan(row.value) for row in shown):
        notes.append("A hollow point, if any, is of a group that may be empty.")
    if len(shown) < len(rows):
        notes.append(f"Only the first {MAX_ROWS} rows are drawn.")
    drawn = as_svg(functools.partial(draw_forest, shown), forest_height(shown), watermark, width=6)
    return figure(drawn, " ".join(notes), kind="forest")


def _in_words(finding: Finding, watermark: str | None, with_plot: bool) -> Html:
    plot = None
    if (trace := finding.trace) and with_plot:
        plot = figure(
            as_svg(
                functools.partial(draw_trace, trace.updates, trace.level), PLOT_HEIGHT, watermark
            ),
            "The evidence after each batch. While the claim holds, the probability that it ever "
            f"reaches the dashed line is at most {trace.level * 100:.10g}%.",
        )
    heading = tag("h3", _heading(finding.name, finding.result))
    sentence = tag("p", f"{finding.result._headline()}.")
    return tag("article", heading, sentence, _notes(finding.result), plot)
