"""``evalgebra audit``: check a ledger with no data at hand, and show what it has spent."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evalgebra import _checks
from evalgebra._formatting import format_rounded_up
from evalgebra._text import abridged
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.result import strict_json
from evalgebra.cli import console, json_values, output_files
from evalgebra.cli.arguments import AsJson, Report
from evalgebra.cli.command_output import CommandOutput, Exit, UsageError, indented
from evalgebra.ledger.audit import WHY_SLICES_DIFFER, Audit, audit
from evalgebra.privacy.loss import Loss, epsilon_and_delta
from evalgebra.report.pages import audit_page


def audit_ledger(
    ledger: Annotated[Path, Argument(metavar="LEDGER", readable=False, help="A ledger.")],
    head: Annotated[
        str | None,
        Option(metavar="DIGEST", help="The hash that an earlier run printed after 'Head:'."),
    ] = None,
    delta: Annotated[float, Option(help="The delta at which epsilon is shown.")] = 1e-6,
    report: Report = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Check a ledger, and show what it has spent."""
    if report is not None:
        output_files.check_report(report, [ledger])
    try:
        _checks.probability(delta, "delta")
        with console.progress("Auditing"):
            findings = audit(ledger, head)
    except ValueError as error:
        raise UsageError(f"--{error}") from None
    if report is not None:
        output_files.write_page(report, audit_page(ledger.stem, findings, delta))
    code = Exit.OK if findings.ok else Exit.MISMATCH
    output = CommandOutput(_lines(findings, delta), _as_json(findings, delta), code)
    output.add_files_written([report] if report else [])
    return output


def _lines(findings: Audit, delta: float) -> list[str]:
    @functools.cache  # Each conversion searches the Rényi orders, and many losses are equal.
    def loss_shown(loss: Loss) -> str:
        epsilon, stated_delta = epsilon_and_delta(loss, delta, findings.budget)
        return f"{loss}, or (ε = {format_rounded_up(epsilon)}, δ = {stated_delta:g})"

    sections = {
        "Problems": list(findings.problems),
        "By slice": [f"{name}: {loss_shown(loss)}" for name, loss in findings.by_slice.items()],
        "Results": [repr(result) for result in findings.results],
        "Monitors": [repr(history.updates[-1]) for history in findings.monitors],
        "Notices": list(findings.notices),
    }
    lines = ["The ledger is sound." if findings.ok else "The ledger is NOT SOUND."]
    if findings.simulated:
        lines.append("Its noise was seeded, so its results are NOT PRIVATE.")
    lines += [
        f"Records: {', '.join(f'{kind} {count:,}' for kind, count in findings.counts.items())}",
        f"Protected: each {findings.unit or 'row'}",
        f"Spent: {loss_shown(findings.spent)}",
        f"Left: {findings.remaining} of {findings.budget}" if findings.budget else "Left: unknown",
        f"Head: {findings.head}",
    ]
    for title, items in sections.items():
        if items:
            lines += ["", f"{title}:"]
        for item in abridged(items, 200):
            # A result can have several lines. In any other item, a line break is escaped.
            lines += indented(item) if title in ("Results", "Monitors") else [f"  {item}"]
        if title == "By slice" and len(items) > 1:
            lines.append(WHY_SLICES_DIFFER)
    return lines


def _as_json(findings: Audit, delta: float) -> dict[str, Json]:
    @functools.cache
    def loss_shown(loss: Loss) -> Json:
        return {
            "cost": findings.budget and json_values.of_loss(loss, findings.budget),
            "epsilon": strict_json(loss.epsilon(delta)),
            "delta": delta,
        }

    return {
        "ok": findings.ok,
        "problems": findings.problems,
        "notices": findings.notices,
        "simulated": findings.simulated,
        "unit": findings.unit,
        "records": findings.counts,
        "budget": findings.budget and json_values.of_cost(findings.budget),
        "remaining": findings.remaining and json_values.of_cost(findings.remaining),
        "spent": loss_shown(findings.spent),
        "by_slice": {name: loss_shown(loss) for name, loss in findings.by_slice.items()},
        "results": [json_values.of_result(result) for result in findings.results],
        "monitors": [json_values.of_result(history.updates[-1]) for history in findings.monitors],
        "head": findings.head,
    }
