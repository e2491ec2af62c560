"""Real jobs on one store. The queue only saves their scripts, and each test starts them."""

import json
import shutil
import sys
import time
from pathlib import Path

import pytest

import sweep
from imitated_jobs import kill_group, saving_queue
from support import alive, assert_same, cli, family, markers, small, wait_for
from sweep._exceptions import UnfitMachine
from sweep._execution import references
from sweep._store.files.folder import locate
from sweep._store.submission import record
from sweep._store.submission.record import Job, Report
from sweep._submit import work
from sweep._submit.parcel import Envelope
from sweep._submit.running import RunningJob

pytestmark = pytest.mark.slow

STORE = Path("jobs.zarr")
ENDLESS = small(N=20_000, h="1/64", runs=4000)
JOB_SECONDS = 200  # No job here should need nearly as long.


@pytest.fixture
def queue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with saving_queue(tmp_path / "queue") as queue:
        yield queue


def submit(queue, spec, **keys):
    sweep.submit(spec, STORE, engine="numpy", cluster=queue.cluster_file(**keys))
    return record.read_submission(locate(STORE))


def report_of(submission, name):
    [report] = record.read(Report, locate(STORE), [submission.key(name)])
    return report


@pytest.fixture
def work_here(monkeypatch, client):
    """Do the first job's work in this process, on the session's workers and with no watcher."""
    workers = work.Workers
    monkeypatch.setattr(work, "Workers", lambda engine, **_: workers(engine, client))
    monkeypatch.setattr(sys, "path", list(sys.path))

    def work_here(submission):
        folder = Path(submission.logs)
        work.work(RunningJob(Envelope.read(folder), Job(share=0)), folder)

    return work_here


def test_two_jobs_give_the_bits_of_a_plain_run_and_a_late_one_does_nothing(queue, run):
    spec = small(runs=12, model={"flux": ["burgers", "u^2"]})
    spec["measure"] |= {"control": True}
    submission = submit(queue, spec, jobs=2, renewals=1)
    jobs = [queue.start(1), queue.start(2)]
    assert [job.wait(JOB_SECONDS) for job in jobs] == [0, 0]

    assert_same(sweep.wait(STORE, progress=False), run(spec))
    assert {report_of(submission, name).state for name in ("job-1", "job-2")} == {"finished"}
    cli("verify", STORE)

    assert queue.start(3).wait(JOB_SECONDS) == 0
    assert "nothing to do" in Path(submission.logs, "job-1.1.log").read_text()


def test_a_lambda_step_and_a_batch_that_lost_a_file(queue, run, work_here):
    spec = small(scheme={"step": lambda x, drift, h, sigma, normals: x + h * drift - normals()})
    run(spec | {"runs": 4}, STORE)
    next(STORE.glob("psi/c.*")).unlink()
    before = markers(STORE)

    work_here(submit(queue, spec, jobs=2))

    assert_same(sweep.wait(STORE, progress=False), run(spec))
    assert len(before.items() - markers(STORE).items()) == 1
    cli("verify", STORE)


def test_a_successor_solves_only_the_references_that_its_predecessor_left(
    queue, run, work_here, monkeypatch
):
    spec = small(runs=2, grid={"N": 5, "h": 1, "sigma": [1, 2]})
    submission = submit(queue, spec)
    solve = references.reference_tables
    attempts = []

    def interrupted_once(problem, measure, sigma):
        attempts.append(sigma)
        if len(attempts) == 2:
            raise KeyboardInterrupt
        return solve(problem, measure, sigma)

    monkeypatch.setattr(references, "reference_tables", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        work_here(submission)
    work_here(submission)

    assert attempts == [1, 2, 2]
    assert_same(sweep.wait(STORE, progress=False), run(spec))


def test_a_successor_takes_over_from_a_killed_preparer_and_stops_with_the_submission(queue):
    spec = ENDLESS | {"model": {"flux": "u^3"}}  # Its reference takes a while to solve.
    submission = submit(queue, spec, jobs=2, renewals=1)
    preparer = queue.start(1)
    log = Path(submission.logs, "job-1.log")
    wait_for(lambda: log.exists() and "grows the store" in log.read_text())
    kill_group(preparer.pid)
    preparer.wait()
    assert list(STORE.glob("_sweep/writers/*"))

    successor = queue.start(3)
    wait_for(lambda: markers(STORE))
    processes = family(successor.pid)
    shutil.rmtree(STORE / "_sweep/submission")

    assert successor.wait(JOB_SECONDS) == 0
    wait_for(lambda: not alive(processes))
    assert not (STORE / "_sweep/submission").exists()
    assert "Traceback" not in Path(submission.logs, "job-1.1.log").read_text()
    assert not sweep.status(STORE).running
    cli("verify", STORE)


def test_a_job_stops_cleanly_before_its_walltime(queue):
    submission = submit(queue, ENDLESS, jobs=2, lifetime="6s")
    assert queue.start(1).wait(JOB_SECONDS) == 0
    report = report_of(submission, "job-1")
    assert (report.state, report.error) == ("expired", "")
    assert not list(STORE.glob("_sweep/writers/*"))
    assert "Traceback" not in Path(submission.logs, "job-1.log").read_text()


def test_a_failing_cell_ends_the_job_with_its_error_and_spares_the_other_cells(queue):
    large_N = 10**6  # A worker first tries the step in the small cells, and must find no change.

    def step(x, drift, h, sigma, normals):
        if x.shape[-1] == large_N and Path("broken").exists():
            raise ZeroDivisionError("a fault of the user's")
        return x + h * drift + normals()

    spec = small(N=[5, large_N], h=0.5, runs=60, scheme={"step": step})
    submission = submit(queue, spec, jobs=2)
    Path("broken").touch()
    assert queue.start(1).wait(JOB_SECONDS) == 1

    assert report_of(submission, "job-1").state == "failed"
    assert len(markers(STORE)) == 30
    queue.forget_jobs()
    with pytest.raises(sweep.RunError, match="a fault of the user's"):
        sweep.wait(STORE, progress=False)


def test_a_refusal_of_the_sweep_ends_the_submission_but_one_of_the_node_does_not(
    queue, work_here, monkeypatch
):
    submission = submit(queue, small(), jobs=2)
    for refusal, outcome in (UnfitMachine, ""), (sweep.InputError, "failed"):

        def refuse(*arguments, refusal=refusal):
            raise refusal("No.")

        monkeypatch.setattr(work, "grow_store", refuse)
        with pytest.raises(refusal):
            work_here(submission)
        assert record.read_submission(locate(STORE)).outcome == outcome
        assert not list(STORE.glob("_sweep/writers/*"))


def test_a_job_completes_an_ending_that_was_cut_short(queue, work_here):
    submission = submit(queue, small())
    ended = submission.model_copy(update={"outcome": "finished"})
    record.write(locate(STORE), submission.key("ended"), ended)
    work_here(submission)
    assert not (STORE / submission.key("open")).exists()


def test_a_dead_lease_from_a_clock_that_ran_ahead_is_taken_over(queue, work_here, monkeypatch):
    monkeypatch.setattr(work, "_TRUST_SECONDS", 0.1)
    monkeypatch.setattr("sweep._store.files.lease._DEAD_AFTER_SECONDS", 0.1)
    submission = submit(queue, small())
    owner = {"machine": "elsewhere", "pid": 1, "birth": 1, "since": "2000-01-01T00:00:00"}
    (STORE / "_sweep/writers/dead").write_text(json.dumps(owner | {"beat": time.time() + 10**6}))

    work_here(submission)
    assert sweep.wait(STORE, progress=False).done.all()


def test_a_job_does_not_recreate_a_store_that_was_deleted(queue, work_here):
    submission = submit(queue, small(), jobs=2)
    shutil.rmtree(STORE)
    work_here(submission)
    assert not STORE.exists()
