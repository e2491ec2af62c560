"""How often the weak error's two intervals hold the exact answer, over independent sweeps.

    python benchmarks/coverage_study.py [SWEEPS]     (default 400)

Each regime is one store, cut into disjoint sets of 20 batches. With a linear flux the weak error
is 0. After one step from a point mass, E Fᴺ is a mean of normal CDFs, which gives it exactly.
"""

import sys
import tempfile

import numpy as np
from scipy import stats

import sweep

SIGMA, BATCHES = 0.2**0.5, 20
REGIMES = {  # flux, T, h, N, runs in a batch
    "no bias": ("linear", 1, 0.25, 50, 10),
    "bias near the noise": ("burgers", 0.002, 0.002, 50, 10),
    "bias a few times the noise": ("burgers", 0.02, 0.02, 50, 10),
    "bias far above the noise": ("burgers", 1, 1, 10, 100),
}


def exact_weak_error(model, N):
    if model["flux"] == "linear":
        return 0.0
    T, b = model["T"], 1 - (np.arange(N)[:, None] + 0.5) / N
    x = T / 2 + np.linspace(-1, 1, 20001) * (T + 8 * SIGMA * T**0.5)
    expected = stats.norm.cdf((x - T * b) / (SIGMA * T**0.5)).mean(axis=0)
    return np.trapezoid(abs(expected - sweep.reference({"model": model}, SIGMA).cdf(T, x)), x)


def study(regime, sweeps, client=None):
    flux, T, h, N, size = REGIMES[regime]
    model, runs, rows = {"flux": flux, "T": T}, BATCHES * size, []
    spec = {"runs": sweeps * runs, "batch_size": size, "grid": {"N": N, "h": h, "sigma": SIGMA}}
    with tempfile.TemporaryDirectory() as store:
        ds = sweep.run(spec | {"model": model}, store, client, progress=False).load()
    for n in range(sweeps):
        found = sweep.errors(ds.isel(run=slice(n * runs, (n + 1) * runs)))
        rows.append(
            [found[f"weak_{v}"].item() for v in ("error", "precision", "low", "high", "noise")]
        )
    (estimate, precision, low, high, noise), exact = np.transpose(rows), exact_weak_error(model, N)
    return {
        "bias / noise": exact / noise.mean(),
        "our coverage": np.mean((low <= exact) & (exact <= high)),
        "the paper's coverage": np.mean(abs(estimate - exact) <= precision),
        "our width / the paper's": np.mean(high - low) / np.mean(2 * precision),
        "estimate / noise": estimate.mean() / noise.mean(),
    }


if __name__ == "__main__":
    for regime in REGIMES:
        found = study(regime, int(sys.argv[1]) if sys.argv[1:] else 400)
        print(f"{regime}:", ", ".join(f"{k} {v:.3f}" for k, v in found.items()), flush=True)
