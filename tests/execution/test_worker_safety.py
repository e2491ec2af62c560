"""What could hang or crash a cluster: Dask's profiler, new threads, and another Python."""

import sys
import threading

import pytest

import sweep
from support import markers, own_client, small
from sweep._batch.experiment import Experiment

IN_PROCESS = {"processes": False, "protocol": "tcp://"}


@pytest.fixture
def inside():
    """A cluster in this process, with Dask's default profiler."""
    with own_client(**IN_PROCESS) as client:
        yield client


@pytest.mark.slow
def test_batches_share_a_few_threads_and_compute_one_at_a_time(inside, tmp_path, monkeypatch):
    compute, alone, threads = Experiment.run, threading.Lock(), set()

    def recorded(*arguments):
        threads.add(threading.current_thread())
        assert alone.acquire(blocking=False)
        try:
            return compute(*arguments)
        finally:
            alone.release()

    monkeypatch.setattr(Experiment, "run", recorded)
    spec = small(N=5, h=0.5, runs=60, batch_size=1)
    assert sweep.run(spec, tmp_path / "s", inside, engine="numpy", progress=False).done.all()
    assert len(threads) <= 20  # about 16 may wait for the disk


def test_the_profiler_is_stopped_only_where_it_can_deadlock(inside, tmp_path, monkeypatch):
    def is_profiling(dask_worker):
        return dask_worker.periodic_callbacks["profile"].is_running()

    def recorded(*arguments):
        seen.extend(inside.run(is_profiling).values())
        return compute(*arguments)

    compute, seen = Experiment.run, list(inside.run(is_profiling).values())
    monkeypatch.setattr(Experiment, "run", recorded)
    sweep.run(small(N=5, h=0.5, runs=2), tmp_path / "s", inside, engine="numpy", progress=False)
    assert seen == [True, sys.version_info >= (3, 12)]


def report_python(server, version):
    """Make a scheduler or a worker answer as another Python would."""
    found = server.versions()
    found["host"]["python"] = f"{version}.final.0"
    server.handlers["versions"] = lambda packages=None: found


@pytest.mark.parametrize(
    ("name", "step", "workers"),
    [("The scheduler", 2, 1), ("The scheduler", -1, 0), ("Worker .*", 1, 2), ("Worker .*", -1, 1)],
)
def test_another_python_is_refused_before_any_function_is_sent(
    name, step, workers, tmp_path, monkeypatch
):
    def fail(*arguments, **options):
        pytest.fail("The cluster was used, or waited for.")

    version = f"3.{sys.version_info.minor + step}"
    with own_client(workers, **IN_PROCESS) as client, monkeypatch.context() as patch:
        cluster = client.cluster
        server = cluster.scheduler if name == "The scheduler" else cluster.workers[workers - 1]
        report_python(server, f"{version}.0")
        for method in "run", "run_on_scheduler", "submit", "compute":
            patch.setattr(client, method, fail)
        patch.setattr("sweep._execution.cluster.workers.say", fail)
        with pytest.raises(sweep.InputError, match=f"^{name} runs Python {version}, and this"):
            sweep.run(small(), tmp_path / "store", client, engine="numpy", progress=False)
    assert not markers(tmp_path / "store")


def test_another_patch_release_of_python_is_accepted(inside, tmp_path):
    report_python(inside.cluster.scheduler, f"3.{sys.version_info.minor}.99")
    assert sweep.run(small(), tmp_path / "s", inside, engine="numpy", progress=False).done.all()
