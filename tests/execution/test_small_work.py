"""With no workers asked for, small work is done in this process, and changes no result."""

import subprocess
import sys
import threading
from contextlib import nullcontext

import numpy as np
import pytest
from dask.callbacks import Callback

import sweep
from support import assert_same, interrupted, markers, small, wait_for
from sweep._batch.cost import LIBRARIES_MEMORY
from sweep._batch.experiment import Experiment
from sweep._execution import dispatch, in_process
from sweep._execution.cluster import workers
from sweep._execution.worker import task
from sweep._progress import Progress
from sweep._store.store import Store

PATIENCE = 60


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(dispatch, "usable_cores", lambda: 3)


@pytest.fixture(params=[1, 3])
def cores(request, three_cores, monkeypatch):
    """The calling thread, and then several threads. Each takes one batch for each group."""
    monkeypatch.setattr(dispatch, "usable_cores", lambda: request.param)
    monkeypatch.setattr(in_process, "_GROUP_PER_THREAD", 1)
    return request.param


@pytest.fixture
def before_each_batch(monkeypatch):
    """Have a function called with each batch's runs and tick, by the thread that computes it."""

    def install(function, compute=Experiment.run):
        def watched(experiment, runs, engine, tick):
            function(runs, tick)
            return compute(experiment, runs, engine, tick)

        monkeypatch.setattr(Experiment, "run", watched)

    return install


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
    monkeypatch.setattr(dispatch, "_SMALL_WORK", 2 * dispatch._BATCH_OVERHEAD)
    spec = small(N=5, h=1, runs=10, target={"error": "w1", "precision": 0.001, "max_runs": 24})
    with pytest.warns(sweep.SweepWarning, match="max_runs"):
        assert_same(here(spec), run(spec))
    assert started == [5]


def test_a_cluster_takes_over_work_that_proves_slow(run, here, started, cores, monkeypatch):
    monkeypatch.setattr(Progress, "remaining", lambda self, now: 6 * self.batches_done)
    assert_same(here(small()), run(small()))
    [finished_here] = started
    assert 2 <= finished_here <= 3 * cores


def test_ctrl_c_keeps_the_finished_batch_and_frees_the_store(run, here, started, cores, tmp_path):
    interrupted(small(), tmp_path / "here", None)
    assert 1 <= len(markers(tmp_path / "here")) <= 2 * cores
    assert_same(here(small()), run(small()))
    assert not started


def test_a_failing_batch_is_reported_and_the_others_go_on(here, tmp_path, monkeypatch):
    def write(store, batches, usual=Store.write_batches):
        if any(batch.place[0] == 1 for batch in batches):
            raise ValueError("no luck")
        usual(store, batches)

    monkeypatch.setattr(Store, "write_batches", write)
    with pytest.raises(sweep.RunError, match=r"3 batches were not computed.*N = 40.*no luck"):
        here(small(h=1))
    assert len(markers(tmp_path / "here")) == 3


def test_threads_compute_at_once_and_give_the_workers_bits(run, here, before_each_batch, engine):
    all_three = threading.Barrier(3, timeout=PATIENCE)
    before_each_batch(lambda runs, tick: all_three.wait())
    spec = small(N=[40, 1200], h=0.25)
    assert_same(here(spec, engine=engine.name), run(spec, engine="numpy"))


@pytest.mark.parametrize("reason", ["one core", "an observable", "memory"])
def test_some_work_stays_on_the_calling_thread(here, before_each_batch, monkeypatch, reason):
    measure = {"K": 50}
    if reason == "one core":
        monkeypatch.setattr(dispatch, "usable_cores", lambda: 1)
    elif reason == "an observable":
        measure["observables"] = {"top": top}
    else:  # A small batch needs a little over 4 MB.
        monkeypatch.setattr(dispatch, "_SMALL_MEMORY", LIBRARIES_MEMORY + 6 * 2**20)

    threads = []
    before_each_batch(lambda runs, tick: threads.append(threading.current_thread()))
    here(small(N=5, h=1, measure=measure))
    assert threads == [threading.current_thread()] * 3


def test_ctrl_c_stops_the_threads_in_mid_batch(here, before_each_batch, tmp_path):
    stopped = []

    def endless_but_for_the_first(runs, tick):
        if runs.start > 0:
            assert task.stop_request.get().wait(PATIENCE)
            with pytest.raises(task.SweepCannotContinue):
                tick(0)
            stopped.append(runs)

    before_each_batch(endless_but_for_the_first)
    interrupted(small(N=5, h=1), tmp_path / "here", None)
    wait_for(lambda: len(stopped) == 2)
    assert len(markers(tmp_path / "here")) == 1


def test_a_thread_that_outlives_ctrl_c_writes_nothing(before_each_batch, tmp_path, monkeypatch):
    has_returned = threading.Event()
    late_threads = []

    def compile_for_long(runs, tick):
        if runs.start > 0:
            late_threads.append(threading.current_thread())
            assert has_returned.wait(PATIENCE)

    before_each_batch(compile_for_long)
    monkeypatch.setattr(in_process, "_STOPPING_SECONDS", 0)
    monkeypatch.setattr(task._BatchWatchdog, "__call__", lambda watchdog, work: None)
    interrupted(small(N=5, h=1), tmp_path / "here", None)
    files = set(tmp_path.rglob("*"))

    has_returned.set()
    for thread in late_threads:
        thread.join()
    assert late_threads
    assert set(tmp_path.rglob("*")) == files
    assert task.experiment.cache_info().currsize == 0


def test_a_batch_is_tried_again_after_an_io_error(run, here, before_each_batch, cores):
    tried = set()

    def fail_once(runs, tick):
        if runs not in tried:
            tried.add(runs)
            raise OSError("a bad moment")

    before_each_batch(fail_once)
    assert_same(here(small(N=5, h=1)), run(small(N=5, h=1)))


def test_a_cell_that_keeps_failing_is_given_up(here, before_each_batch, cores, capsys):
    before_each_batch(lambda runs, tick: 1 / 0)
    with pytest.raises(sweep.RunError, match=r"20 batches were not computed.*ZeroDivisionError"):
        here(small(N=5, h=1, runs=40))
    assert capsys.readouterr().err.count("failed") == 3


def test_batches_ignore_the_callers_numpy_and_dask_settings(here, before_each_batch, cores):
    seen = []
    before_each_batch(lambda runs, tick: seen.append((np.geterr()["over"], len(Callback.active))))
    with np.errstate(over="raise"), Callback():
        here(small(N=5, h=1))
    assert seen == [("warn", 1)] * 3


def test_tiny_work_uses_numba_once_that_is_loaded(here, tmp_path):
    pytest.importorskip("sweep._engines.numba")
    here(small(N=5, h=1))
    assert (sweep.provenance(tmp_path / "here").engine == "numba").all()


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
