"""Check a ledger with no data at hand, by deriving again all that its records claim."""

from __future__ import annotations

import contextlib
import datetime as dt
import itertools
import math
import os
import re
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from evalgebra import _checks
from evalgebra.algebra.codec import Json, canonical
from evalgebra.algebra.method_versions import METHOD_VERSION, versioned_parts
from evalgebra.algebra.nodes import N, dump, load
from evalgebra.algebra.questions import Question
from evalgebra.algebra.releases import FunctionFailed, Release, loss_of
from evalgebra.algebra.results.result import Origin, Result, numbers
from evalgebra.data.dataset import canonical_batch_key
from evalgebra.errors import EvalgebraError
from evalgebra.families.user.arguments import user_statistics_in
from evalgebra.ledger import records
from evalgebra.ledger.audit_report import Audit, Trace
from evalgebra.ledger.pending_charge import spend_totals
from evalgebra.ledger.records import Outcome, agrees
from evalgebra.ledger.spend_index import INDEX_SCHEMA, INDEX_TABLES
from evalgebra.ledger.storage import Record, Transaction, has_plain_tables, snapshot
from evalgebra.privacy.costs import Cost, amounts, remaining_budget
from evalgebra.sequential.e_process import Stream, Wealth
from evalgebra.sequential.updates import update_after

__all__ = ["Audit", "Trace", "audit"]


def audit(ledger: str | os.PathLike[str], head: str | None = None) -> Audit:
    """Check the chain, each release's noise and charge, the budget, and every result.

    A chain that was cut short, or rewritten to its end, is consistent in itself. To catch that,
    pass a ``head`` that was kept elsewhere: the ledger must contain it.
    """
    if not isinstance(ledger, str | os.PathLike):
        raise TypeError(f"ledger must be the path of a ledger file, not {type(ledger).__name__}")
    if head is not None and not re.fullmatch(r"[0-9a-f]{64}", head := head.strip().lower()):
        raise ValueError("head must be the 64 hexadecimal digits that an earlier run printed")
    with snapshot(ledger) as stored, contextlib.closing(sqlite3.connect("")) as index:
        for statement in INDEX_SCHEMA:
            index.execute(statement)
        return _Auditor(index).check(stored, head)


class _Mismatch(Exception):
    pass


def _require(holds: object, complaint: str) -> None:
    if not holds:
        raise _Mismatch(complaint)


def _query(stored: Json, kind: type[N]) -> N:
    query = load(stored, kind)
    _require(stored == dump(query), "its query holds more than the query")
    return query


def _check_form(record: Record) -> None:
    """Nothing may ride along in a record unchecked, such as an exact count."""
    _require(record.kind in records.FIELDS, f"its kind, {record.kind!r}, is unknown")
    _require(record.text == canonical(record.body), "its body is not written as a ledger writes it")
    allowed = records.FIELDS[record.kind]
    fields = {*record.body, *(f"({name})" for name in ("key", "topic") if getattr(record, name))}
    odd = min((fields ^ each for each in allowed), key=len)
    _require(not odd, f"it has fields that are unknown or missing: {', '.join(sorted(odd))}")
    time = dt.datetime.fromisoformat(record.time).astimezone(dt.UTC)
    _require(record.time == time.isoformat(timespec="seconds"), "its time is not a ledger's")


class _Auditor:
    def __init__(self, index: sqlite3.Connection) -> None:
        self._index = index
        self._problems: list[str] = []
        self._notices: list[str] = []
        self._corrections: list[str] = []
        self._version = 1
        self._budget: Cost | None = None
        self._simulated = False
        self._units: set[str | None] = set()
        self._outcomes: dict[Release, Outcome] = {}
        self._days: dict[Release, dt.date] = {}
        self._used: set[Release] = set()
        self._unpaid: list[tuple[Release, list[Fraction]]] = []
        self._results: dict[Question[Any], Result] = {}
        self._streams: dict[str, tuple[Stream, Wealth]] = {}
        self._updates: defaultdict[str, dict[str, tuple[str, Wealth]]] = defaultdict(dict)
        self._levels: dict[str, float] = {}

    def check(self, stored: Transaction, kept_head: str | None) -> Audit:
        checks: dict[str, Callable[[Record, Json], None]] = {
            "opening": lambda record, _: self._opening(record, stored),
            "release": self._release,
            "run": self._run,
            "refusal": self._refusal,
            "monitor": self._monitor,
            "update": self._update,
            "repeat": self._repeat,
        }
        counts: Counter[str] = Counter()
        previous, kept_at = Record(0, "", "", "", "", "", ""), None
        for record in stored.select("1 ORDER BY number"):
            with self._noting(f"record {record.number}"):
                _require(record.number == previous.number + 1, "records before it are missing")
                _require(
                    record.hash == record.hash_after(previous.hash), "it breaks the hash chain"
                )
            if record.kind != "release":
                with self._noting(f"the run at record {record.number}"):
                    self._pay()
            with self._noting(f"record {record.number}"):
                _check_form(record)
                if record.time < previous.time:
                    self._notices.append(f"record {record.number} is dated before the one above")
            with self._noting(f"record {record.number}"):
                if record.kind in checks:
                    checks[record.kind](record, record.body)
            counts[str(record.kind)] += 1
            previous, kept_at = record, record.number if record.hash == kept_head else kept_at
        with self._noting("the ledger"):
            self._finish(stored)
        if kept_head is not None and kept_at is None:
            self._problems.append(
                "the kept head is not in the chain: it was cut short or rewritten"
            )
        elif kept_at is not None and kept_at < previous.number:
            self._notices.append(f"{previous.number - kept_at:,} records follow the kept head")
        return self._summary(str(previous.hash), counts)

    @contextlib.contextmanager
    def _noting(self, place: str) -> Iterator[None]:
        try:
            yield
        except _Mismatch as mismatch:
            self._problems.append(f"{place}: {mismatch}")
        except (
            *(ValueError, TypeError, LookupError, AttributeError, AssertionError, ArithmeticError),
            *(NotImplementedError, RecursionError, EvalgebraError, FunctionFailed, sqlite3.Error),
        ) as error:
            # A damaged record can hold anything, so any failure to rebuild it is a finding.
            self._problems.append(f"{place}: it cannot be derived again ({error!r})")

    @property
    def _limit(self) -> Cost:
        if self._budget is None:
            raise _Mismatch("no sound record of the budget comes before it")
        return self._budget

    def _opening(self, record: Record, stored: Transaction) -> None:
        _require(record.number == 1, "only the first record may set the budget")
        self._budget, self._simulated = records.read_opening(stored)
        expected = records.opening_body(self._budget, self._simulated is True)
        body = self._without_version(record, record.body) | {records.VERSION: METHOD_VERSION}
        _require(agrees(body, expected), "it is not the opening of a ledger in this format")

    def _without_version(self, record: Record, body: Json) -> Json:
        """Take note of a method version. The highest so far holds for all that follows, so that a
        forged result is not excused by taking its version away."""
        version = body.get(records.VERSION, 1)
        _require(
            type(version) is int and 1 <= version <= METHOD_VERSION,
            f"its method version, {version!r}, is unknown to this version of evalgebra",
        )
        if version < self._version:
            self._notices.append(
                f"record {record.number} goes back to method version {version}, and is checked "
                f"against version {self._version}"
            )
        self._version = max(self._version, version)
        return {key: value for key, value in body.items() if key != records.VERSION}

    def _release(self, record: Record, body: Json) -> None:
        release = _query(body["query"], Release)
        _require(record.key == release.digest, "its key is not the digest of its query")
        _require(release not in self._outcomes, f"{release!r} was drawn a second time")
        expected = records.derived(release, self._limit)
        charge, price = (
            [Fraction(a) for a in each] for each in (body["charge"], expected.pop("charge"))
        )
        self._outcomes[release] = outcome = records.read_outcome(record, release)
        self._days[release] = record.day
        self._units.add(expected["unit"])
        for field, value in expected.items():
            _require(agrees(body[field], value), f"its {field} is not what its query implies")
        close = all(math.isclose(a, b, rel_tol=1e-9) for a, b in zip(charge, price, strict=True))
        _require(price and close, "its charge is not what its query implies")
        self._unpaid.append((release, charge))
        if isinstance(outcome, FunctionFailed):
            _require(
                str(outcome) in (each.failure for each in user_statistics_in(release)),
                "it records a failure that its query cannot have",
            )
            self._notices.append(f"record {record.number} was charged and gave no value: {outcome}")
        else:
            numeric = all(type(value) is float for value in body["noisy"])
            _require(
                numeric and len(outcome) == len(release.coordinates),
                "its vector is not one number for each coordinate",
            )

    def _pay(self) -> None:
        """Charge the releases of one run together, as the evaluator did."""
        unpaid, self._unpaid = self._unpaid, []
        if unpaid:
            paid = spend_totals(self._index, self._limit, unpaid)
            for meter in paid:
                meter.commit()
            within = (m.after <= most for m, most in zip(paid, amounts(self._limit), strict=True))
            _require(all(within), "it goes over the budget")

    def _seen(self, question: Question[Any]) -> Origin:
        _require(len(question.releases) == len(question.sources), "it reads data without noise")
        _require(
            all(r in self._outcomes for r in question.releases), "it uses an unrecorded release"
        )
        self._used.update(question.releases)
        days = tuple(self._days[each] for each in question.releases)
        observed = records.observed(question, self._outcomes)
        return Origin(question, observed, False, self._simulated, days)

    def _run(self, record: Record, body: Json) -> None:
        questions = [_query(query, Question) for query in body["queries"]]
        _require(questions, "it asks nothing")
        if body["results"] is None:
            self._unanswered(record, questions)
            return
        for question, stored in zip(questions, body["results"], strict=True):
            self._result(record, question, stored)

    def _result(self, record: Record, question: Question[Any], stored: Json) -> None:
        if parts := versioned_parts(question):
            stored = self._without_version(record, stored)
        derived = numbers(self._answer(question))
        if agrees(stored, derived):
            return
        observed = records.observed(question, self._outcomes)
        is_earlier = any(self._version < part.last_changed(observed) for part in parts)
        moved = records.moved_figures(stored, derived) if is_earlier else None
        if not moved:
            raise _Mismatch(f"its result is {stored}, but should be {derived}")
        self._corrections.append(
            f"record {record.number} holds a result of method version {self._version}, which has "
            f"since been changed, so its recorded figures cannot be checked. Rely on today's. "
            f"For {question!r}: {'; '.join(moved)}"
        )

    def _answer(self, question: Question[Any]) -> Result:
        if question not in self._results:
            self._results[question] = question.answer(self._seen(question))
        return self._results[question]

    def _unanswered(self, record: Record, questions: list[Question[Any]]) -> None:
        """A run that failed after its charge. Unless a function failed, its results are shown."""
        releases = [release for question in questions for release in question.releases]
        _require(all(r in self._outcomes for r in releases), "it uses an unrecorded release")
        self._used.update(releases)
        if not any(isinstance(self._outcomes[each], FunctionFailed) for each in releases):
            self._notices.append(
                f"record {record.number} is a run with no results, although no function failed; "
                "those that follow from its releases are listed"
            )
            for question in questions:
                with contextlib.suppress(ValueError, ArithmeticError, EvalgebraError):
                    self._answer(question)

    def _refusal(self, record: Record, body: Json) -> None:
        """A refusal stores no query, so the auditor is shown all that it says."""
        reason, refused = body["reason"], body["releases"]
        _require(isinstance(reason, str) and isinstance(refused, list), "it is not a refusal")
        others = "".join(f"; also refused: {each}" for each in refused if each not in reason)
        self._notices.append(f"record {record.number} is a refusal: {reason}{others}")

    def _monitor(self, record: Record, body: Json) -> None:
        stream = _query(body["query"], Stream)
        _require(record.key == stream.digest, "its key is not the digest of its query")
        _require(record.key not in self._streams, "it starts a monitor a second time")
        self._streams[record.key] = stream, Wealth()

    def _update(self, record: Record, body: Json) -> None:
        _require(record.key not in self._updates[record.topic], "it counts a batch a second time")
        stream, wealth = self._streams[record.topic]
        _require(record.key == canonical_batch_key(body["key"]), "its key is not that of its batch")
        test = stream.on_batch(body["key"])
        wealth = stream.advance(wealth, test, self._seen(test).observed, body["key"])
        self._streams[record.topic] = stream, wealth
        self._updates[record.topic][record.key] = body["key"], wealth
        level = _checks.probability(body["level"], "level")
        if level != self._levels.get(record.topic, level):
            self._notices.append(f"record {record.number} moves a monitor's level to {level:g}")
        self._levels[record.topic] = level
        _require(
            agrees(body["wealth"], wealth.body()), "its wealth does not follow from the releases"
        )

    def _repeat(self, record: Record, body: Json) -> None:
        key, _ = self._updates[record.topic].get(record.key, (None, None))
        _require(key is not None and key == body["key"], "it repeats a batch that never came")

    def _finish(self, stored: Transaction) -> None:
        if self._unpaid:
            self._pay()
            self._problems.append("the ledger ends with a release that belongs to no run")
        _require(self._budget is not None, "it has no budget")
        _require(self._used >= self._outcomes.keys(), "it holds a release that no run asked for")
        _require(has_plain_tables(stored.db), "it has other tables or columns than a ledger has")
        _require(len(self._units) <= 1, "it mixes kinds of unit")
        _require(
            stored.db.execute("PRAGMA integrity_check").fetchone() == ("ok",), "its file is damaged"
        )
        for table in INDEX_TABLES:
            theirs, ours = (
                set(db.execute(f"SELECT * FROM {table}")) for db in (stored.db, self._index)
            )
            _require(theirs == ours, f"its index of {table} does not follow from its releases")

    def _cautions(self) -> Iterator[str]:
        draws: defaultdict[str, list[Release]] = defaultdict(list)
        for release in self._outcomes:
            draws[repr(release.statistic)].append(release)
        for query, releases in draws.items():
            if len(releases) > 1:
                yield f"{query} was drawn {len(releases):,} times; picking the best is not valid"
            if not releases[0].statistic.proved:
                yield f"the sensitivity of {query} was declared by the caller, and is not proved"

    def _traces(self) -> Iterator[Trace]:
        for topic, level in self._levels.items():
            stream, states = self._streams[topic][0], self._updates[topic].values()
            origin = Origin(stream.test, {}, False, self._simulated)
            steps = itertools.pairwise([("", Wealth()), *states])
            updates = (
                update_after(stream, origin, key, wealth, before, level)
                for (_, before), (key, wealth) in steps
            )
            yield Trace(level, tuple(updates))

    def _summary(self, head: str, counts: Counter[str]) -> Audit:
        budget = self._budget
        return Audit(
            problems=tuple(self._problems),
            notices=(*self._corrections, *self._cautions(), *self._notices),
            head=head,
            budget=budget,
            remaining=budget
            and remaining_budget(budget, [m.before for m in spend_totals(self._index, budget)]),
            simulated=self._simulated,
            unit=next(iter(self._units), None),
            spent=loss_of(self._outcomes),
            by_slice=records.by_slice(
                (records.slice_names(r), r.calibration) for r in self._outcomes
            ),
            counts=dict(counts),
            results=tuple(self._results.values()),
            monitors=tuple(self._traces()),
        )
