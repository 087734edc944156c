"""Self-contained HTML pages about a run or an audit, for readers who are not statisticians."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from importlib import resources
from pathlib import Path

from evalgebra import _checks
from evalgebra._formatting import format_rounded_up
from evalgebra._html import Content, Html, concatenated, tag
from evalgebra._text import abridged
from evalgebra.algebra.expressions import Expression
from evalgebra.algebra.question_nodes import unit_of
from evalgebra.algebra.releases import loss_of
from evalgebra.algebra.results.result import Result
from evalgebra.ledger.audit import WHY_SLICES_DIFFER, Audit
from evalgebra.privacy.loss import Loss, Unbounded, epsilon_and_delta
from evalgebra.report.budget_summary import BudgetSummary
from evalgebra.report.plot_helpers import html_figure, require_plots
from evalgebra.report.plots import MAX_BARS, draw_budget
from evalgebra.report.privacy_warnings import SIMULATED, SYNTHETIC, as_synthetic, privacy_warning
from evalgebra.report.result_sections import (
    NamedResult,
    assumptions_section,
    findings_section,
    methods_section,
)
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.sequential.assumptions import Monitored
from evalgebra.sequential.confidence_sequences import ConfidenceSequence

_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MAX_LIST_ITEMS = 50
_MAX_MEANINGFUL_EPSILON = 10
_NO_GUARANTEE = "No guarantee can be stated. These figures count only the readable records."
_ADVICE_ON_HEAD = (
    "The head is a fingerprint of every record so far. Keep it apart from the ledger: an audit "
    "that is given the head detects a ledger that was later cut short or rewritten."
)


def write_report(
    results: Mapping[str, Result],
    evaluator: Evaluator,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    delta: float = 1e-6,
    synthetic: bool = False,
) -> None:
    """Write named results as one self-contained HTML page.

    The page opens with the findings, and states the privacy loss of the evaluator's whole ledger.
    The page shows only released values, so it is free and can be shared. Matplotlib is required.

    Parameters
    ----------
    results : mapping of str to result
        What `Evaluator.run` gave for a mapping of names.
    evaluator : Evaluator
        The evaluator that ran them.
    path : str or path-like
        The file to write, whose name must end in ".html". An existing file is replaced.
    title : str, optional
        The page's heading. By default it is the file's name without its ending.
    delta : float, default 1e-6
        The δ at which to state the loss as (ε, δ). A pure guarantee is stated as ε alone.
    synthetic : bool, default False
        If True, the whole page is marked as coming from synthetic data.

    Raises
    ------
    ValueError
        If a result is not in this evaluator's ledger, or the file's name has another ending.
    """
    if not isinstance(results, Mapping):
        raise TypeError("results must be a mapping, as from evaluator.run({name: expression})")
    _checks.instance(evaluator, Evaluator, "evaluator", "the Evaluator that ran them")
    if (file := Path(path)).suffix.lower() != ".html":
        raise ValueError(f"a report is HTML, so the name {file.name!r} must end in .html")
    for name, result in results.items():
        _checks.instance(
            result, Result, f"the value for {name!r}", "a result or a monitor's update"
        )
        if not _is_charged(result, evaluator):
            raise ValueError(
                f"{name!r} is not in this evaluator's ledger, so the page would understate what "
                "was spent; pass the evaluator that ran it"
            )
    heading = file.stem if title is None else _checks.text(title, "title")
    named = {str(name): result for name, result in results.items()}
    file.write_text(results_page(heading, named, evaluator, delta, synthetic), encoding="utf-8")


def _is_charged(result: Result, evaluator: Evaluator) -> bool:
    """Whether the ledger paid for a result. True for a noiseless one, which the page warns of."""
    question = result._origin.question
    if isinstance(result.cost, Unbounded):
        return True
    if isinstance(question, Monitored | ConfidenceSequence):
        # These results are computed from a monitor's batches, and have no release of their own.
        return result.cost.rdp(2) <= evaluator.spent.rdp(2)
    return not evaluator.plan(Expression(question)).new


def results_page(
    title: str,
    results: Mapping[str, Result],
    evaluator: Evaluator,
    delta: float = 1e-6,
    synthetic: bool = False,
) -> str:
    """Return the HTML page for the results and the ledger's total spend."""
    require_plots()
    delta, summary = _checks.probability(delta, "delta"), BudgetSummary.of(evaluator)
    watermark = SYNTHETIC if synthetic else None
    marked = as_synthetic(results) if synthetic else results
    items = [NamedResult(*each) for each in marked.items()]
    releases = dict.fromkeys(r for each in results.values() for r in each._origin.question.releases)
    reasons = {name: why for name, result in marked.items() if (why := privacy_warning(result))}
    guarantee = _guarantee(summary, delta, unit_of(releases))
    if reasons and not summary.simulated:
        guarantee = "No guarantee can be stated for this page, since some results are not private."
    return _document(
        f"{watermark}: {title}" if watermark else title,
        _synthetic_warning() if watermark else None,
        _simulation_warning(summary),
        *_not_private_warnings(reasons, summary.simulated),
        findings_section(items, watermark),
        _privacy_section(summary, guarantee, loss_of(releases)),
        assumptions_section([NamedResult(*each) for each in results.items()]),
        methods_section(items, watermark),
        _ledger_section(summary, delta, None if watermark else evaluator.head, watermark),
    )


def audit_page(title: str, audit: Audit, delta: float = 1e-6) -> str:
    """Return the HTML page for a ledger's audit, with every result and cost that it recomputed."""
    require_plots()
    delta, summary = _checks.probability(delta, "delta"), BudgetSummary.of(audit)
    guarantee = _guarantee(summary, delta, audit.unit) if audit.ok else _NO_GUARANTEE
    items = []
    for number, history in enumerate((each for each in audit.monitors if each.updates), start=1):
        items.append(NamedResult(f"Monitor {number}", history.updates[-1], history))
    for number, result in enumerate(audit.results, start=1):
        items.append(NamedResult(f"Result {number}", result))
    counts = ", ".join(abridged(f"{count:,} {kind}" for kind, count in audit.counts.items()))
    return _document(
        title,
        _simulation_warning(summary),
        _verdict(audit),
        _list_section("Problems", audit.problems),
        _list_section("Notices for an auditor to weigh", audit.notices),
        findings_section(items),
        _privacy_section(summary, guarantee),
        assumptions_section(items),
        methods_section(items),
        _ledger_section(summary, delta, audit.head, None, ("Records, by kind", counts or "none")),
    )


def _document(title: str, *contents: Content) -> str:
    style = resources.files("evalgebra.report").joinpath("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
            tag("title", title).source,
            f"<style>\n{style}</style>\n</head>",
            tag("body", tag("main", tag("h1", title), *contents)).source,
            "</html>\n",
        ]
    )


def _warning(headline: str, consequence: str) -> Html:
    return tag("p", tag("strong", f"{headline}. "), consequence, kind="warning")


def _simulation_warning(summary: BudgetSummary) -> Html | None:
    consequence = (
        "The noise can be undone. The costs below are what a real run would cost on a new ledger."
    )
    return _warning(SIMULATED, consequence) if summary.simulated else None


def _synthetic_warning() -> Html:
    warning = _warning(
        "This page comes from synthetic data",
        "The widths of the intervals are a guide. The values say nothing about real people.",
    )
    return concatenated(warning, tag("p", SYNTHETIC, kind="stamp"))


def _not_private_warnings(reasons: Mapping[str, str], simulated: bool) -> Iterator[Html]:
    for reason in sorted(set(reasons.values())):
        if not (simulated and reason == SIMULATED):  # The whole page has that warning already.
            names = [name for name, why in reasons.items() if why == reason]
            yield _warning(reason, f"Do not share: {', '.join(abridged(names))}.")


def _verdict(audit: Audit) -> Html:
    if audit.ok:
        checked = (
            "Its records form an unbroken chain, each charge and result follows from them, and the "
            "budget was kept. An audit sees the ledger alone, and not any other use of the data."
        )
        return tag("p", tag("strong", "The ledger is sound. "), checked, kind="sound")
    consequence = "Nothing else on this page can be relied on, and more may have been spent."
    return _warning("The ledger is NOT SOUND", consequence)


def _list_section(heading: str, texts: Iterable[str]) -> Html | None:
    items = [tag("li", text) for text in abridged(texts, _MAX_LIST_ITEMS)]
    return concatenated(tag("h2", heading), tag("ul", *items)) if items else None


def _privacy_section(summary: BudgetSummary, guarantee: str, cost: Loss | None = None) -> Html:
    subtotal = "" if cost is None else f"These results together cost {summary.format_loss(cost)}. "
    total = (
        f"The whole ledger has spent {summary.format_loss(summary.total)}, and each person's "
        f"budget is {summary.budget or 'unknown'}."
    )
    proviso = "What follows would hold with real noise. " if summary.simulated else ""
    return concatenated(
        tag("h2", "Privacy"), tag("p", proviso, guarantee), tag("p", subtotal, total)
    )


def _guarantee(summary: BudgetSummary, delta: float, unit: str | None) -> str:
    """The definition of (ε, δ)-differential privacy, in plain words."""
    epsilon, delta = epsilon_and_delta(summary.total, delta, summary.budget)
    who = "any one row" if unit is None else f"all the rows of any one person (by {unit})"
    if epsilon > _MAX_MEANINGFUL_EPSILON:
        return (
            f"Noise was added to all that was released, but at ε = {format_rounded_up(epsilon)} "
            f"the formal guarantee for {who} is too weak to say much."
        )
    caveat = " A person who has several rows is less protected." if unit is None else ""
    chance = f"1 in {1 / delta:,.0f}" if 1e-15 <= delta <= 0.01 else f"{delta:g}"
    plus = f", plus {chance}" if delta else ""
    return (
        f"Suppose that {who} had been left out of the data, or added to it. The probability of "
        "any conclusion drawn from everything in this ledger would then be at most "
        f"{format_rounded_up(math.exp(epsilon))} times what it is now{plus}. The closer "
        f"that factor is to 1, the less the results can reveal about anyone.{caveat} Where the "
        "analyst declared a bound, this holds only if the declaration is true."
    )


def _ledger_section(
    summary: BudgetSummary,
    delta: float,
    head: str | None,
    watermark: str | None,
    *extra_rows: tuple[str, str],
) -> Html:
    epsilon, delta = epsilon_and_delta(summary.total, delta, summary.budget)
    rows: list[tuple[str, Content]] = [
        ("Budget for each person", str(summary.budget or "unknown")),
        ("Spent in the whole ledger", summary.format_loss(summary.total)),
        ("That is, as (ε,\N{NO-BREAK SPACE}δ)", f"ε = {format_rounded_up(epsilon)}, δ = {delta:g}"),
        ("Left", str(summary.remaining or "unknown")),
        *extra_rows,
    ]
    advice = None
    if head is not None:
        rows.append(("Head", tag("code", head)))
        advice = tag("p", _ADVICE_ON_HEAD, kind="note")
    lines = (tag("tr", tag("th", name), tag("td", value)) for name, value in rows)
    bars = min(len(summary.by_slice), MAX_BARS + 1) + 1
    caption = f"The spend on each slice of the data. {WHY_SLICES_DIFFER if bars > 2 else ''}"
    draw = functools.partial(draw_budget, summary)
    chart = html_figure(draw, caption.strip(), watermark, height=1.1 + 0.24 * bars)
    return concatenated(tag("h2", "The ledger"), tag("table", *lines, kind="facts"), advice, chart)
