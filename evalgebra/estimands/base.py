"""The base classes of estimands, and the e-values that test a null about one.

An estimand is a population quantity, such as a mean. Throughout, ``at`` is a null's threshold.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, TypeVar, cast

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import Leaf, LogE, Scalar
from evalgebra.algebra.nodes import Node, node
from evalgebra.algebra.nulls import Claim, Side
from evalgebra.algebra.question_nodes import Parameter, Question
from evalgebra.algebra.releases import (
    Blocks,
    Observed,
    ObservedValue,
    Release,
    Source,
    Statistic,
    statistic_of,
)
from evalgebra.algebra.results.result import Interval, Origin, Result
from evalgebra.data.dataset import Dataset, region_of
from evalgebra.data.requested_sums import Request, Tallies
from evalgebra.errors import IllTyped
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.betting.strategies import Bets, Wagers
from evalgebra.stats.concentration.linear_statistic_bounds import LinearisedEstimate
from evalgebra.stats.concentration.mean_intervals import ExactEstimate
from evalgebra.stats.effect_measures import Measure
from evalgebra.stats.large_sample.delta_method import (
    Approximation,
    Expansion,
    Inference,
    JointTest,
    Scale,
)
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

OneSide: TypeAlias = Literal["at_most", "at_least"]
Intervals: TypeAlias = Iterable[tuple[float, float]]
"""The intervals that make up a confidence set."""

NO_NULL = "none, since the aim is to estimate {}"


def sides_of(side: Side) -> tuple[OneSide, ...]:
    return ("at_most", "at_least") if side == "equals" else (side,)


def log_mean_exp(log_e: Sequence[float]) -> float:
    return float(np.logaddexp.reduce(log_e)) - math.log(len(log_e))


def merged_intervals(pieces: Intervals) -> tuple[tuple[float, float], ...]:
    """Join the sorted intervals that touch or overlap, and drop the empty ones."""
    joined: list[tuple[float, float]] = []
    for low, high in pieces:
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], high
        elif low <= high:
            joined.append((low, high))
    return tuple(joined)


T = TypeVar("T")


class PseudoSamples:
    """The pseudo-sample of each observed tally, and the fits to them, each computed once.

    A pseudo-sample is a grid of points, weighted by noisy counts. Estimates from one release must
    share its pseudo-sample, because their covariance is computed from it.
    """

    def __init__(self, observed: Observed) -> None:
        self._observed = observed
        self._cache: dict[Node, Any] = {}

    def __getitem__(self, source: Source) -> PseudoSample:
        return self.cached(
            source, lambda: statistic_of(source).pseudo_sample(self._observed[source])
        )

    def cached(self, key: Node, compute: Callable[[], T]) -> T:
        if key not in self._cache:
            self._cache[key] = compute()
        return cast(T, self._cache[key])


class Estimand(Parameter[Interval]):
    """A number that is estimated from tallies.

    For exact answers a subclass supplies `wagers`, `unrejected_intervals` and `exact_estimate`. For
    `approximate` it supplies only `expansion`.
    """

    fixed_sample_only: ClassVar[bool] = False
    """True if its e-values come from `exact_estimate`, and so take no bets and no monitor."""
    is_binned: ClassVar[bool] = False
    """True for a quantile, whose e-values change only at the edges of a histogram's bins."""
    describes_one_group: ClassVar[bool] = True

    @property
    def quantity_identity(self) -> Hashable:
        """A value that is equal for the same quantity on different slices."""
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the estimand can take."""
        raise NotImplementedError

    @property
    def is_proportion(self) -> bool:
        return False

    def wagers(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> Wagers:
        raise NotImplementedError

    def log_e(self, observed: Observed, side: OneSide, at: float, bets: Bets | None) -> float:
        return self.wagers(observed, side, at, bets).log_e

    def unrejected_intervals(self, observed: Observed, level: float) -> Intervals:
        """The intervals of values that neither one-sided test rejects at ``level / 2``."""
        raise NotImplementedError

    def exact_estimate(self, observed: Observed, level: float) -> ExactEstimate:
        """Fixed-sample limits, each with a one-sided error rate of at most ``level / 2``.

        A sharp p-value searches over levels, so the interval must contain that of some valid
        procedure whose intervals shrink as the level grows.
        """
        raise NotImplementedError

    @property
    def estimate_assumptions(self) -> tuple[str, ...]:
        """The assumptions that `exact_estimate` needs and the e-values do not."""
        return ()

    @property
    def version_of_estimator(self) -> int:
        """The last method version in which this class's `exact_estimate` changed."""
        return 1

    def expansion(self, samples: PseudoSamples) -> Expansion:
        """Its value and its influence function, for the delta method."""
        raise NotImplementedError

    @property
    def scale(self) -> Scale:
        """The scale on which its large-sample interval is symmetric."""
        if self.effect_scale == "ratio" and self.limits[0] >= 0:
            return "log"
        return "logit" if self.is_proportion else "identity"

    def approximation(self, samples: PseudoSamples, level: float) -> Approximation:
        inference = Inference(self.expansion(samples), self.scale, self.limits)
        return inference.approximation(level, self.null_value)

    def raw_e_value(self, side: Side, at: float, bets: Bets | None) -> LogE:
        """The raw e-value for one null. Many estimands have none, and are tested once released."""
        raise IllTyped(
            "call .private(cost) first, and test afterwards; "
            f"{_checks.described(self)} has no raw e-value"
        )

    def estimand_for_study_file(self, at: float) -> Estimand:
        """The estimand that a study file names to rebuild this one's raw test at ``at``."""
        return self

    @property
    def is_private(self) -> bool:
        return any(isinstance(source, Release) for source in self.sources)

    @property
    def slices(self) -> tuple[Dataset, ...]:
        return tuple(each for source in self.sources for each in statistic_of(source).slices)

    def is_disjoint_from(self, other: Estimand) -> bool:
        """Whether their slices or their cells prove that the two share no people and no noise."""
        pairs = itertools.product(self.sources, other.sources)
        return not any(itertools.starmap(share_people, pairs)) or self.in_different_cells_from(
            other
        )

    def in_different_cells_from(self, other: Estimand) -> bool:
        """Whether both read one cross-classification, at different levels of some column."""
        # A cell's ``place`` lists its (grouping column, level) pairs.
        mine, theirs = (dict(getattr(each, "place", ())) for each in (self, other))
        differ = any(mine[axis] != theirs[axis] for axis in mine.keys() & theirs.keys())
        return differ and statistic_of(self.sources[0]) == statistic_of(other.sources[0])

    def claim(self, side: Side, at: float) -> Claim:
        return Claim.about(self.quantity_identity, self.slices, self.description, side, at)

    def confidence_set(self, origin: Origin, confidence: float) -> Interval:
        return Interval(
            origin,
            merged_intervals(self.unrejected_intervals(origin.observed, 1 - confidence)),
            confidence,
        )

    def log_e_curve(self, observed: Observed, low: float, high: float) -> tuple[Floats, Floats]:
        values = floats(np.linspace(max(low, self.limits[0]), min(high, self.limits[1]), 121))
        return values, floats([Reading(self, "equals", float(at)).log_e(observed) for at in values])


class Comparable(Estimand):
    """A mean, or a quantity like one, whose differences and ratios have an exact interval."""

    def linearised(self, observed: Observed, failure_probability: float) -> LinearisedEstimate:
        """The estimate and its linearised error, in the column's own units."""
        raise NotImplementedError


@node
class Reading(Leaf):
    """The e-value for one null about an estimand, computed from its tallies."""

    estimand: Estimand
    side: Side
    threshold: float
    bets: Bets | None = None

    @property
    def claims(self) -> tuple[Claim, ...]:
        return (self.estimand.claim(self.side, self.threshold),)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.estimand.assumptions

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        at, bets = self.threshold, self.bets
        return log_mean_exp(
            [self.estimand.log_e(observed, s, at, bets) for s in sides_of(self.side)]
        )

    def wagers(self, observed: Observed) -> Wagers:
        each = functools.partial(self.estimand.wagers, observed, at=self.threshold, bets=self.bets)
        return Wagers.mixture_of([each(side) for side in sides_of(self.side)])

    def __repr__(self) -> str:
        bets = "" if self.bets is None else f", bets={self.bets!r}"
        return f"{self.estimand!r}.{self.side}({_checks.show(self.threshold)}{bets})"


class RawTest(LogE):
    """A raw e-value whose null can also be tested from a tally, by its ``leaf``."""

    if TYPE_CHECKING:  # A subclass may make it a field, which a real property would hide.

        @property
        def leaf(self) -> Leaf: ...

    @property
    def claims(self) -> tuple[Claim, ...]:
        return self.leaf.claims

    def __repr__(self) -> str:
        return repr(self.leaf)


def as_test_on_tally(value: object) -> object:
    """Replace a `RawTest` leaf by the same test on a tally. Return anything else unchanged."""
    if isinstance(value, Scalar) and isinstance(value.source, RawTest):
        return value.source.leaf
    return value


@node
class Noiseless(RawTest):
    """A raw e-value from one noiseless tally. Each bet's log e-value must be linear in the tally.

    A unit adds a point of the simplex to the tally. So it changes each bet's log e-value, and hence
    the mixture's, by at most the largest absolute log e-value at a corner of the simplex.
    """

    leaf: Leaf

    @property
    def _tally(self) -> Statistic:
        (source,) = self.leaf.sources
        return statistic_of(source)

    def _observing(self, sums: Floats) -> Observed:
        return {self._tally: ObservedValue(sums)}

    @property
    def requests(self) -> tuple[Request, ...]:
        return self._tally.requests

    @functools.cached_property
    def sensitivities(self) -> tuple[float, ...]:
        corners = np.eye(len(self._tally.sensitivities))
        payoffs = (self.leaf.wagers(self._observing(corner)).log_wealth for corner in corners)
        return (max(float(np.abs(each).max()) for each in payoffs),)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return floats([self.leaf.log_e(self._observing(self._tally.compute(tallies, blocks)))])


class Quantities(Question[Result]):
    """Several quantities from the same releases. The answer is a table with a row for each."""

    @property
    def null(self) -> str:
        return NO_NULL.format(self.description)

    @property
    def terms(self) -> Sequence[str]:
        """The label of each row."""
        raise NotImplementedError

    def exact_estimates(self, observed: Observed, level: float) -> Iterable[ExactEstimate]:
        """For each term, limits with a one-sided error rate of at most ``level / 2``."""
        raise NotImplementedError

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        """For each term, the large-sample interval at this two-sided level."""
        raise NotImplementedError


class NullHypothesis(Question[Result]):
    """A null that has a large-sample test, whose p-value `approximate` gives."""

    name: ClassVar[str]
    """The name of the test, such as "Wald test"."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.large_sample_assumptions

    def test(self, samples: PseudoSamples) -> JointTest:
        raise NotImplementedError

    @property
    def why_approximate(self) -> str:
        return f"the {self.name} has no exact form"


def check_comparable(estimand: Estimand, measure: Measure) -> None:
    """Refuse one side of a comparison if the measure is not defined for it."""
    if measure == "odds_ratio" and not estimand.is_proportion:
        raise IllTyped(
            "write mean(dataset.binary(name)), or use ratio(); odds_ratio() needs two rates, but "
            f"{_checks.described(estimand)} is not of a binary column"
        )
    if measure == "ratio" and estimand.limits[0] < 0:
        raise ValueError(
            "raise the lower bound to 0, or use difference(); ratio() needs means that cannot be "
            f"negative, but {_checks.described(estimand)} allows that"
        )


def share_people(first: Source, second: Source) -> bool:
    """Whether the slices' definitions allow one person to contribute to both sources."""
    pairs = itertools.product(statistic_of(first).slices, statistic_of(second).slices)
    return any(region_of(mine).overlaps(region_of(theirs)) for mine, theirs in pairs)
