"""Self-contained HTML pages about a run or an audit, for readers who are not statisticians."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping

from evalgebra import _checks
from evalgebra._text import at_least
from evalgebra.algebra.nulls import abridged
from evalgebra.algebra.questions import unit_of
from evalgebra.algebra.releases import loss_of
from evalgebra.algebra.results import Result
from evalgebra.ledger.audit import Audit
from evalgebra.privacy.loss import Loss
from evalgebra.report.drawing import as_svg, require_plots
from evalgebra.report.findings import Finding, findings
from evalgebra.report.markup import Html, document, figure, joined, table, tag
from evalgebra.report.plots import MOST_BARS, draw_spend
from evalgebra.report.spend import Spend
from evalgebra.report.text import SIMULATED
from evalgebra.runtime.evaluator import Evaluator

__all__ = ["audit_page", "require_plots", "run_page"]

_MOST_REMARKS = 50
_LARGEST_TELLING_EPSILON = 10
_NO_GUARANTEE = "No guarantee can be stated. These figures count only the readable records."


def run_page(
    title: str, results: Mapping[str, Result], evaluator: Evaluator, delta: float = 1e-6
) -> str:
    """Named results, and what the evaluator's ledger has spent on them and on earlier runs."""
    require_plots()
    delta, spend = _checks.probability(delta, "delta"), Spend.of(evaluator)
    releases = dict.fromkeys(r for each in results.values() for r in each._origin.question.releases)
    guarantee = _guarantee(spend.total, delta, unit_of(releases))
    return document(
        title,
        _simulation_warning(spend),
        tag("h2", "What was asked and found"),
        findings([Finding(name, result) for name, result in results.items()]),
        _cost(spend, delta, guarantee, loss_of(releases)),
        _ledger(evaluator.head),
    )


def audit_page(title: str, audit: Audit, delta: float = 1e-6) -> str:
    """An audit's verdict, problems and notices, with every result and cost that it derived."""
    require_plots()
    delta, spend = _checks.probability(delta, "delta"), Spend.of(audit)
    guarantee = _guarantee(spend.total, delta, audit.unit) if audit.ok else _NO_GUARANTEE
    monitors = enumerate((trace for trace in audit.monitors if trace.updates), start=1)
    found = [
        *(Finding(f"Monitor {number}", trace.updates[-1], trace) for number, trace in monitors),
        *(Finding(f"Result {number}", each) for number, each in enumerate(audit.results, start=1)),
    ]
    counts = ", ".join(abridged(f"{count:,} {kind}" for kind, count in audit.counts.items()))
    return document(
        title,
        _simulation_warning(spend),
        _verdict(audit),
        _remarks("Problems", audit.problems),
        _remarks("Notices for an auditor to weigh", audit.notices),
        _cost(spend, delta, guarantee),
        tag("h2", "What was asked and found"),
        findings(found),
        _ledger(audit.head, ("Records, by kind", counts or "none")),
    )


def _simulation_warning(spend: Spend) -> Html | None:
    if not spend.simulated:
        return None
    consequence = "The noise can be undone. The costs below are what a real run would cost."
    return tag("p", tag("strong", f"{SIMULATED}. "), consequence, kind="warning")


def _verdict(audit: Audit) -> Html:
    if audit.ok:
        checked = (
            "Its records form an unbroken chain, each charge and result follows from them, and the "
            "budget was kept. An audit sees the ledger alone, and not any other use of the data."
        )
        return tag("p", tag("strong", "The ledger is sound. "), checked, kind="sound")
    consequence = "Nothing else on this page can be relied on, and more may have been spent."
    return tag("p", tag("strong", "The ledger is NOT SOUND. "), consequence, kind="warning")


def _remarks(heading: str, remarks: Iterable[str]) -> Html | None:
    items = [tag("li", remark) for remark in abridged(remarks, _MOST_REMARKS)]
    return joined(tag("h2", heading), tag("ul", *items)) if items else None


def _cost(spend: Spend, delta: float, guarantee: str, run: Loss | None = None) -> Html:
    epsilon = spend.total.epsilon(delta)
    rows = [
        ("Budget for each person", str(spend.budget or "unknown")),
        *([] if run is None else [("These results together", spend.spell(run))]),
        ("Spent in the whole ledger", spend.spell(spend.total)),
        ("That is, as (ε,\N{NO-BREAK SPACE}δ)", f"ε = {at_least(epsilon)}, δ = {delta:g}"),
        ("Left", str(spend.remaining or "unknown")),
    ]
    bars = min(len(spend.by_slice), MOST_BARS + 1) + 1
    chart = figure(
        as_svg(functools.partial(draw_spend, spend), height=1.1 + 0.24 * bars),
        "The spend on each slice of the data. A person bears that of every slice that holds them.",
    )
    return joined(tag("h2", "What it cost in privacy"), tag("p", guarantee), table(rows), chart)


def _guarantee(loss: Loss, delta: float, unit: str | None) -> str:
    """The definition of (ε, δ)-differential privacy, in plain words."""
    epsilon = loss.epsilon(delta)
    who = "any one row" if unit is None else f"all the rows of any one person (by {unit})"
    if epsilon > _LARGEST_TELLING_EPSILON:
        return (
            f"Noise was added to all that was released, but at ε = {at_least(epsilon)} the "
            f"formal guarantee for {who} is too weak to say much."
        )
    caveat = " A person who has several rows is less protected." * (unit is None)
    return (
        f"Suppose that {who} had been left out of the data, or added to it. The chance of any "
        "conclusion drawn from everything in this ledger would then be at most "
        f"{at_least(math.exp(epsilon))} times what it is now, plus {_odds(delta)}. The closer "
        f"that factor is to 1, the less the results can reveal about anyone.{caveat} Where the "
        "analyst declared a bound, this holds only if the declaration is true."
    )


def _odds(delta: float) -> str:
    return f"1 in {1 / delta:,.0f}" if 1e-15 <= delta <= 0.01 else f"{delta:g}"


def _ledger(head: str, *rows: tuple[str, str]) -> Html:
    advice = (
        "The head is a fingerprint of every record so far. Keep it apart from the ledger: an audit "
        "that is given the head detects a ledger that was later cut short or rewritten."
    )
    return joined(
        tag("h2", "The ledger"),
        table([("Head", tag("code", head)), *rows]),
        tag("p", advice, kind="note"),
    )
