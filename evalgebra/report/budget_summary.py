"""The budget and what was spent, in total and by slice, from an evaluator or an audit."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Mapping

import attrs

from evalgebra.ledger.audit import Audit
from evalgebra.privacy.costs import ZCDP, Cost
from evalgebra.privacy.loss import Loss, format_loss, in_measure
from evalgebra.runtime.evaluator import Evaluator, spend_by_slice


@attrs.frozen
class BudgetSummary:
    budget: Cost | None
    remaining: Cost | None
    total: Loss
    by_slice: Mapping[str, Loss]
    simulated: bool
    """True if the noise was seeded, so that nothing in the ledger is private."""

    @classmethod
    def of(cls, source: Evaluator | Audit) -> BudgetSummary:
        if isinstance(source, Audit):
            by_slice, simulated = source.by_slice, source.simulated
        elif isinstance(source, Evaluator):
            by_slice, simulated = spend_by_slice(source), source._curator.simulated
        else:
            raise TypeError(f"give an Evaluator or an Audit, not {type(source).__name__}")
        return cls(source.budget, source.remaining, source.spent, by_slice, simulated)

    @property
    def measure(self) -> Cost:
        """The budget's privacy measure. If the budget is unknown, zCDP, which fits any release."""
        return self.budget or ZCDP(1)

    def amount(self, loss: Loss) -> float:
        """The ε or ρ of a loss, in the budget's privacy measure."""
        return in_measure(loss, self.measure)[0]

    def format_loss(self, loss: Loss) -> str:
        return format_loss(self.measure, in_measure(loss, self.measure))

    def costliest_slices(self, count: int) -> list[tuple[str, Loss]]:
        """The ``count`` costliest slices, and then one row with an upper bound for all the rest."""
        amount = functools.cache(self.amount)  # The parts of a partition all cost the same.
        rows = heapq.nlargest(count + 1, self.by_slice.items(), key=lambda row: amount(row[1]))
        if (others := len(self.by_slice) - count) > 1:
            rows[-1] = f"{others:,} more, each at most", rows[-1][1]
        return rows
