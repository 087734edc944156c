"""Numbers as a paper prints them. Rounding never makes a result look better than it is."""

from __future__ import annotations

import decimal
import math


def percent(confidence: float) -> str:
    """A confidence as a reader would write it, never shown larger than it is.

    >>> percent(0.95), percent(1 - 0.05 / 8), percent(1 - 0.05 / 23)
    ('95%', '99.375%', '99.78%')
    """
    rest = decimal.Context(prec=6).create_decimal(repr(100 * (1 - confidence))).normalize()
    if len(rest.as_tuple().digits) > 3:
        rest = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING).create_decimal(rest)
    return f"{(100 - rest).normalize():f}%"


def upper_bound(number: float) -> str:
    """To four digits, and never less than it is.

    >>> upper_bound(1000.25), upper_bound(0.1), upper_bound(-math.inf)
    ('1001', '0.1', '-inf')
    """
    return f"{float(decimal.Context(4, decimal.ROUND_CEILING).create_decimal(str(number))):.4g}"


def figures(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and its ends, to the digits that the interval supports. The ends round outwards.

    >>> figures(0.09153, 0.06112, 0.13072), figures(2.5, 0.4417, math.inf)
    (('0.092', '0.061', '0.131'), ('2.5', '0.4', 'inf'))
    """
    gaps = [gap for gap in (value - low, high - value) if 0 < gap < math.inf]
    sizes = gaps or [abs(each) for each in (value, low, high) if 0 < abs(each) < math.inf] or [1.0]
    # A value at the very end of its range must not set the precision.
    step = decimal.Decimal(1).scaleb(math.floor(math.log10(max(min(sizes), max(sizes) / 30))) - 1)

    def rounded(number: float, rounding: str) -> str:
        if not math.isfinite(number):
            return str(number)
        exact = decimal.Decimal(f"{number:.15g}")
        found = exact.quantize(step, rounding, decimal.Context(prec=999)) + 0
        return f"{found:f}" if -13 < step.adjusted() < 13 else f"{found:g}"

    return (
        rounded(value, decimal.ROUND_HALF_EVEN),
        rounded(low, decimal.ROUND_FLOOR),
        rounded(high, decimal.ROUND_CEILING),
    )
