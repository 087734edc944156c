"""The sections of a report that list the assumptions and show how each result was computed."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from evalgebra._html import Html, collapsible, joined, tag
from evalgebra._text import abridged
from evalgebra.algebra.results.explain import explain
from evalgebra.algebra.results.result import Interval
from evalgebra.algebra.validity import Declaration
from evalgebra.report.findings_section import MAX_PLOTS, PLOT_HEIGHT, Finding
from evalgebra.report.html_elements import figure, tree
from evalgebra.report.plot_helpers import as_svg
from evalgebra.report.plots import plot_evidence

_MAX_ASSUMPTIONS = 50


def assumptions(found: Sequence[Finding]) -> Html | None:
    """List each assumption once, including those of results that the page has no room for."""
    results_of: dict[str, list[str]] = {}
    for name, result, _ in found:
        for each in result.validity.assumptions:
            results_of.setdefault(each, []).append(name)

    def item(text: str) -> Html:
        names = "; ".join(abridged(results_of[text], 6))
        scope = (
            tag("span", f" For: {names}.", kind="note")
            if len(results_of[text]) < len(found)
            else None
        )
        if not isinstance(text, Declaration):
            return tag("li", text, scope)
        flag = tag("strong", "Declared by the analyst, and not checked: ")
        return tag("li", flag, text.statement, scope, kind="declared")

    ordered = sorted(
        results_of, key=lambda text: (not isinstance(text, Declaration), -len(results_of[text]))
    )
    items = list(map(item, ordered[:_MAX_ASSUMPTIONS]))
    if len(ordered) > len(items):
        items.append(tag("li", f"... {len(ordered) - len(items):,} more"))
    return joined(tag("h2", "Assumptions"), tag("ul", *items)) if found else None


def methods(found: Sequence[Finding], watermark: str | None = None) -> Html | None:
    """Show the cost and the expression tree of the first results, each in a collapsed block."""
    more = f"The last {len(found) - MAX_PLOTS:,} are not shown."
    section = tag(
        "section",
        tag("h2", "How each result was computed"),
        *(_method(each, watermark) for each in found[:MAX_PLOTS]),
        tag("p", more, kind="note") if len(found) > MAX_PLOTS else None,
        kind="methods",
    )
    return section if found else None


def _method(finding: Finding, watermark: str | None) -> Html:
    result, plot = finding.result, None
    if isinstance(result, Interval):
        plot = figure(
            as_svg(functools.partial(plot_evidence, result), PLOT_HEIGHT, watermark),
            "The evidence against each possible value. Values where it passes the dashed line "
            "are ruled out, and the rest are shaded.",
        )
    notes = [result._finding(), f"On its own, this result costs {result.cost}."]
    if result.replayed:
        notes.append("It was replayed from the ledger, with no new charge.")
    if result.drawn:
        notes.append(f"Its last release was drawn on {result.drawn}.")
    drawn = tree(explain(result._origin.question))
    return collapsible(finding.name, tag("p", " ".join(notes)), plot, drawn)
