"""Files that a command writes. Each path is checked before any budget is spent."""

from __future__ import annotations

import contextlib
import fnmatch
import functools
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from evalgebra.algebra.results.result import Result
from evalgebra.cli.command_output import OutputError
from evalgebra.report.estimate_rows import HEADER, write_results
from evalgebra.report.pages import results_page
from evalgebra.report.plot_helpers import require_plots
from evalgebra.report.privacy_warnings import as_synthetic
from evalgebra.runtime.evaluator import Evaluator


def same_file(a: Path, b: Path) -> bool:
    """Tell whether two paths lead to one file, following links, even if it does not exist yet."""
    with contextlib.suppress(OSError):
        return a.samefile(b)
    return os.path.realpath(a) == os.path.realpath(b)


def check_output(path: Path, suffix: str, in_use: Iterable[Path]) -> None:
    """Refuse a path that cannot be written, or is one of the files that the command uses."""
    # Requiring the suffix keeps other studies, ledgers and data from being overwritten.
    if path.suffix.lower() != suffix:
        raise OutputError(f"{path} must have a name that ends in {suffix}")
    if any(same_file(path, each) for each in in_use):
        raise OutputError(f"{path} is the study, its ledger, its data or another output; rename it")
    with as_output_error(path):
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise OutputError(f"{path} is a folder or is read-only; choose another name")
        tempfile.TemporaryFile(dir=path.parent).close()


class ReportFiles(NamedTuple):
    """Where to write a run's results for people to read."""

    report: Path | None
    csv: Path | None

    @property
    def paths(self) -> list[Path]:
        return [path for path in self if path is not None]

    def check(self, in_use: Sequence[Path]) -> None:
        if self.report is not None:
            check_report(self.report, in_use)
        if self.csv is not None:
            check_output(self.csv, ".csv", in_use)
            _check_is_not_data(self.csv, in_use)

    def write(
        self,
        title: str,
        results: Mapping[str, Result],
        evaluator: Evaluator,
        synthetic: bool = False,
    ) -> None:
        if self.report is not None:
            write_page(self.report, results_page(title, results, evaluator, synthetic=synthetic))
        if self.csv is not None:
            named = as_synthetic(results) if synthetic else results
            replace_file(self.csv, functools.partial(write_results, named))


def _check_is_not_data(path: Path, in_use: Iterable[Path]) -> None:
    """Refuse a CSV path that holds data or would be read as data. The suffix cannot show this."""
    real = Path(os.path.realpath(path))
    for each in (Path(os.path.realpath(each)) for each in in_use):
        if each in real.parents or fnmatch.fnmatch(str(real), str(each).replace("**/", "*")):
            raise OutputError(f"{path} would be read as data by the next run; put it elsewhere")
    headers = ",".join(HEADER) + "(,standard_error,p,exact)?(,noise)?"
    with as_output_error(path), contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        if not re.fullmatch(headers.encode(), file.readline(200).rstrip()):
            raise OutputError(f"{path} exists, and holds no earlier results; choose another name")


def check_report(path: Path, in_use: Iterable[Path]) -> None:
    check_output(path, ".html", in_use)
    try:
        require_plots()
    except ImportError as error:
        raise OutputError(str(error)) from None


def replace_file(path: Path, write: Callable[[Path], object]) -> None:
    """Write a temporary file and move it, so that no link is followed and no partial file stays."""
    with as_output_error(path), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        write(draft)
        draft.replace(path)


def write_page(path: Path, page: str) -> None:
    replace_file(path, lambda draft: draft.write_text(page, encoding="utf-8", errors="replace"))


@contextlib.contextmanager
def as_output_error(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path} cannot be written: {error.strerror}") from None
