"""The sweeps of the kept stores that hold a fault. Changing them breaks those stores."""

# Release f2d8bec wrote this study with two runs at N = 50.
CORNER = {
    "seed": 17,
    "batch_size": 2,
    "runs": 4,
    "grid": {"N": [50, 5000], "h": 0.25, "nu": 0.5},
    "model": {"flux": ["min(4*u, 1 - u)", "u^2/2"], "initial": {"u": "abs(x) < 0.5"}},
    "measure": {"K": 10},
}


def gap(x):
    """The distance from the first particle of each run to the 334th."""
    return x[:, 333] - x[:, 0]


# Commit 3e3ff75, which had no corrections, wrote these in full.
ONE_RUN = {"seed": 19, "batch_size": 1, "runs": 1}
HUGE_STATES = ONE_RUN | {
    "grid": {"N": 1000, "h": 0.25, "nu": 0.5},
    "model": {"flux": "u^2/2", "states": [1e6 + 1, 1e6]},
    "measure": {"K": 10, "observables": {"gap": gap}},
}
DISTANT_ATOMS = ONE_RUN | {
    "grid": {"N": 10_000, "h": 1, "sigma2": 0.2},
    "model": {"flux": "linear", "initial": {"atoms": [0, 5000]}},
    "scheme": {"noise": "lattice"},
    "measure": HUGE_STATES["measure"],
}


def two_draws(x, drift, h, sigma, normals):
    """Euler's step, with its noise drawn in two halves."""
    return x + h * drift + sigma * (h / 2) ** 0.5 * (normals() + normals())


ONE_CELL = ONE_RUN | {"grid": {"N": 40, "h": 0.5, "sigma2": 0.2}, "measure": {"K": 10}}
CONTROLLED_CORNER = ONE_CELL | {
    "runs": 2,
    "model": {"flux": "abs(u - 0.3)"},
    "measure": {"K": 10, "control": True, "test_functions": {"pole": "1 / (x - 0.1)^2"}},
}
JUMPING_FUNCTION = ONE_CELL | {
    "model": {"flux": "linear"},
    "measure": {"K": 10, "test_functions": {"beyond": "x > 0.8"}},
}
TWO_DRAWS = ONE_CELL | {"scheme": {"noise": "lattice", "step": two_draws}}


def with_grid(spec, **axes):
    return spec | {"grid": spec["grid"] | axes}


# The same commit grew a copy of each store to this sweep, which meets the store's fault again.
# `stores/grown-with-faults.json` holds the `totals` of this variable in that copy.
GROWN_WITH_FAULTS = {
    "format-1-huge-states": (HUGE_STATES | {"runs": 2}, "w1"),
    "format-1-distant-atoms": (DISTANT_ATOMS | {"runs": 2}, "w1"),
    "format-1-controlled-corner": (with_grid(CONTROLLED_CORNER, h=[0.5, 0.25]), "control"),
    "format-1-jumping-function": (with_grid(JUMPING_FUNCTION, sigma2=[0.2, 0.3]), "test_bias"),
    "format-1-two-draws": (TWO_DRAWS | {"runs": 2}, "w1"),
}


def totals(variable):
    """A variable's values as a list, after a sum over any bins."""
    if "bin" in variable.dims:
        variable = variable.sum("bin")
    return variable.values.ravel().tolist()
