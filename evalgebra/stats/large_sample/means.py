"""Weighted means and standardised means, from a noisy tally read as a weighted sample.

The sample is a grid with a noisy number of people at each point, and a *function* is an array on
that grid. An `Expansion` is an estimate with its influence function and an allowance for bias.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra.stats.arrays import Floats
from evalgebra.stats.large_sample.delta_method import MIN_SIGNAL_TO_NOISE, Caution, Expansion
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

_FEW_EVENTS = 5


@attrs.frozen(eq=False)
class Outcomes:
    """A pseudo-sample with the functions that give a person's outcome and survey weight."""

    sample: PseudoSample
    values: Floats
    weights: Floats
    is_binary: bool = False

    def mean(self, group: Floats) -> Expansion:
        """The weighted mean of the people for whom ``group`` is 1."""
        weights = group * self.weights
        estimate = ratio_of_totals(self.sample, weights * self.values, weights)
        size = self.sample.total(group)
        if self.is_binary and size * min(estimate.value, 1 - estimate.value) < _FEW_EVENTS:
            # The sandwich variance of a rate vanishes with its events, although its error does not.
            return attrs.evolve(estimate, size=size, bias=1 / max(size, 1))
        return attrs.evolve(estimate, size=size)

    def standardised_mean(self, group: Floats, strata: Collection[int]) -> Expansion:
        """The group's mean in each stratum, averaged with everyone's weight in that stratum.

        Where a stratum has too few of the group, the group's crude mean stands in, and the
        allowance for bias covers any other mean there.
        """
        sample, weights = self.sample, group * self.weights
        if math.isinf((crude := self.mean(group)).relative_noise):
            return crude
        totals, noise = sample.totals(weights, strata), sample.noise_sds(weights, strata)
        known = totals > MIN_SIGNAL_TO_NOISE * noise
        totals = np.where(known, totals, np.inf)
        means = np.where(known, sample.totals(weights * self.values, strata) / totals, crude.value)
        average = self.average(means, ~known)
        if math.isinf(average.relative_noise) or not known.any():
            return Expansion.unbounded(Caution.FEW_PEOPLE, crude.size)
        shares = sample.totals(self.weights, strata) / sample.total(self.weights)
        influence = average.influence[sample] + weights * (self.values - means) * shares / totals
        relative_noise = math.sqrt(np.sum(np.abs(shares) * (noise / totals) ** 2))
        return attrs.evolve(
            average, influence={sample: influence}, size=crude.size, relative_noise=relative_noise
        )

    def average(self, predictions: Floats, unknown: NDArray[np.bool_]) -> Expansion:
        """The weighted mean of some predictions over all people, treating them as fixed.

        The allowance for bias covers any true mean at the points where they are ``unknown``.
        """
        sample, weights = self.sample, self.weights
        estimate = ratio_of_totals(sample, weights * predictions, weights)
        if math.isinf(estimate.relative_noise) or not unknown.any():
            return estimate
        people = max(sample.total(weights * unknown), 0) + sample.noise_sd(weights * unknown)
        # An interval reaches about twice as far as this allowance.
        bias = float(people * np.ptp(self.values)) / sample.total(weights) / 2
        return attrs.evolve(estimate, bias=bias)


def ratio_of_totals(sample: PseudoSample, numerator: Floats, denominator: Floats) -> Expansion:
    """The total of one function divided by that of another. Every mean is such a ratio."""
    size, relative_noise = sample.size, sample.relative_noise(denominator)
    if math.isinf(relative_noise):
        return Expansion.unbounded(Caution.FEW_PEOPLE, size)
    total = sample.total(denominator)
    value = sample.total(numerator) / total
    return Expansion(
        value, {sample: (numerator - value * denominator) / total}, size, relative_noise
    )
