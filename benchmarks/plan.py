"""`sweep plan` against the measured time, bytes and files of different sweeps.

Words on the command line pick the sweeps whose names hold them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

COLD = "first use, nothing compiled"
SWEEPS = {
    COLD: 'runs = 400\n[grid]\nN = [1000, 100000]\nh = "1/200"\nsigma = 1',
    "large N, few steps": 'runs = 200\n[grid]\nN = 500000\nh = ["1/2", "1/16", "1/64"]\nsigma = 1',
    "small N, many steps": "runs = 10000\n[grid]\nN = [100, 400, 1600]\nh = 0.002\nsigma = 1",
    "tiny batches": "runs = 500\nbatch_size = 1\n[grid]\nN = [9, 99]\nh = 0.1\nsigma = [1, 2, 3]",
    "solved references": """
        runs = 400
        grid = { N = [1000, 20000], h = 0.01, sigma2 = [0.01, 0.1, 1] }
        model = { flux = "buckley-leverett", initial = { law = "uniform" } }
    """,
    "many cells": f"""
        runs = 20
        batch_size = 10
        grid.N = [100, 1000, 10000]
        grid.h = [0.1, 0.01]
        grid.sigma = {[s / 20 for s in range(2, 52)]}
    """,
    "many measurements": """
        runs = 400
        grid = { N = [500, 50000], h = [0.25, 0.05], sigma = 1 }
        measure = { times = [0.25, 0.5, 0.75], test_functions = { a = "abs(x)", b = "sin(x)" } }
    """,
    "chaos": """
        runs = 200
        grid = { N = [100, 1000, 10000], h = 0.01, sigma = 1 }
        scheme = { start = "iid" }
        measure = { chaos = true }
    """,
}


def timed(folder: str, cold: bool, *arguments: str) -> tuple[bytes, float, float]:
    """The command's output, its seconds, and the share of CPU time that other guests took."""
    command = [sys.executable, "-m", "sweep", *arguments]
    env = os.environ | ({"NUMBA_CACHE_DIR": f"{folder}/cache"} if cold else {})
    psutil.cpu_times_percent()
    began = time.time()
    output = subprocess.run(command, check=True, cwd=folder, env=env, capture_output=True).stdout
    return output, time.time() - began, getattr(psutil.cpu_times_percent(), "steal", 0.0) / 100


if __name__ == "__main__":
    for name, text in SWEEPS.items():
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.toml").write_text(text)
            answer, _, stolen_before = timed(folder, name == COLD, "plan", "s.toml", "--json")
            _, seconds, stolen = timed(folder, name == COLD, "run", "s.toml")
            plan, files = json.loads(answer), list(Path(folder, "s.zarr").rglob("*"))
            size = sum(path.stat().st_size for path in files if path.is_file())
        print(
            f"{name}: {seconds:.1f} s. "
            f"Planned over measured: time {plan['seconds'] / seconds:.2f},"
            f" bytes {plan['store_bytes'] / size:.2f},"
            f" files {plan['store_files'] / len(files):.2f}. "
            f"Stolen CPU time: {stolen_before:.0%} in the plan, {stolen:.0%} in the run",
            flush=True,
        )
