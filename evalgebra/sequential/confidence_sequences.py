"""A monitor's confidence sequence, computed from the states that its ledger records.

The effect is the difference, ratio or odds ratio of two arms' means, as their ``link`` says.
`Invert` is a question that inverts tests to a confidence set.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from evalgebra._formatting import percent
from evalgebra.algebra.nodes import node
from evalgebra.algebra.quantity_wording import Caption
from evalgebra.algebra.question_nodes import Invert, Question
from evalgebra.algebra.releases import Observed, ObservedValue, Source
from evalgebra.algebra.results.result import Interval, Origin
from evalgebra.algebra.validity import Declaration
from evalgebra.estimands.base import Estimand, Reading, merged_intervals
from evalgebra.estimands.two_arms import TwoArms
from evalgebra.sequential.arm_allocation_check import AllocationCheck
from evalgebra.sequential.assumptions import batch_assumptions, compares_groups
from evalgebra.sequential.e_process import MonitorState, Stream, as_observed, tallies_of
from evalgebra.sequential.enrolment_windows import Entering
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.effect_confidence_sequence import EffectSequence

_ONE_SIDE_THRESHOLD = 0.85
"""After a two-sided alarm, a side is rejected if the wealth against it reached this / level."""


@node
class ConfidenceSequence(Invert[Interval]):
    entry: Entering | None = None
    """Set if the batches are windows of the times at which people first appear."""
    by_batch: bool = False
    """True if two arms are compared within each batch. The observed tallies then have one row for
    each batch. Otherwise they are summed over the batches."""

    @property
    def _constancy_condition(self) -> str:
        if not compares_groups(self.parameter):
            return "if the quantity does not drift"
        if self.by_batch:
            return "if the effect is the same in every batch"
        return "if neither arm drifts"

    @property
    def caption(self) -> Caption:
        (text, notes, in_full), proviso = super().caption, self._constancy_condition
        return Caption(text, (*notes, f"the interval holds {proviso}"), f"{in_full} ({proviso})")

    @property
    def constancy_assumption(self) -> str:
        if self.by_batch:
            is_declared = getattr(self.parameter, "allocation", None) is not None
            may_vary = "the baseline" if is_declared else "the baseline and the split"
            return Declaration(
                f"for the interval, the effect is the same in every batch, although {may_vary} may "
                "change from one batch to the next."
            )
        return Declaration(
            "for the interval, the mean or quantile is the same in every batch. To compare two "
            "groups, each group's own value must be constant, and not only the gap between them."
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            *super().assumptions,
            *batch_assumptions(self, self.entry),
            self.constancy_assumption,
        )

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        if not (self.by_batch and observed and isinstance(arms := self.parameter, TwoArms)):
            return super().log_e_curve(observed or _empty_tallies(self), low, high)
        below, above = _one_sided_sequences(arms, observed, 1 - self.confidence)
        values = floats(np.linspace(max(low, arms.limits[0]), min(high, arms.limits[1]), 41))
        log_e = [np.logaddexp(below.log_e(t), above.log_e(arms.link.swapped(t))) for t in values]
        return values, floats(log_e) - math.log(2)


@attrs.frozen(repr=False)
class IntervalEndingAtNull(Interval):
    """An interval that is cut off at the null's threshold, because the alarm rejected it."""

    @property
    def _cautions(self) -> tuple[str, ...]:
        return (
            "One limit is the null's own value, which the alarm has rejected, so the interval "
            "excludes it. More batches are needed to move that limit further.",
        )


def confidence_sequence_of(
    estimand: Estimand, confidence: float, stream: Stream
) -> ConfidenceSequence:
    return ConfidenceSequence(estimand, confidence, stream.entry, isinstance(estimand, TwoArms))


def pooled_interval(origin: Origin, stream: Stream, state: MonitorState) -> Interval:
    """The interval from the tallies summed over the batches. ``origin`` holds the question."""
    observed = as_observed(stream.test, state.sums, state.batches)
    observed = observed or _empty_tallies(origin.question)
    interval: Interval = origin.question.answer(attrs.evolve(origin, observed=observed))
    return interval


def interval_by_batch(
    origin: Origin, stream: Stream, states: Sequence[MonitorState], alarm_level: float
) -> Interval:
    """The interval for two arms, compared within each batch.

    Part of its error rate is spent on the alarm, so that the interval and the alarm agree.
    """
    question, term = origin.question, stream.term
    assert isinstance(question, ConfidenceSequence)
    arms = question.parameter
    assert isinstance(arms, TwoArms)
    if not states:
        return Interval(origin, (arms.limits,), question.confidence)
    observed: dict[Source, ObservedValue] = {}
    for index, tally in enumerate(tallies_of(stream.test)):
        each_batch = np.diff([state.sums[index] for state in states], axis=0, prepend=0)
        observed[tally] = ObservedValue(each_batch, tally.calibration.base_noise)
    level = 1 - question.confidence
    spent = _error_spent_on_alarm(term, alarm_level, level) if isinstance(term, Reading) else 0.0
    below, above = _one_sided_sequences(arms, observed, level - spent)
    low, high = below.lower_limit(), arms.link.swapped(above.lower_limit())
    interval_class = Interval
    if spent and isinstance(term, Reading):
        at, alarm = term.threshold, states[-1].alarm(alarm_level)
        if not alarm and spent < alarm_level:
            low, high = min(low, at), max(high, at)  # only the alarm may exclude the threshold
        if alarm and not AllocationCheck(stream).warning_after(states):
            larger, smaller = _directions(term, states, alarm_level)
            if larger and low <= at:
                interval_class, low = IntervalEndingAtNull, math.nextafter(at, math.inf)
            if smaller and high >= at:
                interval_class, high = IntervalEndingAtNull, math.nextafter(at, -math.inf)
    origin = attrs.evolve(origin, observed=observed)
    return interval_class(origin, merged_intervals([(low, high)]), question.confidence)


def why_interval_contains_null(
    stream: Stream, interval: Interval, alarm_level: float
) -> str | None:
    """A sentence for when the alarm is raised but the null's threshold is in the interval."""
    if not (isinstance(term := stream.term, Reading) and term.threshold in interval):
        return None
    alarm_confidence = 1 - alarm_level * (1 if term.side == "equals" else 2)
    if interval.confidence <= alarm_confidence + 1e-12 or alarm_confidence <= 0:
        return None
    return (
        f"The interval still holds the null's threshold, because the alarm's level of "
        f"{alarm_level:g} corresponds to a confidence of only {percent(alarm_confidence)}."
    )


def _empty_tallies(question: Question[Interval]) -> Observed:
    return {
        each: ObservedValue(np.zeros(len(each.coordinates)), each.calibration.base_noise, draws=0)
        for each in question.releases
    }


def _one_sided_sequences(
    arms: TwoArms, observed: Observed, level: float
) -> tuple[EffectSequence, EffectSequence]:
    """Lower confidence sequences for the effect, and for the effect with the arms swapped."""
    batches = []
    for rows in zip(*(each.values for each in observed.values()), strict=True):
        pairs = zip(observed.items(), rows, strict=True)
        batch = {source: ObservedValue(row, each.noise) for (source, each), row in pairs}
        batches.append((arms.a.tally(batch), arms.b.tally(batch)))
    swapped = [(b, a) for a, b in batches]
    return (
        EffectSequence(batches, arms.link, level / 2),
        EffectSequence(swapped, arms.link, level / 2),
    )


def _error_spent_on_alarm(test: Reading, alarm_level: float, level: float) -> float:
    """The probability that cutting the interval to agree with the alarm excludes the true value.

    If ``level`` is too small to cover that, the result is 0, and the interval ignores the alarm.
    """
    if alarm_level <= level / 2 * (1 + 1e-9):
        return alarm_level
    if test.side == "equals" and alarm_level <= level * (1 + 1e-9):
        return alarm_level / (2 * _ONE_SIDE_THRESHOLD)
    return 0.0


def _directions(test: Reading, states: Sequence[MonitorState], level: float) -> tuple[bool, bool]:
    """Whether a raised alarm shows the effect to be above the threshold, and whether below."""
    if test.side != "equals":
        return test.side == "at_most", test.side == "at_least"
    # The wagers against "at most" come first, and each side starts with half of the wealth.
    sides = log_sum_exp(floats([state.log_wealth for state in states]).reshape(len(states), 2, -1))
    larger, smaller = sides.max(axis=0) >= math.log(_ONE_SIDE_THRESHOLD / level)
    return bool(larger), bool(smaller)
