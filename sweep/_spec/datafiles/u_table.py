"""A table of u: points (x, u), or values alone, which are then spread over a period or an interval.

Ends that are roundings of its ends are made exact, and wide gaps draw a warning.

A file whose x falls is read from its end. pandas and R write row numbers before the values. On a
period these are left out, and the values are spread. If they fill the period exactly, or there is
no period, they are taken for x, with a warning.
"""

import math
import os
import re
from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.datafiles.cells import EXACT_FIT, counts_rows
from sweep._spec.datafiles.columns import Column, lone_values, table_columns
from sweep._spec.datafiles.keys import FileKeys
from sweep._spec.datafiles.read import (
    column_numbers,
    columns_key,
    doubt_first_line,
    may_start_with_header,
    note_on,
    reading,
)
from sweep._spec.datafiles.sheet import Sheet
from sweep._spec.extent import Extent
from sweep._spec.sections.data import Data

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
class _Gap:
    """A stretch without data. One that crosses the end of the period has `left` above `right`."""

    left: float
    right: float
    width: float
    spacing: float


def read_u_table(file: str | os.PathLike[str], keys: FileKeys, extent: Extent) -> Data:
    """The rows x and u, in order of x. A repeated x is a jump, in the order of the file."""
    with reading(file, ("x", "u"), keys) as sheet:
        column = lone_values(sheet, keys)
        if column is None or _row_numbers_may_be_x(sheet, keys, column, extent):
            data, description = _points(sheet, keys, extent)
        else:
            data, description = _spread_values(sheet, keys, column, extent)
    return replace(data, note=note_on(file, sheet, description))


def _follows_row_numbers(sheet: Sheet, column: Column) -> bool:
    if column.number < 2 or column.kind != "column":
        return False
    return counts_rows(sheet.first_cells())


def _row_numbers_may_be_x(sheet: Sheet, keys: FileKeys, column: Column, extent: Extent) -> bool:
    """Whether the values follow row numbers that fill the extent, or that no extent contradicts."""
    if keys.columns or not _follows_row_numbers(sheet, column):
        return False
    if column.fit("x") and not column.fit("u"):
        return False
    if not extent.ends:
        return True
    first = float(sheet.rows[0][0])
    last = float(sheet.rows[-1][0])
    if extent.is_periodic and extent.ends == (first, last + 1):
        return True
    return extent.ends == (first, last)


def _spread_values(
    sheet: Sheet, keys: FileKeys, column: Column, extent: Extent
) -> tuple[Data, str]:
    """The table of values that come without x, and the words that describe it."""
    [u] = column_numbers(sheet, keys, [column])
    if len(u) < 2:
        raise ValueError("holds only one number. Give x and u at two points or more.")
    # R heads any vector with x, so that name alone does not tell positions from values.
    if column.fit("x") == EXACT_FIT and not keys.columns and (np.diff(u) > 0).all():
        raise ValueError(
            f"has x in {column}, but u is missing. Add a column u. If these are the values of u, "
            f"confirm with column = {column.key}."
        )
    if not extent.ends:
        raise ValueError(_x_is_missing(sheet, keys, column))
    if may_start_with_header(sheet, keys) and column.kind == "column":
        doubt_first_line(sheet)

    start, end = extent.ends
    if extent.has_walls:
        last = f"the last at x = {end:g}"
    elif _closes_period(u):
        last = f"the last, which repeats it, at x = {end:g}"
    else:
        last = f"the last one step before x = {end:g}"
    description = (
        f"{len(u):,} values of u from {column}, spread evenly over the {extent.noun}, with the "
        f"first at x = {start:g} and {last}"
    )
    if not keys.columns:
        key = column.key if column.number else '"all"'
        sheet.doubts.append(
            f"has no x, and was read as {description}. Confirm with column = {key}, or add a "
            f"column x.{_row_numbers_advice(sheet, column)}"
        )
    return Data.of([_even_points(u, extent), u]), description


def _x_is_missing(sheet: Sheet, keys: FileKeys, column: Column) -> str:
    message = (
        f"has values of u in {column}, but x is missing. Add a column x, or give model.period "
        "or model.interval to spread the values evenly over it."
    )
    if not keys.columns:
        message += _row_numbers_advice(sheet, column)
    return " Also, ".join([message, *sheet.doubts[:1]])


def _row_numbers_advice(sheet: Sheet, column: Column) -> str:
    """How to take x from the row numbers that stand before the values, if there are any."""
    if not _follows_row_numbers(sheet, column):
        return ""
    return f" Column 1 holds row numbers. If they are x, write columns = [1, {column.number}]."


def _points(sheet: Sheet, keys: FileKeys, extent: Extent) -> tuple[Data, str]:
    """The table of a sheet that has both x and u, and the words that describe it."""
    x_column, u_column = table_columns(sheet, keys, "u")
    x, u = column_numbers(sheet, keys, [x_column, u_column])
    if may_start_with_header(sheet, keys) and x_column.kind == "column":
        doubt_first_line(sheet)
    _check_order(sheet, keys, x, x_column, u_column)

    least_cell = x_column.cells[x.argmin()]
    greatest_cell = x_column.cells[x.argmax()]
    x, u = _left_to_right(x, u)
    as_written = Data.of([x, u])

    row_numbers = "" if keys.columns else _doubt_of_row_numbers(x_column, u_column, extent)
    if extent.ends:
        x = _with_exact_ends(x, (least_cell, greatest_cell), extent)
        if not _is_inside(x, extent):
            remedy = f"Give the {extent.noun} that the table covers, or leave out some rows."
            raise ValueError(
                f"has x from {x[0]:.9g} to {x[-1]:.9g}, which is outside {extent}. "
                + (row_numbers or remedy)
            )

    # Whole numbers that fill the extent are the same points whichever way they are read.
    fills_extent = bool(extent.ends) and len(x) > 1 and np.array_equal(x, _even_points(u, extent))
    if row_numbers and not fills_extent:
        sheet.doubts.append(row_numbers)
    if not keys.gaps:
        _doubt_gaps(sheet, x, u, extent)

    data = replace(Data.of([x, u]), digest_as_written=as_written.digest)
    return data, f"{len(x):,} points, x from {x_column} and u from {u_column}"


def _left_to_right(x: FloatArray, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    # A file that runs from right to left meets the right side of each jump first.
    if x[0] > x[-1]:
        x = x[::-1]
        u = u[::-1]
    order = x.argsort(kind="stable")
    return x[order], u[order]


def _check_order(
    sheet: Sheet, keys: FileKeys, x: FloatArray, x_column: Column, u_column: Column
) -> None:
    steps = np.diff(x)
    if (steps >= 0).all() or (steps <= 0).all():
        return
    if len(np.unique(x)) < len(x):
        raise ValueError(
            f"has values of x that repeat and are out of order in {x_column}, so the sides of its "
            "jumps are unknown. Give one curve from left to right, or choose other columns, like "
            f"{columns_key(u_column, x_column)}."
        )
    if not keys.columns:
        sheet.doubts.append(
            f"x was read from {x_column}, which is not in order. Confirm with "
            f"{columns_key(x_column, u_column)}, name other columns, or leave out a stray row "
            "with skip."
        )


def _doubt_of_row_numbers(x_column: Column, u_column: Column, extent: Extent) -> str:
    """A doubt if the column that was taken for x may only number the rows, or else nothing."""
    if x_column.name and not x_column.is_index:
        return ""
    cells = x_column.cells
    counts = len(cells) > 2 and all(map(str.isdigit, cells)) and counts_rows(cells)
    if not (counts or x_column.is_index):
        return ""
    return (
        f"x was read from {x_column}, which looks like row numbers. Confirm with "
        f"{columns_key(x_column, u_column)}. If x is missing, add it, or spread the values evenly "
        f"over model.{extent.noun} with column = {u_column.number}."
    )


def _doubt_gaps(sheet: Sheet, x: FloatArray, u: FloatArray, extent: Extent) -> None:
    if extent.has_walls and _stops_short_of_a_wall(x, extent):
        sheet.doubts.append(
            f"has x only from {x[0]:g} to {x[-1]:g}, with {extent}. The first and the last u were "
            "continued to the walls. Correct the interval, add the missing rows, or confirm with "
            "gaps = true."
        )
    at_the_ends = _gap_at_the_ends(x, extent) if extent.is_periodic else None
    if at_the_ends:
        sheet.doubts.append(
            f"has x only from {x[0]:g} to {x[-1]:g}, and model.period is "
            f"[{extent.ends[0]:g}, {extent.ends[1]:g}]. {_bridged(at_the_ends)} Correct the "
            "period, add the missing rows, or confirm with gaps = true."
        )
    inner = _widest_inner_gap(x, u)
    if inner:
        sheet.doubts.append(
            f"has no point between x = {inner.left:g} and x = {inner.right:g}. {_bridged(inner)} "
            "Add the missing rows, or confirm with gaps = true."
        )


def _bridged(gap: _Gap) -> str:
    return (
        f"That leaves a gap of {gap.width:.3g} where the spacing is {gap.spacing:.3g}, and a "
        "straight line was drawn across it."
    )


def _closes_period(u: FloatArray) -> bool:
    """Whether the last value repeats the first, as on a grid that holds both ends."""
    step_beside = min(abs(u[1] - u[0]), abs(u[-1] - u[-2]))
    return bool(abs(u[-1] - u[0]) < _REPEAT * step_beside)


def _even_points(u: FloatArray, extent: Extent) -> FloatArray:
    """A point for each value, evenly spaced from the start. Each wall has a value on it."""
    start, end = extent.ends
    holds_both_ends = extent.has_walls or _closes_period(u)
    intervals = len(u) - 1 if holds_both_ends else len(u)
    return start + np.arange(len(u)) * (end - start) / intervals


def _is_inside(x: FloatArray, extent: Extent) -> bool:
    start, end = extent.ends
    slack = _AT_THE_END * (end - start)
    return bool(start - slack <= x[0] and x[-1] <= end + slack)


def _with_exact_ends(x: FloatArray, cells: tuple[str, str], extent: Extent) -> FloatArray:
    """The sorted x, with the extent's ends in place of their roundings.

    `cells` are the least and the greatest x as they were written.
    """
    points = np.unique(x).tolist()
    if len(points) < 2:
        return x
    start, end = extent.ends
    exact = x.copy()
    if _stands_for(start, points[0], cells[0], points[1], length=end - start):
        exact[x == points[0]] = start
    if _stands_for(end, points[-1], cells[1], points[-2], length=end - start):
        exact[x == points[-1]] = end
    return exact


def _stands_for(end: float, point: float, cell: str, neighbour: float, length: float) -> bool:
    """Whether the outermost point should be moved to this end of the extent."""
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
    exponent = math.floor(math.log10(abs(short)))
    last_place = 10.0 ** (exponent + 1 - digits)
    is_cut_off = short * full > 0 and 0 < abs(full) - abs(short) < _ALMOST_ONE * last_place
    return is_cut_off or abs(full - short) <= last_place / 2


def _gap_at_the_ends(x: FloatArray, extent: Extent) -> _Gap | None:
    """The stretch from the last point to the first of the next period, if it is wide."""
    widths = np.diff(np.unique(x))
    if not len(widths):
        return None
    start, end = extent.ends
    width = (end - x[-1]) + (x[0] - start)
    spacing = float(_usual_width(np.r_[widths[:_NEARBY], widths[-_NEARBY:]]))
    return _Gap(x[-1], x[0], width, spacing) if width > _WIDE * spacing else None


def _stops_short_of_a_wall(x: FloatArray, extent: Extent) -> bool:
    """Whether a wall is further from the table than the spacing at that end explains."""
    widths = np.diff(np.unique(x))
    if not len(widths):
        return False
    start, end = extent.ends
    short_on_left = x[0] - start > _WIDE * _usual_width(widths[:_NEARBY])
    short_on_right = end - x[-1] > _WIDE * _usual_width(widths[-_NEARBY:])
    return bool(short_on_left or short_on_right)


def _widest_inner_gap(x: FloatArray, u: FloatArray) -> _Gap | None:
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
    worst = excess.argmax()
    interval = candidates[worst]
    start = starts[interval]
    return _Gap(x[start], x[start + 1], widths[interval], spacings[worst])


def _usual_width(widths: FloatArray) -> FloatArray:
    """The width that a third of the intervals reach. Where two grids meet, it is the coarser's."""
    return np.asarray(np.quantile(widths, 2 / 3, axis=-1, method="lower"))
