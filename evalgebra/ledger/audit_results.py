"""Audit a ledger's results, by computing each run and monitor again from the noisy values."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from evalgebra import _checks
from evalgebra.algebra.codec import Json
from evalgebra.algebra.method_versions import METHOD_VERSION, versioned_parts
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.releases import FunctionFailed
from evalgebra.algebra.results.result import Origin, Result, numbers
from evalgebra.data.dataset import canonical_batch_key
from evalgebra.errors import EvalgebraError
from evalgebra.ledger import records
from evalgebra.ledger.audit_findings import Findings, Mismatch, load_query, require
from evalgebra.ledger.audit_releases import ReleaseAudit
from evalgebra.ledger.audit_report import MonitorHistory
from evalgebra.ledger.storage import Record
from evalgebra.ledger.tolerances import agrees, moved_figures
from evalgebra.sequential.allocation_check import AllocationCheck
from evalgebra.sequential.e_process import Stream, Wealth
from evalgebra.sequential.updates import update_after


class ResultAudit:
    def __init__(self, releases: ReleaseAudit, findings: Findings) -> None:
        self._releases, self._findings = releases, findings
        self._version = 1
        self._streams: dict[str, tuple[Stream, Wealth]] = {}
        self._updates: defaultdict[str, dict[str, tuple[str, Wealth]]] = defaultdict(dict)
        self._levels: dict[str, float] = {}
        self.answers: dict[Question[Any], Result] = {}
        self.corrections: list[str] = []

    def take_version(self, record: Record, body: Json) -> Json:
        """Note the method version in a record's body, and return the body without it.

        The highest version so far applies to all later records, so that a forged result cannot be
        excused by removing its version.
        """
        version = body.get(records.VERSION, 1)
        require(
            type(version) is int and 1 <= version <= METHOD_VERSION,
            f"its method version, {version!r}, is unknown to this version of evalgebra",
        )
        if version < self._version:
            self._findings.notices.append(
                f"record {record.number} goes back to method version {version}, and is checked "
                f"against version {self._version}"
            )
        self._version = max(self._version, version)
        return {key: value for key, value in body.items() if key != records.VERSION}

    def _origin(self, question: Question[Any]) -> Origin:
        require(len(question.releases) == len(question.sources), "it reads data without noise")
        self._releases.use(question.releases)
        days = tuple(self._releases.days[each] for each in question.releases)
        observed = records.observed(question, self._releases.outcomes)
        return Origin(question, observed, False, self._releases.simulated, days)

    def check_run(self, record: Record, body: Json) -> None:
        questions = [load_query(query, Question) for query in body["queries"]]
        require(questions, "it asks nothing")
        if body["results"] is None:
            self._check_failed_run(record, questions)
            return
        for question, stored in zip(questions, body["results"], strict=True):
            self._check_result(record, question, stored)

    def _check_result(self, record: Record, question: Question[Any], stored: Json) -> None:
        if parts := versioned_parts(question):
            stored = self.take_version(record, stored)
        derived = numbers(self._answer(question))
        if agrees(stored, derived):
            return
        observed = records.observed(question, self._releases.outcomes)
        is_earlier = any(self._version < part.last_changed(observed) for part in parts)
        moved = moved_figures(stored, derived) if is_earlier else None
        if not moved:
            raise Mismatch(f"its result is {stored}, but should be {derived}")
        self.corrections.append(
            f"record {record.number} holds a result of method version {self._version}, which has "
            f"since been changed, so its recorded figures cannot be checked. Rely on today's. "
            f"For {question!r}: {'; '.join(moved)}"
        )

    def _answer(self, question: Question[Any]) -> Result:
        if question not in self.answers:
            self.answers[question] = question.answer(self._origin(question))
        return self.answers[question]

    def _check_failed_run(self, record: Record, questions: list[Question[Any]]) -> None:
        """Check a run that failed after its charge. List its results unless a function failed."""
        releases = [release for question in questions for release in question.releases]
        self._releases.use(releases)
        if not any(isinstance(self._releases.outcomes[each], FunctionFailed) for each in releases):
            self._findings.notices.append(
                f"record {record.number} is a run with no results, although no function failed; "
                "those that follow from its releases are listed"
            )
            for question in questions:
                with contextlib.suppress(ValueError, ArithmeticError, EvalgebraError):
                    self._answer(question)

    def check_monitor(self, record: Record, body: Json) -> None:
        stream = load_query(body["query"], Stream)
        require(record.key == stream.digest, "its key is not the digest of its query")
        require(record.key not in self._streams, "it starts a monitor a second time")
        self._streams[record.key] = stream, Wealth()

    def check_update(self, record: Record, body: Json) -> None:
        require(record.key not in self._updates[record.topic], "it counts a batch a second time")
        stream, wealth = self._streams[record.topic]
        require(record.key == canonical_batch_key(body["key"]), "its key is not that of its batch")
        test = stream.on_batch(body["key"])
        wealth = stream.advance(wealth, test, self._origin(test).observed, body["key"])
        self._streams[record.topic] = stream, wealth
        self._updates[record.topic][record.key] = body["key"], wealth
        level = _checks.probability(body["level"], "level")
        if level != self._levels.get(record.topic, level):
            self._findings.notices.append(
                f"record {record.number} moves a monitor's level to {level:g}"
            )
        self._levels[record.topic] = level
        require(
            agrees(body["wealth"], wealth.body()), "its wealth does not follow from the releases"
        )

    def check_repeat(self, record: Record, body: Json) -> None:
        key, _ = self._updates[record.topic].get(record.key, (None, None))
        require(key is not None and key == body["key"], "it repeats a batch that never came")

    def traces(self) -> Iterator[MonitorHistory]:
        for topic, level in self._levels.items():
            stream, states = self._streams[topic][0], self._updates[topic].values()
            origin = Origin(stream.test, {}, False, self._releases.simulated)
            check = AllocationCheck(stream)
            updates = (
                update_after(origin, key, wealth, level, check.follow([wealth]))
                for key, wealth in states
            )
            yield MonitorHistory(level, tuple(updates))
