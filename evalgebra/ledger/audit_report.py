"""What an audit reports, and the list of findings that it builds on the way."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Iterator, Mapping

import attrs

from evalgebra.algebra.codec import Json
from evalgebra.algebra.nodes import N, dump, load
from evalgebra.algebra.releases import FunctionFailed
from evalgebra.algebra.results.result import Result
from evalgebra.errors import EvalgebraError
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.loss import Loss
from evalgebra.sequential.updates import MonitorUpdate


@attrs.frozen
class Trace:
    """One monitor in a ledger, judged at the level of its last update."""

    level: float
    updates: tuple[MonitorUpdate, ...]


@attrs.frozen(repr=False)
class Audit:
    """What a ledger shows. Every figure is derived again from the stored queries."""

    problems: tuple[str, ...]
    """Mismatches. A ledger with any cannot be trusted."""
    notices: tuple[str, ...]
    """What an auditor should weigh: first the results of an earlier version of a method, then
    repeated draws, declared sensitivities, failures and refusals."""
    head: str
    budget: Cost | None
    """None if the first record is damaged."""
    remaining: Cost | None
    simulated: bool
    unit: str | None
    spent: Loss
    by_slice: Mapping[str, Loss]
    """The releases on each slice, added up. A person bears those of every slice that holds them."""
    counts: Mapping[str, int]
    """The number of records of each kind."""
    results: tuple[Result, ...]
    """Each distinct result that was returned, computed again from the noisy values."""
    monitors: tuple[Trace, ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        verdict = "sound" if self.ok else f"NOT SOUND ({self.problems[0]})"
        return f"<Audit: {verdict}; spent {self.spent} of {self.budget}>"


class Mismatch(Exception):
    """A record contradicts what the audit derives."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Mismatch(complaint)


def load_query(stored: Json, kind: type[N]) -> N:
    query = load(stored, kind)
    require(stored == dump(query), "its query holds more than the query")
    return query


class Findings:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self.notices: list[str] = []

    @contextlib.contextmanager
    def checking(self, place: str) -> Iterator[None]:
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
