"""Sweeps of very many tiny batches, against bare Dask tasks on the same kind of cluster.

    python benchmarks/scale.py [FEW MANY]     (default 10000 100000; about 4 GB of disk)

The contenders take turns, so that a drift in the machine's speed falls on them all. The large
sweep is suspended in the middle of each of its four cells, while a small sweep runs between two
timings of bare tasks.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import mean

import dask
import psutil

from sweep._execution.local import local_client

SIZES = [10, 20, 30, 40]


def stolen() -> float:
    """Seconds for which other guests have taken each core."""
    return getattr(psutil.cpu_times(), "steal", 0.0) / len(psutil.cpu_times(percpu=True))


def bare_task_seconds(tasks: int = 2500) -> float:
    with local_client(2) as client:
        client.gather(client.compute([dask.delayed(abs)(i) for i in range(200)]))
        began = time.time()
        client.gather(client.compute([dask.delayed(abs)(i) for i in range(tasks)]))
        return (time.time() - began) / tasks


@contextmanager
def suspended(process: psutil.Process) -> Iterator[None]:
    with ExitStack() as stack:
        for member in process, *process.children(recursive=True):
            member.suspend()
            stack.callback(member.resume)
        yield


def command(
    *arguments: str, meanwhile: Callable[[psutil.Process], None] | None = None
) -> tuple[float, float]:
    """Its seconds, and the peak memory of its own process in MB."""
    began, peak, quiet = time.time(), 0, subprocess.DEVNULL
    process = psutil.Popen([sys.executable, "-m", "sweep", *arguments], stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        if meanwhile:
            meanwhile(process)
        time.sleep(0.05)
    assert process.returncode == 0
    return time.time() - began, peak / 1e6


def measure(batches: int, store: Path, turn: Callable[[], None] | None = None) -> float:
    """Seconds for each batch. `turn` is called off the clock, halfway through each cell."""
    runs, file = batches // len(SIZES), store.with_suffix(".toml")
    grid = f"N = {SIZES}\nh = 0.5\nsigma = 1"
    file.write_text(f"runs = {runs}\nbatch_size = 1\n[grid]\n{grid}\n[measure]\nK = 100")
    cues = [store / f"done/c.{i}.0.0.{runs // 2}" for i in range(len(SIZES))]
    began, taken, paused = time.time(), -stolen(), 0.0

    def give_way(process: psutil.Process) -> None:
        nonlocal taken, paused
        if turn and (cue := next(filter(Path.exists, cues), None)):
            cues.remove(cue)
            with suspended(process):
                since, before = time.time(), stolen()
                turn()
                paused, taken = paused + time.time() - since, taken + before - stolen()

    arguments = "run", str(file), "--store", str(store), "--workers", "2"
    running, memory = command(*arguments, meanwhile=give_way)
    share = (taken + stolen()) / (running - paused)
    times = [path.stat().st_mtime for path in store.glob("done/c.*")]
    assert len(times) == batches
    status, (seconds, reducing) = command("status", str(store))[0], command("errors", str(store))
    each = (max(times) - min(times) - paused) / batches
    print(
        f"{batches} batches: {each * 1e3:.2f} ms each, first after {min(times) - began:.1f} s,"
        f" coordinator {memory:.0f} MB, status {status:.1f} s,"
        f" errors {seconds:.1f} s in {reducing:.0f} MB, stolen CPU time {share:.0%}",
        flush=True,
    )
    return each


def compare(few: int, many: int, folder: Path) -> None:
    smalls: list[float] = []
    bares: list[float] = []

    def turn() -> None:
        before = bare_task_seconds()
        smalls.append(measure(few, folder / f"small-{len(smalls)}"))
        bares.append(mean([before, bare_task_seconds()]))
        print(f"  {smalls[-1] / bares[-1]:.2f} times a bare task's {bares[-1] * 1e3:.2f} ms")

    large, small, bare = measure(many, folder / "large", turn), mean(smalls), mean(bares)
    print(f"times a bare task: {small / bare:.2f} and {large / bare:.2f}")
    print(f"large over small: {large / small:.2f}")


if __name__ == "__main__":
    few, many = list(map(int, sys.argv[1:])) or [10**4, 10**5]
    # The stores are removed only at the end, since a file system is slow for a while after that.
    with tempfile.TemporaryDirectory() as name:
        compare(few, many, Path(name))
