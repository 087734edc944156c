"""The privacy loss of Laplace and Gaussian noise, and conversions of it. All are rounded up.

``shift`` is the sensitivity divided by the scale of the noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from evalgebra.privacy.exact_arithmetic import plus_float_error, safe_bisection

_FLOAT_ERROR = 2.0**-49


def laplace_rdp(shift: float, order: float) -> float:
    """The Rényi divergence between two Laplace distributions of scale 1, ``shift`` apart.

    This is Csillag and Mesquita's Theorem 3.2, with the leading exponential factored out to avoid
    overflow. It is convex and 0 at 0, so it also bounds any vector of shifts with this L1 norm.
    """
    tail = (order - 1) / (2 * order - 1) * math.expm1(-(2 * order - 1) * shift)
    divergence = shift * (1 + _FLOAT_ERROR) + math.log1p(tail) / (order - 1)
    return min(divergence, shift, plus_float_error(order * shift * shift / 2))


def gaussian_log_delta(shift: float, epsilon: float) -> float:
    """log δ(ε) of the analytic Gaussian mechanism (Balle and Wang 2018, Theorem 8)."""
    from scipy.special import log_ndtr  # SciPy would triple the time to import evalgebra

    first = float(log_ndtr(shift / 2 - epsilon / shift))
    second = float(log_ndtr(-shift / 2 - epsilon / shift))
    error = _FLOAT_ERROR * (1 + epsilon - first - second)
    return first + error + math.log(-math.expm1(min(epsilon + second - first, 0.0) - error))


def gaussian_epsilon(rho: float, delta: float) -> float:
    """The least ε at this δ of Gaussian releases whose zCDP losses add up to ``rho``."""
    shift, log_delta = plus_float_error(math.sqrt(2 * rho)), math.log(delta)
    most = rho + 2 * math.sqrt(-rho * log_delta)
    if gaussian_log_delta(shift, 0.0) <= log_delta:
        return 0.0
    return safe_bisection(lambda eps: gaussian_log_delta(shift, eps) <= log_delta, most, 1e-30)


def rdp_to_dp_offset(order: float, delta: float) -> float:
    """What to add to a Rényi loss to get ε at this δ (Canonne, Kamath and Steinke 2020)."""
    order_term = math.log1p(-1 / order)
    delta_term = (-math.log(delta) - math.log(order)) / (order - 1)
    return order_term + delta_term + _FLOAT_ERROR * (abs(delta_term) - order_term)


def min_over_renyi_orders(objective: Callable[[float], float]) -> float:
    """The least value found over the Rényi orders. Every order gives a valid bound."""
    from scipy.optimize import minimize_scalar

    def at(log_order_minus_1: float) -> float:
        return objective(1 + math.exp(log_order_minus_1))

    # A coarse scan comes first because the objective is nearly flat at large orders.
    best, start = min((at(point), point) for point in range(-10, 18, 3))
    refined = minimize_scalar(
        at, bounds=(start - 3, start + 3), method="bounded", options={"xatol": 1e-8}
    )
    return min(best, float(refined.fun))
