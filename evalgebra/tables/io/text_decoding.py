"""From a file in any encoding to blocks of whole lines in UTF-8."""

from __future__ import annotations

import codecs
import contextlib
import functools
import itertools
import re
from collections.abc import Generator, Iterable, Iterator

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.io.decompression import StoredFile

BLOCK = 2**22
LONGEST_ROW = 2**22
"""Both in bytes."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FROM_FIRST_ACCENT = re.compile('[^\x00-\x7f][^\r\n\t,;|"]*')
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")

UNDECODED = b"\xff"
"""What stands for a byte that fits no encoding. UTF-8 never has it."""

CONTROL = re.compile("[\x00-\x08]")
"""Found in nearly every binary file, and in no header."""

_UNREADABLE = "the file is damaged, or needs " + file_options(encoding=...)


def known_encoding(start: bytes, declared: str | None) -> str | None:
    """From a byte-order mark, the declaration, or the zero byte in a first character of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if declared is None and len(start) > 1 and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return declared


def check_encoding_mark(stored: StoredFile, declared: str | None) -> None:
    """Refuse a file with no header whose first bytes may only look like a mark of its encoding.

    Those bytes belong to a person's row. Rows in UTF-8 or a code page lose their line ends when
    they are decoded as UTF-16 or UTF-32, which shows that such a mark is false.
    """
    with contextlib.closing(stored.chunks(BLOCK)) as chunks:
        start = next(chunks, b"")[:BLOCK]
    marked = known_encoding(start, declared)
    if marked is None or marked == declared:
        return
    decoded = start.decode(marked, "replace")
    if declared:
        agrees = decoded == start.decode(declared, "replace").removeprefix("\ufeff")
    else:
        keeps_line_ends = all(decoded.count(end) == start.count(ord(end)) for end in "\r\n")
        agrees = keeps_line_ends and start.startswith(tuple(_MARKS))
    if not agrees:
        raise DataError(
            f"the first bytes suggest the encoding {marked}, but with no header they may be part "
            "of a row; save the file as UTF-8, or if that encoding is right, set "
            + file_options(encoding=marked)
        )


def blocks(stored: StoredFile, encoding: str | None, western: bool) -> Generator[bytes, None, None]:
    """A few megabytes at a time. Line ends are left as they are, and the last line gets one.

    Where the file has no mark and no ``encoding``, a cell is UTF-8, or failing that cp1252 if the
    text may be ``western``.
    """
    with contextlib.closing(stored.chunks(BLOCK)) as chunks:
        first = next(chunks, b"")
        known = codecs.lookup(known_encoding(first, encoding) or "utf-8").name
        if known not in ("utf-8", "utf-8-sig"):
            yield from _whole_lines(map(_utf8, _decoded(itertools.chain([first], chunks), known)))
            return
        # A mark for UTF-8 may head rows that another program added in a code page.
        for block in _whole_lines(itertools.chain([first.removeprefix(codecs.BOM_UTF8)], chunks)):
            yield _checked(block, mended=western and encoding is None)


def pieces(stored: StoredFile, encoding: str | None) -> Generator[str, None, None]:
    """The text, cut anywhere, of a file that is in one encoding throughout."""
    with contextlib.closing(stored.chunks(BLOCK)) as chunks:
        first = next(chunks, b"")
        known = known_encoding(first, encoding) or "utf-8"
        yield from _decoded(itertools.chain([first], chunks), known, "strict")


def newlines(block: bytes) -> bytes:
    """With every kind of line end as a newline."""
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk, following in itertools.pairwise(itertools.chain(filter(None, chunks), [b""])):
        block = rest + chunk
        if not following and not block.endswith(b"\n"):
            block += b"\n"
        end = block.rfind(b"\n") + 1
        # A last carriage return may be the first half of a line end.
        end = max(end, block.rfind(b"\r", end, -1) + 1)
        rest = block[end:]
        if len(rest) > LONGEST_ROW:
            raise DataError(f"a line is longer than {LONGEST_ROW:,} bytes")
        if end:
            yield block[:end]


def _decoded(
    chunks: Iterable[bytes], encoding: str, errors: str = "surrogateescape"
) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    for chunk in itertools.chain(chunks, [b""]):
        yield redact_errors(functools.partial(decoder.decode, chunk, not chunk), _UNREADABLE)


def _checked(block: bytes, mended: bool) -> bytes:
    with contextlib.suppress(UnicodeDecodeError):
        if block.isascii() or block.decode():
            return block
    text = block.decode("utf-8", "surrogateescape")
    return _utf8(_FROM_FIRST_ACCENT.sub(_mend, text) if mended else text)


def _mend(cell: re.Match[str]) -> str:
    if not _ESCAPED_BYTE.search(cell[0]):
        return cell[0]
    return cell[0].encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")


def _utf8(text: str) -> bytes:
    with contextlib.suppress(UnicodeEncodeError):
        return text.encode()
    return _ESCAPED_BYTE.sub("\udcff", text).encode("utf-8", "surrogateescape")
