"""Planning without data: power, growth rate, width, sample size and cost, by seeded simulation."""

from __future__ import annotations

import decimal
import math
import statistics
from collections.abc import Callable

import attrs

from evalgebra import _checks
from evalgebra._text import escape_controls
from evalgebra.algebra.expressions import Analysis
from evalgebra.planning.population import Truth
from evalgebra.planning.progress_display import progress
from evalgebra.planning.simulation import SEARCH_RUNS, Plannable, Simulation, Sizes
from evalgebra.planning.size_search import Target
from evalgebra.privacy.costs import PureDP

_LEAST_RUNS = 400
_MOST_RUNS = 4_000
_POWER_STANDARD_ERROR = 0.008
_EPSILON_RANGE = 1e-4, 1e3


@attrs.frozen(repr=False)
class Forecast:
    """What to expect at one sample size, from `forecast`. A figure that does not apply is NaN.

    Attributes
    ----------
    size : int
        The number of units in all the slices together.
    power : float
        The probability that a test rejects. Its Monte Carlo standard error is at most about 0.008,
        or 0.016 for an approximate test. For an approximate estimate, this is the power of its test
        of no effect.
    growth_rate : float
        The expected log e-value, divided by ``size`` (Csillag and Mesquita's Proposition 3.3).
    growth_rate_without_privacy : float
        The growth rate with no noise, bias, tempering or clamping.
    width : float
        An interval's median width, or that of a table's widest row. A ratio's may be infinite.
    assumptions : tuple of str
        What the simulation assumed, beyond the ``truth`` that it was given.
    """

    size: int
    power: float = math.nan
    growth_rate: float = math.nan
    growth_rate_without_privacy: float = math.nan
    width: float = math.nan
    assumptions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        figures = []
        if not math.isnan(self.width):
            extent = f"about {self.width:.3g} wide" if self.width < math.inf else "with no bound"
            figures.append(f"an interval {extent}")
        if not math.isnan(self.power):
            figures.append(f"power {self.power:.2f}{' against no effect' if figures else ''}")
        expected = f"{', and '.join(figures)}."
        if not math.isnan(self.growth_rate):
            expected += (
                f" The log e-value grows by {self.growth_rate:.3g} a unit, and without privacy by "
                f"{self.growth_rate_without_privacy:.3g}."
            )
        return escape_controls(
            " ".join([f"With {self.size:,} units, expect {expected}", *self.assumptions])
        )


@progress()
def forecast(expr: Plannable, truth: Truth, size: int | Sizes, level: float = 0.05) -> Forecast:
    """Predict the power of a private test, or the width of an interval, by simulation.

    No data is read and nothing is charged. The simulation is seeded, so a forecast is repeatable.
    Different columns and slices are drawn independently.

    Parameters
    ----------
    expr : Expression
        A private test, p-value, interval or estimate.
    truth : float, sequence of float, SciPy distribution, callable or mapping
        The distribution that the data is assumed to follow: a rate for a binary column,
        probabilities for a categorical one, or a SciPy distribution. For several columns, give a
        mapping from each column to one of these. If the dataset has ``unit=``, the truth describes
        a person's value. See the notes for cells, models and survival.
    size : int, or mapping of Dataset to int
        The number of units in each slice, such as each arm of a trial.
    level : float, default 0.05
        The level at which a test rejects. An interval keeps its own confidence.

    Returns
    -------
    Forecast
        The power, the width and the growth rate of the evidence, as far as they apply.

    Raises
    ------
    TypeError or ValueError
        If ``truth`` does not fit the columns, or a slice has no size.

    Notes
    -----
    For cells and models, a column's truth may be a function. Its argument is a mapping that holds a
    cell's keys, and the clamped value of each `Continuous` column and of any weight.

    Under the name of a column in ``.by``, ``truth`` may give the shares of its keys. It may
    likewise give the distribution of a `Continuous` column or a weight. By default that is normal,
    with its mean three standard deviations from each bound.

    For `survival`, the truth about the time column is the distribution of event times, and the key
    "censoring" gives that of censoring times. By default nobody is censored before the last edge.

    Examples
    --------
    >>> import evalgebra as ev
    >>> test = ev.mean(ev.Dataset("trial").binary("harm")).private(ev.RDP(2, 0.5)).at_most(0.1)
    >>> ev.forecast(test, truth=0.15, size=2000).power > 0.95
    True
    """
    simulation = Simulation(expr, truth, level)
    sizes = simulation.sizes(size)
    total = sum(sizes.values())
    result = Forecast(total, assumptions=simulation.assumptions)
    if simulation.has_width:
        result = attrs.evolve(result, width=simulation.width(sizes))
    if not simulation.has_power:
        return result
    if simulation.test is None or simulation.is_fixed_sample:
        runs = SEARCH_RUNS if simulation.is_approximate else _MOST_RUNS
        return attrs.evolve(result, power=statistics.fmean(simulation.rejections(sizes, runs)))
    logs, noise_losses, rejections = [], [], 0
    for runs, run in enumerate(simulation.runs(sizes, _MOST_RUNS), start=1):
        logs.append(simulation.test.term.log_e(run.observed))
        rejections += logs[-1] >= -math.log(level)
        if runs <= _LEAST_RUNS:
            # Paired runs cancel the sampling error, so a few suffice to measure the loss to noise.
            noise_losses.append(simulation.log_e_without_noise(run) - logs[-1])
        elif (rejections + 2) * (runs - rejections + 2) < _POWER_STANDARD_ERROR**2 * runs**3:
            break
    growth, loss_per_unit = statistics.fmean(logs) / total, statistics.fmean(noise_losses) / total
    raw = (
        simulation.growth_without_privacy(sizes) if simulation.is_tuned else growth + loss_per_unit
    )
    return attrs.evolve(
        result, power=rejections / len(logs), growth_rate=growth, growth_rate_without_privacy=raw
    )


@progress()
def sample_size(
    expr: Plannable,
    truth: Truth,
    *,
    power: float | None = None,
    width: float | None = None,
    level: float = 0.05,
) -> int:
    """Find, by simulation, how many units a test or an interval needs.

    Give either ``power`` or ``width``. No data is read and nothing is charged.

    Parameters
    ----------
    expr, truth
        As in `forecast`. If the dataset has ``unit=``, a rate assumes that each person has one row.
    power : float, optional
        The probability with which a test should reject.
    width : float, optional
        The median width that an interval should have, from its lower to its upper limit.
    level : float, default 0.05
        The level at which a test rejects.

    Returns
    -------
    int
        The number of units in **each** slice, so that a trial with two arms needs twice as many.

    Raises
    ------
    ValueError
        If the target does not suit the expression, or no size reaches it, as when the truth lies
        inside the null.

    Examples
    --------
    >>> import evalgebra as ev
    >>> test = ev.mean(ev.Dataset("trial").binary("harm")).private(ev.RDP(2, 0.5)).at_most(0.1)
    >>> 500 < ev.sample_size(test, truth=0.15, power=0.8) < 1000
    True
    """
    simulation = Simulation(expr, truth, level)
    size = Target(simulation, power, width).least_size()
    if size is None:
        raise ValueError(
            f"no size up to {simulation.max_size:,} reaches the target; check that the truth lies "
            "outside the null, and that a grid or the edges are fine enough"
        )
    return size


@progress()
def least_cost(
    make: Callable[[PureDP], Plannable],
    truth: Truth,
    size: int | Sizes,
    *,
    power: float | None = None,
    width: float | None = None,
    level: float = 0.05,
) -> PureDP:
    """Find, by simulation, about the least ε at which a test or an interval meets a target.

    Give either ``power`` or ``width``. No data is read and nothing is charged.

    Parameters
    ----------
    make : callable
        A function that takes a `PureDP` cost and returns the private expression.
    truth, size
        As in `forecast`.
    power, width, level
        As in `sample_size`.

    Returns
    -------
    PureDP
        The cost to give to ``make``, rounded up to two digits, with ε from about 0.0001 to 1,000.
        An expression that spends it several times on the same people costs a multiple of it.

    Raises
    ------
    ValueError
        If the target does not suit the expression, or even ε = 1,000 does not reach it.
    TypeError
        If ``make`` is an expression and not a function.

    Examples
    --------
    >>> import evalgebra as ev
    >>> rate = ev.mean(ev.Dataset("trial").binary("harm"))
    >>> cost = ev.least_cost(lambda cost: ev.estimate(rate.private(cost)), 0.1, 5000, width=0.02)
    >>> 0.05 < cost.epsilon < 0.3
    True
    """
    if isinstance(make, Analysis) or not callable(make):
        raise TypeError(
            "make must give the expression for a cost, as in "
            f"lambda cost: estimate(family.private(cost)), not be {_checks.described(make)}"
        )

    def is_enough(epsilon: float) -> bool:
        return Target(Simulation(make(PureDP(epsilon)), truth, level), power, width).is_met(size)

    low, high = _EPSILON_RANGE
    if not is_enough(high):
        raise ValueError(
            f"even epsilon = {high:,g} does not reach the target, so privacy is not what stands in "
            "the way; take more units, as sample_size() will tell, or a lower target"
        )
    upward = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING)
    while (middle := float(upward.create_decimal(math.sqrt(low * high)))) < high:
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return PureDP(high)
