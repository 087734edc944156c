"""The sections of a report that are about its results: findings, assumptions and methods."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from evalgebra._formatting import percent
from evalgebra._html import Content, Html, collapsible, concatenated, tag
from evalgebra._text import abridged
from evalgebra.algebra.results.estimates import (
    MAY_BE_EMPTY,
    UNKNOWN,
    ApproximatePValue,
    Estimate,
    Table,
)
from evalgebra.algebra.results.explain import explained_lines
from evalgebra.algebra.results.result import Discoveries, Evidence, Interval, PValue, Result
from evalgebra.algebra.results.summary_table import SummaryTable
from evalgebra.algebra.validity import Declaration
from evalgebra.families.conformal_predictor import Predictor
from evalgebra.ledger.audit import MonitorHistory
from evalgebra.report.estimate_rows import EstimateRow, estimand_of, is_approximate, rows_of
from evalgebra.report.forest_plot import MAX_ROWS, draw_forest, forest_height, without_intercept
from evalgebra.report.plot_helpers import html_figure
from evalgebra.report.plots import draw_monitor, plot_evidence
from evalgebra.report.survival_plot import (
    MAX_CURVES,
    plot_survival,
    survival_groups,
    survival_height,
)
from evalgebra.sequential.updates import MonitorUpdate

_MAX_RESULTS = 200
_MAX_PLOTS = 20
_MAX_TABLE_ROWS = 2_000
_MAX_ASSUMPTIONS = 50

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
_COMMON_ASSUMPTIONS = (
    "The people in the data are independent of each other, and each is counted once.",
    "Missing values are left out, and a value beyond its stated bounds counts as the bound.",
    "The analysis was planned before anyone looked at the data.",
)
"""In plain words, the assumptions that `Question.validity` gives to every result."""


class NamedResult(NamedTuple):
    name: str
    result: Result
    history: MonitorHistory | None = None
    """For a monitor's last update, the history of all its updates."""


def findings_section(results: Sequence[NamedResult], watermark: str | None = None) -> Html:
    shown = results[:_MAX_RESULTS]
    curves = [each for each in shown if 0 < len(survival_groups(each.result)) <= MAX_CURVES]
    plotted = {each.name for each in curves[:_MAX_PLOTS]}
    estimated = [
        (each, rows)
        for each in shown
        if each.name not in plotted and (rows := rows_of(each.result))
    ]
    summaries = [each for each in shown if isinstance(each.result, SummaryTable)]
    others = [each for each in shown if not (rows_of(each.result) or each in summaries)]
    forest_plots = itertools.islice(_forest_plot_rows(estimated), _MAX_PLOTS)
    how_to_read = dict.fromkeys(_how_to_read(each.result) for each in others)
    return concatenated(
        tag("h2", "Findings"),
        None if results else tag("p", "No result was returned."),
        *map(_summary_table, summaries),
        *(_survival_article(each, watermark) for each in curves[:_MAX_PLOTS]),
        _estimates(estimated) if estimated else None,
        *(_forest_plot(title, rows, watermark) for title, rows in forest_plots),
        *(_other_result(each, watermark, index < _MAX_PLOTS) for index, each in enumerate(others)),
        *(tag("p", note, kind="note") for note in how_to_read if note),
        _not_shown(len(results) - _MAX_RESULTS),
    )


def _how_to_read(result: Result) -> str | None:
    return next((_HOW_TO_READ[kind] for kind in type(result).mro() if kind in _HOW_TO_READ), None)


def _heading(name: str, result: Result) -> Html:
    mark = tag("span", "approximate", kind="approximate")
    return concatenated(name, " ", mark) if is_approximate(result) else concatenated(name)


def _note(sentences: Iterable[str], kind: str | None = "note") -> Html:
    return tag("p", *(f"{each} " for each in sentences), kind=kind)


def _not_shown(count: int) -> Html | None:
    return tag("p", f"The last {count:,} are not shown.", kind="note") if count > 0 else None


def _table(headings: Sequence[str], *bodies: Html) -> Html:
    """A table whose headings are repeated on each printed page."""
    top = tag("thead", tag("tr", *(tag("th", each) for each in headings)))
    return tag("div", tag("table", top, *bodies, kind="estimates"), kind="wide")


def _summary_table(named: NamedResult) -> Html:
    """A table of baseline characteristics by group, with each number's noise shown under it."""
    name, result, _ = named
    assert isinstance(result, SummaryTable)
    per_group = 2 if result._is_noisy else 1
    head, *lines = result._text_rows()
    rows = []
    for heading, *entries in lines:
        pairs = (entries[start : start + per_group] for start in range(0, len(entries), per_group))
        shown = (
            tag("td", value, *(tag("small", each) for each in noise)) for value, *noise in pairs
        )
        rows.append(tag("tr", tag("th", heading), *shown, kind="term"))
    notes = [f"{result.title}.", *result.notes, *result._footnotes()]
    if result._is_noisy:
        notes.insert(1, "Under each figure is its noise.")
    table = _table(["", *head[1::per_group]], tag("tbody", *rows))
    return tag("article", tag("h3", name), table, _note(notes))


def _survival_article(named: NamedResult, watermark: str | None) -> Html:
    name, result, _ = named
    assert isinstance(result, Table)
    caption = (
        f"{result._headline()}. Survival is estimated at the end of each interval of time, where a "
        "bar shows its confidence interval. The band between two bars spans both. A curve stops "
        "where too few people are left at risk."
    )
    draw = functools.partial(plot_survival, result)
    plot = html_figure(draw, caption, watermark, survival_height(result))
    numbers = collapsible("The numbers behind the curves", _estimates([(named, rows_of(result))]))
    return tag("article", tag("h3", _heading(name, result)), plot, _note(result.notes), numbers)


def _estimates(estimated: Sequence[tuple[NamedResult, list[EstimateRow]]]) -> Html:
    all_rows = [row for _, rows in estimated for row in rows]
    confidences = {row.result.confidence for row in all_rows}
    confidence = confidences.pop() if len(confidences) == 1 else None
    has_p = any(not math.isnan(row.p) for row in all_rows)
    interval = f"{percent(confidence)} interval" if confidence else "Interval"
    headings = ["Result", "Estimate", interval, *(["p"] if has_p else []), "People"]

    def line(name: Content, row: EstimateRow, kind: str) -> Html:
        value, interval, p = row.formatted()
        if row.may_be_empty:
            value += "†"
        if not confidence:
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
    return concatenated(_table(headings, *bodies), notes)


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


def _forest_plot_rows(
    estimated: Sequence[tuple[NamedResult, list[EstimateRow]]],
) -> Iterator[tuple[str, list[EstimateRow]]]:
    """Yield (title, rows) for a plot of each table, each quantity by group, and all the ratios."""
    groups: dict[Hashable, list[EstimateRow]] = {}
    for (name, result, _), rows in estimated:
        if isinstance(result, Table):
            effects = without_intercept(result)
            title = name if len(effects) == len(rows) else f"{name}, without the intercept"
            if not survival_groups(result):
                yield title, effects
        elif estimand := estimand_of(result):
            row = rows[0]._replace(term=name)
            if estimand.effect_scale == "ratio":
                groups.setdefault("ratios", []).append(row)  # Ratios can share an axis.
            elif not estimand.why_approximate:
                groups.setdefault(estimand.quantity_identity, []).append(row)
    for key, rows in groups.items():
        if len({row.result._subject for row in rows}) > 1:
            yield f"{'Ratios' if key == 'ratios' else 'Groups'} side by side", rows


def _forest_plot(title: str, rows: Sequence[EstimateRow], watermark: str | None) -> Html:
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
    draw, height = functools.partial(draw_forest, shown), forest_height(shown)
    return html_figure(draw, " ".join(notes), watermark, height, width=6, kind="forest")


def _other_result(named: NamedResult, watermark: str | None, with_plot: bool) -> Html:
    """A result that has no rows, as a sentence. A monitor also gets a plot of its history."""
    name, result, history = named
    plot = None
    if history and with_plot:
        plot = html_figure(
            functools.partial(draw_monitor, history.updates, history.level),
            "The evidence after each batch. While the claim holds, the probability that it ever "
            f"reaches the dashed line is at most {history.level * 100:.10g}%.",
            watermark,
        )
    heading, sentence = tag("h3", _heading(name, result)), tag("p", f"{result._headline()}.")
    return tag("article", heading, sentence, _note(result.notes), plot)


def assumptions_section(results: Sequence[NamedResult]) -> Html | None:
    """Summarise the assumptions and highlight the declared ones, with the rest collapsed below.

    Each assumption is listed once, even for results that the page has no room for.
    """
    if not results:
        return None
    used_by: dict[str, list[str]] = {}  # The names of the results that need each assumption.
    for name, result, _ in results:
        for each in result.validity.assumptions:
            used_by.setdefault(each, []).append(name)

    def item(text: str) -> Html:
        names, scope = used_by[text], None
        if len(names) < len(results):
            scope = tag("span", f" For: {'; '.join(abridged(names, 6))}.", kind="note")
        if not isinstance(text, Declaration):
            return tag("li", text, scope)
        flag = tag("strong", "Declared by the analyst, and not checked: ")
        return tag("li", flag, text.statement, scope, kind="declared")

    def items(texts: Iterable[str]) -> Html:
        ordered = sorted(texts, key=lambda text: -len(used_by[text]))
        more = len(ordered) - _MAX_ASSUMPTIONS
        rest = tag("li", f"... {more:,} more") if more > 0 else None
        return concatenated(*map(item, ordered[:_MAX_ASSUMPTIONS]), rest)

    declared = items(text for text in used_by if isinstance(text, Declaration))
    others = items(text for text in used_by if not isinstance(text, Declaration))
    summary = list(_COMMON_ASSUMPTIONS)
    if any(is_approximate(each.result) for each in results):
        summary.append("Results marked approximate need a large enough sample.")
    return tag(
        "section",
        tag("h2", "Assumptions"),
        tag("ul", *(tag("li", each) for each in summary), declared),
        collapsible("The full conditions, for a statistician", tag("ul", others)),
        kind="assumptions",
    )


def methods_section(results: Sequence[NamedResult], watermark: str | None = None) -> Html | None:
    """Show the cost and the expression tree of the first results, each in a collapsed block."""
    if not results:
        return None
    blocks = (_method_details(each, watermark) for each in results[:_MAX_PLOTS])
    heading = tag("h2", "How each result was computed")
    return tag("section", heading, *blocks, _not_shown(len(results) - _MAX_PLOTS), kind="methods")


def _method_details(named: NamedResult, watermark: str | None) -> Html:
    result, plot = named.result, None
    if isinstance(result, Interval):
        plot = html_figure(
            functools.partial(plot_evidence, result),
            "The evidence against each possible value. Values where it passes the dashed line "
            "are ruled out, and the rest are shaded.",
            watermark,
        )
    notes = [result._in_full(), f"On its own, this result costs {result.cost}."]
    if result.replayed:
        notes.append("It was replayed from the ledger, with no new charge.")
    if result.drawn:
        notes.append(f"Its last release was drawn on {result.drawn}.")
    # The tree's branch characters get their own span, so that long text wraps beside them.
    lines = explained_lines(result._origin.question)
    rows = (tag("div", tag("span", branches), tag("span", text)) for branches, text in lines)
    return collapsible(named.name, _note(notes, kind=None), plot, tag("div", *rows, kind="tree"))
