"""Sweeps of very many tiny batches, against bare Dask tasks on the same kind of cluster.

python benchmarks/scale.py [BATCHES...]     (default 2000 20000; about 40 kB of disk for each)
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask
import psutil

from sweep._execution.cluster.local import local_client

SIZES = [10, 20, 30, 40]


def bare_task_seconds(tasks=2500):
    with local_client(2) as client:
        client.gather(client.compute([dask.delayed(abs)(i) for i in range(200)]))
        began = time.time()
        client.gather(client.compute([dask.delayed(abs)(i) for i in range(tasks)]))
        return (time.time() - began) / tasks


def command(*arguments):
    """Its seconds, and the peak memory of its own process in MB."""
    began, peak, quiet = time.time(), 0, subprocess.DEVNULL
    process = psutil.Popen([sys.executable, "-m", "sweep", *arguments], stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    assert process.returncode == 0
    return time.time() - began, peak / 1e6


def measure(batches, store):
    file, grid = store.with_suffix(".toml"), f"N = {SIZES}\nh = 0.5\nsigma = 1"
    runs = batches // len(SIZES)
    file.write_text(f"runs = {runs}\nbatch_size = 1\n[grid]\n{grid}\n[measure]\nK = 100")
    bare = bare_task_seconds()
    _, memory = command("run", file, "--store", store, "--workers", "2")
    times = [path.stat().st_mtime for path in store.glob("done/c.*")]
    each = (max(times) - min(times)) / len(times)
    (status, _), (errors, reducing) = command("status", store), command("errors", store)
    figures = 1e3 * each, each / bare, memory, status, errors, reducing
    print(f"| {batches:,} | {' | '.join(f'{figure:.3g}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    print("| Batches | Each, ms | Over a bare task | `run`, MB | `status`, s | `errors`, s | MB |")
    # The stores are removed only at the end, since a file system is slow for a while after that.
    with tempfile.TemporaryDirectory() as folder:
        for count in map(int, sys.argv[1:] or [2000, 20000]):
            measure(count, Path(folder, str(count)))
