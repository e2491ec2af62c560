"""How often each kind of interval holds the truth, and how often a fitted order does.

    python benchmarks/coverage_study.py [--cache FOLDER] [intervals | orders]
    python benchmarks/coverage_study.py regimes

The first runs the catalogue in `calibration_cases.py`, and prints the manual's table and the cases
that fare worst. The cache keeps the runs and the truths, so that a change to the analysis can be
judged without computing them again. Empty it when the kernel or the truths change.

The second compares the weak error's interval with the paper's. Each regime is one store, cut into
400 disjoint sets of 20 batches. With a linear flux the weak error is 0. After one step from a
point mass, E Fᴺ is a mean of normal CDFs, which gives it exactly.
"""

import argparse
import hashlib
import pickle
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import sweep
from calibration import SWEEPS, computed, coverage, doubtful, orders, share_held
from calibration_cases import CASES, GRIDS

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


def cached_in(folder):
    """Like `computed`, but each result is kept in a file of the folder."""

    def cached(function, *arguments):
        file = folder / hashlib.sha256(f"{function.__name__}{arguments}".encode()).hexdigest()
        if not file.exists():
            folder.mkdir(parents=True, exist_ok=True)
            file.write_bytes(pickle.dumps(function(*arguments)))
        return pickle.loads(file.read_bytes())

    return cached


def print_coverage(counts):
    shares, sums = share_held(counts, ["kind", "runs"]), counts.groupby("kind").sum()
    columns = [f"{runs} runs" for runs in SWEEPS] + ["Judged", "Not judged", "Not given"]
    print("| Interval |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for kind in counts.index.unique("kind"):
        cells = [f"{shares[kind, runs]:.1%}" for runs in SWEEPS]
        cells += [f"{sums.loc[kind, name.lower()]:,}" for name in columns[-3:]]
        print(f"| `{kind}` |", " | ".join(cells), "|")
    print(f"\nOf {len(CASES)} cases, these are clearly under 90%:")
    print(doubtful(counts, 0.01).to_string())


def print_orders(lines):
    print(lines.round(3).to_string())
    print(
        f"\nOf {len(lines)} lines, {lines.honest.sum()} hold the true order or are not settled, "
        f"{lines.settled.sum()} are settled, and {lines.useful.sum()} are settled with a "
        "half-width under 0.25."
    )


def print_regimes():
    for regime in REGIMES:
        found = study(regime, 400)
        print(f"{regime}:", ", ".join(f"{k} {v:.3f}" for k, v in found.items()), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["intervals", "orders", "regimes"])
    parser.add_argument("--cache", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    compute = cached_in(options.cache) if options.cache else computed
    if options.part in (None, "intervals"):
        print_coverage(coverage(CASES, SWEEPS, compute=compute))
    if options.part in (None, "orders"):
        print_orders(orders(GRIDS, compute=compute))
    if options.part == "regimes":
        print_regimes()
