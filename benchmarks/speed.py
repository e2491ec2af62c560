"""The speed of a step, the memory of a batch, and the time of whole commands.

python benchmarks/speed.py [PART...]     (default: all of them, in about ten minutes)
"""

import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import contenders
import steps as step_benchmark
from experiments import experiment_of
from sweep._engines import get_engine
from sweep._spec.load import load_at
from sweep._spec.workflows import shipped


def seconds(*arguments):
    began = time.perf_counter()
    command = [sys.executable, "-m", "sweep", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def in_a_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def steps():
    subprocess.run([sys.executable, step_benchmark.__file__], check=True)


def no_avx512():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    wide = " ".join(name for name in __cpu_dispatch__ if "512" in name or name == "X86_V4")
    off = {"NPY_DISABLE_CPU_FEATURES": wide, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, step_benchmark.__file__, "--no-peers"]
    subprocess.run(command, check=True, env=os.environ | off)


def paper():
    with tempfile.TemporaryDirectory() as folder:
        print(f"{seconds('paper', folder, '--workers', 2):.0f} s on two workers")


def experiment(problem, N, h):
    spec = load_at(problem, N=N, h=h, sigma=contenders.SIGMA)
    return experiment_of(dict(spec, runs=1))


def peak_resident_bytes():
    """From Linux. `getrusage` will not do: a new process inherits its parent's peak."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def peak_bytes(engine, N, runs, h):
    """For each particle, of a whole batch with its measurements, over a small batch's peak."""
    peaks = []
    for one in experiment({}, 1000, h), experiment({}, N, h):
        one.run(range(runs), get_engine(engine), lambda work: None)
        peaks.append(peak_resident_bytes())
    return (peaks[1] - peaks[0]) / N


def memory():
    for engine in "numba", "numpy":
        few, many = (in_a_process(peak_bytes, engine, 5 * 10**6, n, 1 / n) for n in (2, 4))
        print(f"{engine}: {few:.0f} bytes a particle; {many:.0f} with twice the runs and steps")


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        rerun = "run", shipped("quickstart.toml"), "--store", Path(folder, "store")
        print(f"quickstart: {seconds(*rerun):.1f} s")
        for name, arguments in ("--help", ["--help"]), ("rerun", rerun):
            print(f"{name}: {np.median([seconds(*arguments) for _ in range(5)]):.2f} s")


PARTS = {f.__name__: f for f in (steps, no_avx512, memory, start_up, paper)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}", flush=True)
        PARTS[part]()
        sys.stdout.flush()
