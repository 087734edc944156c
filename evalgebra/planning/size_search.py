"""Search for the least sample size at which a test has some power, or an interval some width.

Where each result is slow to compute, a normal approximation chooses the sizes and the runs that are
worth it. No guarantee rests on those approximations. A search gives None if no size is enough.
"""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Callable, Sequence

import numpy as np

from evalgebra import _checks
from evalgebra.algebra.question_nodes import Invert
from evalgebra.algebra.releases import Observed
from evalgebra.estimands.base import Reading
from evalgebra.estimands.two_arms import DifferenceOf
from evalgebra.inference.p_values import ToSharpP
from evalgebra.planning.simulation import INTERVAL_RUNS, SEARCH_RUNS, Simulation, Sizes
from evalgebra.stats.arrays import Floats, floats

_TWO_ARM_RUNS, _TWO_ARM_ROUNDS = 2_000, 8
_INITIAL_WIDTH_IN_STANDARD_ERRORS = 7.0
"""A first guess at the width of an interval for a difference, in standard errors."""


class Target:
    """A power or a width that a simulated expression should reach."""

    def __init__(self, simulation: Simulation, power: float | None, width: float | None) -> None:
        self._simulation, self._is_power = simulation, power is not None
        if power is None and width is not None and simulation.has_width:
            self._goal = _checks.positive(width, "width")
        elif width is None and power is not None and simulation.has_power:
            self._goal = _checks.probability(power, "power")
        else:
            message = "give power= for a test, or width= for an interval, and not both"
            if simulation.is_approximate and not simulation.has_power:
                message += "; only one comparison, coefficient or test has power, as in fit[term]"
            raise ValueError(message)

    def is_met(self, size: int | Sizes) -> bool:
        if self._is_power:
            return self._has_enough_power(size)
        if self._simulation.is_slow:
            return self._simulation.expected_run_width(size) <= self._goal
        return self._is_narrow_enough(size)

    def least_size(self) -> int | None:
        simulation, question = self._simulation, self._simulation.question
        # `Invert` asks for a confidence interval, and `ToSharpP` for a fixed-sample p-value.
        if isinstance(question, Invert) and type(question.parameter) is DifferenceOf:
            return self._for_width_of_difference(question.parameter)
        # The next shortcut ignores rejections in the opposite tail, which matter at a low power.
        if isinstance(question, ToSharpP) and self._goal >= 0.25:
            test = question.reading
            if test and type(test.estimand) is DifferenceOf:
                return self._for_power_of_difference(question, test, test.estimand)
        if simulation.is_slow and not self._is_power:
            return self._by_power_law(lambda size: simulation.expected_run_width(size) / self._goal)
        if simulation.is_slow and simulation.is_fixed_sample:
            return self._for_fixed_sample_power()
        return self._by_bisection(self.is_met)

    def _has_enough_power(self, size: int | Sizes) -> bool:
        """The simulation stops once the answer is clear."""
        surplus_rejections, power = 0.0, self._goal
        for runs, rejected in enumerate(self._simulation.rejections(size, SEARCH_RUNS), start=1):
            surplus_rejections += rejected - power
            if abs(surplus_rejections) > 3 * math.sqrt(runs * power * (1 - power)) + 2:
                break
        return surplus_rejections >= 0

    def _is_narrow_enough(self, size: int | Sizes) -> bool:
        """Whether most intervals meet the goal. The simulation stops once the answer is clear."""
        widths: list[float] = []
        for run in self._simulation.runs(size, INTERVAL_RUNS):
            widths.append(max(self._simulation.widths(run.observed)))
            narrow = sum(width <= self._goal for width in widths)
            if len(widths) == 3 and not 0.9 < sorted(widths)[1] / self._goal < 1.1:
                break
            if 2 * max(narrow, len(widths) - narrow) > INTERVAL_RUNS:
                break
        return 2 * narrow > len(widths)

    def _for_fixed_sample_power(self) -> int | None:
        """Extrapolate from the size at which the expected tallies reject, where the power is ½."""
        simulation, probit = self._simulation, statistics.NormalDist().inv_cdf
        critical = probit(1 - simulation.level / 2)

        def noncentrality(power: float) -> float:
            return max(critical + probit(min(max(power, 0.001), 0.999)), 0.1)

        def miss_factor(size: int) -> float:
            achieved = statistics.fmean(simulation.rejections(size, SEARCH_RUNS))
            return noncentrality(self._goal) / noncentrality(achieved)

        start = self._by_bisection(
            lambda size: simulation.score(simulation.expected_run(size)) >= 0
        )
        if start is None:
            return None
        start = math.ceil(start * (noncentrality(self._goal) / noncentrality(0.5)) ** 2)
        return self._by_power_law(miss_factor, start, tolerance=0.02)

    def _for_width_of_difference(self, difference: DifferenceOf) -> int | None:
        """Compute the interval only for the run with the median standard error.

        Its width is a multiple of that error. The multiple changes slowly with the size, except at
        small sizes, so it is measured again until the size converges.
        """
        simulation = self._simulation
        if self._goal >= difference.limits[1] - difference.limits[0]:
            return 1

        @functools.cache
        def median_run(size: int) -> tuple[Observed, float]:
            runs = [run.observed for run in simulation.runs(size, INTERVAL_RUNS)]
            _, errors = _estimates_and_ses(difference, runs)
            middle = np.argsort(errors)[len(runs) // 2]
            return runs[middle], errors[middle]

        def size_at(multiple: float) -> int | None:
            return self._by_bisection(lambda size: multiple * median_run(size)[1] <= self._goal)

        size = size_at(_INITIAL_WIDTH_IN_STANDARD_ERRORS)
        for _ in range(_TWO_ARM_ROUNDS):
            run, error = median_run(tried := size or simulation.max_size)
            size = size_at(max(simulation.widths(run)) / error)
            if abs((size or simulation.max_size) - tried) <= tried * (
                0.1 if tried >= 500 else 0.02
            ):
                return size
        return self._by_bisection(self._is_narrow_enough)

    def _for_power_of_difference(
        self, question: ToSharpP, test: Reading, difference: DifferenceOf
    ) -> int | None:
        """Rank the runs by their Wald statistics, and test only one at the (1 − power) quantile."""
        simulation, power = self._simulation, self._goal

        def z_scores(runs: Sequence[Observed]) -> Floats:
            estimates, errors = _estimates_and_ses(difference, runs)
            return (estimates - test.threshold) / errors

        def expected_z(size: int) -> float:
            return float(z_scores([simulation.expected_run(size).observed])[0])

        sign = 1 if expected_z(simulation.max_size) > 0 else -1
        if test.side == ("at_least" if sign > 0 else "at_most"):
            return None
        rank, half_window = (1 - power) * _TWO_ARM_RUNS, min(power, 1 - power) * _TWO_ARM_RUNS / 4
        window = slice(math.floor(rank - half_window), math.ceil(rank + half_window))

        def miss_factor(size: int) -> float:
            runs = [run.observed for run in simulation.runs(size, _TWO_ARM_RUNS)]
            near = np.argsort(sign * z_scores(runs))[window]
            # Averaging the runs near that rank gives a run that is otherwise typical.
            # Centring it on the true mean, and not on the runs' mean, reduces the simulation error.
            averaged = {}
            for source, expected in simulation.expected_run(size).observed.items():
                simulated = floats([run[source].values for run in runs])
                values = expected.values + simulated[near].mean(0) - simulated.mean(0)
                averaged[source] = expected._replace(values=values)
            half_widths = question.distance(averaged, simulation.level)  # from the null value
            return 1 / half_widths if half_widths > 0 else math.inf

        needed_z = 2 + statistics.NormalDist().inv_cdf(power)
        start = self._by_bisection(lambda size: sign * expected_z(size) >= needed_z)
        return self._by_power_law(miss_factor, start or simulation.max_size, tolerance=0.02)

    def _by_bisection(self, is_enough: Callable[[int], bool]) -> int | None:
        """The least size that is enough, to within 2%."""
        low, high, most = 0, 64, self._simulation.max_size
        while not is_enough(high):
            if high == most:
                return None
            low, high = high, min(8 * high, most)
        while high - low > max(1, high // 50):
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high

    def _by_power_law(
        self, miss_factor: Callable[[int], float], start: int = 4_096, tolerance: float = 0.01
    ) -> int | None:
        """Find the size at which ``miss_factor``, which is above 1 for too few units, falls to 1.

        Each step extrapolates as if that factor were a power of the size, or else bisects.
        """
        most = self._simulation.max_size
        low, high, size = 0, most + 1, min(start, most)
        slope, previous = -0.5, None
        while high - low > (1 if high > most else max(1, high // 50)):
            ratio = miss_factor(size)
            low, high = (low, size) if ratio <= 1 else (size, high)
            guess = 0.0
            if 0 < ratio < math.inf:
                if previous is None:
                    previous = size, ratio
                elif abs(step := math.log(size / previous[0])) > 0.2:  # or it is mostly noise
                    slope, previous = math.log(ratio / previous[1]) / step, (size, ratio)
                if slope < -0.25:
                    if 1 - tolerance <= ratio <= 1:
                        break
                    guess = size * (ratio / (1 - 0.4 * tolerance)) ** (-1 / slope)
            fallback = 64 * low if high > most else math.sqrt(max(low, 0.5) * high)
            size = math.ceil(guess if low < guess < high else fallback)
            size = min(max(size, low + 1), high - 1)
        return high if high <= most else None


def _estimates_and_ses(difference: DifferenceOf, runs: Sequence[Observed]) -> tuple[Floats, Floats]:
    """The estimate and its standard error in each run."""
    means, variances = [], []
    for arm in (difference.a, difference.b):
        sums, (low, high) = floats([run[arm.source].values for run in runs]), arm.limits
        values, size = np.linspace(0, 1, sums.shape[1]), np.maximum(sums.sum(axis=1), 1)
        mean = np.clip(sums @ values / size, 0, 1)
        # The last sum is Σ y². Adding 1 keeps the variance of a constant arm positive.
        squares = np.maximum(sums[:, -1] - size * mean**2, 0) + 1
        noise = runs[0][arm.source].noise.variance * np.square(values - mean[:, None]).sum(axis=1)
        means.append(low + (high - low) * mean)
        variances.append((squares + noise) * ((high - low) / size) ** 2)
    return means[0] - means[1], np.sqrt(variances[0] + variances[1])
