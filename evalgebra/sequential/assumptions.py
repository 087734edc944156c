"""What a monitor assumes about its batches, and its null as a statement about every batch.

A `Declaration` is an assumption that the analyst vouches for, since the library cannot check it.
With an `Entering`, a batch is the people whose first row in an event log lies in a window of time.
"""

from __future__ import annotations

from evalgebra import _checks
from evalgebra.algebra.nodes import Node, children, node, walk
from evalgebra.algebra.quantity_wording import Caption
from evalgebra.algebra.question_nodes import Question, Test
from evalgebra.algebra.releases import Statistic, statistic_of
from evalgebra.algebra.results.result import Result
from evalgebra.algebra.validity import Declaration
from evalgebra.estimands.base import Estimand
from evalgebra.estimands.grouped.adjusted_means import SameAcross
from evalgebra.estimands.two_arms import TwoArms
from evalgebra.sequential.enrolment_windows import Entering


def batch_assumptions(question: Question[Result], entry: Entering | None) -> tuple[str, ...]:
    assumptions: list[str]
    if entry is None:
        batch, name = "batch", statistic_of(question.sources[0]).slices[0].name
        assumptions = [
            Declaration(f"different batches of {name} hold different people."),
            Declaration(
                "a batch's boundaries are set by time or by a key, before its data is seen."
            ),
        ]
    else:
        batch, assumptions = "window", _window_assumptions(entry)
    roots: list[Node] = [question]
    if any(map(compares_groups, walk(roots, children))):
        assumptions.append(
            Declaration(
                f"the split between the groups does not change within a {batch}. If it did while "
                f"the baseline moved, equal groups would differ, so start a new {batch} at each "
                "change."
            )
        )
    return tuple(assumptions)


def _window_assumptions(entry: Entering) -> list[str]:
    rows = "all their rows so far"
    if entry.follow_up is not None:
        rows = f"their rows less than {_checks.show(entry.follow_up)} after it (in days, for dates)"
    return [
        f"A batch is the people whose earliest {entry.column} is in its window, with {rows}.",
        Declaration(
            "the log keeps its old rows, and gains none that is earlier than a row it holds "
            "of that person, so that nobody enters twice or changes their earliest part."
        ),
        Declaration("a window, and when it is read, are chosen before its data is seen."),
    ]


def compares_groups(item: Node) -> bool:
    """True if the node reads several slices, or compares the cells of one slice."""
    if isinstance(item, Estimand | Statistic):
        return len(item.slices) > 1 or isinstance(item, TwoArms)
    return isinstance(item, SameAcross)


@node
class Monitored(Test):
    """A test whose null is stated for every batch, with a monitor's assumptions."""

    entry: Entering | None = None

    @property
    def caption(self) -> Caption:
        text, notes, in_full = super().caption
        short = text if notes else in_full
        return Caption(f"in every batch, {short}", notes, f"in every batch, {in_full}")

    @property
    def null(self) -> str:
        return f"in every batch, {super().null}"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (*super().assumptions, *batch_assumptions(self, self.entry))

    @property
    def caution(self) -> str:
        """A caution printed with each update if people have several rows, and so may return."""
        if self.entry is not None or statistic_of(self.sources[0]).slices[0].unit is None:
            return ""
        return (
            "This and the cost rest on batches holding different people; if people return, "
            "monitor by entry."
        )
