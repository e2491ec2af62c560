"""Every speed and memory figure, each as a ratio within this run.

python benchmarks/speed.py [PART...]     (default: all of them, in about 20 minutes)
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
from sweep._engines import get_engine
from sweep._kernel.batch import Experiment
from sweep._model.tables import reference_tables
from sweep._spec.load import load_at
from sweep._spec.schema import cells
from sweep._spec.workflows import shipped


def seconds(*arguments, env=None):
    began = time.perf_counter()
    command = [sys.executable, "-m", "sweep", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | (env or {}))
    return time.perf_counter() - began


def in_processes(count, function, *arguments):
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
        return [job.result() for job in [pool.submit(function, *arguments) for _ in range(count)]]


def steps():
    subprocess.run([sys.executable, step_benchmark.__file__], check=True)


def no_avx512():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    wide = " ".join(name for name in __cpu_dispatch__ if "512" in name or name == "X86_V4")
    off = {"NPY_DISABLE_CPU_FEATURES": wide, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, step_benchmark.__file__, "--no-peers"]
    subprocess.run(command, check=True, env=os.environ | off)


def clocked(*arguments):
    """A command's seconds, then its workers' seconds and CPU seconds inside the kernel's steps."""
    with tempfile.NamedTemporaryFile("r") as log:
        clock = str(Path(__file__).with_name("kernel_clock.py"))
        env = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([clock]), "KERNEL_CLOCK": log.name}
        return seconds(*arguments, env=env), *np.loadtxt(log).sum(axis=0)


def bare_steps_a_second():
    """Of a process that does nothing else, without its start-up."""
    [(job, _)] = step_benchmark.prepare(100_000, {"Numba": contenders.OURS["Numba"]}).values()
    job()
    began, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - began) < 4:
        job()
        calls += 1
    return calls / elapsed


def compare_workers(command):
    """The steps are timed in place: a shared machine's speed drifts by more than the overhead."""
    turns, bare = {1: [], 2: []}, {1: 0, 2: 0}
    for n in 2, 1, 2:  # in this order, a steady drift cancels
        with tempfile.TemporaryDirectory() as folder:
            turns[n].append(clocked(*command, f"{folder}/new", "--workers", n))
        wall, inside, cpu = turns[n][-1]
        print(
            f"{n} worker(s): {wall:.1f} s, which is {wall / (inside / n):.3f} times each one's"
            f" time in steps and {wall / (cpu / n):.3f} times its CPU time in steps",
            flush=True,
        )
        for count in 1, 2, 2, 1:
            bare[count] += sum(in_processes(count, bare_steps_a_second))
    (one, alone, _), (two, paired, _) = (np.mean(found, axis=0) for found in turns.values())
    print(
        f"Two workers are {one / two:.2f} times one. Their steps alone gain"
        f" {2 * alone / paired:.2f} times, and two bare processes {bare[2] / bare[1]:.2f}"
    )


def short_sweep():
    settings = "--set", "h=1/128", "--set", "batch_size=10"
    compare_workers(["run", shipped("weak-h.toml"), *settings, "--store"])


def paper():
    compare_workers(["paper"])


def experiment(problem, N, h):
    spec = load_at(problem, N=N, h=h, sigma=contenders.SIGMA)
    return Experiment(spec, cells(spec)[0], reference_tables(spec, spec.grid.sigma[0]))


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
        few, many = (in_processes(1, peak_bytes, engine, 5 * 10**6, n, 1 / n)[0] for n in (2, 4))
        print(f"{engine}: {few:.0f} bytes a particle; {many:.0f} with twice the runs and steps")


def fluxes():
    problems = {"burgers": "dirac", "buckley-leverett": {"law": "uniform"}, "sin(3*u)": "dirac"}
    jobs = {}
    for flux, initial in problems.items():
        one = experiment({"model": {"flux": flux, "initial": initial}}, 3200, 0.002)
        jobs[flux] = lambda one=one: one.run(range(20), get_engine("numba"), lambda work: None), 1
    ns = step_benchmark.timings(jobs, rounds=21)
    print(", ".join(f"{flux}: {ns[flux] / ns['burgers']:.2f}" for flux in ns))


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        rerun = "run", shipped("quickstart.toml"), "--store", Path(folder, "store")
        print(f"quickstart: {seconds(*rerun):.1f} s")
        for name, arguments in ("--help", ["--help"]), ("rerun", rerun):
            print(f"{name}: {np.median([seconds(*arguments) for _ in range(5)]):.2f} s")


PARTS = {f.__name__: f for f in (steps, no_avx512, fluxes, memory, start_up, short_sweep, paper)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}", flush=True)
        PARTS[part]()
        sys.stdout.flush()
