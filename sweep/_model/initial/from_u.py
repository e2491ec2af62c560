"""Initial data that is given as u₀. Monotone data on the line becomes a law like any other."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.initial.law import InitialData, from_cdf, from_table
from sweep._model.profile import Profile
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.refine import refine
from sweep._spec.sampling.u_data import is_monotone, samples_of, sampling_of, states_for
from sweep._spec.sections.data import Data

_MOST_KNOTS = 500


@lru_cache(maxsize=4)
def from_u(given: str | Data, period: tuple[float, ...], scan_only: bool = False) -> InitialData:
    x, u, error, tail_index = samples_of(given, period, scan_only)
    if not period and is_monotone(u):
        formula = sampling_of(given, period, scan_only).formula if isinstance(given, str) else None
        return _monotone(formula, x, u)
    low, high = states_for(u, signed=True)
    F = (u - low) / (high - low)
    if period:  # the first piece is the jump from the end of the period before, if there is one
        origin, half = sum(period) / 2, (period[1] - period[0]) / 2
        nodes = np.r_[-half, -half, x[1:-1] - origin, half].clip(-half, half)
        profile = Profile(nodes, np.r_[F[-1], F])
    else:
        origin = float(Profile(x, F).variation.quantile(np.array(0.5)))
        profile = Profile(x - origin, F)
    data = InitialData.of_table(profile, origin)
    if len(knots := data.knots) > _MOST_KNOTS:  # a fine table is all but smooth between its jumps
        coarse = refine(lambda x: profile.cdf(x) / profile.total_variation, knots[::512], 128, 1e-9)
        knots = np.unique(np.r_[coarse[0], profile.x[1:][np.diff(profile.x) == 0], knots[-1]])
    bounded = bool(period) or tail_index > 100
    return replace(
        data, knots=knots, error=error / (high - low), tail_index=tail_index, compact=bounded
    )


def _monotone(formula: Expression | None, x: FloatArray, u: FloatArray) -> InitialData:
    sloping = (np.diff(x) > 0) & (np.diff(u) != 0)
    if formula is None or not sloping.any():
        first, last = np.flatnonzero(np.diff(u))[[0, -1]]
        return from_table(x[first : last + 2], (u[first : last + 2] - u[0]) / (u[-1] - u[0]))

    def cdf(y: FloatArray) -> FloatArray:
        inside = y.clip(x[0], x[-1])
        values = formula(inside)
        values = np.where(np.isnan(values), np.interp(inside, x, u), values)
        return np.where(y <= x[0], 0, np.where(y >= x[-1], 1, (values - u[0]) / (u[-1] - u[0])))

    return from_cdf(cdf, 0.0)
