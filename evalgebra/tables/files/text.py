"""From bytes to blocks of text, in which every line ends with one newline."""

from __future__ import annotations

import codecs
import gzip
import io
import re
from collections.abc import Generator
from pathlib import Path

from evalgebra.errors import DataError
from evalgebra.tables.faults import shielded

BLOCK = 2**22
"""In characters."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FROM_FIRST_ACCENT = re.compile('[^\x00-\x7f][^\n\t,;|"]*')
UNDECODED = re.compile("[\udc80-\udcff]")
"""What a byte is left as, where it fits no encoding."""

UNREADABLE = "the file is damaged, or needs File(encoding=...)"


def open_bytes(path: Path) -> io.BufferedReader | gzip.GzipFile:
    with path.open("rb") as stream:
        compressed = stream.read(2) == b"\x1f\x8b"
    return gzip.open(path) if compressed else path.open("rb")


def known_encoding(start: bytes, declared: str | None) -> str | None:
    """From a byte-order mark, the declaration, or the zero byte in a first character of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if declared is None and len(start) > 1 and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return declared


def blocks(path: Path, encoding: str | None, western: bool) -> Generator[str, None, None]:
    """Whole lines, a few megabytes at a time.

    Where the file has no mark and no ``encoding``, a cell is UTF-8, or failing that cp1252 if the
    text may be ``western``.
    """
    with shielded(lambda: open_bytes(path), "the file cannot be opened") as stream:
        known = known_encoding(shielded(lambda: stream.read(4), UNREADABLE), encoding)
        stream.seek(0)
        # A mark for UTF-8 may head rows that another program added in a code page.
        mended = western and encoding is None and known in (None, "utf-8-sig")
        text = io.TextIOWrapper(stream, known or "utf-8", "surrogateescape")
        while block := shielded(lambda: text.read(BLOCK), UNREADABLE):
            rest = shielded(lambda: text.readline(BLOCK), UNREADABLE)
            if len(rest) == BLOCK:
                raise DataError(f"a line has more than {BLOCK:,} characters")
            block += rest if (rest or block).endswith("\n") else rest + "\n"
            if mended and not block.isascii() and UNDECODED.search(block):
                block = _FROM_FIRST_ACCENT.sub(_mend, block)
            yield block


def _mend(cell: re.Match[str]) -> str:
    if not UNDECODED.search(cell[0]):
        return cell[0]
    return cell[0].encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")
