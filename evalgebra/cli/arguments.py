"""The commands and their arguments. Each imports its code when run, so that ``--help`` is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from evalgebra import __version__
from evalgebra.cli import console
from evalgebra.cli.command_output import CommandOutput
from evalgebra.spec.policy import REHEARSAL_SIZE

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, for errors too.")]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", readable=False, help="A study file.")]
PolicyFile = Annotated[
    Path | None,
    typer.Option("--policy", metavar="FILE", readable=False, help="The custodian's rules."),
]
Strict = Annotated[bool, typer.Option("--strict", help="Treat a warning as an error.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a self-contained page.")
]
Csv = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Also write every estimate, in one table.")
]


def _show_version(asked: bool) -> None:
    if asked:
        console.write(sys.stdout, [f"evalgebra {__version__}"])
        raise typer.Exit


@app.callback()
def _evalgebra(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Differentially private tests and intervals, with a budget and an auditable ledger."""


@app.command("demo")
def _demo(as_json: AsJson = False) -> CommandOutput:
    """Take a tour on a synthetic cohort."""
    from evalgebra.cli.commands.demo import demo

    return demo()


@app.command("init")
def _init(
    data: Annotated[str, typer.Argument(metavar="DATA", help="A data file, or a glob.")],
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, DATA's name with .toml.")
    ] = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Write a starter study for a data file."""
    from evalgebra.cli.commands.init import init

    return init(data, output)


@app.command("inspect")
def _inspect(
    study: Annotated[
        Path | None,
        typer.Argument(metavar="[STUDY]", readable=False, help="It is optional with --policy."),
    ] = None,
    policy: PolicyFile = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Count what is dropped or clamped, and check a codebook. NOT PRIVATE."""
    from evalgebra.cli.commands.inspect import inspect_data

    return inspect_data(study, policy)


@app.command("plan")
def _plan(study: StudyFile, policy: PolicyFile = None, as_json: AsJson = False) -> CommandOutput:
    """Show what a run would cost, reading no data."""
    from evalgebra.cli.commands.plan import plan
    from evalgebra.cli.loaded_study import LoadedStudy

    return plan(LoadedStudy.load(study, policy))


@app.command("rehearse")
def _rehearse(
    study: StudyFile,
    policy: Annotated[
        Path, typer.Option(metavar="FILE", readable=False, help="The custodian's rules.")
    ],
    size: Annotated[int, typer.Option(metavar="N", help="People in each table.")] = REHEARSAL_SIZE,
    report: Report = None,
    csv: Csv = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Try a study on synthetic data, made from a policy's codebook."""
    from evalgebra.cli.commands.rehearse import rehearse
    from evalgebra.cli.output_files import ReportFiles

    return rehearse(study, policy, size, ReportFiles(report, csv))


@app.command("run")
def _run(
    study: StudyFile,
    policy: PolicyFile = None,
    strict: Strict = False,
    report: Report = None,
    csv: Csv = None,
    save: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE.json", help="Save a conformal predictor. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Release a study's results, and charge its ledger."""
    from evalgebra.cli.commands.run import run
    from evalgebra.cli.loaded_study import LoadedStudy
    from evalgebra.cli.output_files import ReportFiles

    return run(LoadedStudy.load(study, policy, strict), ReportFiles(report, csv), save or ())


@app.command("monitor")
def _monitor(
    study: StudyFile,
    batch: Annotated[
        str,
        typer.Argument(
            metavar="BATCH_FILE", help="The new rows, or with --window all rows so far."
        ),
    ],
    key: Annotated[
        str | None, typer.Option("--key", metavar="KEY", help="The batch's name or date.")
    ] = None,
    window: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="START END", help="A range of entry times, in place of --key."),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Which monitor, of several.")
    ] = None,
    policy: PolicyFile = None,
    strict: Strict = False,
    as_json: AsJson = False,
) -> CommandOutput:
    """Update a monitor with one batch. Exit with 10 on an alarm."""
    from evalgebra.cli.commands.monitor import update
    from evalgebra.cli.loaded_study import LoadedStudy

    return update(LoadedStudy.load(study, policy, strict), batch, key, window, name)


@app.command("audit")
def _audit(
    ledger: Annotated[Path, typer.Argument(metavar="LEDGER", readable=False, help="A ledger.")],
    head: Annotated[
        str | None,
        typer.Option(metavar="DIGEST", help="The hash that an earlier run printed after 'Head:'."),
    ] = None,
    delta: Annotated[float, typer.Option(help="The delta at which epsilon is shown.")] = 1e-6,
    report: Report = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Check a ledger, and show what it has spent."""
    from evalgebra.cli.commands.audit import audit_ledger

    return audit_ledger(ledger, head, delta, report)
