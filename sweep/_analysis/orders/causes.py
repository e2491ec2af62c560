"""What is known of the causes of an error in N, apart from the line that is fitted.

N particles make a staircase, whose steps alone put it at a distance of order 1/N from the solution.
The noise adds an error of order N^-1/2, which wins in the end. But while the particles are further
apart than the noise moves them, the errors follow a clean power law that is only the staircase's.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.results import has_default, scales
from sweep._analysis.selection import at_time
from sweep._cautions import has_exact_steps
from sweep._spec.reported import ReportedError

# The error's typical height, ∫(uᴺ − u)² / ∫|uᴺ − u|, is 1/3 of a step for a staircase that keeps to
# the quantiles. It reaches this value when the noise has moved each particle by about 0.3 of the
# gap to the next, and from there on the local order of W1 is near 1/2.
_HEIGHT_WITH_NOISE = 0.5
_ROUNDING = 1e-12  # runs whose relative scatter is below this are all alike

# The drift cannot undo the noise in the particles' centre of mass, which has a variance of order
# 1/N if the increments are independent. So these errors cannot have higher orders in N.
_ORDER_OF_NOISE = {"strong": 0.5, "w1": 0.5, "cdf": 0.5, "l2": 1.0}
_BIASES = ("weak", "weak_N", "test")
_NEEDED = {"w1_error", "w1_precision", "l2_error"}


class Causes(NamedTuple):
    staircase: xr.DataArray  # whether a cell's error is mostly that of the staircase's steps
    max_order: xr.DataArray  # the highest order in N that the noise allows


def causes(table: xr.Dataset, error: ReportedError, t: float | str | None) -> Causes:
    """What the staircase and the noise do to this error in each cell.

    Without noise, as at time 0, the staircase's order is the true one. Lattice noise is designed to
    keep the error near the staircase's, so nothing is claimed of it either.
    """
    is_concerned = error.name in (*_ORDER_OF_NOISE, *_BIASES)
    if not is_concerned or not set(at_time(table, t)) >= _NEEDED:
        return Causes(xr.DataArray(False), xr.DataArray(np.inf))

    # The largest error over the times may be that of time 0, but in the end it is a later one.
    latest = at_time(table, None if t == "sup" else t)
    runs_differ = latest.w1_precision > _ROUNDING * latest.w1_error
    has_noise = runs_differ & (table.sigma > 0) & has_default(table, "scheme", "noise", "iid")

    now = at_time(table, t)
    height = now.l2_error / now.w1_error.where(now.w1_error > 0)
    step = scales(table).u_variation / table.N
    staircase = has_noise & (height < _HEIGHT_WITH_NOISE * step)

    is_independent = has_noise & has_default(table, "scheme", "step", None)
    max_order = xr.where(is_independent, _ORDER_OF_NOISE.get(error.name, np.inf), np.inf)
    return Causes(staircase, max_order)


def with_floor_bounded(
    data: xr.Dataset, table: xr.Dataset, error: ReportedError, t: float | str | None
) -> xr.Dataset:
    """The result of `measured`, with what else is known of the floor that h sets along N."""
    now = at_time(table, t)
    max_floor = data.max_floor
    if error.name == "l2" and {"weak_h_high", "cdf_high"} <= set(now):
        # The square of a bias integrates to at most its largest value times its own integral.
        max_floor = np.fmin(max_floor, now.cdf_high * now.weak_h_high)

    has_floor = ~has_exact_steps(table)
    return data.assign(
        max_floor=max_floor.where(has_floor, 0),
        known_floor=data.known_floor.where(has_floor, 0),
    )
