"""Read the bytes of a file, which may be compressed or lie in a zip archive."""

from __future__ import annotations

import collections
import contextlib
import fnmatch
import importlib
import io
import math
import mmap
import re
import sys
import zipfile
from collections.abc import Callable, Generator, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import attrs

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.errors import redact_errors
from evalgebra.tables.diagnostics.messages import file_options
from evalgebra.tables.io.paths import is_auxiliary_file

ALWAYS_ALLOWED_BYTES = 2**26
MAX_EXPANSION = 250
"""The largest compression ratio allowed beyond those bytes. Real tables have about 10."""
MAX_IN_MEMORY = 2**30

_DAMAGED = "the file is damaged"
_CANNOT_OPEN = "the file cannot be opened"
_TOO_COMPRESSED = (
    f"the file unpacks to more than {MAX_EXPANSION} times its size; if that is right, unpack it, "
    "or save it as CSV"
)
_HIDDEN = re.compile(r"(^|/)\.[^./]")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}

_SIGNATURES = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": (
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    ),
}
"""Each module is imported when it is needed, since some builds of Python lack one."""

_DECOMPRESSORS = {"bz2": "BZ2Decompressor", "lzma": "LZMADecompressor"}
"""These are used directly, as `open` stops silently at padding or a damaged second stream."""


@attrs.frozen
class InputFile:
    """A file on disk, or one member of a zip archive."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}" if self.member is None else f"{self.member} in {self.path}"

    def chunks(self, size: int, stop_after: float = math.inf) -> Generator[bytes, None, None]:
        """Yield the decompressed bytes, until more than ``stop_after`` have been read from disk.

        An uncompressed file is cut at line ends, which saves a copy.
        """
        with contextlib.ExitStack() as stack:
            raw = stack.enter_context(redact_errors(lambda: self.path.open("rb"), _CANNOT_OPEN))
            stream = redact_errors(lambda: self._decompressed(raw, stack), _DAMAGED)
            start = position = raw.tell()
            allowance = ALWAYS_ALLOWED_BYTES

            def read() -> bytes:
                return stream.read(size + (_bytes_to_line_end(raw, size) if stream is raw else 0))

            while position - start <= stop_after and (chunk := redact_errors(read, _DAMAGED)):
                # The allowance is capped, so an ordinary start cannot hide a decompression bomb.
                extra_allowance, position = MAX_EXPANSION * (raw.tell() - position), raw.tell()
                allowance = min(allowance + extra_allowance - len(chunk), ALWAYS_ALLOWED_BYTES)
                if allowance < 0:
                    raise DataError(_TOO_COMPRESSED)
                yield chunk

    def first_bytes(self) -> bytes:
        """Return the first few kilobytes, and refuse a file whose start is too highly compressed.

        Checking here is quick, whereas parsing rows until the limit is reached would be slow.
        """
        with contextlib.closing(self.chunks(2**12)) as chunks:
            start = next(chunks, b"")
        if self._is_compressed():
            for _ in self.chunks(2**16, stop_after=ALWAYS_ALLOWED_BYTES / MAX_EXPANSION):
                pass
        return start

    def path_or_bytes(self) -> Path | bytes:
        """Return the path, or the decompressed bytes, for formats that need random access."""
        if not self._is_compressed():
            return self.path.absolute()
        content = io.BytesIO()
        for chunk in self.chunks(2**22):
            content.write(chunk)
            if content.tell() > MAX_IN_MEMORY:
                raise DataError("the file unpacks to more than 1 GiB; unpack it first")
        return content.getvalue()

    def _is_compressed(self) -> bool:
        with self.path.open("rb") as raw:
            return self.member is not None or _compression_module(raw) is not None

    def _decompressed(self, raw: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
        if self.member is not None:
            return stack.enter_context(stack.enter_context(zipfile.ZipFile(raw)).open(self.member))
        if (module := _compression_module(raw)) is None:
            return raw
        try:
            library = importlib.import_module(module)
        except ImportError:
            raise DataError(
                f"this Python lacks the module {module}; unpack the file first"
            ) from None
        if module in _DECOMPRESSORS:
            return io.BufferedReader(_JoinedStreams(raw, getattr(library, _DECOMPRESSORS[module])))
        stream: IO[bytes] = library.open(raw)
        return stack.enter_context(stream)


@contextlib.contextmanager
def memory_mapped(data: Path | bytes) -> Iterator[bytes | mmap.mmap]:
    """Give access to the bytes of a file without reading all of them."""
    if isinstance(data, bytes):
        yield data
        return
    with data.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


class _JoinedStreams(io.RawIOBase):
    """Compressed streams that follow one another, perhaps with zero bytes between them."""

    def __init__(self, raw: IO[bytes], new_decompressor: Callable[[], Any]) -> None:
        self._raw, self._new, self._decompressor = raw, new_decompressor, new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            compressed = b""
            if self._decompressor.eof:
                compressed = self._decompressor.unused_data
                while not (compressed := compressed.lstrip(b"\0")):
                    if not (compressed := self._raw.read(io.DEFAULT_BUFFER_SIZE)):
                        return 0
                self._decompressor = self._new()
            elif self._decompressor.needs_input:
                compressed = self._raw.read(io.DEFAULT_BUFFER_SIZE)
                if not compressed:
                    raise EOFError
            if decompressed := self._decompressor.decompress(compressed, len(buffer)):
                buffer[: len(decompressed)] = decompressed
                return len(decompressed)


def _compression_module(raw: IO[bytes]) -> str | None:
    start = raw.read(10)
    raw.seek(0)
    return next((name for pattern, name in _SIGNATURES.items() if re.match(pattern, start)), None)


def _bytes_to_line_end(raw: IO[bytes], ahead: int) -> int:
    here = raw.tell()
    raw.seek(here + ahead)
    length = len(raw.readline(2**16))
    raw.seek(here)
    return length


def check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse a zip archive that cannot be read safely.

    The declared sizes can be trusted, since Python never inflates a member beyond that size.
    """
    members = archive.infolist()
    if min((each.header_offset for each in members), default=0) > 0:
        raise DataError("the file holds several zip archives joined end to end; keep them apart")
    if any(each.flag_bits & 1 for each in members):
        raise DataError("the zip archive has a password; unpack it first")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise DataError("the zip archive is packed in an unusual way; unpack it first")
    if sum(m.file_size for m in members) > ALWAYS_ALLOWED_BYTES + MAX_EXPANSION * archive.start_dir:
        raise DataError(_TOO_COMPRESSED)


def input_files(path: Path, member: str | None) -> list[InputFile]:
    """List the tables in a file. Which members of an archive hold data is never guessed."""
    names = redact_errors(lambda: _member_names(path), _DAMAGED)
    if names is None:
        return [InputFile(path)]
    if not names:
        raise DataError("the zip archive is empty")
    chosen = _chosen_members(names, member)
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
    return [InputFile(path, name) for name in chosen]


def _chosen_members(names: list[str], member: str | None) -> list[str]:
    """Select the members that ``member`` names, or none if the choice is ambiguous."""
    if exact := [name for name in names if name == member]:
        return exact
    # As on disk, a glob skips hidden files and folders, unless it includes their leading dot.
    if not _HIDDEN.search(member or ""):
        names = [name for name in names if not _HIDDEN.search(name)] or names
    if named := [name for name in names if member in (None, PurePosixPath(name).name)]:
        return named if len(set(named)) == 1 else []
    return [name for name in names if fnmatch.fnmatchcase(name, member or "*")]


def _member_names(path: Path) -> list[str] | None:
    """List the members, largest first, or return None if this is not a zip archive of tables."""
    with redact_errors(lambda: path.open("rb"), _CANNOT_OPEN) as raw:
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
    return [name for name in names if not any(map(is_auxiliary_file, PurePosixPath(name).parts))]
