"""Decode a file in any encoding into blocks of whole lines in UTF-8."""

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
from evalgebra.tables.io.decompression import InputFile

BLOCK_BYTES = 2**22
LONGEST_ROW = 2**22  # in bytes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FIELD_FROM_NON_ASCII = re.compile('[^\x00-\x7f][^\r\n\t,;|"]*')
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")

INVALID_BYTE = b"\xff"
"""This replaces a byte that could not be decoded. It never occurs in UTF-8."""

CONTROL_CHARACTER = re.compile("[\x00-\x08]")
"""These characters occur in nearly every binary file, and never in a header."""

_UNREADABLE = "the file is damaged, or needs " + file_options(encoding=...)


def known_encoding(start: bytes, declared: str | None) -> str | None:
    """Take the encoding from a byte-order mark, else ``declared``, else a zero byte (UTF-16)."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if declared is None and len(start) > 1 and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return declared


def _check_encoding_mark(start: bytes, declared: str | None) -> None:
    """Refuse a file with no header whose first bytes may be data that looks like a byte-order mark.

    Those bytes belong to a person's row. Rows in UTF-8 or a code page lose their line ends when
    they are decoded as UTF-16 or UTF-32, which shows that such a mark is false.
    """
    marked = known_encoding(start, declared)
    if marked is None or marked == declared:
        return
    decoded = start.decode(marked, "replace")
    if declared:
        agrees = decoded == start.decode(declared, "replace").removeprefix("\ufeff")
    else:
        keeps_line_ends = all(decoded.count(end) == start.count(ord(end)) for end in "\r\n")
        agrees = keeps_line_ends and start.startswith(tuple(_BYTE_ORDER_MARKS))
    if not agrees:
        raise DataError(
            f"the first bytes suggest the encoding {marked}, but with no header they may be part "
            "of a row; save the file as UTF-8, or if that encoding is right, set "
            + file_options(encoding=marked)
        )


def blocks(
    input_file: InputFile, encoding: str | None, allow_cp1252: bool, has_header: bool
) -> Generator[bytes, None, None]:
    """Yield a few megabytes at a time. Line ends are kept, and a missing final one is added.

    Without a declared ``encoding``, a field that is not valid UTF-8 is decoded as cp1252 if
    ``allow_cp1252`` is set.
    """
    with contextlib.closing(input_file.chunks(BLOCK_BYTES)) as chunks:
        first = next(chunks, b"")
        if not has_header:
            _check_encoding_mark(first[:BLOCK_BYTES], encoding)
        codec = codecs.lookup(known_encoding(first, encoding) or "utf-8").name
        if codec not in ("utf-8", "utf-8-sig"):
            yield from _whole_lines(map(_utf8, _decoded(itertools.chain([first], chunks), codec)))
            return
        # Even after a UTF-8 byte-order mark, another program may have appended rows in cp1252.
        for block in _whole_lines(itertools.chain([first.removeprefix(codecs.BOM_UTF8)], chunks)):
            yield _as_valid_utf8(block, allow_cp1252=allow_cp1252 and encoding is None)


def text_chunks(input_file: InputFile, encoding: str | None) -> Generator[str, None, None]:
    """Yield the text, cut at arbitrary places, of a file that has one encoding throughout."""
    with contextlib.closing(input_file.chunks(BLOCK_BYTES)) as chunks:
        first = next(chunks, b"")
        codec = known_encoding(first, encoding) or "utf-8"
        yield from _decoded(itertools.chain([first], chunks), codec, "strict")


def normalise_newlines(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk, following in itertools.pairwise(itertools.chain(filter(None, chunks), [b""])):
        block = rest + chunk
        if not following and not block.endswith(b"\n"):
            block += b"\n"
        end = block.rfind(b"\n") + 1
        # A carriage return in the final byte may be the first half of CR LF.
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


def _as_valid_utf8(block: bytes, allow_cp1252: bool) -> bytes:
    with contextlib.suppress(UnicodeDecodeError):
        if block.isascii() or block.decode():
            return block
    text = block.decode("utf-8", "surrogateescape")
    return _utf8(_FIELD_FROM_NON_ASCII.sub(_retry_as_cp1252, text) if allow_cp1252 else text)


def _retry_as_cp1252(field: re.Match[str]) -> str:
    if not _ESCAPED_BYTE.search(field[0]):
        return field[0]
    return field[0].encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")


def _utf8(text: str) -> bytes:
    with contextlib.suppress(UnicodeEncodeError):
        return text.encode()
    return _ESCAPED_BYTE.sub("\udcff", text).encode("utf-8", "surrogateescape")
