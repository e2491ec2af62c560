"""The sweeps of the kept stores that have a user's functions. Changing them breaks those stores."""


def two_draws(x, drift, h, sigma, normals):
    return x + h * drift + sigma * (h / 2) ** 0.5 * (normals() + normals())


OBSERVABLES = {"beyond": lambda x: (x > 3).mean(axis=1), "largest": lambda x: x[:, -1]}
SHARED = {"seed": 11, "batch_size": 2, "runs": 2, "grid": {"N": 6, "h": 0.5, "sigma": 3}}
LARGER = {"runs": 4, "grid": {"N": [6, 9], "h": 0.5, "sigma": 3}}
KEPT = {
    "format-1-functions": SHARED
    | {
        "scheme": {"step": {"own": two_draws, "paper": None}, "noise": ["iid", "lattice"]},
        "measure": {"K": 10, "times": [0.5], "observables": OBSERVABLES},
    },
    "format-1-controlled": SHARED
    | {"measure": {"K": 10, "control": True, "observables": OBSERVABLES}},
}
