"""Several submitted jobs on one store: what kills lose, and what sharing costs.

    python benchmarks/submitted.py [kills] [twice] [operations]     (default: all three)

`kills` and `twice` run real jobs, which this script starts in place of a queue. `operations` runs
imitated jobs in simulated time, with the real `Shares` and a real store.
"""

import multiprocessing
import os
import random
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

import sweep
from imitated_jobs import Life, Simulation, kill_group, saving_queue
from sweep._store.files.folder import Folder, locate
from sweep._store.store import Batch, Store, find_store, open_store
from sweep._store.study import open_study
from sweep._store.submission import record
from sweep._store.submission.record import Job, Report
from sweep._store.verify import find_damage, verify_study
from sweep._store.writer import grown
from sweep._submit import job as job_program
from sweep._submit.shares import share_of_each

# Jobs are forked from a process that has made the imports, which would take most of the time.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["distributed", "sweep._submit.work", "sweep._model.reference.solve"])

LONGEST_WAIT_SECONDS = 600


def spec_of(N, sigma, batches):
    grid = {"N": N, "h": "1/64", "sigma": sigma}
    return {"runs": 2 * batches, "batch_size": 2, "grid": grid, "measure": {"K": 20}}


def submit(queue, spec, store, jobs):
    sweep.submit(spec, store, engine="numpy", cluster=queue.cluster_file(jobs=jobs))
    return record.read_submission(locate(store))


def run_job(submission, share, fatal_phase, seed):
    os.setsid()
    with open(submission.log_of(Job(share=share)), "a") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    if fatal_phase:
        die_during(fatal_phase, random.Random(seed))
    sys.exit(job_program.main(Path(submission.logs), Job(share=share)))


def die_during(phase, chance):
    """Have this job killed at a random point of the references, or of the growth.

    The growth takes only milliseconds, so its point is a random one of the files' renamings.
    """
    renamings_left = chance.randint(1, 12)
    timer = threading.Timer(chance.uniform(0, 0.1), kill_group, [os.getpid()])

    def before_each_renaming(event, arguments):
        nonlocal renamings_left
        if event != "os.rename":
            return
        path = str(arguments[1])
        is_last = path.endswith(".ready")
        if "/_sweep/writers/" in path:
            if phase == "references" and timer.ident is None:
                timer.start()
        elif "/_sweep/tables/" in path:
            if phase == "references":
                kill_group(os.getpid())
        elif is_last or "/_sweep/submission/" not in path:
            renamings_left -= 1
            if is_last or renamings_left == 0:
                kill_group(os.getpid())

    sys.addaudithook(before_each_renaming)


@contextmanager
def started(submission, shares, fatal_phase=None, seed=0):
    jobs = [
        FORKS.Process(target=run_job, args=(submission, share, fatal_phase, seed))
        for share in shares
    ]
    for job in jobs:
        job.start()
    try:
        yield jobs
    finally:
        for job in jobs:
            if job.is_alive():
                kill_group(job.pid)
            job.join()


def exit_code(job):
    job.join(LONGEST_WAIT_SECONDS)
    return job.exitcode


def run_to_the_end(submission, shares):
    with started(submission, shares) as jobs:
        assert all(exit_code(job) == 0 for job in jobs), submission.logs


def markers(store):
    return {path.name for path in store.glob("done/c.*")}


class Kills:
    """Kills the jobs of one store, and checks its finished batches after each kill."""

    def __init__(self, store):
        self.store = store
        self.chance = random.Random(0)
        self.counts = Counter()
        self.finished = set()

    def while_preparing(self, submission, phase):
        share = self.chance.randrange(2)
        with started(submission, [share], phase, self.chance.random()) as [job]:
            self.check(job, phase)
        assert not (self.store / submission.key("ready")).exists()

    def while_computing(self, submission):
        """Start two jobs, and kill each after a few more batches."""
        with started(submission, self.chance.sample([0, 1], 2)) as jobs:
            for job in jobs:
                enough = len(markers(self.store)) + self.chance.randint(1, 8)
                while job.is_alive() and len(markers(self.store)) < enough:
                    time.sleep(0.02)
                time.sleep(self.chance.uniform(0, 0.05))
                kill_group(job.pid)
                self.check(job, "batches")
        assert not verify_study(open_study(self.store)).losses

    def check(self, job, phase):
        assert exit_code(job) == -9, f"a job that was to be killed at the {phase} ended otherwise"
        self.counts[phase] += 1
        finished = markers(self.store)
        assert finished >= self.finished
        self.finished = finished
        if finished:
            assert not any(find_damage(find_store(self.store)).batches.values())


def kills(queue):
    """Create a store and then grow it, with 15 kills each time."""
    stages = [spec_of(3000, 1, batches=120), spec_of([2000, 3000], [0.5, 1], batches=60)]
    store = Path("killed.zarr").absolute()
    campaign = Kills(store)
    for spec in stages:
        submission = submit(queue, spec, store, jobs=2)
        for phase in 4 * ["references"] + 5 * ["growth"]:
            campaign.while_preparing(submission, phase)
        for _ in range(3):
            campaign.while_computing(submission)
        run_to_the_end(submission, [0, 1])
        queue.forget_jobs()

        plain = sweep.run(spec, "plain.zarr", engine="numpy", progress=False)
        xr.testing.assert_identical(sweep.wait(store, progress=False).compute(), plain.compute())
        assert not verify_study(open_study(store)).losses
    print(f"Kills: {dict(campaign.counts)}. No batch was lost, and the bits are a plain run's.")


def twice(queue):
    """Count the batches that four real jobs compute, where 400 are needed."""
    store = Path("shared.zarr").absolute()
    submission = submit(queue, spec_of([2000, 4000], [0.5, 1], batches=100), store, jobs=4)
    run_to_the_end(submission, range(4))
    queue.forget_jobs()

    keys = [submission.key(job.name) for job in submission.jobs]
    counts = [report.batches_computed for report in record.read(Report, locate(store), keys)]
    needed = len(markers(store))
    print(f"4 jobs computed {counts} of {needed} batches: {sum(counts) / needed - 1:.1%} twice.")


@dataclass(frozen=True)
class CountingFolder(Folder):
    counts: Counter = field(default_factory=Counter, compare=False)

    def exists(self, key):
        self.counts["look-ups"] += 1
        return super().exists(key)

    def write(self, files):
        self.counts["files written"] += len(files)
        super().write(files)

    def names(self, folder):
        names = super().names(folder)
        self.counts["listings"] += 1
        self.counts["names listed"] += len(names)
        return names


class StoreOfOneCell:
    """A real store, used as a job and its tasks use one. Every batch gets the same numbers."""

    PLACE = (0, 0, 0)

    def __init__(self, folder, batches):
        sweep.run(spec_of(10, 1, batches=1), folder, engine="numpy", progress=False)
        first = open_store(folder)
        [cell] = first.manifest.wanted()
        names = first.manifest.variables.keys() - {"done"}
        self.arrays = {name: first.read_chunks(name, self.PLACE, [0])[0] for name in names}
        first.files.remove(first.manifest.chunk_key("done", self.PLACE, 0))
        self.store = Store(CountingFolder(first.files.url), grown(first.manifest, {cell: batches}))

    def list_finished(self):
        return self.store.present("done")[self.PLACE]

    def is_finished(self, position):
        return self.store.files.exists(self.store.manifest.chunk_key("done", self.PLACE, position))

    def write(self, position):
        self.store.files.exists("open")  # A task checks that its submission is still open.
        self.store.write_batches([Batch(self.PLACE, position, self.arrays)])


def operations(queue):
    """Count file operations, where each job has 100 batches of 8 to 12 s and starts in a minute."""
    chance = random.Random(0)
    for jobs in 4, 200:
        batches = 100 * jobs
        folder = Path("counted.zarr").absolute()
        store = StoreOfOneCell(folder, batches)
        lives = [
            Life(share, start=chance.uniform(0, 60), batch_seconds=chance.uniform(8, 12))
            for share in range(jobs)
        ]
        simulation = Simulation(store, share_of_each(np.ones(batches), jobs))
        simulation.run(lives)

        counts = store.store.files.counts
        rates = ", ".join(f"{count / batches:.2f} {name}" for name, count in sorted(counts.items()))
        repeated = simulation.computed.total() / batches - 1
        print(f"{jobs} jobs, for each batch: {rates}. {repeated:.1%} were computed twice.")
        assert store.list_finished().all()
        shutil.rmtree(folder)


if __name__ == "__main__":
    measures = {measure.__name__: measure for measure in (kills, twice, operations)}
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        saving_queue(Path(scratch, "queue")) as saved_jobs,
    ):
        for measure_name in sys.argv[1:] or measures:
            measures[measure_name](saved_jobs)
