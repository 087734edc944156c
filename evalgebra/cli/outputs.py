"""Files that a command writes. Each is checked before anything is charged."""

from __future__ import annotations

import contextlib
import functools
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from evalgebra.cli.reply import OutputError


def same_file(a: Path, b: Path) -> bool:
    """Also through links, and where neither exists yet."""
    with contextlib.suppress(OSError):
        return a.samefile(b)
    return os.path.realpath(a) == os.path.realpath(b)


def check_output(path: Path, suffix: str, in_use: Iterable[Path]) -> None:
    # The suffix protects the studies, ledgers and data that this command does not know of.
    if path.suffix.lower() != suffix:
        raise OutputError(f"{path} must have a name that ends in {suffix}")
    if any(same_file(path, each) for each in in_use):
        raise OutputError(f"{path} is the study, its ledger, its data or another output; rename it")
    with as_output_error(path):
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise OutputError(f"{path} is a folder or is read-only; choose another name")
        tempfile.TemporaryFile(dir=path.parent).close()


def check_report(path: Path, in_use: Iterable[Path]) -> None:
    check_output(path, ".html", in_use)
    from evalgebra.report.pages import require_plots

    try:
        require_plots()
    except ImportError as error:
        raise OutputError(str(error)) from None


def replace(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the file and then move, so that no link is followed and no half is left."""
    with as_output_error(path), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        write(draft)
        draft.replace(path)


def write_page(path: Path, page: str) -> None:
    replace(path, functools.partial(Path.write_text, data=page, encoding="utf-8", errors="replace"))


@contextlib.contextmanager
def as_output_error(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path} cannot be written: {error.strerror}") from None
