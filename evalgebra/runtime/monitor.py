"""A private test that runs for as long as batches arrive."""

from __future__ import annotations

import math
from typing import Any

import attrs

from evalgebra import _checks
from evalgebra.algebra.combinations import in_canonical_order
from evalgebra.algebra.expressions import PrivateEValue, test_of
from evalgebra.algebra.families.estimand import Estimand, Reading
from evalgebra.algebra.nodes import dump, node
from evalgebra.algebra.nulls import Validity
from evalgebra.algebra.questions import Invert
from evalgebra.algebra.releases import Observed, Seen
from evalgebra.algebra.results import Interval, Origin
from evalgebra.algebra.streams import Monitored, MonitorUpdate, Stream, Wealth, batch_assumptions
from evalgebra.algebra.terms import Scalar
from evalgebra.data.dataset import batch_class, batch_key, table_of
from evalgebra.data.keys import Key
from evalgebra.errors import InvalidComposition
from evalgebra.ledger.file import Transaction
from evalgebra.ledger.former_names import as_recorded
from evalgebra.runtime.binding import checked_data
from evalgebra.runtime.evaluator import Evaluator, private_question
from evalgebra.stats.arrays import floats, log_sum_exp
from evalgebra.tables.sources import DataSource

_CONSTANT = (
    "Declared: for the interval, the mean or quantile is the same in every batch. For a difference "
    "each arm's own mean must be constant, and not only the gap between them."
)


@node
class ConfidenceSequence(Invert[Interval]):
    @property
    def brief(self) -> str:
        proviso = "neither arm drifts" if len(self.sources) > 1 else "it does not drift"
        return f"{super().brief} (if {proviso})"

    @property
    def declared(self) -> tuple[str, ...]:
        return (*batch_assumptions(self), _CONSTANT)


class Monitor:
    """Repeats a private test on each batch of new people, and raises an alarm on enough evidence.

    While the null holds in every batch, the chance that the alarm is **ever** raised is at most
    ``level``. A stream of any length costs what one batch does. With ``restarts``, a long healthy
    stretch hardly delays a later alarm. The state lives in the evaluator's ledger, so a monitor
    that is built again on the same ledger resumes.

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
    ) -> None:
        private_question(test)
        self._test = Monitored(test_of(test).term, test_of(test).hypothesis)
        self._curator = _checks.instance(evaluator, Evaluator, "evaluator", "an Evaluator")._curator
        self._level = _checks.probability(level, "level")
        # Equal tests are one monitor in the ledger, and its state is stored by position.
        self._stream = Stream(
            in_canonical_order(as_recorded(self._test.term, self._curator.ledger)),
            _checks.instance(restarts, bool, "restarts", "True or False"),
        )
        tables = {table_of(s) for each in self._test.releases for s in each.statistic.slices}
        self._dataset = tables.pop()
        if tables or self._dataset.arrival is not None:
            raise InvalidComposition(
                f"a monitor applies its test to each batch, so {test!r} must be written on one "
                "dataset and its slices, with no batch()"
            )

    def update(self, key: Key, batch: DataSource) -> MonitorUpdate:
        """Take in the people who arrived under ``key``, who must be in no other batch.

        Cut batches by time or by a key, never by row position. A key that was seen before reads
        nothing, leaves the wealth as it is, and says ``.replayed``.
        """
        name = batch_key(key)
        test = self._stream.on_batch(name)

        def finish(ledger: Transaction, origins: list[Origin]) -> MonitorUpdate:
            (origin,), topic = origins, self._stream.digest
            wealth = self._wealth(ledger)
            if self._has_seen(ledger, name):
                ledger.append("repeat", {"key": name}, batch_class(name), topic)
            else:
                wealth = self._stream.advance(wealth, test, origin.observed)
                if wealth.batches == 1:
                    ledger.append("monitor", {"query": dump(self._stream)}, topic)
                body = {"key": name, "level": self._level, "wealth": wealth.body()}
                ledger.append("update", body, batch_class(name), topic)
            origin = attrs.evolve(origin, question=self._test, observed={})
            return MonitorUpdate(
                origin, name, wealth.batches, wealth.log_e, wealth.alarm(self._level)
            )

        data = checked_data({self._dataset.batch(name): batch})
        self._is_repeat(name)  # another spelling of a key is refused before the charge
        return self._curator.release([test], data, finish)

    def _is_repeat(self, key: str) -> bool:
        with self._curator.ledger.transaction(write=False) as ledger:
            return self._has_seen(ledger, key)

    def _has_seen(self, ledger: Transaction, key: str) -> bool:
        record = ledger.find("update", batch_class(key), self._stream.digest)
        if record is not None and (earlier := record.body["key"]) != key:
            raise ValueError(
                f"the key {key!r} may be another spelling of the earlier batch {earlier!r}; "
                "repeat that key exactly, or give new people a key that is plainly different"
            )
        return record is not None

    def _wealth(self, ledger: Transaction) -> Wealth:
        record = ledger.latest("update", self._stream.digest)
        return Wealth() if record is None else Wealth.from_body(record.body["wealth"])

    def _now(self) -> Wealth:
        with self._curator.ledger.transaction(write=False) as ledger:
            return self._wealth(ledger)

    @property
    def level(self) -> float:
        return self._level

    @property
    def log_e(self) -> float:
        return self._now().log_e

    @property
    def alarm(self) -> bool:
        """Whether the e-value has ever reached ``1 / level``."""
        return self._now().alarm(self._level)

    @property
    def history(self) -> tuple[MonitorUpdate, ...]:
        """The state after each batch so far, from the ledger."""
        origin = Origin(self._test, {}, True, self._curator.simulated)
        with self._curator.ledger.transaction(write=False) as ledger:
            found = ledger.select(
                "kind = 'update' AND topic = ? ORDER BY number", self._stream.digest
            )
            return tuple(
                MonitorUpdate(
                    attrs.evolve(origin, days=(record.day,)),
                    record.body["key"],
                    wealth.batches,
                    wealth.log_e,
                    wealth.alarm(self._level),
                )
                for record in found
                for wealth in [Wealth.from_body(record.body["wealth"])]
            )

    @property
    def validity(self) -> Validity:
        base, for_interval = self._test.validity, [_CONSTANT] * (self._estimand is not None)
        return attrs.evolve(base, assumptions=(*base.assumptions, *for_interval))

    @property
    def _estimand(self) -> Estimand | None:
        found = {leaf.estimand for leaf in self._test.term.leaves() if isinstance(leaf, Reading)}
        return found.pop() if len(found) == 1 else None

    def interval(self, confidence: float = 0.95) -> Interval:
        """A confidence sequence: the chance that it **ever** misses is at most ``1 - confidence``.

        It is free, and assumes that the quantity is the same in every batch. For a difference it
        assumes that of each arm's mean; the alarm does not.
        """
        if (estimand := self._estimand) is None:
            raise InvalidComposition(
                f"{self._test!r} releases no tally of one quantity, so it has no interval; "
                "monitor a test such as mean(column).private(cost).at_most(t)"
            )
        wealth = self._now()
        tallies = [each for each in self._stream.test.releases if each.statistic.is_tally]
        sums = wealth.sums or [(0.0,) * len(each.coordinates) for each in tallies]
        observed: Observed = {
            each: Seen(floats(values), each.calibration.unit, wealth.batches)
            for each, values in zip(tallies, sums, strict=True)
        }
        question = ConfidenceSequence(estimand, _checks.probability(confidence, "confidence"))
        return question.answer(Origin(question, observed, True, self._curator.simulated))

    @property
    def suggested_batch_size(self) -> int:
        """How many units to aim for in the next batch, when choosing its time window.

        For a likelihood ratio, it aims to raise the alarm with the fewest units under the
        alternative. For any other test, it is a size at which sampling error outweighs the noise.
        """
        term, release = self._test.term, self._test.releases[0]
        rate = term.statistic.rate if isinstance(term, Scalar) else None
        if rate is None or rate <= 0:
            return max(
                30, *(math.ceil(40 * r.calibration.unit.variance) for r in self._test.releases)
            )
        wealth, bias = self._now(), release.coordinates[0].bias
        capital = log_sum_exp(
            floats([*wealth.log_wealth, self._stream.starting_share(wealth.batches + 1)])
        )
        goal = -math.log(self._level)
        # The floor keeps the bias from eating a batch, and the cap bounds growth under the null.
        needed = min(max(goal - float(capital), 0.5), 2 * goal + math.log1p(wealth.batches))
        # Large batches overshoot the goal, and small ones pay the bias more often.
        balanced = max(math.sqrt(4 * goal * bias), 0.5) * 1.1 ** min(wealth.batches, 100)
        return math.ceil((min(needed, balanced) + bias) / rate)

    def __repr__(self) -> str:
        return f"Monitor({self._test!r}, level={self._level}, restarts={self._stream.restarts})"
