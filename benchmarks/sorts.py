"""The Numba engine's sort without AVX-512, against NumPy's, by N and by law.

python benchmarks/sorts.py [--avx512]     (about 15 seconds)

Each figure is a median over rounds, in which the contenders take turns on the same steps. A step
is the engine's noise, drift and update, and then the sort.
"""

import os
import subprocess
import sys
import time

import numpy as np
from numpy._core._multiarray_umath import __cpu_dispatch__

from sweep._engines.numba import sorts, steps
from sweep._kernel import stream
from sweep._kernel.particles import BLOCK

H, SIGMA, STEPS, ROUNDS = 0.002, 0.2**0.5, 20, 5
WIDE = " ".join(name for name in __cpu_dispatch__ if "512" in name or name == "X86_V4")
NO_AVX512 = {
    "NPY_DISABLE_CPU_FEATURES": WIDE,
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
}

# Each law is a function of standard normals, with the σ of its steps.
LAWS = {
    "normal": (lambda z: z / 2, SIGMA),
    "from a point mass": (lambda z: 0 * z, SIGMA),
    "wrapped on a period": (lambda z: z % 1, SIGMA),
    "heavy tails": (lambda z: z / z[:, ::-1], SIGMA),
    "distant atoms": (lambda z: 1000.0 * (z > 0), SIGMA),
    "a narrow shock": (lambda z: np.where(z > 0, z, z / 1000), SIGMA / 1000),
    "ties, in two atoms": (lambda z: 1.0 * (z > 0), 0.0),
    "ties, in groups of 40": (lambda z: 0 * z + np.arange(z.shape[1]) // 40, 0.0),
    "no noise, no ties": (lambda z: z, 0.0),
}


def nanoseconds(law, N, dtype):
    """For each particle-step: the move, our sort and NumPy's sort, in each round."""
    shape, sigma = LAWS[law]
    runs = max(1, BLOCK // N)
    start = np.sort(shape(np.random.default_rng(0).standard_normal((runs, N)))).astype(dtype)
    keys, drift = stream.run_keys(0, N, H, sigma, range(runs)), np.zeros(N, dtype)
    spent = np.zeros((ROUNDS + 1, 3))
    for times in spent:
        x = start.copy()
        for step in range(STEPS):
            began = time.thread_time()
            steps._move_runs(x, (drift,), np.float32(sigma * H**0.5), keys, step, None)
            times[0] += time.thread_time() - began
            if law == "wrapped on a period":
                x -= np.floor(x)
            turns = (1, sorts.sort_rows, x), (2, np.ndarray.sort, x.copy())
            for k, sort, y in reversed(turns) if step % 2 else turns:  # The second is favoured.
                began = time.thread_time()
                sort(y)
                times[k] += time.thread_time() - began
    return spent[1:].T * 1e9 / (STEPS * x.size)  # The first round compiles.


def main():
    print("| Law | N | Type | NumPy's sort, ns | Our sort over it | A step over it | ", end="")
    print("A step over one with NumPy's sort |\n|---|--:|---|--:|--:|--:|--:|")
    cases = [("normal", N) for N in (1000, 3200, 10_000, 100_000, 500_000)]
    cases += [(law, N) for law in list(LAWS)[1:] for N in (3200, 100_000)]
    for dtype in "float32", "float64":
        for law, N in cases:
            move, ours, numpys = nanoseconds(law, N, dtype)
            ratios = ours / numpys, (move + ours) / numpys, (move + ours) / (move + numpys)
            figures = " | ".join(f"{np.median(values):.2f}" for values in (numpys, *ratios))
            print(f"| {law} | {N:,} | {dtype} | {figures} |", flush=True)


if __name__ == "__main__":
    if sorts.AVAILABLE and "--avx512" not in sys.argv:
        subprocess.run([sys.executable, __file__], check=True, env=os.environ | NO_AVX512)
    else:
        main()
