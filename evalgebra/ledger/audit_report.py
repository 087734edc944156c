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
class MonitorHistory:
    """One monitor in a ledger.

    Attributes
    ----------
    level : float
        The level of its last update, at which its alarm is judged.
    updates : tuple of MonitorUpdate
        Its state after each batch.
    """

    level: float
    updates: tuple[MonitorUpdate, ...]


@attrs.frozen(repr=False)
class Audit:
    """What `audit` found in a ledger. Every figure is derived again from the stored queries.

    Attributes
    ----------
    problems : tuple of str
        The checks that failed. If any did, the ledger cannot be trusted.
    notices : tuple of str
        What an auditor should weigh: first the results of an earlier version of a method, then
        approximate results, repeated draws, declared sensitivities, failures and refusals.
    head : str
        The hash of the last record.
    budget, remaining : Cost or None
        The budget, and what is left of it. They are None if the first record is damaged.
    simulated : bool
        True if the noise was `SeededNoise`, so that nothing in the ledger is private.
    unit : str or None
        The column that identifies a person, or None if each row is protected on its own.
    spent : Loss
        The largest privacy loss of any one person.
    by_slice : mapping of str to Loss
        The total loss on each slice. A person bears the loss of every slice that they are in.
    counts : mapping of str to int
        The number of records of each kind, such as "release" and "run".
    results : tuple of results
        Each distinct result that was returned, computed again from the noisy values.
    monitors : tuple
        One item for each monitor, with its last ``.level`` and its ``.updates``, which are a
        `MonitorUpdate` for each batch.
    """

    problems: tuple[str, ...]
    notices: tuple[str, ...]
    head: str
    budget: Cost | None
    remaining: Cost | None
    simulated: bool
    unit: str | None
    spent: Loss
    by_slice: Mapping[str, Loss]
    counts: Mapping[str, int]
    results: tuple[Result, ...]
    monitors: tuple[MonitorHistory, ...]

    @property
    def ok(self) -> bool:
        """True if the audit found no problem. There may still be notices."""
        return not self.problems

    def __repr__(self) -> str:
        verdict = "sound" if self.ok else f"NOT SOUND ({self.problems[0]})"
        return f"<Audit: {verdict}; spent {self.spent} of {self.budget}>"
