"""Nanoseconds per particle-step of each contender, taking turns on the same work."""

import time
from statistics import geometric_mean

import numpy as np

import contenders
import sweep
from sweep._kernel.particles import BLOCK

SIZES = (100, 3200, 100_000, 500_000)
LARGER = (3200, 100_000, 500_000)


def timings(N, makers, rounds=5):
    runs = max(1, BLOCK // N)
    steps = max(2, 2_000_000 // (runs * N))
    start = sweep.simulate({"model": {"T": 0.5}}, N, 0.125, contenders.SIGMA, range(runs))
    jobs = {name: make(start, steps) for name, make in makers.items()}
    seconds = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - began)
    return {name: np.median(s[1:]) / (start.size * steps) * 1e9 for name, s in seconds.items()}


if __name__ == "__main__":
    ns = {N: timings(N, contenders.MAKERS) for N in SIZES}
    for N, row in ns.items():
        print(N, {name: round(float(value), 2) for name, value in row.items()})
    for name in "numba", "numpy":
        gain = {N: row["textbook"] / row[name] for N, row in ns.items()}
        larger = geometric_mean(gain[N] for N in LARGER)
        print(f"textbook / {name}: {gain[100]:.1f} at N = 100, {larger:.1f} over the larger N")
