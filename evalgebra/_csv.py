"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterable, Sequence


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write the rows as UTF-8, with `None` as an empty field."""
    escaped = [
        [_escape_formulas(value) if isinstance(value, str) else value for value in row]
        for row in [header, *rows]
    ]
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows(escaped)


def _escape_formulas(text: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would take for a formula.

    Some spreadsheets split at semicolons, so a formula can also start inside the text.

    >>> [_escape_formulas(text) for text in ("=1+1", "a;=1+1", "a=-1; b")]
    ["'=1+1", "a;'=1+1", 'a=-1; b']
    """
    return re.sub(r"""(?<![^;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r\n])""", "'", text)
