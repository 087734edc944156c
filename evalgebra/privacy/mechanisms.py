"""Calibrate Gaussian or Laplace noise to a cost, and convert that cost to other measures."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import Literal, TypeAlias, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalgebra.errors import MechanismUnavailable
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, Cost, PureDP, amounts, check_cost
from evalgebra.privacy.exact_arithmetic import exact_decimal, plus_float_error, safe_bisection
from evalgebra.privacy.loss_curves import gaussian_log_delta, laplace_rdp

Law: TypeAlias = Literal["gaussian", "laplace"]
"""The distribution of the noise. Ledgers store it under the name ``law``."""
Mechanism: TypeAlias = Literal["auto", "gaussian", "laplace"]


@attrs.frozen
class Noise:
    """Centred noise. The scale is σ for Gaussian noise and b for Laplace noise."""

    law: Law
    scale: float

    @property
    def variance(self) -> float:
        return self.scale**2 * (1 if self.law == "gaussian" else 2)

    def log_mgf(self, coefficient: ArrayLike) -> NDArray[np.float64]:
        """log E exp(coefficient · noise), rounded up: the bias that keeps an e-value valid."""
        scaled = self.scale * np.asarray(coefficient, dtype=np.float64)
        square = np.square(scaled) * plus_float_error(1.0)
        if self.law == "gaussian":
            return square / 2
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(square, 1.0))


NO_NOISE = Noise("gaussian", 0.0)


@attrs.frozen(cache_hash=True)
class Calibration:
    """Noise scaled so that ``parts`` noisy statistics of the same people together meet a cost."""

    cost: Cost
    law: Law
    parts: int = 1

    @property
    def base_noise(self) -> Noise:
        """The noise for a sensitivity of 1."""
        return Noise(self.law, _base_scale(self))

    @property
    def rho(self) -> Fraction:
        """The zCDP loss. Each statistic that is ε-DP contributes ε²/2."""
        if isinstance(self.cost, ZCDP):
            return exact_decimal(self.cost.rho)
        if (pure := self.pure_epsilon) is not None:
            return pure**2 / (2 * self.parts)
        if isinstance(self.cost, RDP):
            return exact_decimal(self.cost.epsilon) / exact_decimal(self.cost.order)
        return Fraction(plus_float_error(self.parts / (2 * self.base_noise.scale**2)))

    @property
    def pure_epsilon(self) -> Fraction | None:
        if self.law == "gaussian":
            return None
        if isinstance(self.cost, PureDP | ApproxDP):
            return exact_decimal(self.cost.epsilon)
        return Fraction(plus_float_error(self.parts / self.base_noise.scale))

    def rdp(self, order: float) -> Fraction:
        if isinstance(self.cost, RDP) and self.cost.order == order:
            return exact_decimal(self.cost.epsilon)
        concentrated = exact_decimal(order) * self.rho
        if (pure := self.pure_epsilon) is None:
            return concentrated
        curve = self.parts * Fraction(
            laplace_rdp(plus_float_error(1 / self.base_noise.scale), order)
        )
        return min(curve, concentrated, pure)

    def price(self, budget: Cost) -> tuple[Fraction, ...] | None:
        """The charge in a budget's measure, or None if it has no finite one."""
        if isinstance(budget, RDP):
            return (self.rdp(budget.order),)
        if isinstance(budget, ZCDP):
            return (self.rho,)
        if (pure := self.pure_epsilon) is not None:
            return (pure,) if isinstance(budget, PureDP) else (pure, Fraction(0))
        both_have_delta = isinstance(budget, ApproxDP) and isinstance(self.cost, ApproxDP)
        return amounts(self.cost) if both_have_delta else None


def calibrate(cost: Cost, mechanism: Mechanism, parts: int = 1) -> Calibration:
    """Resolve ``"auto"`` to the mechanism with the smaller variance."""
    cost = check_cost(cost)
    if mechanism not in get_args(Mechanism):
        raise ValueError(f"mechanism must be 'auto', 'gaussian' or 'laplace', not {mechanism!r}")
    laplace = Calibration(cost, "laplace", parts)
    if isinstance(cost, PureDP):
        if mechanism == "gaussian":
            raise MechanismUnavailable(
                f"Gaussian noise cannot meet {cost}; write mechanism='laplace', or state the cost "
                "as RDP, ZCDP or ApproxDP"
            )
        return laplace
    gaussian = Calibration(cost, "gaussian", parts)
    if mechanism == "auto":
        return min(gaussian, laplace, key=lambda choice: choice.base_noise.variance)
    return gaussian if mechanism == "gaussian" else laplace


@functools.lru_cache(maxsize=1024)
def _base_scale(calibration: Calibration) -> float:
    """The noise scale for a sensitivity of 1. A ``shift`` is sensitivity / scale."""
    cost, parts = calibration.cost, calibration.parts
    if isinstance(cost, ZCDP):
        return plus_float_error(math.sqrt(parts / (2 * cost.rho)))
    if calibration.law == "laplace":
        shift = cost.epsilon / parts / plus_float_error(1.0)
        if isinstance(cost, RDP):
            order, most = cost.order, shift
            shift = safe_bisection(lambda at: laplace_rdp(at, order) <= most, most, most + 2)
        return plus_float_error(1 / shift)
    if isinstance(cost, RDP):
        return plus_float_error(math.sqrt(parts * cost.order / (2 * cost.epsilon)))
    if isinstance(cost, PureDP):
        raise MechanismUnavailable(f"Gaussian noise cannot meet {cost}")
    # Together the statistics are one Gaussian mechanism on a vector, so ε and δ are not split.
    epsilon, log_delta = cost.epsilon, math.log(cost.delta) * plus_float_error(1.0)
    shift = safe_bisection(lambda at: gaussian_log_delta(at, epsilon) <= log_delta, 1e-20, 1e7)
    return plus_float_error(math.sqrt(parts) / shift)
