"""A likelihood ratio, clamped and tempered so that one unit moves it by a bounded amount.

After Jacobsen et al. (arXiv 2605.28952). The *payoff*, one unit's factor in the e-value, is
constant on finitely many classes of values. So its null mean is a finite sum of differences of the
distribution function, and validity does not rest on numerical integration.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from evalgebra.privacy.exact_arithmetic import safe_bisection
from evalgebra.privacy.mechanisms import Noise
from evalgebra.stats.arrays import Floats, floats

_MAX_LOG_RANGE = 12.0
"""A cap on the log range of the payoffs, which would otherwise overflow at a very large ε."""
_TEMPERING_POWERS = np.linspace(1, 0.1, 19)
_TARGET_E_VALUE, _BATCHES = 20, 2
"""The power is chosen to reach the level 0.05 soonest, with the bias of two batches' releases."""


class ClampedPayoffs(NamedTuple):
    """The log payoff of each class of values. The payoffs have a null mean of at most 1."""

    log_payoffs: Floats
    growth_rate: float
    """The mean log payoff under the alternative."""

    @property
    def log_range(self) -> float:
        """The sensitivity: the most that adding, removing or replacing a unit changes log E."""
        return float(max(self.log_payoffs.max(), 0) - min(self.log_payoffs.min(), 0))


def clamped_payoffs(
    null: Floats, alternative: Floats, base_noise: Noise, largest_scale: float
) -> ClampedPayoffs:
    """Choose payoffs from each class's probability under the null and the alternative.

    The likelihood ratio is clipped to a range whose null mean is 1, then raised to the best power
    and normalised again. ``base_noise`` is the noise for a sensitivity of 1, and the scale of
    Laplace noise may not exceed ``largest_scale``.
    """
    span = math.exp(min(1 / base_noise.scale, _MAX_LOG_RANGE))
    ratio = np.where(null + alternative > 0, alternative / np.maximum(null, 1e-300), 1.0)

    def clamped(floor: float) -> Floats:
        return floats(np.clip(ratio, floor, floor * span))

    payoffs = clamped(
        safe_bisection(lambda floor: float(null @ clamped(floor)) <= 1 + 1e-12, 1 / span, 1.0)
    )

    def tempered(power: float) -> ClampedPayoffs:
        raised = payoffs**power
        # The small additions cover the floating-point error in the probabilities.
        mean = float(null @ raised) * (1 + 1e-9) + 1e-12 * float(raised.max())
        log_payoffs = np.log(raised / mean)
        return ClampedPayoffs(log_payoffs, float(alternative @ log_payoffs))

    def speed(choice: ClampedPayoffs) -> float:
        """The inverse of the number of units that are needed to reject."""
        if base_noise.law == "laplace" and base_noise.scale * choice.log_range > largest_scale:
            return -math.inf
        bias = _BATCHES * float(base_noise.log_mgf(choice.log_range))
        return choice.growth_rate / (math.log(_TARGET_E_VALUE) + bias)

    return max((tempered(float(power)) for power in _TEMPERING_POWERS), key=speed)
