"""kill -9 the coordinator or a worker at random moments, and check that nothing is lost.

    python benchmarks/faults.py [KILLS] [SEED]     (default 200 and 0)

Each store is created and then grown three times. After every kill, both readers must show only
true values. In the end the store must equal an uninterrupted one, and no batch that was once
seen finished may have been written again.
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import sweep
from sweep._execution.cluster.local import local_client
from sweep._execution.cluster.workers import Workers
from sweep._run import run_on
from sweep._store.store import find_store

STAGES = [
    sweep.Spec(runs=runs, batch_size=2, grid={"N": N, "h": 0.05, "sigma": s}, measure={"K": 20})
    for runs, N, s in [
        (8, 4000, 1),
        (16, 4000, 1),
        (16, [300, 4000], 1),
        (16, [300, 4000], [0.5, 1]),
    ]
]
PRELOAD = ["distributed", "zarr", "sweep._run", "sweep._model.reference.solve"]


def markers(store):
    return {path.name: path.stat().st_mtime_ns for path in store.glob("done/c.*")}


def phase(store, stage):
    """What the coordinator had got to, from the files that it left."""
    found, spec = find_store(store), STAGES[stage]
    shape = len(spec.grid.N), 1, len(spec.grid.sigma), spec.runs // 2
    if found and found.manifest.shape == shape and not found.stale_metadata():
        return "computing"
    return "growing" if stage else "creating"


def check_readers(store, truth):
    views = [sweep.open(store)] if find_store(store) else []
    views += [xr.open_zarr(store)] if (store / "zarr.json").exists() else []
    for view in views:
        done, psi = view.done.values.repeat(2, axis=-1), view.psi.values
        true = truth.psi.sel({dim: view[dim].values for dim in view.psi.dims}).values
        np.testing.assert_array_equal(psi[done], true[done])


class Campaign:
    def __init__(self, client, folder, seed):
        self.client, self.folder, self.random = client, Path(folder), random.Random(seed)
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(PRELOAD)
        self.kills = Counter()
        self.truth = sweep.run(STAGES[-1], self.folder / "truth", client, progress=False).compute()

    def attempt(self, store, stage, victim):
        """Returns whether the stage ran to its end."""
        writers, count = store / "_sweep/writers", len(markers(store))
        leases = set(writers.glob("*"))
        workers = list(self.client.run(os.getpid, on_error="ignore").values())
        arguments = Workers(scheduler=self.client.scheduler.address), STAGES[stage], store, False
        process = self.context.Process(target=run_on, args=arguments)
        process.start()
        manifest = store / "_sweep/manifest.json"
        before = manifest.read_bytes() if manifest.exists() else b""
        # Starting from a cue spreads the kills over the short phases as well as the long ones.
        cue, spread = self.random.choice(
            [
                (lambda: set(writers.glob("*")) - leases, 0.3),
                (lambda: manifest.exists() and manifest.read_bytes() != before, 0.04),
                (lambda: len(markers(store)) > count, 0.05),
            ][2 * (victim == "worker") :]
        )
        while victim and process.is_alive() and not cue():
            time.sleep(0.001)
        time.sleep(self.random.uniform(0, spread) if victim else 0)
        if victim == "worker" and workers and process.is_alive():
            os.kill(self.random.choice(workers), signal.SIGKILL)
            self.kills["worker, computing"] += 1
        elif victim == "coordinator":
            process.kill()
        process.join(120)
        if process.is_alive():
            process.terminate()
        assert process.exitcode in (0, -9), f"the coordinator ended with {process.exitcode}"
        if process.exitcode:
            self.kills[f"coordinator, {phase(store, stage)}"] += 1
        return process.exitcode == 0

    def one_store(self, store):
        seen = {}
        for stage in range(len(STAGES)):
            for victim in "coordinator", "coordinator", self.random.choice([None, "worker"]):
                finished = self.attempt(store, stage, victim)
                check_readers(store, self.truth)
                assert seen.items() <= markers(store).items(), "a finished batch was redone"
                seen = markers(store)
                if finished:
                    break
        xr.testing.assert_identical(sweep.open(store).compute(), self.truth)


def campaign(kills, seed):
    with tempfile.TemporaryDirectory() as folder, local_client(2) as client:
        one, stores = Campaign(client, folder, seed), 0
        while one.kills.total() < kills:
            one.one_store(Path(folder, f"store-{(stores := stores + 1)}"))
    return one.kills, stores


if __name__ == "__main__":
    kills, seed = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (200, 0)
    made, stores = campaign(kills, seed)
    print(f"{made.total()} kills on {stores} stores, nothing lost or redone: {dict(made)}")
