"""``evalgebra init``: write a starter study, which holds the file's column names but no data."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path, PurePath
from typing import Annotated

from typer import Argument, Option

from evalgebra._text import abridged
from evalgebra.cli.arguments import AsJson
from evalgebra.cli.command_output import CommandOutput, OutputError, UsageError
from evalgebra.cli.output_files import as_output_error
from evalgebra.spec.toml_syntax import STUDY_FORMAT, toml_key, toml_value
from evalgebra.tables.diagnostics.inspection import header, suggestions

_STARTER = """\
# A study for evalgebra. Make the ONE EDIT below, and then use `evalgebra run` on this file.
# Before that, `evalgebra plan` shows the cost, and `evalgebra inspect` what is read.
format = {format}

# A likely misreading of the data stops the run before anything is spent.
strict = true

# The most that any one person may ever bear. The first run fixes it for good.
budget = {{ epsilon = 1 }}

# The record of what was spent. Keep this file, and name it in every study of the same people.
ledger = {ledger}

[datasets.{dataset}]
data = {data}
# If a person can have several rows, name the column that tells people apart:
# unit = "person_id"
{options}
{columns}

[columns]
# ONE EDIT: fill the braces on the last line of this block, in one of these two ways.
#   For yes/no, true/false or 1/0:   outcome = {{ binary = "COLUMN" }}
#   For numbers:                     outcome = {{ bounded = "COLUMN", low = 0, high = 100 }}
# Take low and high from what is possible, never from the data. Values beyond them are clamped.
outcome = {{}}

# One noisy release, after which any estimate or test of this mean is free.
[quantities.average]
mean = "outcome"
cost = {{ epsilon = 0.5 }}

[estimates.average]
of = "average"
confidence = 0.95

# A test of the same mean:
# [tests.above_target]
# of = "average"
# at_most = 0.5
"""
_NO_NAMES = "# The columns are not listed, because the first row could be somebody's record."


def init(
    data: Annotated[str, Argument(metavar="DATA", help="A data file, or a glob.")],
    output: Annotated[
        Path | None, Option(metavar="FILE", help="By default, DATA's name with .toml.")
    ] = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Write a starter study for a data file."""
    if not data.strip():
        raise UsageError("DATA must not be blank")
    stem = re.sub(r"[^\w-]+", "_", PurePath(data).name.partition(".")[0]).strip("_-") or "data"
    path = output or Path(f"{stem}.toml")
    columns, options = header(data), suggestions(data)
    listed = [f"#   {name}" for name in abridged(map(toml_value, columns), 2_000)]
    guessed = "".join(f"# {each}\n" for each in options)
    if guessed:
        guessed = "# Guessed from the file. Remove the # from a line if it is right:\n" + guessed
    text = _STARTER.format(
        format=STUDY_FORMAT,
        ledger=toml_value(f"{stem}.ledger"),
        dataset=toml_key(stem),
        data=toml_value(_path_from_study(path, data)),
        options=guessed,
        columns="\n".join(["# The file's columns are:", *listed]) if columns else _NO_NAMES,
    )
    with as_output_error(path):
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise OutputError(f"{path} exists, and was left as it is; choose --output") from None
    lines = [f"Wrote {path}", f"Make the ONE EDIT that it marks, and then: evalgebra run {path}"]
    fields = {"written": [str(path)], "columns": columns, "suggestions": options}
    return CommandOutput(lines, fields)


def _path_from_study(study: Path, data: str) -> str:
    """A relative path stays relative, so that the study and its data can move together."""
    path = Path(os.path.expanduser(data))
    if not path.is_absolute():
        path = Path(os.path.realpath(path.parent), path.name)
        with contextlib.suppress(ValueError):  # on another drive
            path = Path(os.path.relpath(path, os.path.realpath(study.parent)))
    return path.as_posix()
