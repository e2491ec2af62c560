"""The long names of a dataset's coordinates and variables, which xarray's displays and plots show.

They are added as a result is handed to the user. So they are in no store's bytes, and older stores
and exports get them too.
"""

from collections.abc import Mapping

import xarray as xr

from sweep._store.dataset import with_every_viscosity
from sweep._time_axis import timed

_COORDINATES = {
    "N": "number of particles N",
    "h": "time step h",
    "sigma": "noise amplitude σ",
    "sigma2": "noise variance σ²",
    "nu": "viscosity ν = σ²/2",
    "t": "time t",
    "x": "position x",
    "run": "number of the run",
    "batch": "number of the batch of runs",
    "k": "number of the weak estimator's node",
    "bin": "number of the bin along x",
    "statistic": "statistic of the bin",
    "term": "term of the control variate",
    "function": "test function",
    "observable": "observable",
    # A study may have these dimensions.
    "flux": "flux f(u)",
    "diffusion": "diffusion",
    "initial": "initial data",
    "states": "left and right states of u",
    "drift": "rule for the drift",
    "start": "placing of the particles at the start",
    "ties": "ranking of tied particles",
    "rank_base": "rank of the first particle",
    "splitting": "splitting of drift and noise",
    "noise": "kind of noise",
    "step": "step of the scheme",
}

# The reference's tables. The variables that the runs fill have their long names in the store.
REFERENCE_TABLES = {
    "weak_x": "position of the weak estimator's node",
    "weak_weight": "weight of the weak estimator's node",
    "weak_level": "exact F at the weak estimator's node",
    "bin_end": "right end of the bin",
    "reference_error": "estimated L1 error of the reference solution",
    "test_exact": "exact mean of the test function",
    "u_offset": "offset in u = u_offset + u_scale·F",
    "u_scale": "scale in u = u_offset + u_scale·F",
    "u_variation": "total variation of the initial u",
}


def at_each_time(long_names: dict[str, str]) -> dict[str, str]:
    """The long names of these variables' twins along `t`."""
    return {timed(name): f"{text}, at time t" for name, text in long_names.items()}


def for_user(ds: xr.Dataset, long_names: Mapping[str, str]) -> xr.Dataset:
    """A copy with these long names, those of its coordinates, and every name for the noise."""
    ds = with_every_viscosity(ds).copy()
    for name in map(str, ds.coords):
        # Any other coordinate is a parameter that the user has named, and may have described.
        long_name = _COORDINATES.get(name, f"parameter {name}")
        ds.variables[name].attrs.setdefault("long_name", long_name)
    for name in map(str, ds.data_vars):
        if name in long_names:
            ds.variables[name].attrs["long_name"] = long_names[name]
    return ds


def stored_for_user(ds: xr.Dataset) -> xr.Dataset:
    """A store's dataset, or its provenance, as the user gets it."""
    return for_user(ds, REFERENCE_TABLES | at_each_time(REFERENCE_TABLES))
