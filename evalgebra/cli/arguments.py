"""The commands and their arguments. Each imports its own work, so that ``--help`` is quick."""

import sys
from typing import Annotated

import typer

from evalgebra import __version__
from evalgebra.cli import console
from evalgebra.cli.outcome import Outcome

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, for errors too.")]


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
def _demo(as_json: AsJson = False) -> Outcome:
    """Take a tour on a synthetic cohort. No file is written."""
    from evalgebra.cli.demo import demo

    return demo()
