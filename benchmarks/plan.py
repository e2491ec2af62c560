"""`sweep plan` against the measured time, bytes and files of three different sweeps."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEPS = {
    "large N, few steps": 'runs = 200\n[grid]\nN = 500000\nh = ["1/2", "1/16", "1/64"]\nsigma = 1',
    "small N, many steps": "runs = 10000\n[grid]\nN = [100, 400, 1600]\nh = 0.002\nsigma = 1",
    "tiny batches": "runs = 500\nbatch_size = 1\n[grid]\nN = [9, 99]\nh = 0.1\nsigma = [1, 2, 3]",
}

if __name__ == "__main__":
    for name, text in SWEEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.toml").write_text(text)
            sweep, options = (
                [sys.executable, "-m", "sweep"],
                {"cwd": folder, "capture_output": True},
            )
            answer = subprocess.run([*sweep, "plan", "s.toml", "--json"], check=True, **options)
            plan, began = json.loads(answer.stdout), time.time()
            subprocess.run([*sweep, "run", "s.toml"], check=True, **options)
            seconds, files = time.time() - began, list(Path(folder, "s.zarr").rglob("*"))
            size = sum(path.stat().st_size for path in files if path.is_file())
        print(
            f"{name}: {seconds:.1f} s. "
            f"Planned over measured: time {plan['seconds'] / seconds:.2f},"
            f" bytes {plan['store_bytes'] / size:.2f},"
            f" files {plan['store_files'] / len(files):.2f}",
            flush=True,
        )
