"""What a whole sweep costs, over its steps alone, and where its time goes.

python benchmarks/whole_sweeps.py [NAME...]     (default: wave, quickstart, strang and hump)

The ratio is the time of warm calls of `run` and `errors` with their default settings, over that of
`simulate` for the same runs on one core. The parts come from another call, which is confined to one
core, so that they add up.
"""

import multiprocessing
import os
import signal
import statistics
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import sweep

QUICKSTART_GRID = {"N": [100, 400, 1600, 6400], "h": "1/128", "sigma2": 0.2}
SWEEPS = {
    "wave": {
        "runs": 100,
        "grid": {"N": [50, 200, 800, 3200], "h": "1/64", "nu": 0.02},
        "model": {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]},
        "measure": {"control": True},
    },
    "quickstart": {"runs": 200, "grid": QUICKSTART_GRID, "measure": {"control": True}},
    "strang": {
        "runs": 200,
        "grid": QUICKSTART_GRID | {"h": "1/8"},
        "scheme": {"splitting": "strang", "noise": "lattice"},
    },
    "hump": {
        "runs": 100,
        "grid": {"N": [100, 400, 1600, 6400], "h": "1/64", "nu": 0.02},
        "model": {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}, "T": 2},
    },
}

# A moment belongs to the first part that has one of its files on the call stack.
PARTS = {
    "analysis": ["sweep/_analysis/"],
    "references": ["sweep/_execution/references.py"],
    "control": ["/control.py", "sweep/_model/control_tables.py"],
    "steps": ["sweep/_kernel/particles.py"],
    "measuring": ["sweep/_batch/experiment.py"],
    "files": ["sweep/_store/"],
    "other": [""],
}
COLUMNS = ["steps", "measuring", "control", "references", "files", "analysis", "other"]

REPEATS = 5
SAMPLING_SECONDS = 0.001


def run_and_analyse(spec):
    """The seconds that the sweep takes into a new store, with its errors."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sweep.SweepWarning)
        began = time.perf_counter()
        results = sweep.run(spec, Path(folder, "s.zarr"), progress=False)
        sweep.errors(results)
        return time.perf_counter() - began


def simulate_alone(spec):
    """The seconds that the same runs take with nothing measured or stored."""
    began = time.perf_counter()
    for N in spec["grid"]["N"]:
        sweep.simulate(spec, N=N, runs=range(spec["runs"]))
    return time.perf_counter() - began


def warm_medians(spec):
    """The median seconds of the whole sweep and of its steps. The two take turns."""
    whole = []
    steps = []
    for _ in range(1 + REPEATS):
        whole.append(run_and_analyse(spec))
        steps.append(simulate_alone(spec))
    return statistics.median(whole[1:]), statistics.median(steps[1:])


def part_of(frame):
    """The part of a sweep that this call stack is working on."""
    files = []
    while frame is not None:
        files.append(frame.f_code.co_filename)
        frame = frame.f_back
    stack = " ".join(files)
    return next(part for part, names in PARTS.items() if any(name in stack for name in names))


def seconds_by_part(spec):
    """Sample the call stack of one warm sweep. Call it in a process that has only one core."""
    simulate_alone(spec)
    run_and_analyse(spec)
    seconds = Counter()
    last_sample = time.perf_counter()

    def sample(signal_number, frame):
        # Compiled code delays the signal, so each sample stands for all the time since the last.
        nonlocal last_sample
        now = time.perf_counter()
        seconds[part_of(frame)] += now - last_sample
        last_sample = now

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, SAMPLING_SECONDS, SAMPLING_SECONDS)
    run_and_analyse(spec)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return seconds


def on_one_core(function, spec):
    """Call the function in a pool's process, which starts no cluster, with only one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(function, [spec])
    finally:
        os.sched_setaffinity(0, cores)


def print_row(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main(names):
    header = ["Sweep", "Ratio", "Whole, s", "`simulate`, s", *COLUMNS]
    print_row(header)
    print_row(["---"] * len(header))
    for name in names:
        whole, steps = warm_medians(SWEEPS[name])
        parts = on_one_core(seconds_by_part, SWEEPS[name])
        totals = [f"{whole / steps:.1f}", f"{whole:.2f}", f"{steps:.2f}"]
        print_row([name, *totals, *(f"{parts[column]:.2f}" for column in COLUMNS)])


if __name__ == "__main__":
    main(sys.argv[1:] or SWEEPS)
