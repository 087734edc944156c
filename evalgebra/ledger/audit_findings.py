"""Collect an audit's problems and notices, so that one bad record does not stop the audit."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Iterator

from evalgebra.algebra.codec import Json
from evalgebra.algebra.nodes import N, dump, load
from evalgebra.algebra.releases import FunctionFailed
from evalgebra.errors import EvalgebraError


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
