"""Format numbers for publication. Rounding never makes a result look better than it is."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

NOT_ESTIMABLE = "not estimable"


def format_rounded_up(number: float | Fraction, digits: int = 3) -> str:
    """A number to a few significant digits, rounded up.

    >>> *map(format_rounded_up, (0.1, 1.2301, -math.inf)), format_rounded_up(1000.25, 4)
    ('0.1', '1.24', '-inf', '1001')
    """
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(float(number)))):g}"


def short_number(number: float) -> str:
    """A bound or a threshold as it was typed, or to four digits if it was computed.

    >>> [short_number(each) for each in (365.25, 1e6, math.log(0.25), 12345.678901234)]
    ['365.25', '1000000', '-1.386', '12346']
    """
    if float(f"{number:.8g}") != number:
        number = float(round(number) if abs(number) >= 1000 else f"{number:.4g}")
    return repr(float(number)).removesuffix(".0")


def percent(confidence: float) -> str:
    """A confidence as a reader would write it, never shown larger than it is.

    >>> percent(0.95), percent(1 - 0.05 / 8), percent(1 - 0.05 / 23)
    ('95%', '99.375%', '99.78%')
    """
    error_percent = Context(6).create_decimal(repr(100 * (1 - confidence))).normalize()
    if len(error_percent.as_tuple().digits) > 3:
        error_percent = Context(2, ROUND_CEILING).create_decimal(error_percent)
    return f"{(100 - error_percent).normalize():f}%"


def format_from_log(log_value: float) -> str:
    """A number to three digits, even where it is past the range of a float."""
    if abs(log_value) < 700 or math.isinf(log_value):
        return f"{math.exp(log_value):.3g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:+.0f}"


def format_p(p: float) -> str:
    """A large-sample p-value, rounded up. Below 0.0001 its digits are unreliable and not shown.

    >>> format_p(0.04949), format_p(0.00213), format_p(1e-9)
    ('0.05', '0.0022', '<0.0001')
    """
    return "<0.0001" if p < 1e-4 else format_rounded_up(p, 2)


def p_statement(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {format_p(p)}"


def estimate_and_limits(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and its limits, to the digits that the interval supports. The limits round outwards.

    >>> estimate_and_limits(0.09153, 0.06112, 0.13072), estimate_and_limits(2.5, 0.4417, math.inf)
    (('0.092', '0.061', '0.131'), ('2.5', '0.4', 'inf'))
    """
    gaps = [gap for gap in (value - low, high - value) if 0 < gap < math.inf]
    sizes = gaps or [abs(each) for each in (value, low, high) if 0 < abs(each) < math.inf] or [1.0]
    # A value very close to one limit must not force many extra digits.
    place = _leading_place(max(min(sizes), max(sizes) / 30)) - 1
    return _rounded(value, place), *_outwards(low, high, place)


def format_interval(low: float, high: float) -> str:
    """An interval to three digits of its width. The limits round outwards.

    >>> format_interval(0.06112, 0.13072), format_interval(2, math.inf)
    ('[0.0611, 0.1308]', '[2, inf]')
    """
    if not 0 < high - low < math.inf:
        return f"[{low:.6g}, {high:.6g}]"
    return f"[{', '.join(_outwards(low, high, min(0, _leading_place(high - low) - 2)))}]"


def noisy_count(count: int, noise_sd: float) -> str:
    """A count, without the digits that noise of this standard deviation makes meaningless.

    >>> noisy_count(12_345, 0), noisy_count(12_345, 3), noisy_count(12_345, 80)
    ('12,345', '12,345', '12,300')
    """
    return f"{round(count, -_leading_place(max(2 * noise_sd, 1))):,}"


def _leading_place(number: float) -> int:
    """The power of ten at which a positive number's first digit stands."""
    return math.floor(math.log10(number))


def _outwards(low: float, high: float, place: int) -> tuple[str, str]:
    return _rounded(low, place, ROUND_FLOOR), _rounded(high, place, ROUND_CEILING)


def _rounded(number: float, place: int, rounding: str = ROUND_HALF_EVEN) -> str:
    """Round to a multiple of ``10**place``."""
    if not math.isfinite(number):
        return NOT_ESTIMABLE if math.isnan(number) else str(number)
    value = Decimal(f"{number:.15g}").quantize(Decimal(1).scaleb(place), rounding, Context(999)) + 0
    return f"{value:f}" if -13 < place < 13 else f"{value:g}"
