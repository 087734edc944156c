"""Audit a ledger without the data: check its hash chain and the form of every record.

The contents are checked by `audit_releases` and `audit_results`.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import os
import re
import sqlite3
from collections import Counter
from collections.abc import Callable

from evalgebra._text import counted
from evalgebra.algebra.codec import Json, canonical
from evalgebra.algebra.method_versions import METHOD_VERSION
from evalgebra.algebra.releases import loss_of
from evalgebra.ledger import records
from evalgebra.ledger.audit_findings import Findings, require
from evalgebra.ledger.audit_releases import ReleaseAudit
from evalgebra.ledger.audit_report import Audit
from evalgebra.ledger.audit_results import ResultAudit
from evalgebra.ledger.spend_index import INDEX_SCHEMA
from evalgebra.ledger.storage import Record, Transaction, has_plain_tables, snapshot
from evalgebra.ledger.tolerances import agrees

_OPENING = {"format", "budget", "simulated"}
_RELEASE = {"(key)", "query", "text", "slices", "unit", "people", "sensitivity", "proved"}
_RELEASE |= {"mechanism", "scale", "power", "bias", "charge"}
FIELDS = {
    "opening": [_OPENING, _OPENING | {records.VERSION}],
    "release": [_RELEASE | {"noisy"}, _RELEASE | {"failure"}],
    "run": [{"queries", "results"}],
    "refusal": [{"releases", "reason"}],
    "monitor": [{"(key)", "query"}],
    "update": [{"(topic)", "(key)", "key", "level", "wealth"}],
    "repeat": [{"(topic)", "(key)", "key"}],
}
"""The allowed sets of fields for each kind of record. A name in brackets is an SQL column."""


def audit(ledger: str | os.PathLike[str], head: str | None = None) -> Audit:
    """Check a ledger, without the data.

    The audit checks the chain of hashes, that each release's noise scale fits its charge, that the
    budget was kept, and that every result follows from the released values. It cannot check that
    the noise was really drawn, or that the data was read correctly.

    Parameters
    ----------
    ledger : str or path-like
        The ledger's file, which is not changed.
    head : str, optional
        A value of `Evaluator.head` that was saved elsewhere, which the ledger must contain. Without
        it, a ledger can pass after being truncated, or edited with its later hashes recomputed.

    Returns
    -------
    Audit
        The findings. A failed check is listed in ``.problems``, and raises no error.

    Raises
    ------
    LedgerError
        If the file is missing, or cannot be opened as a ledger.
    ValueError
        If ``head`` is not 64 hexadecimal digits.
    """
    if not isinstance(ledger, str | os.PathLike):
        raise TypeError(f"ledger must be the path of a ledger file, not {type(ledger).__name__}")
    if head is not None and not re.fullmatch(r"[0-9a-f]{64}", head := head.strip().lower()):
        raise ValueError("head must be the 64 hexadecimal digits that an earlier run printed")
    with snapshot(ledger) as stored, contextlib.closing(sqlite3.connect("")) as index:
        for statement in INDEX_SCHEMA:
            index.execute(statement)
        return _Auditor(index).check(stored, head)


def _check_form(record: Record) -> None:
    """Require exactly the expected fields, so that no exact count can hide in a record."""
    require(record.kind in FIELDS, f"its kind, {record.kind!r}, is unknown")
    require(record.text == canonical(record.body), "its body is not written as a ledger writes it")
    allowed = FIELDS[record.kind]
    fields = {*record.body, *(f"({name})" for name in ("key", "topic") if getattr(record, name))}
    unexpected = min((fields ^ each for each in allowed), key=len)
    names = ", ".join(sorted(unexpected))
    require(not unexpected, f"it has fields that are unknown or missing: {names}")
    time = dt.datetime.fromisoformat(record.time).astimezone(dt.UTC)
    require(record.time == time.isoformat(timespec="seconds"), "its time is not a ledger's")


class _Auditor:
    def __init__(self, index: sqlite3.Connection) -> None:
        self._findings = Findings()
        self._releases = ReleaseAudit(index, self._findings)
        self._results = ResultAudit(self._releases, self._findings)

    def check(self, stored: Transaction, kept_head: str | None) -> Audit:
        checks: dict[str, Callable[[Record, Json], None]] = {
            "opening": lambda record, _: self._opening(record, stored),
            "release": self._releases.check_release,
            "run": self._results.check_run,
            "refusal": self._refusal,
            "monitor": self._results.check_monitor,
            "update": self._results.check_update,
            "repeat": self._results.check_repeat,
        }
        counts: Counter[str] = Counter()
        previous, kept_at = Record(0, "", "", "", "", "", ""), None
        for record in stored.select("1 ORDER BY number"):
            with self._findings.checking(f"record {record.number}"):
                require(record.number == previous.number + 1, "records before it are missing")
                require(record.hash == record.hash_after(previous.hash), "it breaks the hash chain")
            if record.kind != "release":
                with self._findings.checking(f"the run at record {record.number}"):
                    self._releases.charge_run()
            with self._findings.checking(f"record {record.number}"):
                _check_form(record)
                if record.time < previous.time:
                    self._findings.notices.append(
                        f"record {record.number} is dated before the one above"
                    )
            with self._findings.checking(f"record {record.number}"):
                if record.kind in checks:
                    checks[record.kind](record, record.body)
            counts[str(record.kind)] += 1
            if record.hash == kept_head:
                kept_at = record.number
            previous = record
        with self._findings.checking("the ledger"):
            self._finish(stored)
        if kept_head is not None and kept_at is None:
            self._findings.problems.append(
                "the kept head is not in the chain: it was cut short or rewritten"
            )
        elif kept_at is not None and kept_at < previous.number:
            self._findings.notices.append(
                f"{previous.number - kept_at:,} records follow the kept head"
            )
        return self._summary(str(previous.hash), counts)

    def _opening(self, record: Record, stored: Transaction) -> None:
        require(record.number == 1, "only the first record may set the budget")
        budget, simulated = records.read_opening(stored)
        self._releases.budget, self._releases.simulated = budget, simulated
        body = self._results.take_version(record, record.body) | {records.VERSION: METHOD_VERSION}
        expected = records.opening_body(budget, simulated is True)
        require(agrees(body, expected), "it is not the opening of a ledger in this format")

    def _refusal(self, record: Record, body: Json) -> None:
        """A refusal stores no query to check, so its whole text is shown as a notice."""
        reason, refused = body["reason"], body["releases"]
        require(isinstance(reason, str) and isinstance(refused, list), "it is not a refusal")
        others = "".join(f"; also refused: {each}" for each in refused if each not in reason)
        self._findings.notices.append(f"record {record.number} is a refusal: {reason}{others}")

    def _finish(self, stored: Transaction) -> None:
        self._releases.check_complete()
        require(has_plain_tables(stored.db), "it has other tables or columns than a ledger has")
        require(len(self._releases.units) <= 1, "it mixes kinds of unit")
        integrity = stored.db.execute("PRAGMA integrity_check").fetchone()
        require(integrity == ("ok",), "its file is damaged")
        self._releases.check_index(stored.db)

    def _summary(self, head: str, counts: Counter[str]) -> Audit:
        releases, results = self._releases, self._results
        notices = list(results.corrections)
        if approximate := sum(bool(each.why_approximate) for each in results.answers):
            notices.append(
                f"the ledger has {counted(approximate, 'approximate (large-sample) result')}, "
                "whose error rates are not guaranteed at every sample size; the audit computes "
                "each again, and the privacy guarantee is exact"
            )
        notices += [*releases.cautions(), *self._findings.notices]
        return Audit(
            problems=tuple(self._findings.problems),
            notices=tuple(notices),
            head=head,
            budget=releases.budget,
            remaining=releases.remaining(),
            simulated=releases.simulated,
            unit=next(iter(releases.units), None),
            spent=loss_of(releases.outcomes),
            by_slice=records.by_slice(
                (records.slice_names(each), each.calibration) for each in releases.outcomes
            ),
            counts=dict(counts),
            results=tuple(results.answers.values()),
            monitors=tuple(results.traces()),
        )
