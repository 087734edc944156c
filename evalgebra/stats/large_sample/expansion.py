"""An estimator's value and first-order expansion, which is all that the delta method needs."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Mapping

import attrs

from evalgebra.stats.arrays import Floats
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

CLEAR_OF_NOISE = 2.5
"""A count is used as a divisor only if it exceeds this many standard deviations of its noise."""


class Obstacle(enum.Enum):
    """Why an interval lacks a limit or is needlessly wide. Each gives a cause and a remedy."""

    FEW_PEOPLE = (
        "A group is empty, or has too few people to stand out from the noise; merge it with "
        "another, use fewer columns, or spend more."
    )
    FEW_EVENTS = (
        "A group has too few events, or too few people without one, to stand out from the noise; "
        "merge it with another, use fewer columns, or spend more."
    )
    SINGULAR = (
        "The design is singular: some terms cannot be told apart, in the data or through the "
        "noise; drop a term, tighten the bounds of a continuous column, or spend more."
    )
    SEPARATION = (
        "The fit does not converge, as happens when the terms separate the outcomes; drop a term, "
        "or merge levels."
    )
    STEEP = (
        "An effect is too steep for the polynomial that stands for its continuous column; raise "
        "that column's degree, tighten its bounds, or use Ranges."
    )
    WIDENED = (
        "Most of an interval's width allows for the polynomial that stands for a continuous "
        "column; a higher degree or tighter bounds would narrow it."
    )
    BIASED = (
        "Most of an interval's width allows for bias; to narrow it, merge the levels that have few "
        "people or events, or in a survival analysis use more edges."
    )
    NOBODY_AT_RISK = (
        "In some interval, too few people are left at risk to stand out from the noise; ask about "
        "an earlier time, or merge groups."
    )
    NO_MEDIAN = (
        "Survival is not shown to fall to one half by the last time at which enough people are at "
        "risk; ask for survival at a time, or for a restricted mean."
    )


@attrs.frozen(eq=False)
class Expansion:
    """An estimate, and how much one more person at each point of each sample would move it."""

    value: float
    influence: Mapping[PseudoSample, Floats] = attrs.Factory(dict)
    size: float = 0.0
    """The noisy number of people on whom the estimate is based."""
    relative_noise: float = 0.0
    """The standard deviation of the noise in the estimator's denominator, divided by that
    denominator. The expansion is poor unless this is small."""
    bias: float = 0.0
    """An allowance for a known approximation, such as the grouping of times."""
    obstacle: Obstacle | None = None
    """What makes the expansion useless, or would if ``relative_noise`` is too large."""
    skew: float = 0.0
    """For a quotient, its absolute value times the squared relative noise of its denominator."""

    @classmethod
    def impossible(cls, obstacle: Obstacle, size: float = 0.0) -> Expansion:
        return cls(math.nan, {}, size, math.inf, obstacle=obstacle)

    @property
    def noise_variance(self) -> float:
        return sum(
            sample.noise.variance * float(sample.sum_over_tally(sample.gradient(each) ** 2).item())
            for sample, each in self.influence.items()
        )


def chain_rule(value: float, parts: Iterable[tuple[float, Expansion]]) -> Expansion:
    """The expansion of a function of several estimates, from its derivative in each."""
    parts = list(parts)
    influence: dict[PseudoSample, Floats] = {}
    for derivative, part in parts:
        for sample, each in part.influence.items():
            influence[sample] = influence.get(sample, 0) + derivative * each
    noisiest = max((part for _, part in parts), key=lambda part: part.relative_noise)
    # The parts may share people, so the size is capped at the samples' total size.
    everyone = sum(sample.total(sample.ones) for sample in influence) if influence else math.inf
    return Expansion(
        value,
        influence,
        min(sum(part.size for _, part in parts), everyone),
        noisiest.relative_noise,
        sum(abs(derivative) * part.bias for derivative, part in parts),
        noisiest.obstacle,
        sum(abs(derivative) * part.skew for derivative, part in parts),
    )


def difference(a: Expansion, b: Expansion) -> Expansion:
    return chain_rule(a.value - b.value, [(1, a), (-1, b)])


def ratio(a: Expansion, b: Expansion) -> Expansion:
    if not abs(b.value) > 0:
        obstacle = b.obstacle if math.isnan(b.value) else None
        return Expansion.impossible(obstacle or Obstacle.FEW_EVENTS, a.size + b.size)
    quotient = chain_rule(a.value / b.value, [(1 / b.value, a), (-a.value / b.value**2, b)])
    relative_noise = math.sqrt(b.noise_variance) / abs(b.value)
    quotient = attrs.evolve(quotient, skew=quotient.skew + abs(quotient.value) * relative_noise**2)
    if relative_noise <= quotient.relative_noise:
        return quotient
    return attrs.evolve(quotient, relative_noise=relative_noise, obstacle=Obstacle.FEW_EVENTS)


def odds_ratio(a: Expansion, b: Expansion) -> Expansion:
    def product(first: Expansion, second: Expansion) -> Expansion:
        """One rate times the complement of the other."""
        parts = [(1 - second.value, first), (-first.value, second)]
        return chain_rule(first.value * (1 - second.value), parts)

    return attrs.evolve(ratio(product(a, b), product(b, a)), size=difference(a, b).size)


def exponential(a: Expansion) -> Expansion:
    if not a.value < 700:
        return Expansion.impossible(a.obstacle or Obstacle.SEPARATION, a.size)
    return chain_rule(math.exp(a.value), [(math.exp(a.value), a)])


MEASURES = {"difference": difference, "ratio": ratio, "odds_ratio": odds_ratio}
