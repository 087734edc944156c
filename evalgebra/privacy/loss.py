"""The privacy loss of a set of releases. A release's price is its cost in a given measure."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction

from evalgebra import _checks
from evalgebra._formatting import format_rounded_up
from evalgebra.privacy.accountant import max_individual_loss
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, Cost, PureDP, check_order
from evalgebra.privacy.exact_arithmetic import plus_float_error, rounded_up
from evalgebra.privacy.loss_curves import gaussian_epsilon, min_over_renyi_orders, rdp_to_dp_offset
from evalgebra.privacy.mechanisms import Calibration
from evalgebra.privacy.population_regions import Region

_Price = Callable[[Calibration], Fraction | None]


class Loss:
    """The largest privacy loss that any one person bears from a set of releases.

    It is the type of an expression's ``.cost`` and of `Evaluator.spent`. Releases on the same
    people add up, and releases on provably different people do not. Every figure is rounded up. The
    loss of a raw expression is infinite.

    Examples
    --------
    >>> import evalgebra as ev
    >>> loss = ev.mean(ev.Dataset("survey").binary("smoker")).private(ev.ZCDP(0.1)).cost
    >>> round(loss.rdp(2), 3), round(loss.epsilon(1e-6), 1)
    (0.2, 2.0)
    """

    def __init__(self, charges: Iterable[tuple[Region, Calibration]] = ()) -> None:
        self._charges = Counter(charges)
        self._calibrations = list(dict.fromkeys(each for _, each in self._charges))

    def rdp(self, order: float) -> float:
        """State the loss in Rényi differential privacy.

        Parameters
        ----------
        order : float
            The order of the divergence, above 1 and at most 1e9.

        Returns
        -------
        float
            An upper bound on the Rényi divergence at that order.
        """
        order = check_order(order)
        return self._max_total(lambda each: each.rdp(order))

    def epsilon(self, delta: float) -> float:
        """State the loss in (ε, δ)-differential privacy.

        The best conversion is chosen for the releases that were made, so the figure is for
        reporting. To enforce a limit, use a budget such as ``ZCDP.within(epsilon, delta)``.

        Parameters
        ----------
        delta : float
            At least 0 and below 1.

        Returns
        -------
        float
            An ε for which the releases are (ε, δ)-private. At ``delta=0`` it is the pure loss,
            which is infinite if any noise is Gaussian.
        """
        pure = self._max_total(lambda each: each.pure_epsilon)
        if _checks.real(delta, "delta") == 0 or pure == 0:
            return pure
        delta = _checks.probability(delta, "delta")
        if all(each.law == "gaussian" for each in self._calibrations):
            converted = gaussian_epsilon(self._max_total(lambda each: each.rho), delta)
        else:
            converted = min_over_renyi_orders(
                lambda at: plus_float_error(self.rdp(at)) + rdp_to_dp_offset(at, delta)
            )
        summed_epsilon, summed_delta = in_measure(self, ApproxDP(1, delta))
        return max(0.0, min(pure, converted, summed_epsilon if summed_delta <= delta else math.inf))

    def _max_total(self, price: _Price) -> float:
        prices: dict[Calibration, Fraction] = {}
        for each in self._calibrations:
            if (amount := price(each)) is None:
                return math.inf
            prices[each] = amount
        charges = self._charges.items()
        return rounded_up(
            max_individual_loss((region, prices[each] * n) for (region, each), n in charges)
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._charges == other._charges

    def __hash__(self) -> int:
        return hash(frozenset(self._charges.items()))

    def __str__(self) -> str:
        """The loss in the measure of the first cost, if every release has a price in it."""
        if not self._calibrations:
            return "nothing"
        measure = self._calibrations[0].cost
        if any(each.price(measure) is None for each in self._calibrations):
            measure = ZCDP(1)
        return format_loss(measure, in_measure(self, measure))

    def __repr__(self) -> str:
        return f"<Loss: {self}>"


class Unbounded(Loss):
    """The loss of publishing a raw expression."""

    def _max_total(self, price: _Price) -> float:
        return math.inf

    def epsilon(self, delta: float) -> float:
        return math.inf

    def __str__(self) -> str:
        return "unbounded (not private)"


def in_measure(loss: Loss, budget: Cost) -> tuple[float, ...]:
    """The loss in a budget's measure, which is infinite if a release has no price in it."""

    def price_at(position: int) -> _Price:
        return lambda each: None if (price := each.price(budget)) is None else price[position]

    return tuple(
        loss._max_total(price_at(position)) for position in range(len(budget._ADDITIVE_FIELDS))
    )


def epsilon_and_delta(loss: Loss, delta: float, budget: Cost | None) -> tuple[float, float]:
    """The (ε, δ) to state for a loss.

    δ is 0 under a `PureDP` budget, and wherever allowing ``delta`` would not lower the printed ε.
    """
    pure, converted = loss.epsilon(0), loss.epsilon(delta)
    is_pure = isinstance(budget, PureDP) or format_rounded_up(pure) == format_rounded_up(converted)
    return (pure, 0) if is_pure and pure < math.inf else (converted, delta)


def format_loss(measure: Cost, totals: Iterable[float | Fraction]) -> str:
    """Write amounts in a measure, to six digits and never rounded down."""
    fields = [f"order={_checks.show(measure.order)}"] if isinstance(measure, RDP) else []
    for name, total in zip(measure._ADDITIVE_FIELDS, totals, strict=True):
        fields.append(f"{name}={format_rounded_up(total, 6)}")
    return f"{type(measure).__name__}({', '.join(fields)})"
