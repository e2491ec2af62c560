"""With no workers asked for, small work is done in this process, and changes no result."""

import subprocess
import sys
from contextlib import nullcontext

import pytest

import sweep
from support import assert_same, interrupted, markers, small
from sweep._execution import dispatch
from sweep._execution.cluster import workers
from sweep._execution.worker import task
from sweep._progress import Progress


@pytest.fixture
def started(client, monkeypatch, tmp_path):
    """For each cluster that is started, the number of batches that were finished by then."""
    found = []

    def local_client(*_):
        found.append(len(markers(tmp_path / "here")))
        return nullcontext(client)

    monkeypatch.setattr(workers, "local_client", local_client)
    return found


@pytest.fixture
def here(started, tmp_path):
    return lambda spec, **options: sweep.run(spec, tmp_path / "here", progress=False, **options)


def top(x):
    return x.max(axis=1)


@pytest.mark.parametrize("measure", [{}, {"control": True, "observables": {"top": top}}])
def test_a_small_sweep_starts_no_cluster_and_has_the_workers_bits(run, here, started, measure):
    for runs in 2, 4:  # Growing replays the user's function.
        spec = small(h=0.5, runs=runs, measure=measure)
        found = here(spec)
    assert_same(found, run(spec))
    assert not started
    assert task._tables.cache_info().currsize == task.experiment.cache_info().currsize == 0


def test_a_worker_count_starts_a_cluster_for_any_work(here, started):
    here(small(N=5, h=1), workers=1)
    assert started == [0]


def test_a_batch_that_needs_much_memory_goes_to_a_worker(here, started, monkeypatch):
    monkeypatch.setattr(dispatch, "_SMALL_MEMORY", 2**20)
    here(small(N=5, h=1))
    assert started == [0]


def test_a_target_starts_a_cluster_once_its_rounds_are_large(run, here, started, monkeypatch):
    monkeypatch.setattr(dispatch, "_SMALL_WORK", 6 * dispatch._BATCH_OVERHEAD)
    spec = small(N=5, h=1, runs=10, target={"error": "w1", "precision": 0.001, "max_runs": 24})
    with pytest.warns(sweep.SweepWarning, match="max_runs"):
        assert_same(here(spec), run(spec))
    assert started == [5]


def test_a_cluster_takes_over_work_that_proves_slow(run, here, started, monkeypatch):
    monkeypatch.setattr(Progress, "remaining", lambda self, now: 6 * self.batches_done)
    assert_same(here(small()), run(small()))
    assert started == [2]


def test_ctrl_c_keeps_the_finished_batch_and_frees_the_store(run, here, started, tmp_path):
    interrupted(small(), tmp_path / "here", None)
    assert len(markers(tmp_path / "here")) == 1
    assert_same(here(small()), run(small()))
    assert not started


def test_a_failing_batch_is_reported_and_the_others_go_on(here, tmp_path, monkeypatch):
    def write(waiting, usual=task._write):
        if waiting[0][1][0][0] == 1:
            raise ValueError("no luck")
        usual(waiting)

    monkeypatch.setattr(task, "_write", write)
    with pytest.raises(sweep.RunError, match=r"3 batches were not computed.*N = 40.*no luck"):
        here(small(h=1))
    assert len(markers(tmp_path / "here")) == 3


def test_the_users_class_is_left_as_it_was(here):
    class Top:
        def __call__(self, x):
            return x.max(axis=1)

    method = Top.__call__
    here(small(N=5, h=1, measure={"observables": {"top": Top()}}))
    assert Top.__call__ is method


@pytest.mark.slow
def test_a_tiny_sweep_loads_neither_numba_nor_distributed(tmp_path):
    script = f"import sweep, sys; sweep.run({small()}, 's'); print(*sys.modules)"
    command = [sys.executable, "-c", script]
    loaded = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert {"dask", "numba", "distributed"} & set(loaded) == {"dask"}
