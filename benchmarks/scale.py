"""Sweeps of very many tiny batches, against bare Dask tasks on the same kind of cluster.

python benchmarks/scale.py [FEW MANY]     (default 10000 100000; about 4 GB of disk)
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask
import psutil

from sweep._execution.local import local_client


def bare_task_seconds(tasks=5000):
    with local_client(2) as client:
        client.gather(client.compute([dask.delayed(abs)(i) for i in range(200)]))
        began = time.time()
        client.gather(client.compute([dask.delayed(abs)(i) for i in range(tasks)]))
        return (time.time() - began) / tasks


def command(*arguments):
    """When it began, its seconds, and the peak memory of its own process in MB."""
    began, peak, quiet = time.time(), 0, subprocess.DEVNULL
    process = psutil.Popen([sys.executable, "-m", "sweep", *arguments], stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    assert process.returncode == 0
    return began, time.time() - began, peak / 1e6


def measure(batches, store):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "tiny.toml")
        grid = "N = [10, 20, 30, 40]\nh = 0.5\nsigma = 1"
        file.write_text(
            f"runs = {batches // 4}\nbatch_size = 1\n[grid]\n{grid}\n[measure]\nK = 100"
        )
        began, _, memory = command("run", str(file), "--store", store, "--workers", "2")
        times = [path.stat().st_mtime for path in Path(store).glob("done/c.*")]
        assert len(times) == batches
        status, (_, seconds, reducing) = command("status", store)[1], command("errors", store)
    each = (max(times) - min(times)) / batches
    print(
        f"{batches} batches: {each * 1e3:.2f} ms each, first after {min(times) - began:.1f} s,"
        f" coordinator {memory:.0f} MB, status {status:.1f} s,"
        f" errors {seconds:.1f} s in {reducing:.0f} MB",
        flush=True,
    )
    return each


if __name__ == "__main__":
    bare = bare_task_seconds()
    print(f"a bare task: {bare * 1e3:.2f} ms", flush=True)
    few, many = list(map(int, sys.argv[1:])) or [10**4, 10**5]
    # The small sweep runs before and after the large one, so that a drift in speed cancels. The
    # stores are removed only at the end, since a file system is slow for a while after that.
    with tempfile.TemporaryDirectory() as folder:
        before, large, after = (measure(n, f"{folder}/{i}") for i, n in enumerate([few, many, few]))
    small = (before + after) / 2
    print(f"times a bare task: {small / bare:.2f} and {large / bare:.2f}")
    print(f"large over small: {large / small:.2f}")
