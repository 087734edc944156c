"""The checks of an audit: the hash chain, the fields of each record, and every derived figure.

Noise scales, charges and results are recomputed from the noisy values and the stored nodes (called
queries). A record's ``topic`` is the digest of the monitor that it belongs to, if any.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import attrs

from evalgebra import _checks
from evalgebra.algebra.codec import Json, canonical
from evalgebra.algebra.method_versions import METHOD_VERSION, versioned_nodes
from evalgebra.algebra.nodes import N, dump, load
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.releases import FunctionFailed, Release
from evalgebra.algebra.results.result import Origin, Result, numbers
from evalgebra.data.dataset import canonical_batch_key
from evalgebra.errors import EvalgebraError
from evalgebra.families.user.arguments import user_statistics_in
from evalgebra.ledger import records
from evalgebra.ledger.pending_charge import spend_totals, within_budget
from evalgebra.ledger.records import VectorOrFailure
from evalgebra.ledger.spend_index import INDEX_SCHEMA, INDEX_TABLES
from evalgebra.ledger.storage import Record, Transaction, has_ledger_schema
from evalgebra.ledger.tolerances import agrees, changed_figures
from evalgebra.privacy.costs import Cost
from evalgebra.sequential.e_process import MonitorState, Stream

_FIRST_RECORD = {"format", "budget", "simulated"}
_RELEASE = {"(key)", "query", "text", "slices", "unit", "people", "sensitivity", "proved"}
_RELEASE |= {"mechanism", "scale", "power", "bias", "charge"}
FIELDS = {
    "opening": [_FIRST_RECORD, _FIRST_RECORD | {records.VERSION_FIELD}],
    "release": [_RELEASE | {"noisy"}, _RELEASE | {"failure"}],
    "run": [{"queries", "results"}],
    "refusal": [{"releases", "reason"}],
    "monitor": [{"(key)", "query"}],
    "update": [{"(topic)", "(key)", "key", "level", "wealth"}],
    "repeat": [{"(topic)", "(key)", "key"}],
}
"""The allowed sets of fields for each kind of record. A name in brackets is an SQL column."""


class Mismatch(Exception):
    """A record contradicts what the audit derives."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Mismatch(complaint)


def load_query(recorded: Json, kind: type[N]) -> N:
    query = load(recorded, kind)
    require(recorded == dump(query), "its query holds more than the query")
    return query


def _check_fields(record: Record) -> None:
    """Require exactly the expected fields, so that a record cannot hide an exact count."""
    require(record.kind in FIELDS, f"its kind, {record.kind!r}, is unknown")
    require(record.text == canonical(record.body), "its body is not written as a ledger writes it")
    allowed = FIELDS[record.kind]
    fields = {*record.body, *(f"({name})" for name in ("key", "topic") if getattr(record, name))}
    unexpected = min((fields ^ each for each in allowed), key=len)
    names = ", ".join(sorted(unexpected))
    require(not unexpected, f"it has fields that are unknown or missing: {names}")
    time = dt.datetime.fromisoformat(record.time).astimezone(dt.UTC)
    require(record.time == time.isoformat(timespec="seconds"), "its time is not a ledger's")


@attrs.define
class AuditedMonitor:
    """A monitor's repeated test, and its state as the audit derives it."""

    stream: Stream
    state: MonitorState = attrs.Factory(MonitorState)
    level: float | None = None
    batches: dict[str, tuple[str, MonitorState]] = attrs.Factory(dict)
    """For each batch's normalised key: the key as it was given, and the state after the batch."""


class Auditor:
    """Reads a ledger's records in order. A record that fails a check does not stop it."""

    def __init__(self, ledger: Transaction, index: sqlite3.Connection) -> None:
        """``index`` is an empty database, in which the index of what was spent is built again."""
        for statement in INDEX_SCHEMA:
            index.execute(statement)
        self._ledger, self.spend_index = ledger, index
        self.problems: list[str] = []
        self.notices: list[str] = []
        self.older_method_notices: list[str] = []
        self.latest = Record(0, "", "", "", "", "", "")
        self.counts: Counter[str] = Counter()
        self.budget: Cost | None = None
        self.simulated = False
        self.units: set[str | None] = set()
        self.outputs: dict[Release, VectorOrFailure] = {}
        self.results: dict[Question[Any], Result] = {}
        self.monitors: dict[str, AuditedMonitor] = {}
        self._release_dates: dict[Release, dt.date] = {}
        self._releases_to_charge: list[tuple[Release, list[Fraction]]] = []
        self._used: set[Release] = set()
        self._version = 1  # the highest method version so far

    @contextlib.contextmanager
    def _checking(self, place: str) -> Iterator[None]:
        """Record a failure within this block as a problem at ``place``, and carry on."""
        try:
            yield
        except Mismatch as mismatch:
            self.problems.append(f"{place}: {mismatch}")
        except (
            *(ValueError, TypeError, LookupError, AttributeError, AssertionError, ArithmeticError),
            *(NotImplementedError, RecursionError, EvalgebraError, FunctionFailed, sqlite3.Error),
        ) as error:
            # A damaged record can hold anything, so any failure to rebuild it is a finding.
            self.problems.append(f"{place}: it cannot be derived again ({error!r})")

    def check_ledger(self, kept_head: str | None) -> None:
        """``kept_head`` is a head that was saved elsewhere, and must be in the hash chain."""
        kept_at = None
        for record in self._ledger.select("1 ORDER BY number"):
            self._check_record(record)
            self.latest = record
            self.counts[str(record.kind)] += 1
            if record.hash == kept_head:
                kept_at = record.number
        with self._checking("the ledger"):
            self._check_whole()
        if kept_head is not None and kept_at is None:
            self.problems.append("the kept head is not in the chain: it was cut short or rewritten")
        elif kept_at is not None and kept_at < self.latest.number:
            self.notices.append(f"{self.latest.number - kept_at:,} records follow the kept head")

    def _check_record(self, record: Record) -> None:
        checks = {
            "opening": self._check_first_record,
            "release": self._check_release,
            "run": self._check_run,
            "refusal": self._check_refusal,
            "monitor": self._check_monitor,
            "update": self._check_update,
            "repeat": self._check_repeat,
        }
        place = f"record {record.number}"
        with self._checking(place):
            require(record.number == self.latest.number + 1, "records before it are missing")
            require(record.hash == record.hash_after(self.latest.hash), "it breaks the hash chain")
        if record.kind != "release":
            with self._checking(f"the run at {place}"):
                self._charge_run()
        with self._checking(place):
            _check_fields(record)
            if record.time < self.latest.time:
                self.notices.append(f"{place} is dated before the one above")
        with self._checking(place):
            if record.kind in checks:
                checks[record.kind](record, record.body)

    def _check_whole(self) -> None:
        db = self._ledger.db
        if self._releases_to_charge:
            self._charge_run()
            self.problems.append("the ledger ends with a release that belongs to no run")
        require(self.budget is not None, "it has no budget")
        require(self._used >= self.outputs.keys(), "it holds a release that no run asked for")
        require(has_ledger_schema(db), "it has other tables or columns than a ledger has")
        require(len(self.units) <= 1, "it mixes kinds of unit")
        require(db.execute("PRAGMA integrity_check").fetchone() == ("ok",), "its file is damaged")
        for table in INDEX_TABLES:
            query = f"SELECT * FROM {table}"
            same = set(db.execute(query)) == set(self.spend_index.execute(query))
            require(same, f"its index of {table} does not follow from its releases")

    def _check_first_record(self, record: Record, body: Json) -> None:
        require(record.number == 1, "only the first record may set the budget")
        self.budget, self.simulated = records.read_first_record(self._ledger)
        body = self._pop_method_version(record, body) | {records.VERSION_FIELD: METHOD_VERSION}
        expected = records.first_record_body(self.budget, self.simulated is True)
        require(agrees(body, expected), "it is not the opening of a ledger in this format")

    def _check_refusal(self, record: Record, body: Json) -> None:
        """A refusal stores no query to check, so its whole text is shown as a notice."""
        reason, refused = body["reason"], body["releases"]
        require(isinstance(reason, str) and isinstance(refused, list), "it is not a refusal")
        others = "".join(f"; also refused: {each}" for each in refused if each not in reason)
        self.notices.append(f"record {record.number} is a refusal: {reason}{others}")

    def _known_budget(self) -> Cost:
        if self.budget is None:
            raise Mismatch("no sound record of the budget comes before it")
        return self.budget

    def _check_release(self, record: Record, body: Json) -> None:
        release = load_query(body["query"], Release)
        require(record.key == release.digest, "its key is not the digest of its query")
        require(release not in self.outputs, f"{release!r} was drawn a second time")
        expected = records.implied_fields(release, self._known_budget())
        charge = [Fraction(amount) for amount in body["charge"]]
        implied = [Fraction(amount) for amount in expected.pop("charge")]
        self.outputs[release] = output = records.read_output(record, release)
        self._release_dates[release] = record.day
        self.units.add(expected["unit"])
        for field, value in expected.items():
            require(agrees(body[field], value), f"its {field} is not what its query implies")
        close = all(math.isclose(a, b, rel_tol=1e-9) for a, b in zip(charge, implied, strict=True))
        require(implied and close, "its charge is not what its query implies")
        self._releases_to_charge.append((release, charge))
        if isinstance(output, FunctionFailed):
            require(
                str(output) in (each.failure_message for each in user_statistics_in(release)),
                "it records a failure that its query cannot have",
            )
            self.notices.append(f"record {record.number} was charged and gave no value: {output}")
        else:
            numeric = all(type(value) is float for value in body["noisy"])
            require(
                numeric and len(output) == len(release.coordinates),
                "its vector is not one number for each coordinate",
            )

    def _charge_run(self) -> None:
        """Charge the releases of one run together, as the evaluator did."""
        uncharged, self._releases_to_charge = self._releases_to_charge, []
        if uncharged:
            totals = spend_totals(self.spend_index, self._known_budget(), uncharged)
            for total in totals:
                total.commit()
            require(within_budget(totals, self._known_budget()), "it goes over the budget")

    def _mark_used(self, releases: Sequence[Release]) -> None:
        require(all(each in self.outputs for each in releases), "it uses an unrecorded release")
        self._used.update(releases)

    def _pop_method_version(self, record: Record, body: Json) -> Json:
        """Note the method version in a record's body, and return the body without it.

        The highest version so far applies to all later records, so that a forged result cannot be
        excused by removing its version.
        """
        version = body.get(records.VERSION_FIELD, 1)
        require(
            type(version) is int and 1 <= version <= METHOD_VERSION,
            f"its method version, {version!r}, is unknown to this version of evalgebra",
        )
        if version < self._version:
            self.notices.append(
                f"record {record.number} goes back to method version {version}, and is checked "
                f"against version {self._version}"
            )
        self._version = max(self._version, version)
        return {key: value for key, value in body.items() if key != records.VERSION_FIELD}

    def _origin(self, question: Question[Any]) -> Origin:
        require(len(question.releases) == len(question.sources), "it reads data without noise")
        self._mark_used(question.releases)
        days = tuple(self._release_dates[each] for each in question.releases)
        observed = records.observed(question, self.outputs)
        return Origin(question, observed, False, self.simulated, days)

    def _check_run(self, record: Record, body: Json) -> None:
        questions = [load_query(query, Question) for query in body["queries"]]
        require(questions, "it asks nothing")
        if body["results"] is None:
            self._check_failed_run(record, questions)
            return
        for question, recorded in zip(questions, body["results"], strict=True):
            self._check_result(record, question, recorded)

    def _check_result(self, record: Record, question: Question[Any], recorded: Json) -> None:
        if versioned := versioned_nodes(question):
            recorded = self._pop_method_version(record, recorded)
        derived = numbers(self._result_of(question))
        if agrees(recorded, derived):
            return
        observed = records.observed(question, self.outputs)
        is_earlier = any(
            self._version < each.version_of_last_change(observed) for each in versioned
        )
        changed = changed_figures(recorded, derived) if is_earlier else None
        if not changed:
            raise Mismatch(f"its result is {recorded}, but should be {derived}")
        self.older_method_notices.append(
            f"record {record.number} holds a result of method version {self._version}, which has "
            f"since been changed, so its recorded figures cannot be checked. Rely on today's. "
            f"For {question!r}: {'; '.join(changed)}"
        )

    def _result_of(self, question: Question[Any]) -> Result:
        if question not in self.results:
            self.results[question] = question.answer(self._origin(question))
        return self.results[question]

    def _check_failed_run(self, record: Record, questions: list[Question[Any]]) -> None:
        """Check a run that failed after its charge. List its results unless a function failed."""
        releases = [release for question in questions for release in question.releases]
        self._mark_used(releases)
        if not any(isinstance(self.outputs[each], FunctionFailed) for each in releases):
            self.notices.append(
                f"record {record.number} is a run with no results, although no function failed; "
                "those that follow from its releases are listed"
            )
            for question in questions:
                with contextlib.suppress(ValueError, ArithmeticError, EvalgebraError):
                    self._result_of(question)

    def _check_monitor(self, record: Record, body: Json) -> None:
        stream = load_query(body["query"], Stream)
        require(record.key == stream.digest, "its key is not the digest of its query")
        require(record.key not in self.monitors, "it starts a monitor a second time")
        self.monitors[record.key] = AuditedMonitor(stream)

    def _check_update(self, record: Record, body: Json) -> None:
        monitor = self.monitors[record.topic]
        require(record.key not in monitor.batches, "it counts a batch a second time")
        key = body["key"]
        require(record.key == canonical_batch_key(key), "its key is not that of its batch")
        test = monitor.stream.on_batch(key)
        state = monitor.stream.advance(monitor.state, test, self._origin(test).observed, key)
        monitor.state, monitor.batches[record.key] = state, (key, state)
        level = _checks.probability(body["level"], "level")
        if monitor.level not in (None, level):
            self.notices.append(f"record {record.number} moves a monitor's level to {level:g}")
        monitor.level = level
        same = agrees(body["wealth"], state.body())
        require(same, "its wealth does not follow from the releases")

    def _check_repeat(self, record: Record, body: Json) -> None:
        monitor = self.monitors.get(record.topic)
        batch = monitor and monitor.batches.get(record.key)
        require(batch and batch[0] == body["key"], "it repeats a batch that never came")
