"""Two imitations for `submitted.py` and the tests: a queue that starts nothing, and jobs in
simulated time."""

import heapq
import math
import os
import signal
import subprocess
from collections import Counter, deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from sweep._submit.shares import Shares

# A job is in the queue for as long as its script is in the folder `waiting`.
COMMANDS = {
    "sbatch": """
        echo >> count; id=$(($(wc -l < count)))
        cp "$1" "waiting/$id"; cp "$1" "$id.sh"; echo "Submitted batch job $id"
    """,
    "squeue": """
        for last; do :; done
        case "$*" in
            *%T*) if [ -e "waiting/$last" ]; then echo PENDING,None; fi ;;
            *) ls waiting ;;
        esac
    """,
    "scancel": 'for id; do rm -f "waiting/$id"; done',
}


class SavingQueue:
    """An imitation of SLURM that only saves the scripts. Its jobs are numbered from 1."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.processes = []
        (self.folder / "waiting").mkdir(parents=True)
        for name, body in COMMANDS.items():
            program = self.folder / name
            program.write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\n{body}\n')
            program.chmod(0o755)

    def cluster_file(self, **keys):
        keys = {"kind": "slurm", "cores": 1, "memory": "2GB", "walltime": "1h"} | keys
        path = self.folder / "cluster.toml"
        path.write_text("".join(f"{key} = {value!r}\n" for key, value in keys.items()))
        return path

    def start(self, number):
        script = self.folder / f"{number}.sh"
        self.processes.append(subprocess.Popen(["bash", script], start_new_session=True))
        return self.processes[-1]

    def forget_jobs(self):
        for script in (self.folder / "waiting").iterdir():
            script.unlink()


def kill_group(pid):
    """Kill a job and its workers, as a queue would."""
    with suppress(ProcessLookupError):
        os.killpg(pid, signal.SIGKILL)


@contextmanager
def saving_queue(folder):
    """A `SavingQueue` whose commands are on the PATH. Its jobs are killed afterwards."""
    queue = SavingQueue(folder)
    try:
        with patch.dict(os.environ, PATH=f"{folder}{os.pathsep}{os.environ['PATH']}"):
            yield queue
    finally:
        for process in queue.processes:
            kill_group(process.pid)
            process.wait()


@dataclass(frozen=True)
class Life:
    """When a simulated job starts and dies, and how long each of its batches takes."""

    share: int
    start: float = 0
    death: float = math.inf
    batch_seconds: float = 1


class Simulation:
    """Jobs of one thread that follow the real `Shares`, under a simulated clock.

    The store has `list_finished()`, `is_finished(position)` and `write(position)`, which a job
    calls where a real one does.
    """

    IDLE_SECONDS = 0.5  # A real job with nothing to do asks its `Shares` this often.

    def __init__(self, store, share_of):
        self.store = store
        self.share_of = share_of
        self.now = 0.0
        self.computed = Counter()  # how often each position was computed
        self.ended_at = {}  # by the number of each job that lived to see nothing left

    def run(self, lives, time_limit=math.inf):
        jobs = [self._job(number, life) for number, life in enumerate(lives)]
        wakings = sorted((life.start, number) for number, life in enumerate(lives))
        while wakings:
            self.now, number = heapq.heappop(wakings)
            assert self.now <= time_limit, "the jobs did not end"
            if self.now >= lives[number].death:
                continue
            pause = next(jobs[number], None)
            if pause is None:
                self.ended_at[number] = self.now
            else:
                heapq.heappush(wakings, (self.now + pause, number))

    def _job(self, number, life):
        """Do the work of one job, and yield the seconds that each part of it takes."""
        store = self.store
        shares = Shares(self.share_of, life.share, 1, store.list_finished, lambda: self.now, number)
        in_hand = deque()
        while in_hand or not shares.is_exhausted():
            in_hand.extend(shares.take())
            if not in_hand:
                yield self.IDLE_SECONDS
                continue

            position = in_hand.popleft()
            met_another_job = store.is_finished(position)
            if not met_another_job:
                yield life.batch_seconds
                self.computed[position] += 1
                met_another_job = store.is_finished(position)
            if not met_another_job:
                store.write(position)
            shares.ended(position, met_another_job)
