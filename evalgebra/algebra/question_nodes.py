"""The root nodes of expressions. Each is a question, which turns observed values into a result.

This file has their base classes, and the questions that need only e-values: a test, its p-value,
the e-BH procedure, and a confidence set.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Generic, Literal, TypeAlias, TypeVar

import numpy as np

from evalgebra._text import abridged, counted
from evalgebra.algebra.e_value_nodes import Term
from evalgebra.algebra.nodes import children, node
from evalgebra.algebra.nulls import Name
from evalgebra.algebra.quantity_wording import Caption, Description
from evalgebra.algebra.releases import Observed, ReadsSources, Release, loss_of, statistic_of
from evalgebra.algebra.results.result import Discoveries, Evidence, Origin, PValue, Result
from evalgebra.algebra.validity import Declaration, Validity
from evalgebra.data.dataset import batch_of
from evalgebra.data.requested_sums import all_columns
from evalgebra.data.slice_wording import unit_assumptions
from evalgebra.errors import InvalidComposition
from evalgebra.privacy.loss import Loss, Unbounded
from evalgebra.stats.arrays import Floats

R = TypeVar("R", bound=Result)
R_co = TypeVar("R_co", bound=Result, covariant=True)


EffectScale: TypeAlias = Literal["difference", "ratio"]


class QuestionOrQuantity(ReadsSources):
    """The properties that questions share with the quantities that they ask about."""

    @property
    def description(self) -> Description:
        """The quantity in words. Any other node overrides `caption` instead."""
        raise NotImplementedError

    @property
    def caption(self) -> Caption:
        return self.description.caption

    @property
    def effect_scale(self) -> EffectScale | None:
        """The scale of a comparison, or None for a quantity that compares nothing, like a mean."""
        return None

    @property
    def null_value(self) -> float | None:
        """The value that means no effect."""
        return {None: None, "difference": 0.0, "ratio": 1.0}[self.effect_scale]

    @property
    def gives_table(self) -> bool:
        """True if the answer is a table, of which each estimate is one row."""
        return False

    @property
    def has_intercept(self) -> bool:
        """True for a table whose first row is an intercept, and not an effect."""
        return False

    @property
    def built_from(self) -> list[QuestionOrQuantity]:
        """The questions and quantities among its fields."""
        return [each for each in children(self) if isinstance(each, QuestionOrQuantity)]

    @property
    def why_approximate(self) -> str | None:
        """Why there is only a large-sample answer, as a clause. None if there is an exact one."""
        return next(filter(None, (each.why_approximate for each in self.built_from)), None)

    @property
    def large_sample_assumptions(self) -> tuple[str, ...]:
        """The assumptions that `approximate` needs, in place of `assumptions`."""
        return tuple(text for each in self.built_from for text in each.large_sample_assumptions)


class Question(QuestionOrQuantity, Generic[R_co]):
    """The root of an expression. Its `answer` sees only the observed values of its sources."""

    @property
    def null(self) -> str:
        return self.caption.in_full

    @property
    def explain_line(self) -> str:
        """The line that stands for the question in `explain`."""
        return self.caption.in_full

    def answer(self, origin: Origin) -> R_co:
        raise NotImplementedError

    @property
    def releases(self) -> tuple[Release, ...]:
        return tuple(source for source in self.sources if isinstance(source, Release))

    @functools.cached_property
    def loss(self) -> Loss:
        if len(self.releases) < len(self.sources):
            return Unbounded()
        unit_of(self.releases)  # refuses to add losses for different units
        return loss_of(self.releases)

    @functools.cached_property
    def validity(self) -> Validity:
        statistics = [statistic_of(source) for source in self.sources]
        slices = [each for statistic in statistics for each in statistic.slices]
        columns = all_columns(each for statistic in statistics for each in statistic.requests)
        assumptions = [
            *(assumption for column in columns for assumption in unit_assumptions(column)),
            "The result is about the values that are present, after clamping to their bounds.",
            "The analysis was chosen without looking at this data, or at releases from it.",
            *(
                Declaration(f"different batches of {each.name} hold different people.")
                for each in slices
                if batch_of(each) is not None
            ),
            *(assumption for statistic in statistics for assumption in statistic.assumptions),
            *self.assumptions,
        ]
        sensitivities = tuple(statistic.sensitivity for statistic in statistics)
        return Validity(self.null, tuple(dict.fromkeys(assumptions)), sensitivities)


class QuestionAbout(Question[R_co]):
    """A question about one quantity, table or test, from which it takes its wording and scale."""

    @property
    def caption(self) -> Caption:
        return self.built_from[0].caption

    @property
    def effect_scale(self) -> EffectScale | None:
        return self.built_from[0].effect_scale

    @property
    def has_intercept(self) -> bool:
        return self.built_from[0].has_intercept


def unit_of(releases: Iterable[Release]) -> str | None:
    """The privacy unit of these releases. Raises `InvalidComposition` if they have several."""
    units = {each.unit for release in releases for each in release.statistic.slices}
    if len(units) > 1:
        kinds = " and ".join(sorted(f"unit={unit!r}" for unit in units))
        raise InvalidComposition(
            f"losses for {kinds} protect different things, and cannot be added; "
            "give every dataset the same unit"
        )
    return next(iter(units), None)


@node
class Test(Question[Evidence]):
    """An e-value as a question."""

    __test__ = False  # for pytest, which collects by name

    term: Term
    hypothesis: Name | None = None

    @functools.cached_property
    def _captions(self) -> dict[str, Caption]:
        """The caption of each distinct claim, by its full text."""
        return {str(claim): claim.caption for leaf in self.term.leaves() for claim in leaf.claims}

    def _conjunction(self, claims: Iterable[str]) -> str:
        joined = ", and ".join(claims)
        return joined if self.hypothesis is None else f"{self.hypothesis.name} holds (so {joined})"

    @property
    def caption(self) -> Caption:
        """The first few claims. Notes are listed separately only if every claim has the same."""
        in_full = self._conjunction(abridged(self._captions, 3))
        notes, *other_notes = {each.notes for each in self._captions.values()}
        if other_notes:
            return Caption.of(in_full)
        texts = abridged((each.text for each in self._captions.values()), 3)
        return Caption(self._conjunction(texts), notes, in_full)

    @property
    def null(self) -> str:
        return self._conjunction(self._captions)

    @property
    def assumptions(self) -> tuple[str, ...]:
        extra = [each for leaf in self.term.leaves() for each in leaf.assumptions]
        if self.hypothesis:
            extra.append(Declaration(f"{self.hypothesis.name} implies the null of each leaf."))
        if len(self._captions) > 1:
            extra.append(
                "The null is the conjunction of the leaves' nulls: rejecting it says that one "
                "fails."
            )
        return tuple(extra)

    def answer(self, origin: Origin) -> Evidence:
        return Evidence(origin, self.term.log_e(origin.observed))

    def __repr__(self) -> str:
        return repr(self.term)


@node
class ToP(QuestionAbout[PValue]):
    """The p-value 1/E."""

    explain_line = "to_p"
    test: Test

    @property
    def validity(self) -> Validity:
        return self.test.validity

    def answer(self, origin: Origin) -> PValue:
        return PValue(origin, min(0.0, -self.test.term.log_e(origin.observed)))

    def __repr__(self) -> str:
        return f"to_p({self.test!r})"


@node
class EBH(Question[Discoveries]):
    """The e-BH procedure (Wang and Ramdas 2022), valid under any dependence."""

    tests: tuple[Test, ...]
    level: float
    names: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        if self.names and len(set(self.names)) != len(self.tests):
            raise ValueError("each test of e_bh() needs one name of its own")

    def name(self, index: int) -> str:
        return self.names[index] if self.names else f"[{index}] {self.tests[index].caption.in_full}"

    @property
    def caption(self) -> Caption:
        count = counted(len(self.tests), "null")
        return Caption.of(count if self.names else f"{count}, numbered from 0")

    @property
    def null(self) -> str:
        pairs = zip(self.names or range(len(self.tests)), self.tests, strict=True)
        return "; ".join(f"[{name}] {test.null}" for name, test in pairs)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(assumption for test in self.tests for assumption in test.assumptions)

    def answer(self, origin: Origin) -> Discoveries:
        log_e = np.array([test.term.log_e(origin.observed) for test in self.tests])
        descending = np.argsort(-log_e)
        ranks = np.arange(1, len(log_e) + 1)
        passing = log_e[descending] >= math.log(len(log_e) / self.level) - np.log(ranks)
        rejected = descending[: ranks[passing].max(initial=0)]
        return Discoveries(origin, tuple(sorted(map(int, rejected))), self.level)

    def __repr__(self) -> str:
        if self.names:
            pairs = (f"{n!r}: {test!r}" for n, test in zip(self.names, self.tests, strict=True))
            return f"e_bh({{{', '.join(abridged(pairs, 5))}}}, level={self.level})"
        return f"e_bh([{', '.join(abridged(map(repr, self.tests), 5))}], level={self.level})"


class Parameter(QuestionOrQuantity, Generic[R_co]):
    """A quantity with an e-value for each of its values, so that it has confidence sets."""

    def confidence_set(self, origin: Origin, confidence: float) -> R_co:
        raise NotImplementedError

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        """Null values around [low, high], and the two-sided log e-value at each, for a plot."""
        raise NotImplementedError


@node
class Invert(QuestionAbout[R_co]):
    """A confidence set by test inversion. A family also wraps its parameter in this node."""

    parameter: Parameter[R_co]
    confidence: float

    @property
    def null(self) -> str:
        return f"one for each value of {self.caption.in_full}"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.parameter.assumptions

    @property
    def explain_line(self) -> str:
        if self.why_approximate:
            return self.caption.in_full
        return f"invert_to_ci at confidence {self.confidence}"

    def answer(self, origin: Origin) -> R_co:
        return self.parameter.confidence_set(origin, self.confidence)

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        return self.parameter.log_e_curve(observed, low, high)

    def __repr__(self) -> str:
        return f"invert_to_ci({self.parameter!r}, confidence={self.confidence})"
