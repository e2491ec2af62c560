"""Numbers and their intervals as text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sweep._present.tables import MISSING

# An interval is written with ± if its shorter side is at least this share of the longer.
_SYMMETRIC_SHARE = 0.8
_MAX_SIGNIFICANT_DIGITS = 6
_MAX_DECIMALS = 7  # A number that needs more decimals is written with a power of ten.
# An interval counts as at most this many times its value in choosing the digits, so that a very
# wide one does not round the value away.
_MAX_RELATIVE_HALF_WIDTH = 5
# An interval no wider than this share of its value does not reach the four digits that are shown.
_INVISIBLE_SHARE = 1e-4
_INVISIBLE_AT_ZERO = 1e-12  # Around a value of 0, an interval this narrow counts as rounding.


class Estimate(NamedTuple):
    """A value and the ends of its interval. None stands for an unknown value, or for no limit."""

    value: float | None
    low: float | None
    high: float | None


class _Digits(NamedTuple):
    decimals: int
    exponent: int  # This power of ten is taken out of the numbers. It is 0 if none is.

    def with_exponent(self, text: str) -> str:
        if self.exponent == 0:
            return text
        return f"({text})e{self.exponent:+03}"


def figure(value: float | None, digits: int = 4) -> str:
    """The value to this many significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    return f"{value:#.{digits}g}".rstrip(".")


def with_precision(value: float | None, precision: float | None) -> str:
    """The value and its precision, to a fixed number of digits each."""
    if not precision:
        return figure(value)
    return f"{figure(value)} ± {figure(precision, 2)}"


def interval(low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return MISSING
    left = "-inf" if low is None else figure(low, 3)
    right = "inf" if high is None else figure(high, 3)
    return f"[{left}, {right}]"


def is_within_last_digit(low: float | None, high: float | None, digits: int) -> bool:
    """Whether an interval is narrower than one unit in the last of these significant digits."""
    if low is None or high is None or not math.isfinite(high):
        return False
    if high <= 0:
        return low == high
    last_digit = 10.0 ** (math.floor(math.log10(high)) - digits + 1)
    return high - low < last_digit


def order_interval(low: float | None, high: float | None) -> str:
    left = _order_limit(low, unbounded="-inf")
    right = _order_limit(high, unbounded="inf")
    return f"[{left}, {right}]"


def _order_limit(limit: float | None, unbounded: str) -> str:
    if limit is None or not math.isfinite(limit):
        return unbounded
    return f"{limit:.2f}"


def without_rounding(estimate: Estimate) -> Estimate:
    """An estimate that has no noise, with its interval only if that reaches the digits shown."""
    value, low, high = estimate
    if value is None or low is None or high is None:
        return estimate
    invisible_width = _INVISIBLE_SHARE * abs(value) or _INVISIBLE_AT_ZERO
    if high - low > invisible_width:
        return estimate
    return Estimate(value, value, value)


def estimates(column: Sequence[Estimate]) -> list[str]:
    """A column of values with their intervals: all with ±, or by their ends if any is lopsided."""
    cells = []
    for value, low, high in column:
        half_width = _half_width(value, low, high)
        if half_width is None:
            return [_with_ends(*estimate) for estimate in column]
        cells.append(plus_minus(value, half_width))
    return cells


def _half_width(value: float | None, low: float | None, high: float | None) -> float | None:
    """The longer side of the interval, 0 if there is no interval, or None if it is lopsided."""
    if value is None or low == high:
        return 0
    if low is None or high is None:
        return None
    shorter, longer = sorted([value - low, high - value])
    if shorter >= _SYMMETRIC_SHARE * longer:
        return longer
    return None


def plus_minus(value: float | None, half_width: float | None) -> str:
    """The value, to the digits its precision supports: 0.0484 ± 0.0020, or (3.44 ± 0.52)e-07."""
    if value is None or not half_width:
        return figure(value)
    digits = _supported_digits(value, half_width)
    decimals = digits.decimals
    unit = 10.0**digits.exponent
    last_place = 10**-decimals
    margin = max(half_width / unit, last_place)
    return digits.with_exponent(f"{value / unit:.{decimals}f} ± {margin:.{decimals}f}")


def _with_ends(value: float | None, low: float | None, high: float | None) -> str:
    """The value and its ends, rounded outwards: 0.048 [0.039, 0.071] or (3.4 [3.0, 4.1])e-07."""
    if value is None or low == high:
        return figure(value)
    if low is None or high is None:
        return f"{figure(value, 3)} {interval(low, high)}"

    half_width = (high - low) / 2
    if value != 0:
        half_width = min(half_width, _MAX_RELATIVE_HALF_WIDTH * abs(value))
    digits = _supported_digits(value, half_width)
    decimals = digits.decimals

    # The ends are counted in units of the last decimal place. They are first rounded to six
    # decimals, so that a floating-point error does not move one by a whole unit.
    scale = 10.0 ** (decimals - digits.exponent)
    low_units = math.floor(round(low * scale, 6))
    high_units = math.ceil(round(high * scale, 6))
    left = _from_units(low_units, decimals)
    right = _from_units(high_units, decimals)
    middle = value / 10.0**digits.exponent
    return digits.with_exponent(f"{middle:.{decimals}f} [{left}, {right}]")


def _from_units(units: int, decimals: int) -> str:
    if units == 0:
        return "0"
    return f"{units / 10**decimals:.{decimals}f}"


def _supported_digits(value: float, half_width: float) -> _Digits:
    """The digits that show a half-width to two figures, unless the value would have too many."""
    for_half_width = 1 - _leading_power(half_width)
    for_value = _MAX_SIGNIFICANT_DIGITS - 1 - _leading_power(abs(value) or half_width)
    decimals = min(for_half_width, for_value)
    if 0 <= decimals <= _MAX_DECIMALS:
        return _Digits(decimals, exponent=0)
    exponent = _leading_power(max(abs(value), half_width))
    return _Digits(decimals + exponent, exponent)


def _leading_power(size: float) -> int:
    """The power of ten of a positive number's first digit."""
    return math.floor(math.log10(size))
