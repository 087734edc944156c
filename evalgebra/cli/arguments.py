"""The arguments that several commands take. `main` acts on ``--json``, so a command ignores it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

AsJson = Annotated[bool, Option("--json", help="Print one JSON object, for errors too.")]
StudyFile = Annotated[Path, Argument(metavar="STUDY", readable=False, help="A study file.")]
POLICY_OPTION = Option("--policy", metavar="FILE", readable=False, help="The custodian's rules.")
PolicyFile = Annotated[Path | None, POLICY_OPTION]
Strict = Annotated[bool, Option("--strict", help="Treat a warning as an error.")]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Also write a self-contained page.")
]
Csv = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Also write every estimate, in one table.")
]
