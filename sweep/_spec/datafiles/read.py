"""The initial data that comes from a file: a sample of positions, or a table of F.

Nothing is dropped or invented in silence. What is ambiguous draws a warning that names the keys
that settle it, or is refused with its line. Only the numbers enter the canonical value.
Tables of u follow the same rules, in `u_table.py`.

A sample may stand on one line, or be wrapped with a short last line. A table may stand on two long
lines, with x first. A first line `0` or `0,1` may be a header that pandas wrote. It is kept with a
warning, unless F is a CDF only without it.
"""

import csv
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError, SweepWarning
from sweep._spec.datafiles.cells import decimal_mark, numbers, points_may_mark_thousands
from sweep._spec.datafiles.columns import Column, sample_columns, table_columns
from sweep._spec.datafiles.keys import FileKeys
from sweep._spec.datafiles.sheet import Roles, Sheet, counts_columns, read_sheet
from sweep._spec.sections.data import Data

_MAX_WARNINGS = 10  # for one file

_NOISE = 5e-6  # Rounding may take F this far below an earlier value, or outside [0, 1].
_LOWEST_END = 0.999  # A table of F must rise at least to this level.
_HARMLESS_EXCESS = 1e-9  # A table that exceeds 1 by no more than this is left as it is.
_DENSITY_TOLERANCE = 0.01  # A column whose integral is this close to 1 could be a density.
_PROBABILITY_TOLERANCE = 1e-3  # Probabilities should add up to 1 within this much.
_PERCENT = re.compile("%|per ?cent|pct|prozent", re.IGNORECASE)

# A last value is taken for the others' sum or mean if it matches to about four digits. Many values
# that lie far from 0 are all close to their mean, so it must also match to a share of their spread.
_SUMMARY_SHARE_OF_VALUE = 5e-4
_SUMMARY_SHARE_OF_SPREAD = 5e-3
_FEWEST_SUMMARISED = 3


def read_sample(file: str | os.PathLike[str], keys: FileKeys) -> dict[str, Data]:
    """The sorted positions as `sample`, and their masses as `weights` unless all are equal."""
    with reading(file, ("x",), keys) as sheet:
        x_column, weight_column = sample_columns(sheet, keys)
        if weight_column:
            x, weights = column_numbers(sheet, keys, [x_column, weight_column])
        else:
            [x] = column_numbers(sheet, keys, [x_column])
            weights = np.ones(len(x))

        if may_start_with_header(sheet, keys):
            doubt_first_line(sheet)
        if keys.footer is None and _ends_with_summary(x):
            sheet.doubts.append(
                f"the last number, on line {x_column.lines[-1]}, is the sum or the mean of the "
                "others, and was read as a position. "
                "Leave it out with footer = 1, or confirm with footer = 0."
            )
        if weight_column:
            _check_weights(sheet, keys, weight_column, weights)

    description = f"{_counted(len(x), 'position')} from {x_column}"
    if weight_column:
        description += f" with weights from {weight_column}"
    return _sorted_sample(x, weights, note_on(file, sheet, description))


def _ends_with_summary(x: FloatArray) -> bool:
    """Whether the last value is the sum or the mean of the others."""
    last = x[-1]
    others = x[:-1]
    if len(others) < _FEWEST_SUMMARISED or others.min() == others.max() or last == 0:
        return False
    tolerance = min(_SUMMARY_SHARE_OF_VALUE * abs(last), _SUMMARY_SHARE_OF_SPREAD * others.std())
    from_sum = abs(last - others.sum())
    from_mean = abs(last - others.mean())
    return bool(min(from_sum, from_mean) <= tolerance)


def _check_weights(sheet: Sheet, keys: FileKeys, column: Column, weights: FloatArray) -> None:
    if weights.min() < 0 or weights.max() == 0:
        line = column.lines[weights.argmin()]
        raise ValueError(
            f"line {line}: the weights in {column} must be 0 or more, and not all 0. "
            "If they are not weights, add weights = false."
        )

    fit = column.fit("weights")
    is_named_as_probability = fit is not None and fit.tier > 0
    total = weights.sum()
    if not keys.weights and is_named_as_probability and abs(total - 1) > _PROBABILITY_TOLERANCE:
        sheet.doubts.append(
            f"{column} adds up to {total:.4g}, and was read as weights. Choose with "
            f"weights = {column.key} or weights = false, or read a CDF with table."
        )


def _sorted_sample(x: FloatArray, weights: FloatArray, note: str) -> dict[str, Data]:
    has_mass = weights > 0
    x = x[has_mass]
    weights = weights[has_mass]
    order = np.lexsort((weights, x))

    form = {"sample": replace(Data.of(x[order]), note=note)}
    if weights.min() != weights.max():
        masses = weights[order] / math.fsum(weights)
        form["weights"] = Data.of(masses)
    return form


@dataclass(frozen=True)
class _Points:
    """The points of a table of F, each with the number of its line."""

    x: FloatArray
    F: FloatArray
    lines: list[int]

    def without_first(self) -> "_Points":
        return _Points(self.x[1:], self.F[1:], self.lines[1:])

    def swapped(self) -> "_Points":
        return _Points(self.F, self.x, self.lines)

    def in_order(self) -> "_Points":
        order = np.lexsort((self.F, self.x))
        lines = np.take(self.lines, order).tolist()
        return _Points(self.x[order], self.F[order], lines)


def read_table(file: str | os.PathLike[str], keys: FileKeys) -> Data:
    """The rows x and F, in order of x."""
    with reading(file, ("x", "F"), keys) as sheet:
        x_column, F_column = table_columns(sheet, keys, "F")
        x, F = column_numbers(sheet, keys, [x_column, F_column])
        if _is_in_percent(sheet, F_column, F):
            F = _from_percent(F)

        points = _Points(x, F, F_column.lines)
        if may_start_with_header(sheet, keys) and x_column.kind == "column":
            points = _without_numeric_header(sheet, points, F_column)
        points = points.in_order()

        _refuse_unless_cdf(points, x_column, F_column)
        if not keys.columns:
            _doubt_guessed_columns(sheet, points, x_column, F_column)

    description = f"{_counted(len(points.x), 'point')}, x from {x_column} and F from {F_column}"
    table = Data.of([points.x, _without_noise(points.F)])
    return replace(table, note=note_on(file, sheet, description))


def _is_in_percent(sheet: Sheet, column: Column, F: FloatArray) -> bool:
    """Whether the header or a title says that F is in percent, and its values bear that out."""
    if not _PERCENT.search(f"{column.name} {sheet.preamble}"):
        return False
    is_already_divided = any("%" in cell for cell in column.cells)
    return not is_already_divided and bool(F.max() > 1 + _NOISE)


def _from_percent(percentages: FloatArray) -> FloatArray:
    """The values over 100. Dividing in decimal makes 12.3 the same number as a written 0.123."""
    decimals = map(Decimal, map(repr, percentages.tolist()))
    return np.array([float(decimal / 100) for decimal in decimals])


def _without_numeric_header(sheet: Sheet, points: _Points, F_column: Column) -> _Points:
    """The points without a first line `0,1`, if they are a CDF only without it."""
    others = points.without_first()
    if _is_cdf(points) or not _is_cdf(others):
        doubt_first_line(sheet)
        return points

    sheet.lines = others.lines
    # Among numbers like 1.0, a plain 1 is clearly a column's name.
    last_cell = F_column.cells[-1]
    if "." not in last_cell and "," not in last_cell:
        sheet.doubts.append("the first line was read as a header. Confirm with header = true.")
    return others


def _is_cdf(points: _Points) -> bool:
    return _why_not_cdf(points.in_order()) is None


def _why_not_cdf(points: _Points) -> str | None:
    """Why these points, which are in order, are not those of a CDF. None if they are."""
    F = points.F
    falls = np.maximum.accumulate(F) - F > _NOISE
    if falls.any():
        first = falls.argmax()
        return (
            f"line {points.lines[first]} has F falling at x = {points.x[first]:g}. "
            "A CDF never falls. For data that does, write u_table in place of table."
        )
    ends_at_one = _LOWEST_END <= F.max() <= 1 + _NOISE
    if F.min() < -_NOISE or not ends_at_one:
        return (
            f"lines {points.lines[0]} and {points.lines[-1]} have F going from {F[0]:.8g} to "
            f"{F[-1]:.8g}. It must rise from 0 to 1, or to 100 under a header such as F (%). "
            "For data with another range, write u_table in place of table."
        )
    return None


def _refuse_unless_cdf(points: _Points, x_column: Column, F_column: Column) -> None:
    fault = _why_not_cdf(points)
    if fault is None:
        return
    message = f"{fault} x was read from {x_column}, and F from {F_column}."
    if _is_cdf(points.swapped()):
        message += f" If F comes first, add {columns_key(F_column, x_column)}."
    raise ValueError(message)


def _doubt_guessed_columns(
    sheet: Sheet, points: _Points, x_column: Column, F_column: Column
) -> None:
    """Doubt columns that give a CDF, but could have been meant otherwise."""
    confirm = f"Confirm with {columns_key(x_column, F_column)}"
    if x_column.is_index:
        sheet.doubts.append(
            f"x was read from {x_column}, which looks like row numbers. {confirm}, or add a "
            "column x."
        )

    names_decide = x_column.fit("x") or F_column.fit("F")
    columns_differ = (points.x != points.F).any()
    if not names_decide and columns_differ and _is_cdf(points.swapped()):
        sheet.doubts.append(
            f"either column could be F, and {F_column} was taken. {confirm}, or use "
            f"{columns_key(F_column, x_column)}."
        )

    if F_column.name in ("f", "f(x)"):
        integral = float(np.trapezoid(points.F, points.x))
        if abs(integral - 1) < _DENSITY_TOLERANCE:
            doubt = f"{F_column} was read as the CDF, but could be a density. {confirm}."
            sheet.doubts.append(doubt)


def _without_noise(F: FloatArray) -> FloatArray:
    """F, made to rise within [0, 1]. If it needs no mending, it keeps its bits and its digest."""
    is_outside = F[0] < 0 or F[-1] > 1 + _HARMLESS_EXCESS
    if is_outside or (np.diff(F) < 0).any():
        return np.maximum.accumulate(F).clip(0, 1)
    return F


@contextmanager
def reading(file: str | os.PathLike[str], roles: Roles, keys: FileKeys) -> Iterator[Sheet]:
    """The file's sheet. Refusals get the file's name, and at the end doubts become warnings."""
    path = Path(file).expanduser()
    try:
        sheet = read_sheet(path, roles, keys)
        yield sheet
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in dict.fromkeys(sheet.doubts[:_MAX_WARNINGS]):
        warnings.warn(f"{path}: {doubt}", SweepWarning, stacklevel=1)


def column_numbers(sheet: Sheet, keys: FileKeys, columns: list[Column]) -> list[FloatArray]:
    """The values of these columns, all read with the same mark for decimals."""
    mark = keys.decimal or _guess_decimal_mark(sheet, columns)
    if not sheet.delimiter:  # The cells of an array were written by Python.
        mark = "."
    return [numbers(column.lines, column.cells, mark) for column in columns]


def _guess_decimal_mark(sheet: Sheet, columns: list[Column]) -> str:
    lines = []
    cells = []
    for column in columns:
        lines += column.lines
        cells += column.cells
    mark = decimal_mark(lines, cells)

    # Files with semicolons usually have decimal commas.
    if mark == "." and sheet.delimiter == ";" and points_may_mark_thousands(cells):
        sheet.doubts.append(
            "the points could mark thousands, and were read as decimals. "
            'Say which mark is for decimals, with decimal = "." or decimal = ",".'
        )
    return mark


def may_start_with_header(sheet: Sheet, keys: FileKeys) -> bool:
    """Whether the first row could be the header that pandas gives to columns without names."""
    if keys.header is not None or keys.skip or sheet.names or not sheet.delimiter:
        return False
    return len(sheet.rows) > 1 and counts_columns(sheet.rows[0])


def doubt_first_line(sheet: Sheet) -> None:
    sheet.doubts.append(
        f"line {sheet.lines[0]} was read as data, but could be the header that pandas gives "
        "unnamed columns. Choose with header = true or header = false."
    )


def columns_key(first: Column, second: Column) -> str:
    """The key with which a sweep file chooses these two columns."""
    return f"columns = [{first.number}, {second.number}]"


def note_on(file: str | os.PathLike[str], sheet: Sheet, description: str) -> str:
    """The sentence that tells the user what was read."""
    first = sheet.lines[0]
    last = sheet.lines[-1]
    unit = "line" if sheet.delimiter else "row"
    where = f"{unit} {first}" if first == last else f"{unit}s {first}–{last}"
    return f"Read {Path(file).name}: {description}, {where}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}s" if count > 1 else f"{count:,} {noun}"
