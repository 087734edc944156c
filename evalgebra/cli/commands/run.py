"""``evalgebra run``: compute all of a study's results, or none if together they cost too much."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from evalgebra._text import abridged
from evalgebra.cli import console, json_values, output_files
from evalgebra.cli.arguments import AsJson, Csv, PolicyFile, Report, Strict, StudyFile
from evalgebra.cli.command_output import CommandOutput, OutputError, UsageError, indented
from evalgebra.cli.loaded_study import LoadedStudy, has_released
from evalgebra.data.dataset import batch_of, slice_name, table_of
from evalgebra.errors import SpecError
from evalgebra.families.conformal_predictor import Predict, Predictor
from evalgebra.spec.study import Study
from evalgebra.spec.study_settings import columns_read
from evalgebra.spec.toml_syntax import toml_key


def run(
    path: StudyFile,
    policy: PolicyFile = None,
    strict: Strict = False,
    report: Report = None,
    csv: Csv = None,
    save: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE.json", help="Save a conformal predictor. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Release a study's results, and charge its ledger."""
    loaded = LoadedStudy.load(path, policy, strict)
    study, ledger = loaded.study, loaded.ledger
    expressions = list(study.expressions.values())
    if not expressions:
        raise SpecError(
            "the study has nothing to run; add a private test or an interval, "
            "or use evalgebra monitor for its monitors"
        )
    predictor_files = [_name_and_path(study, each) for each in save or ()]
    in_use = [ledger, *loaded.files_read()]
    for _, file in predictor_files:
        output_files.check_output(file, ".json", in_use)
        in_use.append(file)
    report_files = output_files.ReportFiles(report, csv)
    report_files.check(in_use)

    evaluator = loaded.evaluator()
    is_new = not has_released(evaluator)
    plan = evaluator.plan(expressions)
    if plan.new:
        _require_data(study)
    with console.progress("Running"):
        results = dict(zip(study.expressions, evaluator.run(expressions), strict=True))

    try:
        for name, file in predictor_files:
            predictor = results[name]
            assert isinstance(predictor, Predictor)
            output_files.replace_file(file, predictor.save)
        report_files.write(study.title or path.stem, results, evaluator)
    except OutputError as error:
        raise OutputError(f"{error}; the ledger has the results, and replays them free") from None

    lines = [
        *(line for name, result in results.items() for line in (name, *indented(result), "")),
        *abridged(f"Replayed, with no new noise or charge: {each}" for each in plan.replayed),
        f"Charged: {plan.cost}.",
    ]
    fields = {
        "results": {name: json_values.of_result(result) for name, result in results.items()},
        "new": plan.new,
        "replayed": plan.replayed,
        "cost": json_values.of_loss(plan.cost, study.budget),
        "written": [],  # This is filled in later, and stands here for the keys' documented order.
    }
    output = CommandOutput(lines, fields)
    output.add_ledger_status(evaluator, ledger, is_new)
    output.add_files_written([file for _, file in predictor_files] + report_files.paths)
    return output


def _name_and_path(study: Study, argument: str) -> tuple[str, Path]:
    name, _, file = argument.partition("=")
    predictors = [n for n, each in study.expressions.items() if isinstance(each._question, Predict)]
    if name not in predictors or not file:
        raise UsageError(
            f"--save takes NAME=FILE.json, where NAME is one of the study's predictors: "
            f"{', '.join(abridged(predictors)) or 'it has none'}"
        )
    return name, Path(file).expanduser()


def _require_data(study: Study) -> None:
    for expression in study.expressions.values():
        for table in (table_of(column.dataset) for column in columns_read(expression)):
            if table not in study.data:
                batch = batch_of(table)
                key = "data" if batch is None else f"batches.{toml_key(batch)}"
                raise SpecError(
                    f"datasets.{toml_key(table.name)}.{key}: this key is missing; "
                    f"give the path of the file that holds {slice_name(table)}"
                )
