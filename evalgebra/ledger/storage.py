"""Store the ledger as an append-only hash chain of records in SQLite.

The file is opened afresh for each transaction, and nothing about the budget is kept in memory
between transactions. Threads, forks and other processes therefore all see the same spend.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import hashlib
import json
import os
import secrets
import sqlite3
import tempfile
import threading
import urllib.parse
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from evalgebra.algebra.codec import Json, canonical
from evalgebra.errors import LedgerError
from evalgebra.ledger.spend_index import INDEX_SCHEMA

LEDGER_FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"eval")
_WAIT_SECONDS = 60
_KEY_BYTES = 32

_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {LEDGER_FORMAT}",
    """CREATE TABLE records (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, topic TEXT NOT NULL, key TEXT NOT NULL,
        time TEXT NOT NULL, body TEXT NOT NULL, hash TEXT NOT NULL)""",
    "CREATE INDEX by_key ON records (kind, topic, key)",
    "CREATE INDEX in_order ON records (kind, topic, number)",
    *(
        f"""CREATE TRIGGER no_{change} BEFORE {change} ON records
        BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"""
        for change in ("update", "delete")
    ),
    *INDEX_SCHEMA,
)

# Closing any handle on a file drops all of a process's POSIX locks on it, so threads take turns.
_THREAD_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_THREAD_LOCK.acquire,
        after_in_parent=_THREAD_LOCK.release,
        after_in_child=_THREAD_LOCK.release,
    )


class Record(NamedTuple):
    """One row of the ledger. ``topic`` identifies the monitor that it belongs to, if any."""

    number: int
    kind: str
    topic: str
    key: str
    time: str
    text: str
    hash: str

    @property
    def body(self) -> Json:
        return json.loads(self.text)

    @property
    def day(self) -> dt.date:
        return dt.datetime.fromisoformat(self.time).date()

    def hash_after(self, previous: str) -> str:
        return hashlib.sha256(canonical([previous, *self[:-1]]).encode()).hexdigest()


class Transaction:
    """A consistent view of the ledger. Whatever is appended commits together or not at all."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db
        # One time for the whole transaction, so that the records do not reveal running times.
        now = dt.datetime.now(dt.UTC)
        self._time, self.day = now.isoformat(timespec="seconds"), now.date()

    def select(self, condition: str, *values: object) -> Iterator[Record]:
        query = f"SELECT number, kind, topic, key, time, body, hash FROM records WHERE {condition}"
        return map(Record._make, self.db.execute(query, values))

    def _first_verified(self, condition: str, *values: object) -> Record | None:
        record = next(self.select(f"{condition} LIMIT 1", *values), None)
        if record is not None:
            before = self.db.execute(
                "SELECT hash FROM records WHERE number = ?", [record.number - 1]
            )
            if record.hash != record.hash_after((before.fetchone() or [""])[0]):
                raise LedgerError(f"record {record.number} was altered; run `evalgebra audit`")
        return record

    def find(self, kind: str, key: str, topic: str = "") -> Record | None:
        return self._first_verified("kind = ? AND topic = ? AND key = ?", kind, topic, key)

    def latest(self, kind: str, topic: str = "") -> Record | None:
        return self._first_verified("kind = ? AND topic = ? ORDER BY number DESC", kind, topic)

    @property
    def head(self) -> Record | None:
        return self._first_verified("1 ORDER BY number DESC")

    def append(self, kind: str, body: Json, key: str = "", topic: str = "") -> None:
        last = self.db.execute("SELECT number, hash FROM records ORDER BY number DESC LIMIT 1")
        number, previous = last.fetchone() or (0, "")
        record = Record(number + 1, kind, topic, key, self._time, canonical(body), "")
        values = (*record[:-1], record.hash_after(previous))
        self.db.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)", values)


class Ledger:
    """A ledger in a file, or in this process's memory if it has no path."""

    def __init__(self, path: str | os.PathLike[str] | None, first_record: Json) -> None:
        """Open the ledger, or start it with this first record."""
        self._path = None if path is None else Path(path).expanduser().absolute()
        self._name = "the ledger" if self._path is None else f"the ledger {self._path}"
        self._process = os.getpid()
        self._last_seen: Record | None = None
        self._key_file = self._path and Path(f"{os.path.realpath(self._path)}.key")
        self._key_in_memory = secrets.token_bytes(_KEY_BYTES)
        self._memory = _connect(None) if path is None else None
        with _THREAD_LOCK, _as_ledger_errors(self._name):
            if self._path is not None:
                with contextlib.suppress(FileExistsError):
                    self._path.touch(exist_ok=False)
            with self._connection() as db:
                if _is_blank(db):
                    db.execute("BEGIN IMMEDIATE")
                    if _is_blank(db):  # another process may have been first
                        for statement in _SCHEMA:
                            db.execute(statement)
                        Transaction(db).append("opening", first_record)
                    db.execute("COMMIT")

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if self._memory is None:
            with contextlib.closing(_connect(self._path)) as db:
                yield db
            return
        if os.getpid() != self._process:
            raise LedgerError(
                "a ledger in memory cannot be used after a fork, since each process would spend "
                "the budget again; pass ledger= a path"
            )
        try:
            yield self._memory
        finally:
            self._memory.rollback()

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[Transaction]:
        """Open a transaction. Writers take turns, and records are on disk once the block ends."""
        with _THREAD_LOCK, _as_ledger_errors(self._name), self._connection() as db:
            if write and self._path is not None and not self._path.stat().st_mode & 0o222:
                raise LedgerError(f"{self._name} is read-only, so no run can be recorded")
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            transaction = Transaction(db)
            last = self._last_seen
            if last and next(transaction.select("number = ?", last.number), None) != last:
                raise LedgerError(f"{self._name} was replaced or cut short while it was in use")
            yield transaction
            head = transaction.head
            db.execute("COMMIT")
            self._last_seen = head

    def secret_key(self) -> bytes | None:
        """The HMAC key for hashing callers' functions, if there is one. No record holds it."""
        if self._key_file is None:
            return self._key_in_memory
        with _as_ledger_errors(f"the ledger's key {self._key_file}"):
            key = self._key_file.read_bytes() if self._key_file.exists() else None
        if key is not None and len(key) != _KEY_BYTES:
            raise LedgerError(f"the key {self._key_file} is damaged; restore it, or delete it")
        return key

    def create_secret_key(self) -> None:
        """Create the key unless it exists. The write lock and an atomic rename make this safe."""
        with self.transaction(write=True):
            if self._key_file is not None and self.secret_key() is None:
                # mkstemp makes a file that only its owner can read.
                handle, temporary = tempfile.mkstemp(".ledger.key", dir=self._key_file.parent)
                try:
                    with open(handle, "wb") as file:
                        file.write(secrets.token_bytes(_KEY_BYTES))
                        file.flush()
                        os.fsync(handle)
                    os.replace(temporary, self._key_file)
                finally:
                    Path(temporary).unlink(missing_ok=True)

    def __del__(self) -> None:
        if (memory := getattr(self, "_memory", None)) is not None:
            memory.close()


@contextlib.contextmanager
def snapshot(path: str | os.PathLike[str]) -> Iterator[Transaction]:
    """A temporary copy of a ledger file, so that a long audit does not hold up the writers."""
    file = Path(path).expanduser().absolute()
    with _as_ledger_errors(f"the ledger {file}"), contextlib.closing(sqlite3.connect("")) as copy:
        with _THREAD_LOCK, contextlib.closing(_connect(file)) as db:
            if _is_blank(db):
                raise LedgerError(f"{file} is empty, and is not a ledger")
            db.backup(copy)
        # Invalid UTF-8 must not raise an error here, so that the audit can report it.
        copy.text_factory = lambda raw: raw.decode(errors="replace")
        yield Transaction(copy)


def has_ledger_schema(db: sqlite3.Connection) -> bool:
    query = """SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c
        WHERE t.type IN ('table', 'view') AND t.name NOT LIKE 'sqlite_stat_'"""
    with contextlib.closing(sqlite3.connect(":memory:")) as new:
        new.executescript(";".join(_SCHEMA))
        return set(db.execute(query)) == set(new.execute(query))


def _uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so a Windows share goes in the path: file:////host/share."""
    text = path.as_posix()
    if path.drive:
        text = text.replace("//?/UNC/", "//", 1).removeprefix("//?/")
    if not text.startswith("/"):
        text = "/" + text
    return "file://" + urllib.parse.quote(os.fsencode(text), safe="/:")


def _is_blank(db: sqlite3.Connection) -> bool:
    return not db.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall()


def _connect(path: Path | None) -> sqlite3.Connection:
    if path is None:
        return sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    # The header is read by hand, because SQLite may write to a foreign database on opening it.
    with path.open("rb") as file:
        header = file.read(100)
    if header:
        if header[:16] != b"SQLite format 3\0" or int.from_bytes(header[68:72]) != _APPLICATION_ID:
            raise LedgerError(f"{path} is not an evalgebra ledger; it was left untouched")
        if (version := int.from_bytes(header[60:64])) != LEDGER_FORMAT:
            raise LedgerError(
                f"{path} has ledger format {version}, and this version of evalgebra reads format "
                f"{LEDGER_FORMAT}; upgrade evalgebra. The file was left untouched"
            )
    db = sqlite3.connect(
        f"{_uri(path)}?mode=rw", timeout=_WAIT_SECONDS, isolation_level=None, uri=True
    )
    try:
        # EXTRA also syncs the folder once the journal is gone, which is what makes a commit final.
        db.execute("PRAGMA synchronous = EXTRA")
        db.execute("PRAGMA fullfsync = ON")
    except sqlite3.Error:
        db.close()
        raise
    return db


@contextlib.contextmanager
def _as_ledger_errors(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LedgerError(f"{name} cannot be used: {error.strerror or error}") from error
    except sqlite3.Error as error:
        raise LedgerError(f"{name} cannot be used: {error}") from error
