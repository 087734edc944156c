"""``evalgebra rehearse``: run a study on synthetic data. It opens no real data and no ledger."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from evalgebra.algebra.results.result import Result
from evalgebra.cli import console, json_values
from evalgebra.cli.arguments import POLICY_OPTION, AsJson, Csv, Report, StudyFile
from evalgebra.cli.command_output import CommandOutput, UsageError, indented
from evalgebra.cli.loaded_study import LoadedStudy
from evalgebra.cli.output_files import ReportFiles
from evalgebra.errors import SpecError
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.policy import REHEARSAL_SIZE, Policy
from evalgebra.spec.study_settings import MonitorSettings
from evalgebra.spec.synthetic_tables import synthetic_table

_BATCHES = 3


def rehearse(
    path: StudyFile,
    policy_path: Annotated[Path, POLICY_OPTION],
    size: Annotated[int, Option(metavar="N", help="People in each table.")] = REHEARSAL_SIZE,
    report: Report = None,
    csv: Csv = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Try a study on synthetic data, made from a policy's codebook."""
    loaded, report_files = LoadedStudy.load(path, policy_path), ReportFiles(report, csv)
    study, policy = loaded.study, loaded.policy
    assert policy is not None
    if not (study.expressions or study.monitors):
        raise SpecError("the study has nothing to run; add a private test or an interval")
    if report_files.paths:
        report_files.check([loaded.ledger, *loaded.files_read()])
    with console.progress("Rehearsing"):
        try:
            evaluator = policy.rehearsal(size)
        except ValueError as error:
            raise UsageError(f"--{error}") from None
        results = evaluator.run(study.expressions) if study.expressions else {}
        monitors = {
            name: _rehearse_monitor(settings, evaluator, policy, size)
            for name, settings in study.monitors.items()
        }

    shown = {**results, **{f"{name} (a monitor)": state for name, state in monitors.items()}}
    report_files.write(study.title or path.stem, shown, evaluator, synthetic=True)
    lines = [
        f"A rehearsal on {size:,} synthetic people in each table. Their columns are independent",
        "and uniform over the codebook. The widths are a guide, and the values mean nothing.",
        *(line for name, result in shown.items() for line in ("", name, *indented(result))),
        "",
        f"It would cost {evaluator.spent} of the budget of {policy.budget}.",
        "Nothing was charged, and what the ledger has already spent is not counted.",
    ]
    fields = {
        "synthetic": True,
        "size": size,
        "results": {name: _synthetic_json(result) for name, result in results.items()},
        "monitors": {name: _synthetic_json(state) for name, state in monitors.items()},
        "cost": json_values.of_loss(evaluator.spent, policy.budget),
        "budget": json_values.of_cost(policy.budget),
    }
    output = CommandOutput(lines, fields)
    output.add_files_written(report_files.paths)
    # Every line is marked, since a line may be copied on its own.
    return CommandOutput([f"SYNTHETIC | {line}".rstrip() for line in output.lines], output.json)


def _synthetic_json(result: Result) -> object:
    return json_values.of_result(result) | {"synthetic": True, "text": f"SYNTHETIC: {result!r}"}


def _rehearse_monitor(
    settings: MonitorSettings, evaluator: Evaluator, policy: Policy, size: int
) -> Result:
    monitor, codebook = settings.monitor(evaluator), policy._codebooks[settings.dataset.name]
    windows = codebook.entry_windows(settings.entry, _BATCHES)
    for number, window in enumerate(windows or [None] * _BATCHES):
        # Windows of entry times all read one table, so they share a seed. Other batches do not.
        table = synthetic_table(codebook, size, np.random.default_rng(0 if window else 1 + number))
        state = monitor.update(window or f"synthetic {number + 1}", table)
    return state
