"""A table of u: points (x, u), or values alone, which are then spread over the period."""

import os
from dataclasses import replace

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec.datafiles import spacing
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
from sweep._spec.sections.data import Data


def read_u_table(file: str | os.PathLike[str], keys: FileKeys, period: tuple[float, ...]) -> Data:
    """The rows x and u, in order of x. A repeated x is a jump, in the order of the file."""
    with reading(file, ("x", "u"), keys) as sheet:
        column = lone_values(sheet, keys)
        if column is None or _row_numbers_may_be_x(sheet, keys, column, period):
            data, description = _points(sheet, keys, period)
        else:
            data, description = _spread_values(sheet, keys, column, period)
    return replace(data, note=note_on(file, sheet, description))


def _follows_row_numbers(sheet: Sheet, column: Column) -> bool:
    if column.number < 2 or column.kind != "column":
        return False
    return counts_rows(sheet.first_cells())


def _row_numbers_may_be_x(
    sheet: Sheet, keys: FileKeys, column: Column, period: tuple[float, ...]
) -> bool:
    """Whether the values follow row numbers that fill the period, or that no period contradicts."""
    if keys.columns or not _follows_row_numbers(sheet, column):
        return False
    if column.fit("x") and not column.fit("u"):
        return False
    if not period:
        return True
    first = float(sheet.rows[0][0])
    last = float(sheet.rows[-1][0])
    return period in ((first, last), (first, last + 1))


def _spread_values(
    sheet: Sheet, keys: FileKeys, column: Column, period: tuple[float, ...]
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
    if not period:
        raise ValueError(_x_is_missing(sheet, keys, column))
    if may_start_with_header(sheet, keys) and column.kind == "column":
        doubt_first_line(sheet)

    if spacing.closes_period(u):
        last = f"the last, which repeats it, at x = {period[1]:g}"
    else:
        last = f"the last one step before x = {period[1]:g}"
    description = (
        f"{len(u):,} values of u from {column}, spread evenly over the period, with the first "
        f"at x = {period[0]:g} and {last}"
    )
    if not keys.columns:
        key = column.key if column.number else '"all"'
        sheet.doubts.append(
            f"has no x, and was read as {description}. Confirm with column = {key}, or add a "
            f"column x.{_row_numbers_advice(sheet, column)}"
        )
    return Data.of([spacing.even_points(u, period), u]), description


def _x_is_missing(sheet: Sheet, keys: FileKeys, column: Column) -> str:
    message = (
        f"has values of u in {column}, but x is missing. Add a column x, or give model.period to "
        "spread the values evenly over it."
    )
    if not keys.columns:
        message += _row_numbers_advice(sheet, column)
    return " Also, ".join([message, *sheet.doubts[:1]])


def _row_numbers_advice(sheet: Sheet, column: Column) -> str:
    """How to take x from the row numbers that stand before the values, if there are any."""
    if not _follows_row_numbers(sheet, column):
        return ""
    return f" Column 1 holds row numbers. If they are x, write columns = [1, {column.number}]."


def _points(sheet: Sheet, keys: FileKeys, period: tuple[float, ...]) -> tuple[Data, str]:
    """The table of a sheet that has both x and u, and the words that describe it."""
    x_column, u_column = table_columns(sheet, keys, "u")
    x, u = column_numbers(sheet, keys, [x_column, u_column])
    if may_start_with_header(sheet, keys) and x_column.kind == "column":
        doubt_first_line(sheet)
    _check_order(sheet, keys, x, x_column, u_column)
    outermost = x_column.cells[x.argmin()], x_column.cells[x.argmax()]

    # A file that runs from right to left meets the right side of each jump first.
    if x[0] > x[-1]:
        x = x[::-1]
        u = u[::-1]
    order = x.argsort(kind="stable")
    x = x[order]
    u = u[order]
    as_written = Data.of([x, u])

    row_numbers = "" if keys.columns else _doubt_of_row_numbers(x_column, u_column)
    if period:
        x = spacing.with_exact_ends(x, outermost, period)
        if not spacing.is_inside(x, period):
            raise ValueError(
                f"has x from {x[0]:.9g} to {x[-1]:.9g}, which is outside model.period = "
                f"[{period[0]:.9g}, {period[1]:.9g}]. "
                + (row_numbers or "Give the period that the table covers, or leave out some rows.")
            )

    # Whole numbers that fill the period are the same points whichever way they are read.
    fills_period = bool(period) and len(x) > 1 and np.array_equal(x, spacing.even_points(u, period))
    if row_numbers and not fills_period:
        sheet.doubts.append(row_numbers)
    if not keys.gaps:
        _doubt_gaps(sheet, x, u, period)

    data = replace(Data.of([x, u]), digest_as_written=as_written.digest)
    return data, f"{len(x):,} points, x from {x_column} and u from {u_column}"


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


def _doubt_of_row_numbers(x_column: Column, u_column: Column) -> str:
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
        f"over model.period with column = {u_column.number}."
    )


def _doubt_gaps(sheet: Sheet, x: FloatArray, u: FloatArray, period: tuple[float, ...]) -> None:
    at_the_ends = spacing.gap_at_the_ends(x, period) if period else None
    if at_the_ends:
        sheet.doubts.append(
            f"has x only from {x[0]:g} to {x[-1]:g}, and model.period is "
            f"[{period[0]:g}, {period[1]:g}]. {_bridged(at_the_ends)} Correct the period, add the "
            "missing rows, or confirm with gaps = true."
        )
    inner = spacing.widest_inner_gap(x, u)
    if inner:
        sheet.doubts.append(
            f"has no point between x = {inner.left:g} and x = {inner.right:g}. {_bridged(inner)} "
            "Add the missing rows, or confirm with gaps = true."
        )


def _bridged(gap: spacing.Gap) -> str:
    return (
        f"That leaves a gap of {gap.width:.3g} where the spacing is {gap.spacing:.3g}, and a "
        "straight line was drawn across it."
    )
