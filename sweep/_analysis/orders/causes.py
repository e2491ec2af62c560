"""What is known of the causes of an error in N, apart from the line that is fitted.

N particles make a staircase, whose steps alone put it at a distance of order 1/N from the solution.
The noise adds an error of order N^-1/2, which wins in the end. But while the particles are further
apart than the noise moves them, the errors follow a clean power law that is only the staircase's.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.results import has_default, horizon, scales
from sweep._analysis.selection import at_time
from sweep._cautions import has_exact_steps
from sweep._spec.reported import ReportedError

# The error's typical height, ∫(uᴺ − u)² / ∫|uᴺ − u|, is 1/3 of a step for a staircase that keeps to
# the quantiles. It reaches this value when independent noise has moved each particle by about 0.3
# of the gap to the next, and from there on the local order of W1 is near 1/2.
_HEIGHT_WITH_NOISE = 0.5
_SHARE_OF_GAP = 0.3
_ROUNDING = 1e-12  # Runs whose relative scatter is below this are all alike.

# The drift cannot undo the noise in the particles' centre of mass, which has a variance of order
# 1/N if the increments are independent. So these errors cannot have higher orders in N.
_ORDER_OF_NOISE = {"strong": 0.5, "w1": 0.5, "cdf": 0.5, "l2": 1.0}
_BIASES = ("weak", "weak_N")
_NEEDED_VARIABLES = {"w1_error", "w1_precision", "l2_error"}


class Causes(NamedTuple):
    """What the staircase and the noise do to one error, in each cell."""

    staircase: xr.DataArray  # whether the staircase's own error hides the asymptotic one
    max_order: xr.DataArray  # the highest order in N that the noise allows


def causes(table: xr.Dataset, error: ReportedError, t: float | str | None) -> Causes:
    """What the staircase and the noise do to this error at this time.

    Without noise, as at time 0, the staircase's order is the true one.
    """
    is_concerned = error.name in _ORDER_OF_NOISE or error.name in _BIASES
    if not is_concerned or not _NEEDED_VARIABLES.issubset(at_time(table, t)):
        return Causes(staircase=xr.DataArray(False), max_order=xr.DataArray(np.inf))

    # The largest error over the times may be that of time 0, but in the end it is a later one.
    latest = at_time(table, None if t == "sup" else t)
    runs_differ = latest.w1_precision > _ROUNDING * latest.w1_error
    has_noise = runs_differ & (table.sigma > 0)
    has_iid_noise = has_default(table, "scheme", "noise", "iid")
    has_built_in_step = has_default(table, "scheme", "step", None)
    is_independent = has_iid_noise & has_built_in_step

    staircase = has_noise & _is_bare_staircase(table, t, is_independent)
    if error.name in _BIASES:
        # Particles that interact have a bias of order 1/N, as the staircase has. Without any
        # interaction the only bias is the start's, which falls faster once the noise smooths it.
        staircase = staircase & has_exact_steps(table)

    order_of_noise = _ORDER_OF_NOISE.get(error.name, np.inf)
    max_order = xr.where(has_noise & is_independent, order_of_noise, np.inf)
    return Causes(staircase, max_order)


def _is_bare_staircase(
    table: xr.Dataset, t: float | str | None, is_independent: xr.DataArray
) -> xr.DataArray:
    """Whether a cell's particles are further apart than the noise has moved them."""
    errors = at_time(table, t)
    variation = scales(table).u_variation
    height = errors.l2_error / errors.w1_error.where(errors.w1_error > 0)
    is_low = height < _HEIGHT_WITH_NOISE * variation / table.N

    # Lattice noise, and perhaps a user's step, keeps the error low however far it moves the
    # particles. So that distance is compared with their mean gap, which a staircase's W1 gives.
    mean_gap = 4 * errors.w1_error / variation
    distance_moved = table.sigma * np.sqrt(horizon(table))
    is_sparse = distance_moved < _SHARE_OF_GAP * mean_gap
    return is_low & (is_independent | is_sparse)


def without_impossible_floors(sizes: xr.Dataset, table: xr.Dataset) -> xr.Dataset:
    """The result of `measured`, with no floor along N in the variants where h causes no error."""
    has_floor = ~has_exact_steps(table)
    max_floor = sizes.max_floor.where(has_floor, 0)
    known_floor = sizes.known_floor.where(has_floor, 0)
    return sizes.assign(max_floor=max_floor, known_floor=known_floor)
