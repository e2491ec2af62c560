"""How the points of a table of u lie: their place on a period, and the gaps between them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from sweep._arrays import FloatArray

# Within this share of the period, the sampler itself takes a point for the period's end.
_AT_THE_END = 1e-6
# Rounding explains no larger share of the period: 6.3 may stand for 2π, but 6 may not.
_MOST_ROUNDING = 0.02
# A point inside the period that is further from its end than this share of the spacing is a
# point in its own right, such as the centre of the last cell.
_MOST_SHORTFALL = 0.1
_FLOAT_DIGITS = 15  # A number with more digits was printed in full, whatever its precision.
_ALMOST_ONE = 1 - 1e-6  # 0.9999 is not 1 cut off, however the subtraction is rounded.

# The last value repeats the first if they differ by less than this share of the steps beside them.
# Where u is level, equal values prove nothing.
_REPEAT = 0.01
_SAME_VALUE = 1e-6  # Values of u that differ by this share of their range are equal.
_WIDE = 3.25  # A gap is wider than three spacings, with room for the rounding of x.
_NEARBY = 10  # The spacing is judged from this many intervals on each side, as grids may stretch.
_FEWEST_INTERVALS = 4  # A shorter table lists the corners of a shape, and has no spacing.


@dataclass(frozen=True)
class Gap:
    """A stretch without data. One that crosses the end of the period has `left` above `right`."""

    left: float
    right: float
    width: float
    spacing: float


def closes_period(u: FloatArray) -> bool:
    """Whether the last value repeats the first, as on a grid that holds both ends."""
    step_beside = min(abs(u[1] - u[0]), abs(u[-1] - u[-2]))
    return bool(abs(u[-1] - u[0]) < _REPEAT * step_beside)


def even_points(u: FloatArray, period: tuple[float, ...]) -> FloatArray:
    """A point for each value, evenly spaced from the start of the period."""
    start, end = period
    intervals = len(u) - 1 if closes_period(u) else len(u)
    return start + np.arange(len(u)) * (end - start) / intervals


def is_inside(x: FloatArray, period: tuple[float, ...]) -> bool:
    start, end = period
    slack = _AT_THE_END * (end - start)
    return bool(start - slack <= x[0] and x[-1] <= end + slack)


def with_exact_ends(x: FloatArray, cells: tuple[str, str], period: tuple[float, ...]) -> FloatArray:
    """The sorted x, with the period's ends in place of their roundings.

    `cells` are the least and the greatest x as they were written.
    """
    points = np.unique(x).tolist()
    if len(points) < 2:
        return x
    start, end = period
    exact = x.copy()
    if _stands_for(start, points[0], cells[0], points[1], length=end - start):
        exact[x == points[0]] = start
    if _stands_for(end, points[-1], cells[1], points[-2], length=end - start):
        exact[x == points[-1]] = end
    return exact


def _stands_for(end: float, point: float, cell: str, neighbour: float, length: float) -> bool:
    """Whether the outermost point should be moved to this end of the period."""
    shift = abs(end - point)
    if not _AT_THE_END * length < shift <= _MOST_ROUNDING * length:
        return False

    spacing = abs(point - neighbour)
    is_short = (end > point) == (point > neighbour)
    if shift >= (_MOST_SHORTFALL * spacing if is_short else spacing):
        return False

    if _is_rounding(point, _digits_written(point, cell), end):
        return True
    if is_short:
        return False
    # The period may be the one that was rounded, as in [0, 6.28]. An end like 1 or 2.5 is exact.
    digits_of_end = _significant_digits(repr(end))
    return round(end, 1) != end and digits_of_end >= 3 and _is_rounding(end, digits_of_end, point)


def _significant_digits(numeral: str) -> int:
    mantissa = re.split(r"[eEdD]|(?<=\d)[-+]", numeral)[0]
    return len(re.sub(r"\D", "", mantissa).lstrip("0"))


def _digits_written(value: float, cell: str) -> int:
    """The digits that count. NumPy saves 6.2832 as 6.283199999999999896, which has five."""
    digits = _significant_digits(cell)
    if digits < _FLOAT_DIGITS:
        return digits
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return _significant_digits(str(single) if float(single) == value else repr(value))


def _is_rounding(short: float, digits: int, full: float) -> bool:
    """Whether `full`, rounded or cut off after so many significant digits, gives `short`."""
    if short == 0:
        return False
    last_place = 10.0 ** (math.floor(math.log10(abs(short))) + 1 - digits)
    is_cut_off = short * full > 0 and 0 < abs(full) - abs(short) < _ALMOST_ONE * last_place
    return is_cut_off or abs(full - short) <= last_place / 2


def gap_at_the_ends(x: FloatArray, period: tuple[float, ...]) -> Gap | None:
    """The stretch from the last point to the first of the next period, if it is wide."""
    widths = np.diff(np.unique(x))
    if not len(widths):
        return None
    width = (period[1] - x[-1]) + (x[0] - period[0])
    spacing = float(_usual_width(np.r_[widths[:_NEARBY], widths[-_NEARBY:]]))
    return Gap(x[-1], x[0], width, spacing) if width > _WIDE * spacing else None


def widest_inner_gap(x: FloatArray, u: FloatArray) -> Gap | None:
    """The interval that most exceeds the spacing around it, if any is wide."""
    starts = np.flatnonzero(np.diff(x) > 0)  # a jump is no interval
    if len(starts) < _FEWEST_INTERVALS:
        return None
    widths = np.diff(x)[starts]

    # On a grid that stretches steadily, no interval is much wider than the next.
    padded = np.pad(widths, 1, constant_values=np.inf)
    is_abrupt = widths > _WIDE * np.minimum(padded[:-2], padded[2:])

    # A stretch where u stays constant needs no points.
    is_level = np.abs(np.diff(u)[starts]) <= _SAME_VALUE * np.ptp(u)
    beside = np.pad(is_level, 1, constant_values=True)
    is_plateau = is_level & (beside[:-2] | beside[2:])

    candidates = np.flatnonzero(is_abrupt & ~is_plateau)
    if not len(candidates):
        return None
    mirrored = np.pad(widths, _NEARBY, mode="symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(mirrored, 2 * _NEARBY + 1)
    spacings = _usual_width(windows[candidates])
    excess = widths[candidates] / spacings
    if excess.max() <= _WIDE:
        return None
    worst = candidates[excess.argmax()]
    return Gap(x[starts[worst]], x[starts[worst] + 1], widths[worst], spacings[excess.argmax()])


def _usual_width(widths: FloatArray) -> FloatArray:
    """The width that a third of the intervals reach. Where two grids meet, it is the coarser's."""
    return np.asarray(np.quantile(widths, 2 / 3, axis=-1, method="lower"))
