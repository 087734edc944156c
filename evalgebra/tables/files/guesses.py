"""Options that a file's contents suggest. One row can sway a guess, so none is ever applied."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import json
from collections.abc import Iterator

import attrs
import charset_normalizer
import polars as pl

from evalgebra.errors import DataError
from evalgebra.tables.faults import shielded
from evalgebra.tables.files import text
from evalgebra.tables.files.engine import open_file, paths_of
from evalgebra.tables.files.sheet import Sheet
from evalgebra.tables.files.workbook import Workbook
from evalgebra.tables.readings import Identity
from evalgebra.tables.sources import File

_BLOCKS = 8
"""How much of a long file is looked at."""

# An option is proposed where some cell needs it, and the other cells show one choice only.
_NEEDS = {
    "decimal": r"[+-]?[1-9]\d{0,2}[.,]\d{3}",
    "date_order": r"(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.](\d\d){1,2}\b.*",
}
_SIGNS = {
    "decimal": {
        ".": r"[+-]?(\d+\.(\d\d?|\d{4,})|0\.\d+|[\d,]+,\d{3}\.\d+|\d+(,\d{3}){2,})",
        ",": r"[+-]?(\d+,(\d\d?|\d{4,})|0,\d+|[\d.]+\.\d{3},\d+|\d+(\.\d{3}){2,})",
    },
    "date_order": {
        "dmy": r"(1[3-9]|2\d|3[01])[-/.]\d\d?[-/.](\d\d){1,2}\b.*",
        "mdy": r"\d\d?[-/.](1[3-9]|2\d|3[01])[-/.](\d\d){1,2}\b.*",
    },
}


def guess_options(file: File) -> tuple[str, ...]:
    """From the first file of a glob. An option that is already set is left alone."""
    sheet = open_file(paths_of(file)[0], file)
    if not isinstance(sheet, Sheet):
        return ()
    options: dict[str, str] = {}
    if isinstance(sheet, Workbook):
        if len(names := list(sheet.sheets())) > 1:
            options["sheet"] = names[0]
    elif file.encoding is None and (
        encoding := shielded(lambda: _encoding(sheet), text.UNREADABLE)
    ):
        options["encoding"] = encoding
    file = attrs.evolve(
        file,
        sheet=options.get("sheet", file.sheet),
        encoding=options.get("encoding", file.encoding),
    )
    options.update(_notation(_cells(attrs.evolve(sheet, file=file)), file))
    return tuple(f"{name} = {json.dumps(v, ensure_ascii=False)}" for name, v in options.items())


def _encoding(sheet: Sheet) -> str | None:
    with text.open_bytes(sheet.path) as stream:
        sample = stream.read(_BLOCKS * text.BLOCK)
    if text.known_encoding(sample, None):
        return None
    with contextlib.suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(sample)
        return None
    accented = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(accented).best()
    if best is None or "cp1252" in best.could_be_from_charset:
        return "cp1252"
    return best.encoding


def _cells(sheet: Sheet) -> pl.Series:
    """The distinct cells as text, as far as the file can be read."""
    columns = [pl.Series(dtype=pl.String)]
    with contextlib.suppress(DataError):
        names = sheet.guess_header().names
        readings = [Identity(name) for name in names if name and names.count(name) == 1]
        for batch in itertools.islice(sheet.batches(readings), _BLOCKS):
            columns += [column.unique() for column in batch]
    return pl.concat(columns)


def _notation(cells: pl.Series, file: File) -> Iterator[tuple[str, str]]:
    def found(pattern: str) -> bool:
        return bool(cells.str.contains(f"^(?:{pattern})$").any())

    for option, signs in _SIGNS.items():
        choices = [choice for choice, sign in signs.items() if found(sign)]
        if getattr(file, option) is None and found(_NEEDS[option]) and len(choices) == 1:
            yield option, choices[0]
