"""The CPU time of `errors` and `rates`, for one line of four points and for a study of many.

python benchmarks/rates.py [VARIANTS...]     (default 1 100)
"""

import sys
import tempfile
import time
import warnings

import sweep

GRID = {"N": [25, 100, 400, 1600], "h": "1/32", "sigma2": 0.2}


def cpu_seconds(function, *arguments):
    """The time of a warm call."""
    function(*arguments)
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def measure(variants):
    spec = {"runs": 20, "batch_size": 5, "grid": GRID}
    speeds = [1 + variant / variants for variant in range(variants)]
    spec["model"] = {"flux": "a * u^2", "parameters": {"a": speeds}}
    with tempfile.TemporaryDirectory() as store:
        results = sweep.run(spec, store, progress=False)
        reducing = cpu_seconds(sweep.errors, results)
        fitting = cpu_seconds(sweep.rates, sweep.errors(results), "w1")
    print(f"| {variants} | {reducing:.2f} | {fitting:.2f} | {fitting / variants:.3f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sweep.SweepWarning)
    print("| Variants | `errors`, s | `rates`, s | For each line, s |")
    for count in map(int, sys.argv[1:] or [1, 100]):
        measure(count)
