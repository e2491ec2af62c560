"""The sweeps of the kept stores that f2d8bec wrote. Changing them breaks those stores.

Each store was written with `BEGUN`. The release then grew a copy of it to `GROWN`, and
`stores/grown-digests.json` holds the digests of that copy's arrays.
"""

import hashlib

BEGUN = {"runs": 2, "N": 6}
GROWN = {"runs": 4, "N": [6, 9]}

PROBLEMS = {
    "format-1-signed": {
        "nu": 0.5,
        "model": {"flux": "u^2/2", "initial": {"u": "abs(x) < 0.5"}},
        "scheme": {"splitting": ["euler", "strang"], "noise": ["iid", "lattice"]},
        "measure": {"times": [0.5], "test_functions": {"mean": "x"}},
    },
    "format-1-periodic": {
        "nu": 0.25,
        "model": {"flux": "u^2/2", "initial": {"u": "1 - 2*abs(x)"}, "period": [-1, 1]},
        "scheme": {"start": ["optimal", "iid"]},
        "measure": {"control": True},
    },
    "format-1-diffusion": {
        "nu": 0.5,
        "model": {"flux": "traffic", "diffusion": "1 + u"},
        "scheme": {"drift": ["average", "pointwise"]},
    },
    "format-1-signed-diffusion": {
        "nu": 0.5,
        "model": {"flux": "u^2/2", "diffusion": "1 + u", "initial": {"u": "max(0, 1 - abs(x))"}},
    },
    "format-1-inviscid": {
        "nu": 0,
        "model": {"flux": "u^2/2", "states": [-1, 2]},
        "scheme": {"start": ["optimal", "iid"]},
    },
    "format-1-initials": {
        "nu": 0.5,
        "model": {
            "flux": "u^2/2",
            "initial": [{"atoms": [0, 1]}, {"u": "2 * (x < 0)"}, {"u": "abs(x) < 1"}],
        },
    },
}


def sweep_of(name, size):
    """The sweep of the kept store with this name, at the size `BEGUN` or `GROWN`."""
    problem = PROBLEMS[name]
    return {
        "seed": 13,
        "batch_size": 2,
        "runs": size["runs"],
        "grid": {"N": size["N"], "h": 0.25, "nu": problem["nu"]},
        "model": problem["model"],
        "scheme": problem.get("scheme", {}),
        "measure": {"K": 10} | problem.get("measure", {}),
    }


def digests(ds):
    """A digest of the bits of each of a dataset's variables."""
    return {name: hashlib.sha256(ds[name].values.tobytes()).hexdigest()[:16] for name in ds}
