"""An index of what has been spent on whom, so that a run need not read the whole ledger.

It is derived from the release records, commits with them, and is rebuilt and compared by the audit.
New charges can raise the total only of the people whom they touch. So the worst person in a table
is the old one, or else is found among the recorded slices that may overlap a new one.
"""

from __future__ import annotations

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from evalgebra.privacy.accountant import max_individual_loss
from evalgebra.privacy.regions import AxisRange, Region

INDEX_SCHEMA = (
    "CREATE TABLE totals (name TEXT PRIMARY KEY, amount TEXT NOT NULL) WITHOUT ROWID",
    "CREATE TABLE shapes (tab TEXT, shape TEXT, PRIMARY KEY (tab, shape)) WITHOUT ROWID",
    """CREATE TABLE slices (
        tab TEXT, shape TEXT, marks TEXT, amount TEXT NOT NULL,
        PRIMARY KEY (tab, shape, marks)) WITHOUT ROWID""",
    """CREATE TABLE marks (
        tab TEXT, shape TEXT, axis TEXT, point INTEGER, high, low, marks TEXT,
        PRIMARY KEY (tab, shape, axis, point, high, low, marks)) WITHOUT ROWID""",
)
INDEX_TABLES = ("totals", "shapes", "slices", "marks")

_TOUCHING = """
    SELECT marks FROM marks WHERE tab = :tab AND shape = :shape AND axis = :axis
        AND point = 1 AND high BETWEEN :low AND :high
    UNION ALL
    SELECT marks FROM marks WHERE tab = :tab AND shape = :shape AND axis = :axis
        AND point = 0 AND high >= :low AND low <= :high
    LIMIT :most"""
_PROBE = 32


class SpendTotal:
    """The spend in one additive amount, before and after some new charges.

    An (ε, δ) budget has two meters, and any other has one.
    """

    def __init__(
        self, db: sqlite3.Connection, number: int, charges: Iterable[tuple[Region, Fraction]] = ()
    ) -> None:
        self._db, self._number = db, number
        self._changes: dict[str, Fraction] = {}
        self._tables: defaultdict[tuple[str, str], defaultdict[Region, Fraction]] = defaultdict(
            lambda: defaultdict(Fraction)
        )
        for region, amount in charges:
            if amount:
                self._tables[region.dataset, region.batch][region] += amount
        self.before = self._total()
        for table, regions in self._tables.items():
            self._charge(*table, regions)
        self.after = self._total()

    def _name(self, *parts: str) -> str:
        return json.dumps([self._number, *parts])

    def _total(self, *parts: str) -> Fraction:
        if (name := self._name(*parts)) in self._changes:
            return self._changes[name]
        row = self._db.execute("SELECT amount FROM totals WHERE name = ?", [name]).fetchone()
        return Fraction(row[0] if row else 0)

    def _raise(self, amount: Fraction, *parts: str) -> Fraction:
        """Raise a total to at least this amount, and give the rise."""
        rise = max(amount - self._total(*parts), Fraction(0))
        if rise:
            self._changes[self._name(*parts)] = amount
        return rise

    def _charge(self, dataset: str, batch: str, regions: dict[Region, Fraction]) -> None:
        whole = self._total("whole", dataset, batch) + regions.get(Region(dataset, batch, ()), 0)
        new = [(region, amount) for region, amount in regions.items() if region.marks]
        near = self._near(dataset, batch, [region for region, _ in new]) if new else ()
        self._raise(whole, "whole", dataset, batch)
        self._raise(max_individual_loss([*near, *new]), "sliced", dataset, batch)
        table = whole + self._total("sliced", dataset, batch)
        rise = self._raise(table, "batches" if batch else "table", dataset)
        self._raise(self._total() + rise)

    def _near(
        self, dataset: str, batch: str, new: list[Region]
    ) -> Iterator[tuple[Region, Fraction]]:
        """Recorded slices, among them every one that may overlap a new one."""
        tab = self._name(dataset, batch)
        for (shape,) in self._db.execute(
            "SELECT shape FROM shapes WHERE tab = ?", [tab]
        ).fetchall():
            axes = json.loads(shape)
            shared = [[mark for mark in region.marks if mark.axis in axes] for region in new]
            query = "SELECT marks, amount FROM slices WHERE tab = ? AND shape = ?"
            if all(shared):
                found = {each for marks in shared for each in self._touching(tab, shape, marks)}
                rows = [
                    self._db.execute(f"{query} AND marks = ?", [tab, shape, each]).fetchone()
                    for each in sorted(found)
                ]
            else:
                rows = self._db.execute(query, [tab, shape]).fetchall()
            for marks, amount in rows:
                yield (
                    Region(dataset, batch, tuple(map(AxisRange._make, json.loads(marks)))),
                    Fraction(amount),
                )

    def _touching(self, tab: str, shape: str, marks: list[AxisRange]) -> list[str]:
        """The slices of one shape that touch whichever of these marks is the most selective."""

        def along(mark: AxisRange, most: int) -> list[str]:
            values = {"tab": tab, "shape": shape, "most": most} | mark._asdict()
            return [row[0] for row in self._db.execute(_TOUCHING, values)]

        return along(
            marks[0] if len(marks) == 1 else min(marks, key=lambda m: len(along(m, _PROBE))), -1
        )

    def commit(self) -> None:
        """Write the new charges into the index, within the caller's transaction."""
        changes = [(name, str(amount)) for name, amount in self._changes.items()]
        self._db.executemany("INSERT OR REPLACE INTO totals VALUES (?, ?)", changes)
        for table, regions in self._tables.items():
            for region, amount in regions.items():
                if region.marks:
                    self._add_slice(self._name(*table), region, amount)

    def _add_slice(self, tab: str, region: Region, amount: Fraction) -> None:
        shape, marks = json.dumps(region.shape), json.dumps(region.marks)
        query = "SELECT amount FROM slices WHERE tab = ? AND shape = ? AND marks = ?"
        for (earlier,) in self._db.execute(query, [tab, shape, marks]).fetchall():
            amount += Fraction(earlier)
        self._db.execute("INSERT OR IGNORE INTO shapes VALUES (?, ?)", [tab, shape])
        self._db.execute(
            "INSERT OR REPLACE INTO slices VALUES (?, ?, ?, ?)", [tab, shape, marks, str(amount)]
        )
        self._db.executemany(
            "INSERT OR IGNORE INTO marks VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(tab, shape, axis, low == high, high, low, marks) for axis, low, high in region.marks],
        )
