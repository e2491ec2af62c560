"""Initial data that is given as u₀ itself, and the states that follow from it."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray
from sweep._spec import values
from sweep._spec.extent import Extent
from sweep._spec.sampling.formula import Sampling, scanned, searched
from sweep._spec.sampling.function import Samples, check_varies, is_constant, sample
from sweep._spec.sections.data import Data, vectorised

U_FORMS = ("u", "u_table")
_PLACE_ROUNDING = 5e-12  # A table keeps 12 digits of a jump's place.
_AT_THE_END = 1e-6  # A point within this share of the extent from one of its ends is that end.
_TYPED_ROUNDING = 5e-12  # A model keeps 12 digits of its states.
_BACKWARD_ROUNDING = 1e-9  # Monotone data may move backwards by this share of its range in all.
# The states are rounded to this many digits after the first digit of their range.
_DIGITS_OF_LIMITS = 11
_DIGITS_OF_EXTREMA = 7


def has_u(initial: object) -> bool:
    """Whether this checked value of model.initial is u₀ itself, in place of a law."""
    return isinstance(initial, dict) and any(form in initial for form in U_FORMS)


def sampled_function(function: Callable[..., FloatArray], extent: Extent) -> Data:
    """A Python function's table. A store keeps that, and so resumes without running any code."""
    table = sample(vectorised(function), extent)
    return Data.of((table.x, table.u))


class Outline(NamedTuple):
    """All that checking a sweep needs to know of u₀."""

    is_signed: bool
    states: tuple[float, ...]
    replaces_scan: bool = False  # as in `Sampling`
    refusal: str = ""


def outline_of(source: str | Data, extent: Extent, scan_only: bool = False) -> Outline:
    """The outline of a formula or of stored numbers. Raises ValueError if they cannot be used."""
    if isinstance(source, str):
        return _outline_of_formula(source, extent, scan_only)
    return _outline_of_numbers(source, extent)


@lru_cache(maxsize=4096)  # An outline is small, so even a long list of formulas is sampled once.
def _outline_of_formula(text: str, extent: Extent, scan_only: bool) -> Outline:
    sampling = sampling_of(text, extent, scan_only)
    outline = _outline_of_values(with_walls(sampling.table, extent).u, extent)
    return outline._replace(replaces_scan=sampling.replaces_scan, refusal=sampling.refusal)


@lru_cache(maxsize=64)  # This cache keeps the numbers alive, so it is short.
def _outline_of_numbers(data: Data, extent: Extent) -> Outline:
    return _outline_of_values(samples_of(data, extent).u, extent)


def _outline_of_values(u: FloatArray, extent: Extent) -> Outline:
    is_signed = extent.is_periodic or not is_monotone(u)
    return Outline(is_signed, states_for(u, is_signed))


@lru_cache(maxsize=64)
def sampling_of(text: str, extent: Extent, scan_only: bool) -> Sampling:
    """A formula's sampling. `scan_only` leaves out the search, as an earlier release did."""
    return scanned(text, extent) if scan_only else searched(text, extent)


def sampling_error(table: Samples) -> float:
    """An estimate of the L¹ distance from a Python function's table to the function.

    It is made from the table alone, which is all that a store keeps. Leaving out every other node
    would add the triangles under them, which is three times the error of a smooth stretch.
    """
    widths = np.diff(table.x)
    rises = np.diff(table.u)
    triangles = np.abs(rises[1:] * widths[:-1] - rises[:-1] * widths[1:]) / 2
    beside_jump = (widths[1:] == 0) | (widths[:-1] == 0)
    smooth = triangles[~beside_jump].sum() / 2 / 3  # Only every other node is left out.
    rounded_places = np.abs(rises) @ np.maximum(1, np.abs(table.x[1:])) * _PLACE_ROUNDING
    return float(smooth + rounded_places)


def samples_of(source: str | Data, extent: Extent, scan_only: bool = False) -> Samples:
    """The table of a formula, or of stored numbers. Raises ValueError if it cannot be used.

    Between walls, it begins and ends with the walls' values.
    """
    if isinstance(source, str):
        return with_walls(sampling_of(source, extent, scan_only).table, extent)
    x, u = source.values
    if extent.ends:
        _check_inside(x, extent)
    if extent.has_walls:
        return with_walls(Samples(x, u), extent)
    check_varies(u)
    if not extent.ends:
        return Samples(x, u)
    return _over_whole_period(x, u, extent.ends)


def _check_inside(x: FloatArray, extent: Extent) -> None:
    start, end = extent.ends
    slack = _AT_THE_END * (end - start)
    if x[0] < start - slack or x[-1] > end + slack:
        raise ValueError(f"has x from {x[0]:g} to {x[-1]:g}, which is outside {extent}.")


def _over_whole_period(x: FloatArray, u: FloatArray, period: tuple[float, ...]) -> Samples:
    """The table, continued to both ends of the period."""
    start, end = period
    slack = _AT_THE_END * (end - start)
    x = np.where(x > end - slack, end, x)
    x = np.where(x < start + slack, start, x)

    # A periodic grid usually leaves out one end, and the table then goes on to its first point.
    gap = x[0] - start + end - x[-1]
    if not gap:
        return Samples(x, u)
    rise = u[0] - u[-1]
    at_ends = u[-1] + rise * (end - x[-1]) / gap
    return Samples(np.r_[start, x, end], np.r_[at_ends, u, at_ends])


def with_walls(table: Samples, extent: Extent) -> Samples:
    """The table with the jump from each wall's value to the data's, if the extent has walls."""
    if not extent.has_walls:
        return table
    start, end = extent.ends
    left, right = table.u[[0, -1]]
    if extent.wall_values:
        left = _wall_value(extent.wall_values[0], left)
        right = _wall_value(extent.wall_values[1], right)

    # Of several values on a wall, only the innermost is taken on any stretch of x.
    x = table.x.clip(start, end)
    first = max(0, int(x.searchsorted(start, "right")) - 1)
    last = int(x.searchsorted(end, "left"))
    x = x[first : last + 1]
    u = table.u[first : last + 1]

    # A table that stops short of a wall is constant from there on, as it is on the line.
    if x[0] > start:
        x = np.r_[start, x]
        u = np.r_[u[0], u]
    if x[-1] < end:
        x = np.r_[x, end]
        u = np.r_[u, u[-1]]

    x = np.r_[start, x, end]
    u = np.r_[left, u, right]
    if is_constant(u):
        raise ValueError(
            f"is the constant {left:.6g}, and so is u at both walls. That is its own solution, and "
            "has no jump for a particle to carry. Give the walls other values in model.states."
        )
    return table._replace(x=x, u=u)


def _wall_value(typed: float, end_of_data: float) -> float:
    """u at a wall. The rounding of a typed value must not make a jump that nobody meant."""
    if math.isclose(typed, end_of_data, rel_tol=_TYPED_ROUNDING):
        return end_of_data
    return typed


def is_monotone(u: FloatArray) -> bool:
    """Whether these values rise or fall throughout, but for rounding."""
    steps = np.diff(u)
    total_rise = steps[steps > 0].sum()
    total_fall = -steps[steps < 0].sum()
    return bool(min(total_rise, total_fall) <= _BACKWARD_ROUNDING * np.ptp(u))


def states_for(u: FloatArray, signed: bool) -> tuple[float, ...]:
    """The ends of monotone data, or the least and the greatest value of signed data.

    They are rounded, so that 0.99999999 just beside a peak of 1 leads to the same flux as 1.
    """
    if signed:
        states = [u.min(), u.max()]
        digits = _DIGITS_OF_EXTREMA
    else:
        states = [u[0], u[-1]]
        digits = _DIGITS_OF_LIMITS
    decimals = digits - math.floor(math.log10(np.ptp(u)))
    rounded = [round(float(state), decimals) + 0.0 for state in states]  # This turns -0 into 0.
    return tuple(map(values.canonical, rounded))
