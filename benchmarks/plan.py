"""`sweep plan` against the measured time, bytes and files of different sweeps."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEPS = {
    "Large N, few steps": 'runs = 100\n[grid]\nN = 500000\nh = ["1/2", "1/64"]\nsigma = 1',
    "Tiny batches": "runs = 300\nbatch_size = 1\n[grid]\nN = [9, 99]\nh = 0.1\nsigma = [1, 2, 3]",
    "The control variate": """
        runs = 600
        grid = { N = [100, 3200], h = ["1/100", "1/500"], sigma2 = 0.2 }
        measure = { control = true }
    """,
    "Eight variants": """
        runs = 200
        grid = { N = [1000, 10000], h = 0.01, sigma2 = 0.2 }
        model = { flux = "u^2 / (u^2 + M*(1 - u)^2)", parameters = { M = [1, 2] } }
        scheme = { splitting = ["euler", "strang"], drift = ["average", "pointwise"] }
    """,
}


def timed(folder, *arguments):
    began, command = time.time(), [sys.executable, "-m", "sweep", *arguments]
    output = subprocess.run(command, check=True, cwd=folder, capture_output=True).stdout
    return output, time.time() - began


if __name__ == "__main__":
    print("| Sweep | Seconds | Time | Bytes | Files |")
    for name, text in SWEEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.toml").write_text(text)
            plan = json.loads(timed(folder, "plan", "s.toml", "--json")[0])
            seconds = timed(folder, "run", "s.toml")[1]
            files = list(Path(folder, "s.zarr").rglob("*"))
            size = sum(path.stat().st_size for path in files if path.is_file())
        ratios = (
            plan["seconds"] / seconds,
            plan["store_bytes"] / size,
            plan["store_files"] / len(files),
        )
        print(f"| {name} | {seconds:.0f} | {' | '.join(f'{r:.2f}' for r in ratios)} |", flush=True)
