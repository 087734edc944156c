"""The part of a page that says what was asked, what was found, and on which assumptions."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from evalgebra.algebra.explain import explain
from evalgebra.algebra.nulls import abridged
from evalgebra.algebra.results import (
    ConfidenceRegion,
    Discoveries,
    Evidence,
    Interval,
    PValue,
    Result,
)
from evalgebra.algebra.streams import MonitorUpdate
from evalgebra.ledger.audit import Trace
from evalgebra.report.drawing import as_svg
from evalgebra.report.markup import Html, figure, joined, table, tag, tree
from evalgebra.report.plots import draw_trace, plot_evidence
from evalgebra.report.text import caution

MOST_IN_FULL = 20
MOST_IN_BRIEF = 200

_DECLARED = "Declared: "
_LONGEST_NULL = 800
_PLOT_HEIGHT = 3.1


class Finding(NamedTuple):
    name: str
    result: Result
    trace: Trace | None = None
    """For a monitor's last update, the path that led to it."""


def findings(found: Sequence[Finding]) -> Html:
    """The first few in full and the next in a sentence each, so that any ledger fits a page."""
    if not found:
        return tag("p", "No result was returned.")
    parts = [_in_full(each) for each in found[:MOST_IN_FULL]]
    if rest := found[MOST_IN_FULL:]:
        parts.append(tag("h3", f"{len(rest):,} more, in brief"))
        # Their assumptions are pooled, so that no declaration goes unseen for coming late.
        parts.append(_assumptions([each.result for each in rest]))
        parts.append(table((each.name, repr(each.result)) for each in rest[:MOST_IN_BRIEF]))
    if (hidden := len(rest) - MOST_IN_BRIEF) > 0:
        parts.append(tag("p", f"The last {hidden:,} are not shown.", kind="note"))
    return joined(*parts)


def _in_full(finding: Finding) -> Html:
    result = finding.result
    asked, meaning = _in_words(result)
    warning = caution(result)
    replayed = " It was replayed from the ledger, with no new charge." * result.replayed
    return tag(
        "article",
        tag("h3", finding.name),
        tag("p", f"{warning}.", kind="warning") if warning else None,
        tag("h4", "Asked"),
        tag("p", asked),
        tag("h4", "Found"),
        tag("p", result._finding(), kind="finding"),
        tag("p", meaning, kind="note"),
        _plot(finding),
        tag("h4", "Assumed"),
        _assumptions([result]),
        tag("h4", "Cost and method"),
        tag("p", f"On its own, this result costs {result.cost}.{replayed}"),
        tree(explain(result._origin.question)),
    )


def _in_words(result: Result) -> tuple[str, str]:
    """The question, and how to read its answer."""
    whole = result.validity.null
    null = whole if len(whole) <= _LONGEST_NULL else result._about
    caveat = "Not rejecting a claim does not show that it is true."
    match result:
        case Evidence():
            return f"Is there evidence against the claim that {null}?", (
                "An e-value measures evidence against the claim, or null. If the claim is true, "
                f"the chance of an e-value of 20 or more is at most 5%. {caveat}"
            )
        case PValue():
            return f"Is there evidence against the claim that {null}?", (
                "If the claim, or null, is true, the chance of a p-value of 0.05 or less is at "
                f"most 5%. {caveat}"
            )
        case Interval(confidence=confidence) | ConfidenceRegion(confidence=confidence):
            return f"What is {result._about}?", (
                f"The method captures the true value at least {confidence * 100:.10g}% of the "
                "time, allowing for both sampling error and the noise that protects privacy."
            )
        case Discoveries(level=level):
            return f"Which of these claims are false? {null}.", (
                f"On average, at most {level * 100:.10g}% of the rejected claims are in fact true."
            )
        case MonitorUpdate():
            return f"As batches arrive, does it stay true that {null}?", (
                "The alarm is raised once the e-value, a measure of evidence against the claim, "
                "reaches its threshold, and then stays raised."
            )
    return f"Which predictions are plausible, given that {null}?", (
        "A prediction set keeps each answer whose score is low enough, and holds the true answer "
        "with at least the stated chance."
    )


def _plot(finding: Finding) -> Html | None:
    if trace := finding.trace:
        return figure(
            as_svg(functools.partial(draw_trace, trace.updates, trace.level), _PLOT_HEIGHT),
            "The evidence after each batch. While the claim holds, the chance that it ever reaches "
            f"the dashed line is at most {trace.level * 100:.10g}%.",
        )
    if isinstance(finding.result, Interval):
        return figure(
            as_svg(functools.partial(plot_evidence, finding.result), _PLOT_HEIGHT),
            "The evidence against each possible value. Values where it passes the dashed line "
            "are ruled out, and the rest are shaded.",
        )
    return None


def _assumptions(results: Sequence[Result]) -> Html:
    stated = dict.fromkeys(each for result in results for each in result.validity.assumptions)
    declared = [each.removeprefix(_DECLARED) for each in stated if each.startswith(_DECLARED)]
    standing = [each for each in stated if not each.startswith(_DECLARED)]
    flag = tag("strong", "Declared by the analyst, and not checked: ")
    return tag(
        "ul",
        *(tag("li", flag, each, kind="declared") for each in abridged(declared)),
        *(tag("li", each) for each in abridged(standing)),
    )
