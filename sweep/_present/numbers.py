"""Numbers as text."""

import math


def figure(value: float | None, digits: int = 4) -> str:
    if value == 0:
        return "0"
    return "-" if value is None or math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def with_precision(value: float | None, precision: float | None) -> str:
    return figure(value) if precision is None else f"{figure(value)} ± {figure(precision, 2)}"


def plus_minus(value: float | None, half: float | None) -> str:
    """With the digits that the precision supports: 0.0484 ± 0.0020, or (3.44 ± 0.52)e-07."""
    if value is None or not half:
        return figure(value)
    decimals = min(1 - math.floor(math.log10(half)), 5 - math.floor(math.log10(abs(value) or half)))
    size = math.floor(math.log10(max(abs(value), half)))
    if 0 <= decimals <= 7:
        return f"{value:.{decimals}f} ± {max(half, 10**-decimals):.{decimals}f}"
    unit, decimals = 10.0**size, decimals + size
    return (
        f"({value / unit:.{decimals}f} ± {max(half / unit, 10**-decimals):.{decimals}f})e{size:+03}"
    )


def interval(low: float | None, high: float | None) -> str:
    return "-" if high is None else f"[{figure(low, 3)}, {figure(high, 3)}]"
