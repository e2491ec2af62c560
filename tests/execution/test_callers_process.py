"""Sweeps in threads leave the caller's process as it was, and sweeps in a Pool stay inside it."""

import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial

import cloudpickle
import dask
import pytest

import sweep
from support import ROOT, assert_same, small
from sweep._exceptions import collecting_doubts, warn_of_doubt
from sweep._execution import dispatch, shipping
from sweep._execution.worker import task
from sweep._process_state import ignoring_warnings
from sweep._progress import Progress

PATIENCE = 120
SPEC = small(N=5, h=0.5, runs=4)


def run(store, **options):
    return sweep.run(SPEC, store, engine="numpy", progress=False, **options)


def overlap(first, second):
    """Run two functions in threads. Each calls its argument midway, and the first ends first.

    Blocks that save and restore a setting go wrong in just this order.
    """
    first_is_midway = threading.Event()
    second_is_midway = threading.Event()
    first_has_ended = threading.Event()

    def pause(arrived, may_go_on):
        arrived.set()
        assert may_go_on.wait(PATIENCE)

    with ThreadPoolExecutor(2) as threads:
        earlier = threads.submit(first, partial(pause, first_is_midway, second_is_midway))
        earlier.add_done_callback(lambda _: first_has_ended.set())
        assert first_is_midway.wait(PATIENCE)
        later = threads.submit(second, partial(pause, second_is_midway, first_has_ended))
        return earlier.result(), later.result()


def overlap_sweeps(folder, around_pause, **options):
    """Two sweeps, each of which calls `around_pause(pause)` when its first batch is finished."""
    pauses = {}
    advance = Progress.advance

    def pausing(progress, work):
        if progress.batches_done == 0:
            around_pause(pauses[threading.current_thread()])
        advance(progress, work)

    def run_pausing(name, pause):
        pauses[threading.current_thread()] = pause
        return run(f"{folder}/{name}", **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Progress, "advance", pausing)
        return overlap(partial(run_pausing, "first"), partial(run_pausing, "second"))


@pytest.mark.parametrize("block", [{"action": "ignore"}, {"record": True}])
def test_a_librarys_overlapping_blocks_leave_later_warnings_alone(block, tmp_path, monkeypatch):
    def as_a_library_does(pause):
        with warnings.catch_warnings(**block):
            pause()

    # Outside pytest, warnings end in a plain function that prints them.
    shown = []
    monkeypatch.setattr(warnings, "_showwarnmsg_impl", lambda warning: shown.append(warning))
    with warnings.catch_warnings(action="always"):
        overlap_sweeps(tmp_path, as_a_library_does)
        warnings.warn("later", stacklevel=1)
    assert "later" in [str(warning.message) for warning in shown]


def test_a_users_block_that_ends_during_another_sweep_is_not_brought_back(tmp_path, monkeypatch):
    def pausing(progress, work, advance=Progress.advance):
        pauses[threading.current_thread()]()
        advance(progress, work)

    def plainly(pause, name="second"):
        pauses[threading.current_thread()] = pause
        run(tmp_path / name)

    def quietly(pause):
        with warnings.catch_warnings(record=True, action="ignore"):
            plainly(pause, "first")

    pauses = {}
    monkeypatch.setattr(Progress, "advance", pausing)
    with pytest.warns(UserWarning, match="later"):
        overlap(quietly, plainly)
        warnings.warn("later", stacklevel=1)


@pytest.mark.parametrize("block", [ignoring_warnings, collecting_doubts])
def test_a_thread_silences_only_its_own_warnings(block):
    def silenced(pause):
        with block():
            pause()
            warn_of_doubt("silenced")

    def heard(pause):
        warn_of_doubt("heard")
        silenced(pause)

    with warnings.catch_warnings(record=True, action="always") as shown:
        filters = list(warnings.filters)
        overlap(silenced, heard)
        assert warnings.filters == filters
    assert [str(warning.message) for warning in shown] == ["heard"]


def test_the_package_uses_no_catch_warnings_of_its_own():
    for path in (ROOT / "sweep").rglob("*.py"):
        lines = [line for line in path.read_text("utf-8").splitlines() if ">>>" not in line]
        assert not [line for line in lines if "warnings.catch_warnings(" in line], path


def test_a_sweep_keeps_its_tables_when_another_ends(tmp_path):
    def count_tables(pause):
        pause()
        tables_kept.append(task._tables.cache_info().currsize)

    tables_kept = []
    first, second = overlap_sweeps(tmp_path, count_tables)
    assert tables_kept == [2, 2]
    assert task._tables.cache_info().currsize == 0
    assert_same(first, second)


def test_no_thread_pickles_while_another_has_changed_cloudpickles_registry():
    class Witness:
        def __reduce__(self):
            with ThreadPoolExecutor(1) as thread:
                is_free = thread.submit(shipping._REGISTRY_LOCK.acquire, blocking=False).result()
            seen.append((__name__ in cloudpickle.list_registry_pickle_by_value(), is_free))
            return int, ()

    seen = []
    registry = cloudpickle.list_registry_pickle_by_value()
    shipping.pickled_with_code(Witness())
    assert seen == [(True, False)]
    assert cloudpickle.list_registry_pickle_by_value() == registry


def process_state():
    return {
        "dask": deepcopy(dask.config.config),
        "environment": dict(os.environ),
        "main": sys.modules["__main__"].__spec__,
        "log": [handler.level for handler in logging.getLogger("distributed").handlers],
    }


def check_two_clusters(folder):
    def record_state(pause):
        pause()
        states.append(process_state())

    import distributed  # noqa: F401 (it adds its defaults to Dask's settings)

    states = []
    before = process_state()
    assert_same(*overlap_sweeps(folder, record_state, workers=1))
    with_both, with_second_alone = states
    assert with_both == with_second_alone  # A worker that restarts still needs the settings.
    assert all(with_both[name] != before[name] for name in before)
    assert process_state() == before


@pytest.mark.slow
def test_two_clusters_in_threads_leave_the_settings_as_they_were(tmp_path):
    # The session's shared cluster holds some of these settings, so the check needs a new process.
    script = f"import {__name__} as tests; tests.check_two_clusters({str(tmp_path)!r})"
    path = os.pathsep.join(sys.path)
    command = [sys.executable, "-c", script]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True, timeout=PATIENCE)


def run_large_work(store, workers):
    """Run a sweep that seems large, slow and short of memory, and so would get a cluster."""
    dispatch._SMALL_WORK = 0
    dispatch._SMALL_MEMORY = 0
    Progress.remaining = lambda self, now: 3600
    run(store, workers=workers)


@pytest.mark.slow
def test_a_sweep_in_a_pool_stays_in_its_process_or_says_why_not(tmp_path):
    expected = run(tmp_path / "plain")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for workers in None, 1:
            store = tmp_path / f"workers-{workers}"
            pool.apply(run_large_work, (store, workers))
            assert_same(sweep.open(store), expected)

        with pytest.raises(sweep.InputError, match=r"workers = 2 .*Pool.*Leave `workers` out"):
            pool.apply(run_large_work, (tmp_path / "refused", 2))


def strong_error(store):
    return sweep.errors(run(store)).strong_error.item()


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning", "ignore:.*fork:DeprecationWarning")
def test_a_forked_pool_works_after_its_parent_has_used_dasks_threads(tmp_path):
    expected = strong_error(tmp_path / "parent")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(strong_error, [tmp_path / "child"]).get(PATIENCE) == expected
