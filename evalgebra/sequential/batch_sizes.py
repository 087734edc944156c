"""The suggested size of a monitor's next batch. This is advice, and no guarantee rests on it.

The same bias is subtracted in a batch of any size, so small batches waste evidence. A likelihood
ratio is sized for its own alternative. Other tests are sized for a shift of a tenth of a standard
deviation, or for the noise alone.

A ``rate`` is the expected log e-value per unit. An `ArmForecast` estimates an arm's size and
variance from a monitor's state, and an `ArmsBet` is a raw e-value for two arms.
"""

from __future__ import annotations

import math

from evalgebra.algebra.e_value_nodes import Leaf, Scalar, Term
from evalgebra.algebra.products_and_mixtures import Mix, Product
from evalgebra.algebra.releases import Observed, Release, Source
from evalgebra.data.columns import Binary
from evalgebra.estimands.base import Reading
from evalgebra.estimands.mean import MeanOf, scaled_to_0_1
from evalgebra.estimands.two_arms import ArmsBet, TwoArms
from evalgebra.sequential.e_process import MonitorState, Stream, as_observed
from evalgebra.stats.arrays import floats, log_sum_exp
from evalgebra.stats.betting.adaptive_two_arm_bets import ArmForecast

_SHIFT_IN_SD = 0.1
_MIXTURE_PENALTY = 2.5
"""About how much a log e-value loses by averaging over bets afresh in each batch."""


def batch_size(stream: Stream, state: MonitorState, level: float) -> int:
    term = stream.term
    if isinstance(term, Scalar) and (rate := term.statistic.growth_rate or 0) > 0:
        return math.ceil(_target_growth(stream, state, level) / rate)
    observed = as_observed(stream.test, state.sums)

    def size(term: Term, operand_sizes: list[float]) -> float:
        if isinstance(term, Product):
            return sum(operand_sizes) + len(operand_sizes) * 4 * _MIXTURE_PENALTY / _SHIFT_IN_SD**2
        if isinstance(term, Mix):
            return max(operand_sizes)
        assert isinstance(term, Leaf)
        return (
            _size_for_log_e(term) if isinstance(term, Scalar) else _size_for_tallies(term, observed)
        )

    return max(30, math.ceil(term.fold(size)))


def _target_growth(stream: Stream, state: MonitorState, level: float) -> float:
    """The growth in log wealth for a likelihood ratio to aim at, to stop with the fewest units."""
    bias = stream.test.releases[0].coordinates[0].bias
    log_e = log_sum_exp(floats([*state.log_wealth, stream.log_starting_wealth(state.batches + 1)]))
    log_goal = -math.log(level)
    # The lower limit leaves growth after the bias. The upper one limits sizes under the null.
    needed = min(max(log_goal - float(log_e), 0.5), 2 * log_goal + math.log1p(state.batches))
    # Large batches overshoot the goal, and small ones pay the bias more often.
    balanced = max(math.sqrt(4 * log_goal * bias), 0.5) * 1.1 ** min(state.batches, 100)
    return min(needed, balanced) + bias


def _size_for_log_e(leaf: Scalar) -> float:
    """The size at which the bias and the mixture penalty take half of the expected log growth."""
    assert isinstance(leaf.source, Release)
    tempering_power, _, bias = leaf.source.coordinates[0]
    statistic = leaf.statistic
    if (rate := statistic.growth_rate or 0) > 0:
        return 2 * bias / rate
    bet = min(_SHIFT_IN_SD, max(statistic.sensitivities[0], 1e-6) / 2)
    rate = bet * (_SHIFT_IN_SD - bet / 2)
    if isinstance(statistic, ArmsBet):
        # Each arm is half a shift from the middle, which quarters the rate.
        return 2 * (bias / tempering_power + _MIXTURE_PENALTY) / (rate / 4)
    return 2 * (bias / tempering_power + _MIXTURE_PENALTY * len(statistic.slices)) / rate


def _size_for_tallies(leaf: Leaf, observed: Observed) -> float:
    """The size at which sampling error has four times the variance of the noise."""
    estimand = leaf.estimand if isinstance(leaf, Reading) else None
    if isinstance(estimand, TwoArms):
        p_a = estimand.allocation or _first_arm_proportion(estimand, observed)
        arms = (estimand.a, p_a), (estimand.b, 1 - p_a)
        # Each arm's noise is weighted by that arm's fraction of the variance.
        size = sum(_size_for_mean(arm, observed, variance=0.1) * (1 - p) / p for arm, p in arms)
        # Without an allocation, random imbalance costs a fifth of the growth at this size.
        return size + (0 if estimand.allocation else 10 / _SHIFT_IN_SD / math.sqrt(p_a * (1 - p_a)))
    if isinstance(leaf, Reading) and isinstance(estimand, MeanOf):
        null_mean = scaled_to_0_1(estimand.column, leaf.threshold)
        prior_variance = null_mean * (1 - null_mean) if isinstance(estimand.column, Binary) else 0.1
        return _size_for_mean(estimand, observed, prior_variance)
    return sum(_noise_variance(each) * max(40, 4 * _sums_per_bet(each)) for each in leaf.sources)


def _size_for_mean(mean: MeanOf, observed: Observed, variance: float) -> float:
    if _has_enough_data(mean, observed):
        variance = ArmForecast.of(mean.tally(observed)).variance
    return _noise_variance(mean.source) * max(40, 3.2 / max(variance, 1e-3))


def _first_arm_proportion(arms: TwoArms, observed: Observed) -> float:
    a, b = (arm.expected_size or 0.0 for arm in (arms.a, arms.b))
    if any(_has_enough_data(arm, observed) for arm in (arms.a, arms.b)):
        a, b = (ArmForecast.of(arm.tally(observed)).size for arm in (arms.a, arms.b))
    return min(max(a / (a + b), 0.01), 0.99) if a and b else 0.5


def _has_enough_data(mean: MeanOf, observed: Observed) -> bool:
    enough = 100 * (1 + _noise_variance(mean.source))
    return bool(observed) and sum(mean.tally(observed).sums) > enough


def _noise_variance(source: Source) -> float:
    assert isinstance(source, Release)
    return source.calibration.base_noise.variance


def _sums_per_bet(source: Source) -> float:
    """About how many noisy sums one bet reads: all of a tally, or few of a tree of histograms."""
    assert isinstance(source, Release)
    depth = source.statistic.cost_splits
    return depth * math.pow(len(source.coordinates), 1 / depth)
