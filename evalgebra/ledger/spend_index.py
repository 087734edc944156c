"""An index of what has been spent on whom, so that a run need not read the whole ledger.

The index is derived from the release records and commits with them; the audit rebuilds it and
compares. A new charge raises the loss only of the people in its region. So the largest loss in a
table is either unchanged, or is found among the recorded slices that may overlap a new one.

In the stored schema, ``tab`` is a dataset or batch, ``marks`` are a region's ranges, ``shape``
lists their axes (the columns that they restrict), and ``point`` is 1 for a range of a single value.
"""

from __future__ import annotations

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from evalgebra.privacy.accountant import max_individual_loss
from evalgebra.privacy.population_regions import AxisRange, Region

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
_ROWS_TO_JUDGE_SELECTIVITY = 32


class SpendTotal:
    """The largest loss of any person, before and after some new charges.

    An (ε, δ) budget has two such totals, at positions 0 and 1, and any other budget has one.
    """

    def __init__(
        self, db: sqlite3.Connection, position: int, charges: Iterable[tuple[Region, Fraction]]
    ) -> None:
        self._db, self._position = db, position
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

    def _name(self, *labels: str) -> str:
        return json.dumps([self._position, *labels])

    def _total(self, *labels: str) -> Fraction:
        if (name := self._name(*labels)) in self._changes:
            return self._changes[name]
        row = self._db.execute("SELECT amount FROM totals WHERE name = ?", [name]).fetchone()
        return Fraction(row[0] if row else 0)

    def _increase_total(self, amount: Fraction, *labels: str) -> Fraction:
        """Raise a total to at least this amount, and return the increase."""
        increase = max(amount - self._total(*labels), Fraction(0))
        if increase:
            self._changes[self._name(*labels)] = amount
        return increase

    def _charge(self, dataset: str, batch: str, regions: dict[Region, Fraction]) -> None:
        """A table's total is its charge as a whole plus the most that its slices cost a person.

        The grand total adds up, for each dataset, the totals of its main table and costliest batch.
        """
        whole = self._total("whole", dataset, batch) + regions.get(Region(dataset, batch, ()), 0)
        new = [(region, amount) for region, amount in regions.items() if region.ranges]
        overlapping = (
            self._possible_overlaps(dataset, batch, [region for region, _ in new]) if new else ()
        )
        self._increase_total(whole, "whole", dataset, batch)
        self._increase_total(max_individual_loss([*overlapping, *new]), "sliced", dataset, batch)
        table = whole + self._total("sliced", dataset, batch)
        increase = self._increase_total(table, "batches" if batch else "table", dataset)
        self._increase_total(self._total() + increase)

    def _possible_overlaps(
        self, dataset: str, batch: str, new: list[Region]
    ) -> Iterator[tuple[Region, Fraction]]:
        """Recorded slices with their charges, including all that may overlap a new region."""
        tab = self._name(dataset, batch)
        for (shape,) in self._db.execute(
            "SELECT shape FROM shapes WHERE tab = ?", [tab]
        ).fetchall():
            axes = json.loads(shape)
            shared = [[each for each in region.ranges if each.axis in axes] for region in new]
            query = "SELECT marks, amount FROM slices WHERE tab = ? AND shape = ?"
            if all(shared):
                candidates = {key for each in shared for key in self._touching(tab, shape, each)}
                rows = [
                    self._db.execute(f"{query} AND marks = ?", [tab, shape, each]).fetchone()
                    for each in sorted(candidates)
                ]
            else:
                rows = self._db.execute(query, [tab, shape]).fetchall()
            for marks, amount in rows:
                ranges = tuple(map(AxisRange._make, json.loads(marks)))
                yield Region(dataset, batch, ranges), Fraction(amount)

    def _touching(self, tab: str, shape: str, ranges: list[AxisRange]) -> list[str]:
        """The slices of one shape that intersect the most selective of these ranges."""

        def along(each: AxisRange, limit: int) -> list[str]:
            values = {"tab": tab, "shape": shape, "most": limit} | each._asdict()
            return [row[0] for row in self._db.execute(_TOUCHING, values)]

        best = ranges[0]
        if len(ranges) > 1:
            best = min(ranges, key=lambda each: len(along(each, _ROWS_TO_JUDGE_SELECTIVITY)))
        return along(best, -1)  # in SQLite, a negative limit means no limit

    def commit(self) -> None:
        """Write the new charges into the index, within the caller's transaction."""
        changes = [(name, str(amount)) for name, amount in self._changes.items()]
        self._db.executemany("INSERT OR REPLACE INTO totals VALUES (?, ?)", changes)
        for table, regions in self._tables.items():
            for region, amount in regions.items():
                if region.ranges:
                    self._add_slice(self._name(*table), region, amount)

    def _add_slice(self, tab: str, region: Region, amount: Fraction) -> None:
        shape, key = json.dumps(region.shape), json.dumps(region.ranges)
        query = "SELECT amount FROM slices WHERE tab = ? AND shape = ? AND marks = ?"
        for (earlier,) in self._db.execute(query, [tab, shape, key]).fetchall():
            amount += Fraction(earlier)
        self._db.execute("INSERT OR IGNORE INTO shapes VALUES (?, ?)", [tab, shape])
        self._db.execute(
            "INSERT OR REPLACE INTO slices VALUES (?, ?, ?, ?)", [tab, shape, key, str(amount)]
        )
        self._db.executemany(
            "INSERT OR IGNORE INTO marks VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(tab, shape, axis, low == high, high, low, key) for axis, low, high in region.ranges],
        )
