"""The undocumented parts of Dask that we use: they are still there, and we can do without them."""

import sys
import threading

import distributed.system
import distributed.worker_state_machine
import psutil
import pytest

import sweep
from support import assert_same, own_client, small
from sweep._execution import dask_internals

MEMORY_LIMIT = 2**40
LIFETIME = 3600
PATIENCE = 30
WORKER_PARTS = [
    "memory_manager",
    "lifetime",
    "state",
    "periodic_callbacks",
    "loop",
    "executor",
    "handle_stimulus",
]


@pytest.fixture(scope="module")
def inside():
    """A cluster in this process, whose worker has one thread."""
    options = {"processes": False, "protocol": "tcp://"}
    with own_client(memory_limit=MEMORY_LIMIT, lifetime=LIFETIME, **options) as client:
        yield client


@pytest.fixture
def worker(inside):
    return inside.cluster.workers[0]


def test_dask_still_tells_a_workers_limits(worker, monkeypatch):
    monkeypatch.setattr(worker.state, "nthreads", 3)  # The fallback is 1.
    assert dask_internals.thread_count(worker) == 3
    assert dask_internals.lifetime(worker) == LIFETIME
    assert dask_internals.memory_limit(worker) == min(MEMORY_LIMIT, distributed.system.MEMORY_LIMIT)


def test_dask_still_tells_the_memory_of_a_container(monkeypatch):
    monkeypatch.setattr(distributed.system, "MEMORY_LIMIT", 123)
    assert dask_internals.machine_memory() == 123


def test_dask_still_reports_a_workers_health(inside, worker):
    inside.sync(worker.heartbeat)
    [report] = inside.scheduler_info()["workers"].values()
    assert report["status"] == "running"
    assert "task_counts" in report["metrics"]

    health = dask_internals.worker_health(report)
    assert health.memory_used > 0
    assert health.memory_limit == dask_internals.memory_limit(worker)


def test_dask_still_tells_that_the_workers_have_closed():
    with own_client(processes=False, protocol="tcp://") as client:
        assert not dask_internals.has_lost_all_workers(client)
        client.sync(client.cluster.workers[0].close)
        assert dask_internals.has_lost_all_workers(client)


def test_dask_still_lets_the_profiler_be_stopped(inside, worker):
    inside.submit(dask_internals.stop_unsafe_profiler, pure=False).result()
    assert worker.periodic_callbacks["profile"].is_running() == (sys.version_info >= (3, 12))


first_is_waiting = threading.Event()
second_has_run = threading.Event()


def wait_for_the_second():
    dask_internals.let_next_task_start(dask_internals.current_worker())
    first_is_waiting.set()
    return second_has_run.wait(PATIENCE)


def be_the_second():
    second_has_run.set()


def test_dask_still_starts_the_next_task_while_one_waits(inside):
    first = inside.submit(wait_for_the_second)
    assert first_is_waiting.wait(PATIENCE)
    inside.submit(be_the_second).result()
    assert first.result()


class Lacking:
    """A real worker as our code would see it if Dask had removed these parts."""

    def __init__(self, worker, parts):
        self._worker = worker
        self._parts = parts

    def __getattr__(self, name):
        if name in self._parts:
            raise AttributeError(name)
        return getattr(self._worker, name)


@pytest.fixture(scope="module")
def run_and_compare(inside, tmp_path_factory):
    spec = small(N=5, h=0.5, runs=4)
    options = {"engine": "numpy", "progress": False}
    expected = sweep.run(spec, tmp_path_factory.mktemp("plain") / "s", **options)
    return lambda store: assert_same(sweep.run(spec, store, inside, **options), expected)


@pytest.mark.parametrize("part", WORKER_PARTS)
def test_a_sweep_works_without_a_part_of_the_worker(
    run_and_compare, worker, part, tmp_path, monkeypatch
):
    monkeypatch.setattr(dask_internals, "current_worker", lambda: Lacking(worker, [part]))
    run_and_compare(tmp_path / "s")


def test_a_sweep_works_without_the_secede_event(run_and_compare, tmp_path, monkeypatch):
    monkeypatch.delattr(distributed.worker_state_machine, "SecedeEvent")
    run_and_compare(tmp_path / "s")


def test_a_cluster_is_sized_and_watched_without_dasks_parts(monkeypatch):
    monkeypatch.delattr(distributed.system, "MEMORY_LIMIT")
    assert dask_internals.machine_memory() == psutil.virtual_memory().total
    assert not dask_internals.has_lost_all_workers(object())
    assert not dask_internals.worker_health({}).is_paused
