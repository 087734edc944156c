"""``evalgebra plan``: what a run would test and cost. It reads no data, and writes nothing."""

from __future__ import annotations

import functools
from collections.abc import Container, Iterable
from typing import Any

import attrs

from evalgebra._text import abridged
from evalgebra.algebra.expressions import Analysis, Expression
from evalgebra.algebra.results.explain import explain
from evalgebra.algebra.results.result import strict_json
from evalgebra.algebra.validity import Validity
from evalgebra.cli import json_values
from evalgebra.cli.arguments import AsJson, PolicyFile, StudyFile
from evalgebra.cli.command_output import CommandOutput, Exit, indented
from evalgebra.cli.loaded_study import LoadedStudy
from evalgebra.families.distributions import Distribution
from evalgebra.ledger.run_preview import Plan
from evalgebra.planning.forecast import forecast, least_cost, sample_size
from evalgebra.planning.progress_display import progress
from evalgebra.planning.simulation import Simulation, at_cost
from evalgebra.privacy.costs import Cost
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.study import Study
from evalgebra.spec.study_settings import Planning, next_batch_test


def plan(path: StudyFile, policy: PolicyFile = None, as_json: AsJson = False) -> CommandOutput:
    """Show what a run would cost, reading no data."""
    loaded = LoadedStudy.load(path, policy)
    study, ledger, evaluator = loaded.study, loaded.ledger, loaded.evaluator_without_data()
    shared = _shared_assumptions(study)
    with progress():
        results = {name: _plan_result(study, name, shared) for name in study.expressions}
    monitors = {name: _plan_monitor(loaded, name, evaluator) for name in study.monitors}
    expressions = list(study.expressions.values())
    run_plan = evaluator.plan(expressions) if expressions else None

    lines: list[str] = []
    for name, output in results.items():
        lines += [name, *output.lines, ""]
    if shared:
        lines += ["Every result above assumes:", *indented("\n".join(_bullets(shared))), ""]
    for name, output in monitors.items():
        lines += [f"{name} (a monitor)", *output.lines, ""]
    lines += ["A run would:", *indented(run_plan)] if run_plan else ["There is nothing to run."]
    lines.append(f"Budget: {study.budget}")
    lines.append(f"Ledger: {ledger}{'' if loaded.ledger_exists else ' (not started yet)'}")
    fields = {
        "results": {name: each.json for name, each in results.items()},
        "monitors": {name: each.json for name, each in monitors.items()},
        "run": run_plan and _plan_json(run_plan, study),
        "budget": json_values.of_cost(study.budget),
        "ledger": str(ledger),
    }
    refused = (run_plan and run_plan.refusal) or any(each.code for each in monitors.values())
    return CommandOutput(lines, fields, Exit.BUDGET if refused else Exit.OK)


def _plan_json(run_plan: Plan, study: Study) -> dict[str, Any]:
    return attrs.asdict(run_plan, recurse=False) | {
        "cost": json_values.of_loss(run_plan.cost, study.budget),
        "remaining": json_values.of_cost(run_plan.remaining),
    }


def _shared_assumptions(study: Study) -> list[str]:
    """The assumptions common to all the results, if there are several. They are printed once."""
    per_result = [each.validity.assumptions for each in study.expressions.values()]
    if len(per_result) < 2:
        return []
    common = set(per_result[0]).intersection(*per_result)
    return [each for each in per_result[0] if each in common]


def _bullets(assumptions: Iterable[str]) -> list[str]:
    return abridged(f"- {each}" for each in assumptions)


def _explanation(
    analysis: Analysis, validity: Validity, budget: Cost, shared: Container[str] = ()
) -> CommandOutput:
    explained = explain(analysis._question)
    own = _bullets(each for each in validity.assumptions if each not in shared)
    fields = {
        "cost": json_values.of_loss(analysis.cost, budget),
        "validity": json_values.of_validity(validity),
        "explain": explained,
    }
    lines = [explained, "Assumptions:", *own] if own else [explained]
    return CommandOutput(indented("\n".join(lines)), fields)


def _plan_result(study: Study, name: str, shared: Container[str]) -> CommandOutput:
    expression = study.expressions[name]
    output = _explanation(expression, expression.validity, study.budget, shared)
    if name in study.planning:
        with TomlTable({}, ("planning", name)).locating_errors():
            _add_forecast(output, expression, study.planning[name])
    return output


def _plan_monitor(loaded: LoadedStudy, name: str, evaluator: Evaluator) -> CommandOutput:
    settings = loaded.study.monitors[name]
    monitor = settings.monitor(evaluator)
    codebooks = loaded.policy._codebooks if loaded.policy else {}
    windows = codebooks[settings.dataset.name].entry_windows(settings.entry, 1) if codebooks else []
    refusal = evaluator.plan(Expression(next_batch_test(monitor, windows))).refusal
    output = _explanation(settings.test, monitor.validity, evaluator.budget)
    output.json["refusal"] = refusal
    if refusal is None:
        output.lines.append("  Any number of batches costs what one does, and the budget can pay.")
    else:
        output.lines += indented(f"Its next batch would be refused: {refusal}")
        output.code = Exit.BUDGET
    return output


def _add_forecast(output: CommandOutput, expression: Any, planning: Planning) -> None:
    """Add what the study's ``[planning]`` table asks for: a forecast, a sample size or a cost."""
    truth = {column: _for_forecast(each) for column, each in planning.truth.items()}
    size, power, width, level = planning.size, planning.power, planning.width, planning.level
    lines, fields = output.lines, output.json
    if size is not None:
        expected = forecast(expression, truth, size, level)
        lines += indented(expected)
        fields["forecast"] = {key: strict_json(v) for key, v in attrs.asdict(expected).items()}
    if (power, width) != (None, None):
        needed = sample_size(expression, truth, power=power, width=width, level=level)
        fields["sample_size"] = needed
        goal = f"power {power}" if width is None else f"width {width}"
        lines += indented(f"To reach {goal}, each slice needs about {needed:,} units.")
        if planning.least_cost and size is not None:
            build = functools.partial(at_cost, expression)
            cost = least_cost(build, truth, size, power=power, width=width, level=level)
            fields["least_cost"] = json_values.of_cost(cost)
            lines += indented(f"At the planned size, each release needs about {cost} for that.")
        if size is None:  # otherwise the forecast has listed these assumptions
            lines += indented("\n".join(Simulation(expression, truth, level).assumptions))


def _for_forecast(truth: object) -> Any:
    """Convert a column's assumed true distribution to the SciPy object that `forecast` takes."""
    return truth.frozen if isinstance(truth, Distribution) else truth
