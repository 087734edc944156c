"""The entry point: run one command, print its output, and turn each error into an exit code."""

from __future__ import annotations

import contextlib
import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer

from evalgebra import __version__
from evalgebra.cli import console
from evalgebra.cli.command_output import CommandOutput, Exit, OutputError, UsageError
from evalgebra.cli.commands import audit, demo, init, inspect, monitor, plan, rehearse, run
from evalgebra.cli.option_hints import with_options_as_toml
from evalgebra.errors import BudgetExceeded, DataError, DataWarning, EvalgebraError, LedgerError
from evalgebra.tables.diagnostics.messages import message_of

# Typer exports only a subclass of Click's UsageError, and some versions bundle their own Click.
_ParseError: Any = typer.BadParameter.__base__

_EXIT_CODES: dict[type[BaseException], Exit] = {
    _ParseError: Exit.USAGE,
    UsageError: Exit.USAGE,
    DataError: Exit.DATA,
    BudgetExceeded: Exit.BUDGET,
    LedgerError: Exit.LEDGER,
    OutputError: Exit.OUTPUT,
    EvalgebraError: Exit.STUDY,
}

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command("demo")(demo.demo)
app.command("init")(init.init)
app.command("inspect")(inspect.inspect_data)
app.command("plan")(plan.plan)
app.command("rehearse")(rehearse.rehearse)
app.command("run")(run.run)
app.command("monitor")(monitor.update_monitor)
app.command("audit")(audit.audit_ledger)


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


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    stream = sys.stdout
    try:
        # Click would expand globs on Windows, but the file readers do that themselves.
        with _warnings_on_stderr():
            output = app(arguments, "evalgebra", standalone_mode=False, windows_expand_args=False)
    except tuple(_EXIT_CODES) as error:
        output, stream = _failure(error), sys.stderr
    if not isinstance(output, CommandOutput):  # --help, --version or Ctrl-C
        return int(output)
    lines = output.lines
    # Look for the flag here, so that it applies even if the arguments cannot be parsed.
    if "--json" in arguments:
        lines, stream = json.dumps(output.json, indent=2, allow_nan=False).split("\n"), sys.stdout
    if console.write(stream, lines):
        return output.code
    console.write(sys.stderr, ["error: the output could not be written"])
    return output.code or Exit.OUTPUT


@contextlib.contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    """Print each warning when it is raised, before any charge, and keep it out of the output."""
    original_show = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if category is DataWarning:
            text = message if isinstance(message, str) else message_of(message)
            console.write(sys.stderr, [f"warning: {with_options_as_toml(text)}"])
        else:
            original_show(message, category, *args, **kwargs)

    with warnings.catch_warnings(action="always", category=DataWarning):
        warnings.showwarning = show
        yield


def _failure(error: BaseException) -> CommandOutput:
    code = next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
    message = str(error)
    if describe := getattr(error, "format_message", None):
        message = f"{describe()} See evalgebra --help."
    elif isinstance(error, DataError):
        message = with_options_as_toml(message_of(error))
    details = {"kind": code.name.lower(), "code": code.value, "message": message}
    return CommandOutput([f"error: {message}"], {"error": details}, code)
