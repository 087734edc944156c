"""The counts of a categorical column, their proportions, and a test of fit."""

from __future__ import annotations

import math
from collections.abc import Iterable

import attrs
import numpy as np

from evalgebra._text import abridged
from evalgebra.algebra.e_value_nodes import Leaf
from evalgebra.algebra.nodes import node, without_aliases
from evalgebra.algebra.nulls import Claim, column_identity
from evalgebra.algebra.quantity_wording import Description, name_in_prose
from evalgebra.algebra.releases import (
    Blocks,
    Observed,
    ObservedValue,
    Source,
    Statistic,
    statistic_as,
)
from evalgebra.data.columns import Categorical
from evalgebra.data.formula_tree import label_of
from evalgebra.data.keys import key_text, show_key
from evalgebra.data.requested_sums import ONE, FractionalCounts, Request, Tallies
from evalgebra.data.slice_wording import Selection
from evalgebra.estimands.base import PseudoSamples, Quantities
from evalgebra.stats.arrays import Floats
from evalgebra.stats.betting.goodness_of_fit import wagers_against_probabilities
from evalgebra.stats.betting.strategies import Wagers
from evalgebra.stats.concentration.mean_intervals import ExactEstimate, estimate_mean
from evalgebra.stats.large_sample.delta_method import Approximation, Inference
from evalgebra.stats.large_sample.means import Outcomes
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample
from evalgebra.stats.noisy_tally import NoisyTally


def counted_column(source: Source) -> Categorical:
    return statistic_as(source, Counts).column


def _rounding_error(column: Categorical) -> float:
    """The most weight that a person loses when their fraction in each category is rounded down."""
    return 0.0 if column.dataset.unit is None else len(column.categories) / ONE


@node
class Counts(Statistic):
    """The number of units in each category. A person's weight is split equally among their rows."""

    is_tally = True
    column: Categorical

    @property
    def requests(self) -> tuple[Request, ...]:
        return (FractionalCounts(self.column),)

    @property
    def sensitivities(self) -> tuple[float, ...]:
        return (1.0,) * len(self.column.categories)

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        return tallies[self.requests[0]] / ONE

    def pseudo_sample(self, noisy: ObservedValue) -> PseudoSample:
        return PseudoSample(noisy.values, noisy.noise)

    @property
    def break_even_size_per_variance(self) -> float:
        return len(self.sensitivities)

    def __repr__(self) -> str:
        return f"frequencies({self.column!r})"


@node
class AnyFit(Quantities):
    """Each category's proportion, with no null yet. `against` gives a goodness-of-fit test."""

    source: Source

    def counts(self, observed: Observed) -> ObservedValue:
        return observed[self.source]

    @property
    def keys_and_notes(self) -> tuple[tuple[Selection, ...], tuple[str, ...]]:
        """The keys that narrow the slice, and notes on who is in no cell."""
        return (), ()

    def described(self, what: str) -> Description:
        column, (keys, notes) = counted_column(self.source), self.keys_and_notes
        listed = "only the listed categories are counted"
        unkeyed = Description.of(f"{what} of {name_in_prose(column)}", column, listed, *notes)
        return attrs.evolve(unkeyed, keys=keys)

    def against(self, probabilities: tuple[float, ...]) -> Fit:
        return Fit(self.source, probabilities)

    @property
    def explain_line(self) -> str:
        return f"one for each {self.described('distribution').without_article}"

    @property
    def description(self) -> Description:
        return self.described("share of each category")

    @property
    def terms(self) -> list[str]:
        column = counted_column(self.source)
        return [f"{label_of(column.name)}={key_text(key)}" for key in column.categories]

    def exact_estimates(self, observed: Observed, level: float) -> Iterable[ExactEstimate]:
        counts, noise, draws_per_count = self.counts(observed)
        slack = _rounding_error(counted_column(self.source))
        draws = draws_per_count * (len(counts) - 1), draws_per_count
        for count in counts:
            sums = float(counts.sum() - count), float(count)
            yield estimate_mean(NoisyTally(sums, noise, draws, slack, zero_one=slack == 0), level)

    def denominator(self, sample: PseudoSample) -> Floats:
        """The indicator of the people among whom the proportions are taken."""
        return sample.ones

    def approximations(self, samples: PseudoSamples, level: float) -> Iterable[Approximation]:
        sample = samples[self.source]
        everyone = self.denominator(sample)
        for category in range(sample.sums.shape[-1]):
            in_category = Outcomes(
                sample, sample.indicator({-1: category}), sample.ones, is_binary=True
            )
            yield Inference(in_category.mean(everyone), "logit", (0, 1)).approximation(level)

    def __repr__(self) -> str:
        return repr(self.source)


@node
class Fit(Leaf):
    """The test of goodness of fit, whose null gives each category's probability."""

    source: Source
    probabilities: tuple[float, ...]

    @property
    def family(self) -> AnyFit:
        return AnyFit(self.source)

    @property
    def claims(self) -> tuple[Claim, ...]:
        column = counted_column(self.source)
        pairs = zip(column.categories, self.probabilities, strict=True)
        listed = ", ".join(abridged((f"{show_key(key)}: {p:.6g}" for key, p in pairs), 10))
        distribution = self.family.described("distribution")
        quantity = (
            "frequencies",
            without_aliases(self.family).keys_and_notes,
            column_identity(column),
        )
        claim = Claim.that(quantity, (column.dataset,), distribution, f"is {{{listed}}}")
        return (claim.with_value(self.probabilities),)

    def wagers(self, observed: Observed) -> Wagers:
        values, noise, draws = self.family.counts(observed)
        normalised = np.array(self.probabilities) / math.fsum(self.probabilities)
        slack = _rounding_error(counted_column(self.source))
        return wagers_against_probabilities(values, noise, normalised, slack, draws)

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        return self.wagers(observed).log_e

    def __repr__(self) -> str:
        return f"{self.family!r}.equals({list(self.probabilities)})"
