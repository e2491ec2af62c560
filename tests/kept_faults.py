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
