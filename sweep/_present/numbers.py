"""Numbers as text."""

import math
from collections.abc import Sequence

Estimate = tuple[float | None, float | None, float | None]  # a value, and its interval's ends

_ALIKE = 0.8  # an interval is written with ± if its shorter side is this share of the longer


def figure(value: float | None, digits: int = 4) -> str:
    if value == 0:
        return "0"
    return "-" if value is None or math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def with_precision(value: float | None, precision: float | None) -> str:
    return figure(value) if not precision else f"{figure(value)} ± {figure(precision, 2)}"


def _digits(value: float, half: float) -> tuple[int, int]:
    """The decimals that a half-width supports, and the power of ten to take out, or else 0."""
    decimals = min(1 - math.floor(math.log10(half)), 5 - math.floor(math.log10(abs(value) or half)))
    size = math.floor(math.log10(max(abs(value), half)))
    return (decimals, 0) if 0 <= decimals <= 7 else (decimals + size, size)


def plus_minus(value: float | None, half: float | None) -> str:
    """The value, to the digits its precision supports: 0.0484 ± 0.0020, or (3.44 ± 0.52)e-07."""
    if value is None or not half:
        return figure(value)
    decimals, size = _digits(value, half)
    unit = 10.0**size
    text = f"{value / unit:.{decimals}f} ± {max(half / unit, 10**-decimals):.{decimals}f}"
    return f"({text})e{size:+03}" if size else text


def _with_ends(value: float | None, low: float | None, high: float | None) -> str:
    """The value and its ends, rounded outwards: 0.048 [0.039, 0.071] or (3.4 [3.0, 4.1])e-07."""
    if value is None or low == high:
        return figure(value)
    if low is None or high is None:
        return f"{figure(value, 3)} {interval(low, high)}"
    decimals, size = _digits(value, min((high - low) / 2, 5 * abs(value) or math.inf))
    scale = 10.0 ** (decimals - size)
    ends = math.floor(round(low * scale, 6)), math.ceil(round(high * scale, 6))
    left, right = (f"{end / 10**decimals:.{decimals}f}" if end else "0" for end in ends)
    text = f"{value / 10.0**size:.{decimals}f} [{left}, {right}]"
    return f"({text})e{size:+03}" if size else text


def _half_width(value: float | None, low: float | None, high: float | None) -> float | None:
    """The longer side of the interval, 0 if there is no interval, or None if it is lopsided."""
    if value is None or low == high:
        return 0
    if low is None or high is None:
        return None
    shorter, longer = sorted([value - low, high - value])
    return longer if shorter >= _ALIKE * longer else None


def without_rounding(value: float | None, low: float | None, high: float | None) -> Estimate:
    """An estimate that has no noise, with its interval only if that reaches the digits shown."""
    if value is None or low is None or high is None or high - low > (1e-4 * abs(value) or 1e-12):
        return value, low, high
    return value, value, value


def estimates(column: Sequence[Estimate]) -> list[str]:
    """A column of values with their intervals: all with ±, or by their ends if any is lopsided."""
    halves = [_half_width(*one) for one in column]
    if None in halves:
        return [_with_ends(*one) for one in column]
    return [plus_minus(one[0], half) for one, half in zip(column, halves, strict=True)]


def interval(low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return "-"
    left, right = figure(low, 3), figure(high, 3)
    return f"[{'-inf' if low is None else left}, {'inf' if high is None else right}]"


def order_interval(low: float | None, high: float | None) -> str:
    left, right = (
        f"{end:.2f}" if end is not None and math.isfinite(end) else unbounded
        for end, unbounded in ((low, "-inf"), (high, "inf"))
    )
    return f"[{left}, {right}]"
