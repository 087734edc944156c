"""``evalgebra audit``: check a ledger with no data at hand, and show what it has spent."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path

from evalgebra import _checks
from evalgebra._formatting import upper_bound
from evalgebra._text import abridged
from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.result import plain
from evalgebra.cli import console, json_values, output_files
from evalgebra.cli.command_output import CommandOutput, Exit, UsageError, indented
from evalgebra.ledger.audit import audit
from evalgebra.ledger.audit_report import WHY_SLICES_DIFFER, Audit
from evalgebra.privacy.loss import Loss, epsilon_and_delta
from evalgebra.report.pages import audit_page


def audit_ledger(
    ledger: Path, head: str | None, delta: float, report: Path | None
) -> CommandOutput:
    if report is not None:
        output_files.check_report(report, [ledger])
    try:
        _checks.probability(delta, "delta")
        with console.progress("Auditing"):
            found = audit(ledger, head)
    except ValueError as error:
        raise UsageError(f"--{error}") from None
    written = []
    if report is not None:
        output_files.write_page(report, audit_page(ledger.stem, found, delta))
        written.append(str(report))
    # The parts of a partition cost the same, and each conversion is a search over the orders.
    epsilon = functools.cache(functools.partial(Loss.epsilon, delta=delta))
    return CommandOutput(
        [*_lines(found, delta), *(f"Wrote {file}" for file in written)],
        _as_json(found, epsilon, delta) | {"written": written},
        Exit.OK if found.ok else Exit.MISMATCH,
    )


def _lines(found: Audit, delta: float) -> list[str]:
    @functools.cache
    def spend(loss: Loss) -> str:
        epsilon, stated = epsilon_and_delta(loss, delta, found.budget)
        return f"{loss}, or (ε = {upper_bound(epsilon)}, δ = {stated:g})"

    sections = {
        "Problems": list(found.problems),
        "By slice": [f"{name}: {spend(loss)}" for name, loss in found.by_slice.items()],
        "Results": [repr(result) for result in found.results],
        "Monitors": [repr(trace.updates[-1]) for trace in found.monitors],
        "Notices": list(found.notices),
    }
    lines = ["The ledger is sound." if found.ok else "The ledger is NOT SOUND."]
    if found.simulated:
        lines.append("Its noise was seeded, so its results are NOT PRIVATE.")
    lines += [
        f"Records: {', '.join(f'{kind} {count:,}' for kind, count in found.counts.items())}",
        f"Protected: each {found.unit or 'row'}",
        f"Spent: {spend(found.spent)}",
        f"Left: {found.remaining} of {found.budget}" if found.budget else "Left: unknown",
        f"Head: {found.head}",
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


def _as_json(found: Audit, epsilon: Callable[[Loss], float], delta: float) -> dict[str, Json]:
    def spend(loss: Loss) -> Json:
        return {
            "cost": found.budget and json_values.of_loss(loss, found.budget),
            "epsilon": plain(epsilon(loss)),
            "delta": delta,
        }

    return {
        "ok": found.ok,
        "problems": found.problems,
        "notices": found.notices,
        "simulated": found.simulated,
        "unit": found.unit,
        "records": found.counts,
        "budget": found.budget and json_values.of_cost(found.budget),
        "remaining": found.remaining and json_values.of_cost(found.remaining),
        "spent": spend(found.spent),
        "by_slice": {name: spend(loss) for name, loss in found.by_slice.items()},
        "results": [json_values.of_result(result) for result in found.results],
        "monitors": [json_values.of_result(trace.updates[-1]) for trace in found.monitors],
        "head": found.head,
    }
