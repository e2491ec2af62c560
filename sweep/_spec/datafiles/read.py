"""The initial data that comes from a file: a sample of positions, or a table of F.

Nothing is dropped or invented in silence. What is ambiguous draws a warning that names the keys
that settle it, or is refused with its line. Only the numbers enter the canonical value.
Tables of u follow the same rules, in `u_table.py`.
"""

import csv
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError, SweepWarning
from sweep._spec.datafiles.columns import Column, sample_columns, table_columns
from sweep._spec.datafiles.keys import FileKeys
from sweep._spec.datafiles.numerals import decimal_mark, numbers, points_may_mark_thousands
from sweep._spec.datafiles.sheet import Sheet, read_sheet
from sweep._spec.sections.data import Data

_NOISE = 5e-6  # how far rounding may take F below an earlier value, or outside [0, 1]


def read_sample(file: str | os.PathLike[str], keys: FileKeys) -> dict[str, Data]:
    """The sorted positions as `sample`, and their masses as `weights` unless all are equal."""
    with reading(file, ("x",), keys) as sheet:
        column, weights = sample_columns(sheet, keys)
        x, *given = column_numbers(sheet, keys, [column, weights] if weights else [column])
        if may_start_with_header(sheet, keys):
            doubt_first_line(sheet)
        if keys.footer is None and _ends_with_summary(x):
            sheet.doubts.append(
                f"the last number, on line {column.lines[-1]}, is the sum or the mean of the "
                "others, and was read as a position. "
                "Leave it out with footer = 1, or confirm with footer = 0."
            )
        w = _checked_weights(sheet, keys, weights, given[0]) if weights else np.ones(len(x))
    what = f"{len(x):,} {'positions' if len(x) > 1 else 'position'} from {column}"
    note = note_on(file, sheet, what + (f" with weights from {weights}" if weights else ""))
    x, w = x[w > 0], w[w > 0]
    order = np.lexsort((w, x))
    form = {"sample": replace(Data.of(x[order]), note=note)}
    return form if w.min() == w.max() else form | {"weights": Data.of(w[order] / math.fsum(w))}


def read_table(file: str | os.PathLike[str], keys: FileKeys) -> Data:
    """The rows x and F, in order of x."""
    with reading(file, ("x", "F"), keys) as sheet:
        first, second = table_columns(sheet, keys, "F")
        x, F = column_numbers(sheet, keys, [first, second])
        in_percent = re.search("(?i)%|per ?cent|pct|prozent", f"{second.name} {sheet.preamble}")
        if in_percent and F.max() > 1 + _NOISE and not any("%" in cell for cell in second.cells):
            F = np.array([float(Decimal(repr(value)) / 100) for value in F.tolist()])
        lines = second.lines
        if may_start_with_header(sheet, keys) and first.kind == "column":
            if _fault(x, F, lines) and not _fault(x[1:], F[1:], lines[1:]):
                x, F, lines = x[1:], F[1:], lines[1:]
                sheet.lines = lines
                if "." not in second.cells[-1] and "," not in second.cells[-1]:
                    sheet.doubts.append(
                        "the first line was read as a header. Confirm with header = true."
                    )
            else:
                doubt_first_line(sheet)
        swap = f"columns = [{second.number}, {first.number}]"
        swappable = not _fault(F, x, lines)
        if fault := _fault(x, F, lines):
            advice = f" If F comes first, add {swap}." if swappable else ""
            raise ValueError(f"{fault} x was read from {first}, and F from {second}.{advice}")
        confirm = f"Confirm with columns = [{first.number}, {second.number}]"
        if first.is_index and not keys.columns:
            sheet.doubts.append(
                f"x was read from {first}, which looks like row numbers. {confirm}, or add a "
                "column x."
            )
        is_chosen = keys.columns or first.rank("x") or second.rank("F")
        if not is_chosen and swappable and (x != F).any():
            sheet.doubts.append(
                f"either column could be F, and {second} was taken. {confirm}, or use {swap}."
            )
        order = np.lexsort((F, x))
        x, F = x[order], F[order]
        named_like_density = not keys.columns and second.name in ("f", "f(x)")
        if named_like_density and abs(float(np.trapezoid(F, x)) - 1) < 0.01:
            sheet.doubts.append(f"{second} was read as the CDF, but could be a density. {confirm}.")
    # A table that needs no mending keeps its bits, and so its digest.
    if F[0] < 0 or F[-1] > 1 + 1e-9 or (np.diff(F) < 0).any():
        F = np.maximum.accumulate(F).clip(0, 1)
    what = f"{len(x):,} {'points' if len(x) > 1 else 'point'}, x from {first} and F from {second}"
    return replace(Data.of([x, F]), note=note_on(file, sheet, what))


@contextmanager
def reading(
    file: str | os.PathLike[str], roles: tuple[str, ...], keys: FileKeys
) -> Iterator[Sheet]:
    """The file's sheet. Refusals get the file's name, and at the end doubts become warnings."""
    path = Path(file).expanduser()
    try:
        yield (sheet := read_sheet(path, roles, keys))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in dict.fromkeys(sheet.doubts[:10]):
        warnings.warn(f"{path}: {doubt}", SweepWarning, stacklevel=1)


def note_on(file: str | os.PathLike[str], sheet: Sheet, what: str) -> str:
    """The sentence that tells the user what was read."""
    first, last = sheet.lines[0], sheet.lines[-1]
    unit = "line" if sheet.delimiter else "row"
    where = f"{unit} {first}" if first == last else f"{unit}s {first}–{last}"
    return f"Read {Path(file).name}: {what}, {where}."


def column_numbers(sheet: Sheet, keys: FileKeys, columns: list[Column]) -> list[FloatArray]:
    mark = keys.decimal or decimal_mark([(column.lines, column.cells) for column in columns])
    expects_commas = not keys.decimal and mark == "." and sheet.delimiter == ";"
    if expects_commas and points_may_mark_thousands([c for one in columns for c in one.cells]):
        sheet.doubts.append(
            "the points could mark thousands, and were read as decimals. "
            'Say which mark is for decimals, with decimal = "." or decimal = ",".'
        )
    return [numbers(c.lines, c.cells, mark if sheet.delimiter else ".") for c in columns]


def may_start_with_header(sheet: Sheet, keys: FileKeys) -> bool:
    """Whether the first line is 0, 1, …, which pandas writes above columns that have no names."""
    if keys.header is not None or keys.skip or sheet.names or not sheet.delimiter:
        return False
    return len(sheet.rows) > 1 and all(cell == str(i) for i, cell in enumerate(sheet.rows[0]))


def doubt_first_line(sheet: Sheet) -> None:
    sheet.doubts.append(
        f"line {sheet.lines[0]} was read as data, but could be the header that pandas gives "
        "unnamed columns. Choose with header = true or header = false."
    )


def _ends_with_summary(x: FloatArray) -> bool:
    """Whether the last value is the sum or the mean of the others, to about four digits."""
    rest = x[:-1]
    if len(rest) < 3 or rest.min() == rest.max() or x[-1] == 0:
        return False
    # Many values that lie far from 0 are all close to their mean, so their spread counts too.
    tolerance = min(5e-4 * abs(x[-1]), 5e-3 * rest.std())
    return bool(min(abs(x[-1] - rest.sum()), abs(x[-1] - rest.mean())) <= tolerance)


def _checked_weights(sheet: Sheet, keys: FileKeys, column: Column, w: FloatArray) -> FloatArray:
    if w.min() < 0 or w.max() == 0:
        raise ValueError(
            f"line {column.lines[w.argmin()]}: the weights in {column} must be 0 or more, and not "
            "all 0. If they are not weights, add weights = false."
        )
    if not keys.weights and (column.rank("weights") or (0,))[0] and abs(w.sum() - 1) > 1e-3:
        sheet.doubts.append(
            f"{column} adds up to {w.sum():.4g}, and was read as weights. Choose with "
            f"weights = {column.key} or weights = false, or read a CDF with table."
        )
    return w


def _fault(x: FloatArray, F: FloatArray, lines: list[int]) -> str:
    """Why F is not a CDF, or nothing if it is one."""
    order = np.lexsort((F, x))
    x, F = x[order], F[order]
    if (falls := np.maximum.accumulate(F) - F > _NOISE).any():
        at = falls.argmax()
        return (
            f"line {lines[order[at]]} has F falling at x = {x[at]:g}. A CDF never falls. "
            "For data that does, write u_table in place of table."
        )
    if F.min() < -_NOISE or not 0.999 <= F.max() <= 1 + _NOISE:
        return (
            f"lines {lines[order[0]]} and {lines[order[-1]]} have F going from {F[0]:.8g} to "
            f"{F[-1]:.8g}. It must rise from 0 to 1, or to 100 under a header such as F (%). "
            "For data with another range, write u_table in place of table."
        )
    return ""
