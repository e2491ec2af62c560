"""The control variate: its gain, its coverage, its agreement with brute force, and its cost.

python benchmarks/control.py [PART...]     (default: all of them, in about ten minutes)
"""

import sys
import tempfile
import time
import warnings

import numpy as np
from scipy import stats

import coverage_study
import sweep
from experiments import experiment_of
from sweep._engines import get_engine
from sweep._execution.cluster.local import local_client
from sweep._spec.workflows import shipped

CONTROL = {"control": True, "K": 50}
PROBLEMS = {  # model, scheme, σ²
    "Buckley-Leverett": ({"flux": "buckley-leverett", "initial": {"law": "uniform"}}, {}, 0.2),
    "Student's t, iid": ({"initial": {"law": "t", "df": 3}}, {"start": "iid"}, 0.2),
    "small sigma": ({}, {}, 0.002),
    "large sigma": ({}, {}, 20),
}
EXACT = {  # model, h, N
    "linear flux": ({"flux": "linear", "T": 1}, 0.125, 50),
    "one step from a point mass": ({"flux": "burgers", "T": 1}, 1, 10),
}


def run(spec, client):
    with tempfile.TemporaryDirectory() as store:
        return sweep.run(spec, store, client, progress=False).load()


def areas(ds):
    """The plain and the controlled ∫(Fᴺ − F) of one cell, by batch and bin."""
    plain, controlled = ds.cdf_profile.sel(statistic="area"), ds.control.sel(term="area")
    return [a.squeeze(["N", "h", "sigma"], drop=True) / ds.batch_size for a in (plain, controlled)]


def variance_ratio(ds):
    """The squared ratio of the two estimates' noise, summed over the bins as in W1."""
    plain, controlled = (a.std("batch").sum("bin") for a in areas(ds))
    return (plain / controlled) ** 2


def largest_z(ds, parts=8):
    """The control's mean over its standard error, at its worst over `parts` stretches of x."""
    plain, controlled = areas(ds)
    removed = (plain - controlled).coarsen(bin=256 // parts).sum()
    z = removed.mean("batch") / removed.std("batch", ddof=1) * np.sqrt(ds.sizes["batch"])
    return float(abs(z).max())


def brute_force(problem, runs, client, N=8, h=0.125):
    model, scheme, sigma2 = PROBLEMS[problem]
    spec = {"runs": runs, "batch_size": runs // 40, "grid": {"N": N, "h": h, "sigma2": sigma2}}
    return run(spec | {"model": model, "scheme": scheme, "measure": {"control": True}}, client)


def covered(case, sweeps, client, batches=10, size=2):
    """How many independent sweeps hold the exact weak error, and the exact part due to N."""
    model, h, N = EXACT[case]
    grid, runs = {"N": N, "h": h, "sigma": coverage_study.SIGMA}, batches * size
    spec = {"runs": sweeps * runs, "batch_size": size, "grid": grid, "model": model}
    ds, counts = run(spec | {"measure": CONTROL}, client), {"weak": 0, "weak_N": 0}
    exact = {"weak": coverage_study.exact_weak_error(model, N), "weak_N": 0.0}
    if h == 1:  # with N = ∞ the drifts are uniform on [0, 1], and ∫Φ = zΦ + φ
        x, s = np.linspace(-4, 5, 200001), coverage_study.SIGMA
        G = [z * stats.norm.cdf(z) + stats.norm.pdf(z) for z in (x / s, (x - 1) / s)]
        finite = stats.norm.cdf((x - (np.arange(N)[:, None] + 0.5) / N) / s).mean(axis=0)
        exact["weak_N"] = np.trapezoid(abs(finite - s * (G[0] - G[1])), x)
    for n in range(sweeps):
        found = sweep.errors(ds.isel(run=slice(n * runs, (n + 1) * runs)))
        for name in counts:
            counts[name] += bool(found[f"{name}_low"] <= exact[name] <= found[f"{name}_high"])
    return counts


def gain(client):
    began = time.perf_counter()
    ds = run(shipped("weak-N-controlled.toml"), client)
    print(f"{time.perf_counter() - began:.0f} s on workers that were already started")
    for n, N in enumerate(ds.N.values):
        print(f"N = {N}: variance divided by {variance_ratio(ds.isel(N=[n])):.0f}")


def coverage(client):
    for case in EXACT:
        print(f"{case}, of 200:", covered(case, 200, client))


def agreement(client):
    for problem in PROBLEMS:
        ds = brute_force(problem, 400000, client)
        ours, plain = sweep.errors(ds).squeeze(), sweep.errors(ds.drop_vars("control")).squeeze()
        shown = [f"[{e.weak_low:.6f}, {e.weak_high:.6f}]" for e in (ours, plain)]
        print(f"{problem}: {shown[0]}, brute force {shown[1]}, largest z {largest_z(ds):.1f}")


def cost(client):
    """Batches of 20 runs in this process. Time to a precision is the time times the variance."""
    for N in 100, 3200, 100_000:
        grid, engine = {"N": N, "h": 0.002, "sigma2": 0.2}, get_engine("auto")
        specs = [{"runs": 20, "grid": grid, "measure": {"control": c}} for c in (False, True)]
        both = list(map(experiment_of, specs))
        seconds, found = [[], []], []
        for batch in range(8 if N > 10**4 else 40):
            for times, one in zip(seconds, both, strict=True):
                began = time.perf_counter()
                arrays = one.run(range(20 * batch, 20 * batch + 20), engine, lambda work: None)
                times.append(time.perf_counter() - began)
            found.append(np.array([arrays["cdf_profile"][0, 0], *arrays["control"][0, :2]]) / 20)
        plain, controlled, limit = np.swapaxes(found, 0, 1)
        each, bias = np.median(seconds, axis=1), abs((controlled - limit).mean(axis=0)).sum()
        noise = np.array([a.std(axis=0, ddof=1).sum() for a in (plain, controlled)])
        needed = each * (noise / (0.05 * bias)) ** 2
        print(
            f"N = {N}: a controlled batch costs {each[1] / each[0]:.1f} times a plain one. A noise "
            f"of 5% of the part due to N takes {needed[1]:.2g} s, and {needed[0]:.2g} s without"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sweep.SweepWarning)
    parts = {f.__name__: f for f in (cost, gain, coverage, agreement)}
    with local_client(2) as workers:
        for part in sys.argv[1:] or parts:
            print(f"\n{part}", flush=True)
            parts[part](workers)
