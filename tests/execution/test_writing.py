import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sweep
from support import assert_same, markers, own_client, small, wait_for
from sweep._execution.worker.write_queue import WriteQueue
from sweep._store.files.folder import SCRATCH
from sweep._store.store import Batch, open_store


@pytest.fixture
def rewriting(run, tmp_path):
    """A store of 40 batches, and those batches."""
    run(small(N=10, h=0.5, runs=80))
    store, place = open_store(tmp_path / "store"), (0, 0, 0)
    names = store.manifest.variables.keys() - {"done"}
    arrays = [{name: store.read_chunks(name, place, [b])[0] for name in names} for b in range(40)]
    return store, [Batch(place, b, values) for b, values in enumerate(arrays)]


def test_files_are_synced_before_their_names_and_names_before_any_marker(rewriting, monkeypatch):
    (store, batches), fsync, replace = rewriting, os.fsync, os.replace
    synced, unsynced_folders, renamed = {}, {}, []

    def sync(descriptor):
        fsync(descriptor)
        found = os.fstat(descriptor)
        synced[found.st_ino] = found.st_size
        unsynced_folders.pop(found.st_ino, None)

    def rename(source, target):
        found, folder = os.stat(source), Path(target).parent
        assert synced.pop(found.st_ino) == found.st_size
        if folder.name == "done":
            assert set(unsynced_folders.values()) <= {"done"}
        replace(source, target)
        unsynced_folders[folder.stat().st_ino] = folder.name
        renamed.append(folder.name)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        patch.setattr(os, "replace", rename)
        store.write_batches(batches)
    assert not unsynced_folders
    assert renamed[6 * 40 :] == ["done"] * 40


def test_a_failed_write_marks_nothing_and_leaves_no_drafts(rewriting):
    store, batches = rewriting
    root = Path(store.files.url)
    before = markers(root)
    (root / "psi/c.0.0.0.20").unlink()
    (root / "psi/c.0.0.0.20").mkdir()
    with pytest.raises(IsADirectoryError):
        store.write_batches(batches)
    assert markers(root) == before
    assert not list((root / SCRATCH).iterdir())


def test_a_bad_batch_fails_alone_and_none_returns_before_it_is_written():
    free, admitted, groups, written = threading.Event(), [], [], set()

    def write(group):
        groups.append(group)
        free.wait()
        if 3 in group:
            raise OSError("the third")
        written.update(group)

    def task(number):
        queue.write(number, lambda: admitted.append(number))
        return number in written

    queue = WriteQueue(write, threads=1)
    with ThreadPoolExecutor(6) as pool:
        try:
            tasks = [pool.submit(task, 0)]
            wait_for(lambda: groups)
            tasks += [pool.submit(task, number) for number in range(1, 6)]
            wait_for(lambda: len(admitted) == 6)
        finally:
            free.set()
    assert sorted(groups[1]) == [1, 2, 3, 4, 5]
    assert str(tasks.pop(3).exception()) == "the third"
    assert [task.result() for task in tasks] == [True] * 5


@pytest.mark.slow
def test_a_worker_computes_ahead_of_a_stalled_disk_but_only_so_far(run, tmp_path):
    def stall(dask_worker):
        from sweep._batch.experiment import Experiment
        from sweep._execution.worker.write_queue import WriteQueue
        from sweep._store.store import Store

        compute, write, enqueue = Experiment.run, Store.write_batches, WriteQueue.write
        computed, full, written = [], threading.Event(), []
        dask_worker.ahead, dask_worker.groups = [], []

        def counted(*arguments):
            computed.append(None)
            dask_worker.ahead.append(len(computed) - len(written))
            return compute(*arguments)

        def noticing_a_full_queue(queue, batch, admitted):
            if len(computed) < 40 and queue._free_places.acquire(blocking=False):
                queue._free_places.release()
            else:
                full.set()
            enqueue(queue, batch, admitted)

        def stalled(store, batches):
            full.wait()
            write(store, batches)
            written.extend(batches)
            dask_worker.groups.append(len(batches))

        Experiment.run, Store.write_batches = counted, stalled
        WriteQueue.write = noticing_a_full_queue

    spec = small(N=10, h=0.5, runs=80)
    with own_client(workers=1) as alone:
        alone.run(stall)
        ds = sweep.run(spec, tmp_path / "slow", alone, "numpy", progress=False)
        [(ahead, groups)] = alone.run(
            lambda dask_worker: (dask_worker.ahead, dask_worker.groups)
        ).values()
    assert max(ahead) == 17  # 16 in the queue, and the one being computed
    assert sum(groups) == 40
    assert max(groups) >= 8
    assert_same(ds, run(spec))
