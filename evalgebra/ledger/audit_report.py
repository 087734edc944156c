"""The report that an audit returns."""

from __future__ import annotations

from collections.abc import Mapping

import attrs

from evalgebra.algebra.results.result import Result
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.loss import Loss
from evalgebra.sequential.updates import MonitorUpdate

WHY_SLICES_DIFFER = (
    "The slices' charges need not add up to the total, which is the most that any one person "
    "bears. A person bears the charges of only those slices that hold them, and a release that "
    "covers several slices is listed under each."
)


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
    approximate results, repeated draws, declared sensitivities, failures and refusals."""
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
