"""The sections of a report that list the assumptions and show how each result was computed."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

from evalgebra._html import Html, collapsible, joined, tag
from evalgebra._text import abridged
from evalgebra.algebra.results.explain import explained_lines
from evalgebra.algebra.results.result import Interval
from evalgebra.algebra.validity import Declaration
from evalgebra.report.estimate_rows import is_approximate
from evalgebra.report.findings_section import MAX_PLOTS, PLOT_HEIGHT, Finding
from evalgebra.report.html_elements import figure, tree
from evalgebra.report.plot_helpers import as_svg
from evalgebra.report.plots import plot_evidence

_MAX_ASSUMPTIONS = 50
_SUMMARY = (
    "The people in the data are independent of each other, and each is counted once.",
    "Missing values are left out, and a value beyond its stated bounds counts as the bound.",
    "The analysis was planned before anyone looked at the data.",
)
"""In plain words, the assumptions that `Question.validity` gives to every result."""


def assumptions(findings: Sequence[Finding]) -> Html | None:
    """Summarise the assumptions and highlight the declared ones, with the rest collapsed below.

    Each assumption is listed once, even for results that the page has no room for.
    """
    if not findings:
        return None
    results_of: dict[str, list[str]] = {}
    for name, result, _ in findings:
        for each in result.validity.assumptions:
            results_of.setdefault(each, []).append(name)

    def item(text: str) -> Html:
        names = "; ".join(abridged(results_of[text], 6))
        scope = (
            tag("span", f" For: {names}.", kind="note")
            if len(results_of[text]) < len(findings)
            else None
        )
        if not isinstance(text, Declaration):
            return tag("li", text, scope)
        flag = tag("strong", "Declared by the analyst, and not checked: ")
        return tag("li", flag, text.statement, scope, kind="declared")

    def items(texts: Iterable[str]) -> Html:
        ordered = sorted(texts, key=lambda text: -len(results_of[text]))
        more = len(ordered) - _MAX_ASSUMPTIONS
        rest = tag("li", f"... {more:,} more") if more > 0 else None
        return joined(*map(item, ordered[:_MAX_ASSUMPTIONS]), rest)

    declared = items(text for text in results_of if isinstance(text, Declaration))
    others = items(text for text in results_of if not isinstance(text, Declaration))
    summary = list(_SUMMARY)
    if any(is_approximate(each.result) for each in findings):
        summary.append("Results marked approximate need a large enough sample.")
    return tag(
        "section",
        tag("h2", "Assumptions"),
        tag("ul", *(tag("li", each) for each in summary), declared),
        collapsible("The full conditions, for a statistician", tag("ul", others)),
        kind="assumptions",
    )


def methods(findings: Sequence[Finding], watermark: str | None = None) -> Html | None:
    """Show the cost and the expression tree of the first results, each in a collapsed block."""
    more = f"The last {len(findings) - MAX_PLOTS:,} are not shown."
    section = tag(
        "section",
        tag("h2", "How each result was computed"),
        *(_method(each, watermark) for each in findings[:MAX_PLOTS]),
        tag("p", more, kind="note") if len(findings) > MAX_PLOTS else None,
        kind="methods",
    )
    return section if findings else None


def _method(finding: Finding, watermark: str | None) -> Html:
    result, plot = finding.result, None
    if isinstance(result, Interval):
        plot = figure(
            as_svg(functools.partial(plot_evidence, result), PLOT_HEIGHT, watermark),
            "The evidence against each possible value. Values where it passes the dashed line "
            "are ruled out, and the rest are shaded.",
        )
    notes = [result._in_full(), f"On its own, this result costs {result.cost}."]
    if result.replayed:
        notes.append("It was replayed from the ledger, with no new charge.")
    if result.drawn:
        notes.append(f"Its last release was drawn on {result.drawn}.")
    drawn = tree(explained_lines(result._origin.question))
    return collapsible(finding.name, tag("p", *(f"{each} " for each in notes)), plot, drawn)
