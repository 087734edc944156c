"""The bytes of one table: a file, a compressed file, or a member of a zip archive."""

from __future__ import annotations

import collections
import contextlib
import fnmatch
import importlib
import io
import re
import sys
import zipfile
from collections.abc import Callable, Generator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.io.paths import is_clutter

FREELY_UNPACKED = 2**26
MOST_EXPANSION = 250
"""Beyond `FREELY_UNPACKED` bytes. Real tables shrink about tenfold."""
MOST_IN_MEMORY = 2**30

_DAMAGED = "the file is damaged"
_CLOSED = "the file cannot be opened"
_TOO_PACKED = (
    f"the file unpacks to more than {MOST_EXPANSION} times its size; if that is right, unpack it, "
    "or save it as CSV"
)
_HIDDEN = re.compile(r"(^|/)\.[^./]")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}

_UNPACKERS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": (
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    ),
}
"""Each module is imported when it is needed, since some builds of Python lack one."""

_LENIENT = {"bz2": "BZ2Decompressor", "lzma": "LZMADecompressor"}
"""The `open` of these modules ends a file silently at padding, or at a damaged second stream."""


@attrs.frozen
class StoredFile:
    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}" if self.member is None else f"{self.member} in {self.path}"

    def chunks(self, size: int) -> Generator[bytes, None, None]:
        """The unpacked bytes. Those of a plain file mostly end with a line, which saves a copy."""
        with contextlib.closing(self._metered(size)) as chunks:
            yield from (chunk for chunk, _ in chunks)

    def start(self) -> bytes:
        """The first few kilobytes. A file that starts to unpack past the limit is refused here.

        That takes a moment, where reading as many rows would take long.
        """
        with contextlib.closing(self._metered(2**12)) as chunks:
            start, _ = next(chunks, (b"", 0))
        if self._is_packed():
            with contextlib.closing(self._metered(2**16)) as chunks:
                for _, packed in chunks:
                    if packed * MOST_EXPANSION > FREELY_UNPACKED:
                        break
        return start

    def whole(self) -> Path | bytes:
        """For the formats that are not read from start to end. Nothing is unpacked to disk."""
        if not self._is_packed():
            return self.path.absolute()
        content = io.BytesIO()
        for chunk in self.chunks(2**22):
            if content.write(chunk) and content.tell() > MOST_IN_MEMORY:
                raise DataError("the file unpacks to more than 1 GiB; unpack it first")
        return content.getvalue()

    def _metered(self, size: int) -> Generator[tuple[bytes, int], None, None]:
        """Each chunk, and how many bytes of the file have been read for it and those before."""
        with contextlib.ExitStack() as stack:
            raw = stack.enter_context(redact_errors(lambda: self.path.open("rb"), _CLOSED))
            stream = redact_errors(lambda: self._unpacked(raw, stack), _DAMAGED)
            start = last = raw.tell()
            allowed = FREELY_UNPACKED

            def read() -> bytes:
                return stream.read(size + (_rest_of_line(raw, size) if stream is raw else 0))

            while chunk := redact_errors(read, _DAMAGED):
                # Little is saved up, so an ordinary start does not excuse what follows.
                earned, last = MOST_EXPANSION * (raw.tell() - last), raw.tell()
                allowed = min(allowed + earned - len(chunk), FREELY_UNPACKED)
                if allowed < 0:
                    raise DataError(_TOO_PACKED)
                yield chunk, last - start

    def _is_packed(self) -> bool:
        with self.path.open("rb") as raw:
            return self.member is not None or _unpacker(raw) is not None

    def _unpacked(self, raw: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
        if self.member is not None:
            return stack.enter_context(stack.enter_context(zipfile.ZipFile(raw)).open(self.member))
        if (module := _unpacker(raw)) is None:
            return raw
        try:
            library = importlib.import_module(module)
        except ImportError:
            raise DataError(
                f"this Python lacks the module {module}; unpack the file first"
            ) from None
        if module in _LENIENT:
            return io.BufferedReader(_JoinedStreams(raw, getattr(library, _LENIENT[module])))
        stream: IO[bytes] = library.open(raw)
        return stack.enter_context(stream)


class _JoinedStreams(io.RawIOBase):
    """Compressed streams that follow one another, perhaps with zero bytes between them."""

    def __init__(self, raw: IO[bytes], new_decompressor: Callable[[], Any]) -> None:
        self._raw, self._new, self._decompressor = raw, new_decompressor, new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            packed = b""
            if self._decompressor.eof:
                packed = self._decompressor.unused_data
                while not (packed := packed.lstrip(b"\0")):
                    if not (packed := self._raw.read(io.DEFAULT_BUFFER_SIZE)):
                        return 0
                self._decompressor = self._new()
            elif self._decompressor.needs_input:
                packed = self._raw.read(io.DEFAULT_BUFFER_SIZE)
                if not packed:
                    raise EOFError
            if unpacked := self._decompressor.decompress(packed, len(buffer)):
                buffer[: len(unpacked)] = unpacked
                return len(unpacked)


def _unpacker(raw: IO[bytes]) -> str | None:
    start = raw.read(10)
    raw.seek(0)
    return next((module for mark, module in _UNPACKERS.items() if re.match(mark, start)), None)


def _rest_of_line(raw: IO[bytes], ahead: int) -> int:
    here = raw.tell()
    raw.seek(here + ahead)
    length = len(raw.readline(2**16))
    raw.seek(here)
    return length


def check_archive(archive: zipfile.ZipFile) -> None:
    """Python unpacks a deflated member in small steps, and no further than its declared size."""
    members = archive.infolist()
    if min((each.header_offset for each in members), default=0) > 0:
        raise DataError("the file holds several zip archives joined end to end; keep them apart")
    if any(each.flag_bits & 1 for each in members):
        raise DataError("the zip archive has a password; unpack it first")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise DataError("the zip archive is packed in an unusual way; unpack it first")
    if sum(m.file_size for m in members) > FREELY_UNPACKED + MOST_EXPANSION * archive.start_dir:
        raise DataError(_TOO_PACKED)


def stored_files(path: Path, member: str | None) -> list[StoredFile]:
    """The tables of a file. Which members of an archive are data is never guessed."""
    names = redact_errors(lambda: _members(path), _DAMAGED)
    if names is None:
        return [StoredFile(path)]
    if not names:
        raise DataError("the zip archive is empty")
    chosen = _chosen(names, member)
    if not chosen:
        raise DataError(
            f"the zip archive holds {names[:20]}; name the table, or a glob of its parts, as in "
            + file_options(member=names[0])
        )
    if repeated := [name for name, count in collections.Counter(chosen).items() if count > 1]:
        raise DataError(
            f"the zip archive holds {repeated[0]!r} twice; unpack the one that is meant"
        )
    if len({name.count("/") for name in chosen}) > 1 and "**" not in (member or ""):
        raise DataError(
            f"{member!r} also matches files in subfolders of the zip archive, which may be copies; "
            "name the parts more exactly, or write ** for * to read them all"
        )
    return [StoredFile(path, name) for name in chosen]


def _chosen(names: list[str], member: str | None) -> list[str]:
    """The members that are meant, or none if that is unclear."""
    if exact := [name for name in names if name == member]:
        return exact
    # As on disk, a glob passes over hidden files and folders, unless it spells out their dot.
    if not _HIDDEN.search(member or ""):
        names = [name for name in names if not _HIDDEN.search(name)] or names
    if named := [name for name in names if member in (None, PurePosixPath(name).name)]:
        return named if len(set(named)) == 1 else []
    return [name for name in names if fnmatch.fnmatchcase(name, member or "*")]


def _members(path: Path) -> list[str] | None:
    """The largest first, or None if the file is no archive of tables."""
    with redact_errors(lambda: path.open("rb"), _CLOSED) as raw:
        if raw.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return None
        with zipfile.ZipFile(raw) as archive:
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return None
            if "[Content_Types].xml" in archive.namelist():
                raise DataError("this is an Office document but no workbook; save its table as CSV")
            check_archive(archive)
            members = sorted(archive.infolist(), key=lambda each: -each.file_size)
    names = [each.filename for each in members if not each.is_dir()]
    return [name for name in names if not any(map(is_clutter, PurePosixPath(name).parts))]
