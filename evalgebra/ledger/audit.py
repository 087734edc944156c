"""Audit a ledger without the data, and report what was found. `audit_checks` has the checks."""

from __future__ import annotations

import contextlib
import os
import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping

import attrs

from evalgebra._text import counted
from evalgebra.algebra.releases import Release, loss_of
from evalgebra.algebra.results.result import Origin, Result
from evalgebra.ledger import records
from evalgebra.ledger.audit_checks import Auditor
from evalgebra.ledger.pending_charge import unspent
from evalgebra.ledger.storage import snapshot
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.loss import Loss
from evalgebra.sequential.updates import MonitorUpdate, updates_after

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
    """What `audit` found in a ledger. Every figure is recomputed from the stored expressions.

    Attributes
    ----------
    problems : tuple of str
        The checks that failed. If any did, the ledger cannot be trusted.
    notices : tuple of str
        What an auditor should weigh: first any results from an older version of a method, then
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
    with snapshot(ledger) as copy, contextlib.closing(sqlite3.connect("")) as index:
        auditor = Auditor(copy, index)
        auditor.check_ledger(head)
        return _report(auditor)


def _report(auditor: Auditor) -> Audit:
    budget, releases = auditor.budget, auditor.outputs
    return Audit(
        problems=tuple(auditor.problems),
        notices=(*auditor.older_method_notices, *_cautions(auditor), *auditor.notices),
        head=str(auditor.latest.hash),
        budget=budget,
        remaining=None if budget is None else unspent(auditor.spend_index, budget),
        simulated=auditor.simulated,
        unit=next(iter(auditor.units), None),
        spent=loss_of(releases),
        by_slice=records.loss_by_slice((records.slice_names(r), r.calibration) for r in releases),
        counts=dict(auditor.counts),
        results=tuple(auditor.results.values()),
        monitors=tuple(_histories(auditor)),
    )


def _cautions(auditor: Auditor) -> Iterator[str]:
    if approximate := sum(bool(question.why_approximate) for question in auditor.results):
        yield (
            f"the ledger has {counted(approximate, 'approximate (large-sample) result')}, "
            "whose error rates are not guaranteed at every sample size; the audit computes "
            "each again, and the privacy guarantee is exact"
        )
    draws: defaultdict[str, list[Release]] = defaultdict(list)
    for release in auditor.outputs:
        draws[repr(release.statistic)].append(release)
    for query, releases in draws.items():
        if len(releases) > 1:
            yield f"{query} was drawn {len(releases):,} times; picking the best is not valid"
        if not releases[0].statistic.proved:
            yield f"the sensitivity of {query} was declared by the caller, and is not proved"


def _histories(auditor: Auditor) -> Iterator[MonitorHistory]:
    for monitor in auditor.monitors.values():
        if (level := monitor.level) is not None:
            origin = Origin(monitor.stream.test, {}, simulated=auditor.simulated)
            batches = [(origin, key, wealth) for key, wealth in monitor.batches.values()]
            yield MonitorHistory(level, updates_after(monitor.stream, batches, level))
