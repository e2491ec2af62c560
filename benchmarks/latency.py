"""The wait for a small sweep into a new store, in this process and on a local cluster."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sweep

SMALL = "runs = 20\nbatch_size = 10\n[grid]\nN = [100, 400]\nh = [0.1, 0.05]\nsigma2 = 0.2\n"
IMPORTS = "import os, sweep._cli, sweep._run, sweep._present.errors; os._exit(0)"


def python(*arguments):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def seconds(action):
    """The least of three timings. The action is given the path for a new store."""
    timings = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            action(Path(folder, "s.zarr"))
            timings.append(time.perf_counter() - began)
    return min(timings)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "s.toml")
        file.write_text(SMALL)
        command = "-m", "sweep", "run", file, "--store"
        cases = {
            "`sweep.run`, repeated": lambda s: sweep.run(file, s, progress=False),
            "The same with `workers=2`": lambda s: sweep.run(file, s, workers=2, progress=False),
            "The imports alone": lambda s: python("-c", IMPORTS),
            "`sweep run`": lambda s: python(*command, s),
            "The same with `--workers 2`": lambda s: python(*command, s, "--workers", 2),
        }
        print("| Eight small batches | Seconds |\n|---|---|")
        for name, action in cases.items():
            print(f"| {name} | {seconds(action):.2f} |", flush=True)
