"""A private test that runs for as long as batches arrive.

In the ledger, the records of one monitor share a ``topic``, which is the digest of its `Stream`.
"""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterator
from typing import Any

import attrs

from evalgebra import _checks
from evalgebra.algebra.expressions import PrivateEValue, test_of
from evalgebra.algebra.nodes import dump
from evalgebra.algebra.products_and_mixtures import in_canonical_order
from evalgebra.algebra.results.result import Interval, Origin
from evalgebra.algebra.validity import Validity
from evalgebra.data.dataset import batch_key, batch_of, canonical_batch_key, table_of
from evalgebra.data.keys import Key
from evalgebra.errors import InvalidComposition
from evalgebra.estimands.base import Estimand, Reading
from evalgebra.ledger.function_identity import fingerprint_functions
from evalgebra.ledger.storage import Record, Transaction
from evalgebra.runtime.data_binding import checked_data
from evalgebra.runtime.diagnostics import CountCheck, earlier_people_remain, follow_up_is_over
from evalgebra.runtime.evaluator import Evaluator, private_question
from evalgebra.sequential.adaptive_bets import can_adapt_bets
from evalgebra.sequential.arm_allocation_check import AllocationCheck
from evalgebra.sequential.assumptions import Monitored
from evalgebra.sequential.batch_sizes import batch_size
from evalgebra.sequential.confidence_sequences import (
    confidence_sequence_of,
    interval_by_batch,
    pooled_interval,
)
from evalgebra.sequential.e_process import MonitorState, Stream
from evalgebra.sequential.enrolment_windows import Entering, add_window, window_of
from evalgebra.sequential.updates import MonitorUpdate, update_after, updates_after
from evalgebra.tables.sources import DataSource


class Monitor:
    """Repeats a private test on each batch of new people, and raises an alarm on enough evidence.

    While the null holds in every batch, the probability that the alarm is **ever** raised is at
    most ``level``. Each person is in one batch, so any number of batches costs what one
    does. The state lives in the evaluator's ledger, so a monitor that is built again on the same
    ledger resumes.

    Parameters
    ----------
    test : PrivateEValue
        The test, written on one dataset and its slices, with no ``batch()``.
    evaluator : Evaluator
        The source of the budget and the ledger. It needs no data, since `update` takes each batch.
    level : float, default 0.05
        The alarm is raised when the e-value reaches ``1 / level``.
    restarts : bool, default True
        If True, the e-value also counts evidence that starts at each later batch, so a long stretch
        under the null hardly delays an alarm after a change. Choose False where the truth does not
        change, as in a trial: the batches' e-values are then multiplied.
    entry : str, optional
        For event logs in which people return: the column of times or numbers whose earliest value
        is a person's entry. A batch is then the people who entered in a window of time.
    follow_up : float or datetime.timedelta, optional
        With ``entry`` and a unit, use only the rows less than this long after a person's entry. For
        dates, a number counts days. By default all their rows so far are used.

    Raises
    ------
    InvalidComposition
        If the test is raw, reads a batch or several datasets, or is valid only for a fixed sample.
    ValueError
        If ``follow_up`` is given without ``entry``, or without a unit.

    Examples
    --------
    >>> import evalgebra as ev
    >>> errors = ev.mean(ev.Dataset("live").binary("wrong")).private(ev.RDP(2, 0.5))
    >>> monitor = ev.Monitor(errors.at_most(0.1), ev.Evaluator({}, budget=ev.RDP(2, 0.5)))
    >>> monitor.update("monday", {"wrong": [0] * 200}).alarm
    False
    >>> monitor.update("tuesday", {"wrong": [0, 1] * 100}).alarm
    True
    """

    def __init__(
        self,
        test: PrivateEValue[Any],
        evaluator: Evaluator,
        level: float = 0.05,
        restarts: bool = True,
        *,
        entry: str | None = None,
        follow_up: float | dt.timedelta | None = None,
    ) -> None:
        private_question(test)
        for leaf in test_of(test).term.leaves():
            if isinstance(leaf, Reading) and leaf.estimand.fixed_sample_only:
                raise InvalidComposition(
                    "monitor a cell, a comparison of two cells, same_across() or one ratio; "
                    f"{_checks.described(leaf.estimand)} cannot be monitored, since its evidence "
                    "is for one whole table"
                )
        self._entry = _entry_rule(entry, follow_up)
        self._needs_dates = isinstance(follow_up, dt.timedelta)
        self._curator = _checks.instance(evaluator, Evaluator, "evaluator", "an Evaluator")._curator
        self._level = _checks.probability(level, "level")
        (term,) = fingerprint_functions(
            [test_of(test).term], self._curator.ledger, create_secret_key=True
        )
        self._test = Monitored(term, test_of(test).hypothesis, self._entry)
        # Equal tests share one stored state, so their wagers must come in the same order.
        term = in_canonical_order(term)
        restarts = _checks.instance(restarts, bool, "restarts", "True or False")
        self._stream = Stream(term, restarts, entry=self._entry)
        # `follows` adapts the bets to earlier batches. A monitor begun with fixed bets keeps them.
        if can_adapt_bets(term) and not self._current_state().batches:
            self._stream = attrs.evolve(self._stream, follows=True)
        self._allocation_check = AllocationCheck(self._stream)
        tables = {table_of(s) for each in self._test.releases for s in each.statistic.slices}
        self._dataset = tables.pop()
        if tables or batch_of(self._dataset) is not None:
            raise InvalidComposition(
                f"a monitor applies its test to each batch, so {_checks.described(test)} must be "
                "written on one dataset and its slices, with no batch()"
            )
        if follow_up is not None and self._dataset.unit is None:
            raise ValueError("follow_up counts from a person's first row; give the dataset a unit=")

    def update(self, key: Key | tuple[Key, Key], batch: DataSource) -> MonitorUpdate:
        """Add a batch of new people to the evidence.

        You declare that they are in no other batch. Cut batches by time or by a key, and never by
        row position. A key that was seen before reads nothing, changes nothing, and gives a result
        with ``.replayed`` set.

        Parameters
        ----------
        key : str, number, date or tuple
            The batch's public identifier. With ``entry``, it is a window ``(start, end)``, which
            includes its start and excludes its end.
        batch : source
            The batch's table, of any kind that an `Evaluator` takes. With ``entry``, it is the
            whole event log so far.

        Returns
        -------
        MonitorUpdate
            The state after this batch.

        Raises
        ------
        ValueError
            If a window overlaps an earlier one, or a key may be another spelling of an earlier one,
            such as "07" after "7".
        BudgetExceeded, DataError
            As in `Evaluator.run`.
        """
        key = self._key_text(key)
        test, monitor_id = self._stream.on_batch(key), self._stream.digest

        def finish(ledger: Transaction, origins: list[Origin]) -> MonitorUpdate:
            (origin,) = origins
            state = self._latest_state(ledger)
            if self._was_counted(ledger, key):
                ledger.append("repeat", {"key": key}, canonical_batch_key(key), monitor_id)
            else:
                state = self._stream.advance(state, test, origin.observed, key)
                if state.batches == 1:
                    ledger.append("monitor", {"query": dump(self._stream)}, monitor_id)
                body = {"key": key, "level": self._level, "wealth": state.body()}
                ledger.append("update", body, canonical_batch_key(key), monitor_id)
            origin = attrs.evolve(origin, question=self._test, observed={})
            return update_after(origin, key, state, self._level, self._check_allocation(ledger))

        data = checked_data({self._dataset if self._entry else self._dataset.batch(key): batch})
        self._is_repeat(key)  # a key that clashes with an earlier one is refused before the charge
        return self._curator.release([test], data, finish, self._event_log_checks(key))

    def _key_text(self, key: object) -> str:
        """A batch's key or window, as the text that the ledger records."""
        if self._entry is None:
            if isinstance(key, tuple):
                raise TypeError("a window in place of a key needs Monitor(..., entry=column)")
            return batch_key(key)
        text = self._entry.key(key)
        if self._needs_dates and isinstance(window_of(text)[0], float):
            raise TypeError(f"the window {text} is in numbers, so follow_up must be a number too")
        return text

    def _event_log_checks(self, window: str) -> list[CountCheck]:
        if self._entry is None or self._dataset.unit is None:
            return []
        return [
            *earlier_people_remain(self._stream, self._entry, self._current_state()),
            *follow_up_is_over(self._dataset, self._entry, window, self._test.releases[0]),
        ]

    def _is_repeat(self, key: str) -> bool:
        with self._curator.ledger.transaction(write=False) as ledger:
            return self._was_counted(ledger, key)

    def _was_counted(self, ledger: Transaction, key: str) -> bool:
        """Whether this batch was counted before. A key that clashes with another is refused."""
        record = ledger.find("update", canonical_batch_key(key), self._stream.digest)
        if record is not None and (earlier := record.body["key"]) != key:
            raise ValueError(
                f"the key {key!r} may be another spelling of the earlier batch {earlier!r}; "
                "repeat that key exactly, or give new people a key that is plainly different"
            )
        if record is None and self._entry is not None:
            add_window(self._latest_state(ledger).covered or (), key)
        return record is not None

    def _latest_state(self, ledger: Transaction) -> MonitorState:
        record = ledger.latest("update", self._stream.digest)
        return MonitorState() if record is None else _state_in(record)

    def _updates(self, ledger: Transaction, order: str = "ASC") -> Iterator[Record]:
        condition = f"kind = 'update' AND topic = ? ORDER BY number {order}"
        return ledger.select(condition, self._stream.digest)

    def _check_allocation(self, ledger: Transaction) -> str:
        """Any warning that the arms' sizes contradict ``allocation=``. It reads only new states."""
        check, newest_first = self._allocation_check, map(_state_in, self._updates(ledger, "DESC"))
        unseen = itertools.takewhile(lambda each: each.batches > check.last.batches, newest_first)
        return check.warning_after(reversed(list(unseen)))

    def _current_state(self) -> MonitorState:
        with self._curator.ledger.transaction(write=False) as ledger:
            return self._latest_state(ledger)

    @property
    def level(self) -> float:
        """The bound on the probability of ever raising a false alarm."""
        return self._level

    @property
    def log_e(self) -> float:
        """The natural logarithm of the e-value of all the batches so far. It starts at 0."""
        return self._current_state().log_e

    @property
    def alarm(self) -> bool:
        """Whether the e-value has ever reached ``1 / level``."""
        return self._current_state().alarm(self._level)

    @property
    def history(self) -> tuple[MonitorUpdate, ...]:
        """The state after each batch so far, from the ledger."""
        with self._curator.ledger.transaction(write=False) as ledger:
            records = list(self._updates(ledger))
        origin = Origin(self._test, {}, True, self._curator.simulated)
        batches = [
            (attrs.evolve(origin, days=(record.day,)), record.body["key"], _state_in(record))
            for record in records
        ]
        return updates_after(self._stream, batches, self._level)

    @property
    def validity(self) -> Validity:
        """The null, and the assumptions on which the alarm and the interval rest."""
        base = self._test.validity
        if self._estimand is None:
            return base
        constancy = confidence_sequence_of(self._estimand, 0.95, self._stream).constancy_assumption
        return attrs.evolve(base, assumptions=(*base.assumptions, constancy))

    @property
    def _estimand(self) -> Estimand | None:
        distinct = {leaf.estimand for leaf in self._test.term.leaves() if isinstance(leaf, Reading)}
        return distinct.pop() if len(distinct) == 1 else None

    def interval(self, confidence: float = 0.95) -> Interval:
        """A confidence sequence, which **ever** misses with probability at most ``1 - confidence``.

        The interval is free, and assumes that the quantity is the same in every batch. For the
        difference, ratio or odds ratio of two means, only the effect must be constant. The baseline
        may change, and so may the arms' proportions unless ``allocation=`` declares them. Such an
        interval excludes the null once the alarm shows the effect's direction, if ``confidence`` is
        at most ``1 - level``, or ``1 - 2 * level`` for a one-sided test.

        Parameters
        ----------
        confidence : float, default 0.95
            The probability that the interval covers the true value after every batch.

        Returns
        -------
        Interval
            The interval after the batches so far.

        Raises
        ------
        InvalidComposition
            If the test is not on a released tally of one quantity. Put ``.private`` before the
            null, as in ``mean(column).private(cost).at_most(t)``.
        """
        if (estimand := self._estimand) is None:
            raise InvalidComposition(
                "monitor a test such as mean(column).private(cost).at_most(t); "
                f"{_checks.described(self._test)} releases no tally of one quantity, so it has no "
                "interval"
            )
        confidence = _checks.confidence(confidence)
        question = confidence_sequence_of(estimand, confidence, self._stream)
        origin = Origin(question, {}, True, self._curator.simulated)
        if not question.by_batch:
            return pooled_interval(origin, self._stream, self._current_state())
        with self._curator.ledger.transaction(write=False) as ledger:
            states = list(map(_state_in, self._updates(ledger)))
        return interval_by_batch(origin, self._stream, states, self._level)

    @property
    def suggested_batch_size(self) -> int:
        """How many units to aim for in the next batch, when choosing its time window.

        For a likelihood ratio, the size aims to raise the alarm with the fewest units under the
        alternative. For any other test, it is large enough that most of the evidence for a modest
        effect survives the noise and its bias. A larger batch only delays the alarm.
        """
        return batch_size(self._stream, self._current_state(), self._level)

    def __repr__(self) -> str:
        entry = "" if self._entry is None else f", {self._entry!r}"
        return (
            f"Monitor({self._test!r}, level={self._level}, restarts={self._stream.restarts}{entry})"
        )


def _state_in(record: Record) -> MonitorState:
    return MonitorState.from_body(record.body["wealth"])


def _entry_rule(entry: str | None, follow_up: float | dt.timedelta | None) -> Entering | None:
    if entry is None:
        if follow_up is not None:
            raise ValueError("follow_up counts from a person's entry; give entry= too")
        return None
    span = follow_up / dt.timedelta(days=1) if isinstance(follow_up, dt.timedelta) else follow_up
    return Entering(entry, None if span is None else _checks.positive(span, "follow_up"))
