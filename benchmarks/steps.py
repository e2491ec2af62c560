"""Nanoseconds per particle-step of each contender, taking turns on the same work.

python benchmarks/steps.py [--no-peers]
"""

import sys
import time
from statistics import geometric_mean

import numpy as np

import contenders
import sweep
from sweep._kernel.particles import BLOCK

SIZES = (100, 3200, 100_000, 500_000, 5_000_000)
LARGER = (3200, 100_000, 500_000)


def prepare(N, makers):
    """Each contender's job, from the same positions at t = 1/2, and its particle-steps."""
    runs = max(1, BLOCK // N)
    steps = max(1, 2_000_000 // (runs * N))
    start = sweep.simulate({"model": {"T": 0.5}}, N, 0.125, contenders.SIGMA, range(runs))
    return {(N, name): (make(start, steps), start.size * steps) for name, make in makers.items()}


def timings(jobs, rounds):
    """Medians. An untimed round comes first, for compiling."""
    ns = {key: [] for key in jobs}
    for _ in range(rounds + 1):
        for key, (job, work) in jobs.items():
            began, own = time.perf_counter(), job()
            ns[key].append((own if isinstance(own, float) else time.perf_counter() - began) / work)
    return {key: 1e9 * np.median(values[1:]) for key, values in ns.items()}


def main(peers):
    makers = contenders.OURS | contenders.BASELINES | (contenders.PEERS if peers else {})
    ns = timings({key: job for N in SIZES for key, job in prepare(N, makers).items()}, rounds=7)
    print(f"| N | {' | '.join(makers)} | Numba / bare sort |\n|{'--:|' * (len(makers) + 2)}")
    for N in SIZES:
        cells = " | ".join(f"{ns[N, name]:.1f}" for name in makers)
        print(f"| {N:,} | {cells} | {ns[N, 'Numba'] / ns[N, 'bare sort']:.2f} |")
    for name in contenders.OURS:
        gain = {N: ns[N, "textbook"] / ns[N, name] for N in SIZES}
        larger = geometric_mean(gain[N] for N in LARGER)
        growth = ns[SIZES[-1], name] / ns[SIZES[-2], name]
        print(
            f"{name}: {larger:.1f} times the textbook over {LARGER}, {gain[100]:.1f} at N = 100;"
            f" the largest N costs {growth:.2f} times the one before"
        )


if __name__ == "__main__":
    main("--no-peers" not in sys.argv)
