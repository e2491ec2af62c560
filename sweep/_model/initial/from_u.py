"""Initial data that is given as u₀. Monotone data on the line becomes a law like any other."""

from functools import lru_cache

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.initial.law import BOUNDED_TAIL_INDEX, InitialData, from_cdf, from_table
from sweep._model.profile import Profile
from sweep._spec.extent import Extent
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.function import Samples
from sweep._spec.sampling.refine import refine
from sweep._spec.sampling.u_data import is_monotone, samples_of, sampling_of, states_for
from sweep._spec.sections.data import Data

# A table with more points than this is all but smooth between its jumps. Its knots are then the
# nodes of a coarse table, which is refined from a few of its points.
_MOST_KNOTS = 500
_THINNING = 512
_COARSE_NODES = 128
_FINEST_COARSE_PIECE = 1e-9


@lru_cache(maxsize=4)
def from_u(source: str | Data, extent: Extent, scan_only: bool = False) -> InitialData:
    """The data for a formula or a table of u₀, scaled to go from 0 to 1 between its states."""
    table = samples_of(source, extent, scan_only)
    if extent.has_walls:
        return _between_walls(table, extent)
    if extent.is_periodic or not is_monotone(table.u):
        return _signed(table, extent)
    if isinstance(source, str) and _has_slope(table):
        formula = sampling_of(source, extent, scan_only).formula
        return _law_of_formula(formula, table)
    return _law_of_table(table)


def _has_slope(table: Samples) -> bool:
    """Whether u₀ changes anywhere but in jumps."""
    has_width = np.diff(table.x) > 0
    changes = np.diff(table.u) != 0
    return bool(np.any(has_width & changes))


def _levels(u: FloatArray, table: Samples) -> FloatArray:
    """The values of F that stand for these values of monotone data."""
    left = table.u[0]
    right = table.u[-1]
    return (u - left) / (right - left)


def _law_of_table(table: Samples) -> InitialData:
    changes = np.flatnonzero(np.diff(table.u))
    support = slice(changes[0], changes[-1] + 2)
    return from_table(table.x[support], _levels(table.u[support], table))


def _law_of_formula(formula: Expression, table: Samples) -> InitialData:
    """The law from the formula itself. The table gives its ends, and any undefined value."""
    start = table.x[0]
    end = table.x[-1]

    def cdf(x: FloatArray) -> FloatArray:
        inside = x.clip(start, end)
        u = formula(inside)
        u = np.where(np.isnan(u), np.interp(inside, table.x, table.u), u)
        F = np.where(x >= end, 1, _levels(u, table))
        return np.where(x <= start, 0, F)

    return from_cdf(cdf, 0.0)


def _signed(table: Samples, extent: Extent) -> InitialData:
    """Data that rises and falls, centred on its period or on the median of its variation."""
    low, high = states_for(table.u, signed=True)
    F = (table.u - low) / (high - low)
    if extent.is_periodic:
        start, end = extent.ends
        origin = (start + end) / 2
        profile = _on_period(table.x - origin, F, half_length=(end - start) / 2)
    else:
        variation = Profile(table.x, F).variation
        origin = float(variation.quantile(np.array(0.5)))
        profile = Profile(table.x - origin, F)

    return InitialData(
        origin=origin,
        profile=profile,
        cdf=profile.cdf,
        knots=_knots(profile),
        error=table.error / (high - low),
        tail_index=table.tail_index,
        compact=extent.is_periodic or table.tail_index > BOUNDED_TAIL_INDEX,
    )


def _between_walls(table: Samples, extent: Extent) -> InitialData:
    """Data that goes from one wall's value to the other's, centred between the walls.

    It is a law if it is monotone, the jumps at the walls included.
    """
    start, end = extent.ends
    origin = (start + end) / 2
    half_length = (end - start) / 2

    # Far from 0, subtracting the origin may round a wall's points to just beside the wall.
    x = (table.x - origin).clip(-half_length, half_length)
    x[table.x == start] = -half_length
    x[table.x == end] = half_length

    if is_monotone(table.u):
        u_range = abs(table.u[-1] - table.u[0])
        rising = np.maximum.accumulate(_levels(table.u, table).clip(0, 1))
        profile = Profile(x, rising + 0.0)  # Adding 0 turns -0 into 0.
    else:
        low, high = states_for(table.u, signed=True)
        u_range = high - low
        profile = Profile(x, (table.u - low) / u_range)
    return InitialData(origin, profile, profile.cdf, _knots(profile), table.error / u_range)


def _on_period(x: FloatArray, F: FloatArray, half_length: float) -> Profile:
    """The profile of a centred period. Its first piece is any jump from the period before."""
    nodes = np.r_[-half_length, -half_length, x[1:-1], half_length]
    return Profile(nodes.clip(-half_length, half_length), np.r_[F[-1], F])


def _knots(profile: Profile) -> FloatArray:
    """Points between which the profile is smooth."""
    points = np.unique(profile.x)
    if len(points) <= _MOST_KNOTS:
        return points

    def scaled(x: FloatArray) -> FloatArray:
        return profile.cdf(x) / profile.total_variation

    coarse_nodes, _, _ = refine(scaled, points[::_THINNING], _COARSE_NODES, _FINEST_COARSE_PIECE)
    jumps = profile.x[1:][np.diff(profile.x) == 0]
    return np.unique(np.r_[coarse_nodes, jumps, points[-1]])
