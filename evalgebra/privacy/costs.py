"""The four privacy measures in which a cost or a budget can be stated."""

from __future__ import annotations

import copy
import decimal
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import ClassVar, Self, TypeAlias, TypeVar

import attrs

from evalgebra import _checks
from evalgebra.privacy.exact_arithmetic import exact_decimal, rounded_down
from evalgebra.privacy.loss_curves import min_over_renyi_orders, rdp_to_dp_offset

_M = TypeVar("_M", bound="_Measure")
_MIN_AMOUNT = 1e-15
_NEGLIGIBLE_FRACTION = Fraction(1, 10**12)
"""A remainder below this fraction of the budget counts as 0. `split` rounds away far less."""


def _amount(value: float, name: str) -> float:
    number = _checks.positive(value, name)
    if not _MIN_AMOUNT <= number <= 1e12:
        raise ValueError(f"{name} must be from 1e-15 to 1e12, not {number:g}")
    return number


def _epsilon(value: float) -> float:
    return _amount(value, "epsilon")


def _rho(value: float) -> float:
    return _amount(value, "rho")


def _delta(value: float) -> float:
    return _checks.probability(value, "delta (for delta = 0 write PureDP)")


def check_order(value: float) -> float:
    order = _checks.finite(value, "order")
    if not 1 < order <= 1e9:
        raise ValueError(f"order must be above 1 and at most 1e9, not {_checks.show(order)}")
    return order


@attrs.frozen(repr=False)
class _Measure:
    _ADDITIVE_FIELDS: ClassVar[tuple[str, ...]]

    def split(self, parts: int) -> Self:
        """Divide this cost into equal parts that together cost no more than it.

        Parameters
        ----------
        parts : int
            The number of releases that are to share the cost, at least 1.

        Returns
        -------
        Cost
            One part, in the same measure and rounded down. See "Accounting" in ``docs/method.md``.

        Examples
        --------
        >>> RDP(order=2, epsilon=1).split(4)
        RDP(order=2, epsilon=0.25)
        """
        parts = _checks.count(parts, "parts", 10**9)
        share = with_amounts(self, [amount / parts for amount in amounts(self)])
        return attrs.evolve(share)  # rebuilt, so that a share that is too small is refused

    def __repr__(self) -> str:
        names = [field.name for field in attrs.fields(type(self))]
        fields = ", ".join(f"{name}={_checks.show(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({fields})"


@attrs.frozen(repr=False)
class RDP(_Measure):
    """A cost or a budget in Rényi differential privacy.

    Adding or removing one unit changes the distribution of the results by a Rényi divergence of at
    most ``epsilon``. Costs at one order add up. This is not the ε of (ε, δ)-privacy, to which
    `Loss.epsilon` converts.

    Parameters
    ----------
    order : float
        The order of the divergence, above 1 and at most 1e9.
    epsilon : float
        The bound on the divergence, from 1e-15 to 1e12.

    Raises
    ------
    ValueError
        If either is out of range.
    """

    order: float = attrs.field(converter=check_order)
    epsilon: float = attrs.field(converter=_epsilon)
    _ADDITIVE_FIELDS = ("epsilon",)


@attrs.frozen(repr=False)
class ZCDP(_Measure):
    """A cost or a budget in zero-concentrated differential privacy.

    Adding or removing one unit changes the distribution of the results by a Rényi divergence of at
    most ``order * rho``, at every order. Costs add up. `ZCDP.within` finds the ρ for a given (ε,
    δ).

    Parameters
    ----------
    rho : float
        From 1e-15 to 1e12. A smaller value gives more privacy and more noise.

    Raises
    ------
    ValueError
        If ``rho`` is out of range.
    """

    rho: float = attrs.field(converter=_rho)
    _ADDITIVE_FIELDS = ("rho",)

    @classmethod
    def within(cls, epsilon: float, delta: float) -> ZCDP:
        """The largest ρ that implies (ε, δ), whichever mechanisms spend it.

        Parameters
        ----------
        epsilon, delta : float
            The guarantee that is wanted, as in `ApproxDP`.

        Returns
        -------
        ZCDP
            A budget, with ρ rounded down to seven digits.

        Examples
        --------
        >>> ZCDP.within(epsilon=1, delta=1e-6)
        ZCDP(rho=0.02435597)
        """
        goal = ApproxDP(epsilon, delta)
        rho = -min_over_renyi_orders(
            lambda at: (rdp_to_dp_offset(at, goal.delta) - goal.epsilon) / at
        )
        # A budget must come out the same on every machine, so the uncertain digits are dropped.
        return cls(float(decimal.Context(7, decimal.ROUND_FLOOR).create_decimal(rho * (1 - 1e-12))))


@attrs.frozen(repr=False)
class PureDP(_Measure):
    """A cost or a budget in ε-differential privacy.

    Adding or removing one unit changes the probability of any result by a factor of at most exp(ε).
    Costs on the same people add up. Only Laplace noise meets such a cost.

    Parameters
    ----------
    epsilon : float
        From 1e-15 to 1e12. A smaller value gives more privacy and more noise.

    Raises
    ------
    ValueError
        If ``epsilon`` is out of range.

    Examples
    --------
    >>> PureDP(1).split(4)
    PureDP(epsilon=0.25)
    """

    epsilon: float = attrs.field(converter=_epsilon)
    _ADDITIVE_FIELDS = ("epsilon",)


@attrs.frozen(repr=False)
class ApproxDP(_Measure):
    """A cost or a budget in (ε, δ)-differential privacy.

    Adding or removing one unit raises the probability p of any set of results to at most exp(ε) p +
    δ. In a budget, ε and δ each add up. For many releases, the budget ``ZCDP.within(epsilon,
    delta)`` gives the same guarantee with less noise.

    Parameters
    ----------
    epsilon : float
        From 1e-15 to 1e12.
    delta : float
        Above 0 and below 1. It should be far below one over the number of people. For 0, use
        `PureDP`.

    Raises
    ------
    ValueError
        If either is out of range.
    """

    epsilon: float = attrs.field(converter=_epsilon)
    delta: float = attrs.field(converter=_delta)
    _ADDITIVE_FIELDS = ("epsilon", "delta")


Cost: TypeAlias = RDP | ZCDP | PureDP | ApproxDP


def check_cost(value: Cost, name: str = "cost") -> Cost:
    if not isinstance(value, Cost):
        raise TypeError(
            f"{name} must say its measure, such as RDP(order=2, epsilon=0.5) or PureDP(1), "
            f"not {type(value).__name__}"
        )
    # This rebuilds the value, so a used-up `Evaluator.remaining` is refused like any zero cost.
    return attrs.evolve(value)


def amounts(cost: _Measure) -> tuple[Fraction, ...]:
    """The amounts of a cost that add up under composition, as exact fractions."""
    return tuple(exact_decimal(getattr(cost, name)) for name in cost._ADDITIVE_FIELDS)


def remaining_budget(budget: _M, spent: Iterable[Fraction]) -> _M:
    """What remains of a budget. A rounding error, or an amount too small to spend, counts as 0."""
    remaining = []
    for name, most, used in zip(budget._ADDITIVE_FIELDS, amounts(budget), spent, strict=True):
        rest = most - used
        too_small = rest < most * _NEGLIGIBLE_FRACTION or (
            name != "delta" and rest < exact_decimal(_MIN_AMOUNT)
        )
        # A negative amount is kept, so that an audit can show by how much a ledger is overspent.
        remaining.append(Fraction(0) if rest > 0 and too_small else rest)
    return with_amounts(budget, remaining)


def with_amounts(cost: _M, values: Sequence[Fraction]) -> _M:
    """A cost in the same measure with these amounts, rounded down. They may be zero."""
    changed = copy.copy(cost)
    for name, value in zip(cost._ADDITIVE_FIELDS, values, strict=True):
        object.__setattr__(changed, name, rounded_down(value))
    return changed
