"""``evalgebra plan``: what a run would test and cost. It reads no data, and writes nothing."""

from __future__ import annotations

import functools
from collections.abc import Container, Iterable
from typing import Any

import attrs

from evalgebra.algebra.expressions import Analysis, Expression
from evalgebra.algebra.nulls import Validity, abridged
from evalgebra.algebra.results.explain import explain
from evalgebra.algebra.results.result import plain
from evalgebra.cli import facts
from evalgebra.cli.ledgers import is_started
from evalgebra.cli.reply import Exit, Reply, indented
from evalgebra.cli.task import Task
from evalgebra.families.distributions import Distribution
from evalgebra.ledger.bill import Plan
from evalgebra.planning.forecast import forecast, least_cost, sample_size
from evalgebra.planning.progress import progress
from evalgebra.planning.simulation import Simulation, at_cost
from evalgebra.privacy.costs import Cost
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.reading.entry import Entry
from evalgebra.spec.study import Planning, Study, Watch, next_batch


def plan(task: Task) -> Reply:
    study, ledger = task.study, task.ledger
    started, evaluator = is_started(ledger), task.planner()
    shared = _shared_assumptions(study)
    with progress():
        results = {name: _result(study, name, shared) for name in study.expressions}
    monitors = {name: _monitor(watch, evaluator, task) for name, watch in study.monitors.items()}
    expressions = list(study.expressions.values())
    bill = evaluator.plan(expressions) if expressions else None

    lines = [
        *(line for name, part in results.items() for line in (name, *part.lines, "")),
        *(
            ["Every result above assumes:", *indented("\n".join(_listed(shared))), ""]
            if shared
            else []
        ),
        *(
            line
            for name, part in monitors.items()
            for line in (f"{name} (a monitor)", *part.lines, "")
        ),
        *(["A run would:", *indented(bill)] if bill else ["There is nothing to run."]),
        f"Budget: {study.budget}",
        f"Ledger: {ledger}{'' if started else ' (not started yet)'}",
    ]
    found = {
        "results": {name: each.facts for name, each in results.items()},
        "monitors": {name: each.facts for name, each in monitors.items()},
        "run": bill and _of_plan(bill, study),
        "budget": facts.of_cost(study.budget),
        "ledger": str(ledger),
    }
    refused = (bill and bill.refusal) or any(each.code for each in monitors.values())
    return Reply(lines, found, Exit.BUDGET if refused else Exit.OK)


def _of_plan(bill: Plan, study: Study) -> dict[str, Any]:
    return attrs.asdict(bill, recurse=False) | {
        "cost": facts.of_loss(bill.cost, study.budget),
        "remaining": facts.of_cost(bill.remaining),
    }


def _shared_assumptions(study: Study) -> list[str]:
    """Those that several results all make, which are then said once."""
    made = [each.validity.assumptions for each in study.expressions.values()]
    if len(made) < 2:
        return []
    common = set(made[0]).intersection(*made)
    return [each for each in made[0] if each in common]


def _listed(assumptions: Iterable[str]) -> list[str]:
    return abridged(f"- {each}" for each in assumptions)


def _described(
    analysis: Analysis, validity: Validity, budget: Cost, shared: Container[str] = ()
) -> Reply:
    explained = explain(analysis._question)
    own = _listed(each for each in validity.assumptions if each not in shared)
    found = {
        "cost": facts.of_loss(analysis.cost, budget),
        "validity": facts.of_validity(validity),
        "explain": explained,
    }
    return Reply(indented("\n".join([explained, *["Assumptions:"] * bool(own), *own])), found)


def _result(study: Study, name: str, shared: Container[str]) -> Reply:
    expression = study.expressions[name]
    described = _described(expression, expression.validity, study.budget, shared)
    if name not in study.planning:
        return described
    with Entry({}, ("planning", name)).blamed():
        return described.followed_by(_expected(expression, study.planning[name]))


def _monitor(watch: Watch, evaluator: Evaluator, task: Task) -> Reply:
    monitor = watch.monitor(evaluator)
    books = task.policy._codebooks if task.policy else {}
    windows = books[watch.dataset.name].windows(watch.entry, 1) if books else []
    refusal = evaluator.plan(Expression(next_batch(monitor, windows))).refusal
    verdict = "Any number of batches costs what one does, and the budget can pay."
    lines = indented(verdict if refusal is None else f"Its next batch would be refused: {refusal}")
    return _described(watch.test, monitor.validity, evaluator.budget).followed_by(
        Reply(lines, {"refusal": refusal}, Exit.BUDGET if refusal else Exit.OK)
    )


def _expected(expression: Any, planning: Planning) -> Reply:
    truth = {column: _assumed(each) for column, each in planning.truth.items()}
    lines: list[str] = []
    found: dict[str, Any] = {}
    if planning.size is not None:
        expected = forecast(expression, truth, planning.size, planning.level)
        lines += indented(expected)
        found["forecast"] = {key: plain(v) for key, v in attrs.asdict(expected).items()}
    if (planning.power, planning.width) != (None, None):
        needed = found["sample_size"] = sample_size(
            expression, truth, power=planning.power, width=planning.width, level=planning.level
        )
        goal = f"power {planning.power}" if planning.width is None else f"width {planning.width}"
        lines += indented(f"To reach {goal}, each slice needs about {needed:,} units.")
        if planning.least_cost and planning.size is not None:
            cost = least_cost(
                functools.partial(at_cost, expression),
                truth,
                planning.size,
                power=planning.power,
                width=planning.width,
                level=planning.level,
            )
            found["least_cost"] = facts.of_cost(cost)
            lines += indented(f"At the planned size, each release needs about {cost} for that.")
        if planning.size is None:  # or else the forecast has said them
            lines += indented(
                "\n".join(Simulation(expression, truth, planning.level).population.assumptions)
            )
    return Reply(lines, found)


def _assumed(truth: object) -> Any:
    return truth.frozen if isinstance(truth, Distribution) else truth
