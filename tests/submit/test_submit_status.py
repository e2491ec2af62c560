"""What `submit` refuses, and what `status`, `wait` and `cancel` say before any job has begun."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sweep
from support import AWKWARD_NAMES, HARMS, cli, contents, small, write_toml
from sweep._store.files.folder import locate
from sweep._store.files.process import Process
from sweep._store.submission import record
from sweep._store.writer import StudyWriter, writing
from sweep._submit import submit as submitting
from sweep._submit.launch import start_detached

SPEC = small(N=5, h=0.5, runs=4)
LARGER = small(h=0.5, runs=6)
RELEASED_KEYS = ["batches_done", "batches_total", "batches_damaged", "batch_size", "cells"]


@pytest.fixture(autouse=True)
def jobs(tmp_path, monkeypatch):
    """The submitted processes. Each only sleeps, as a job does while it waits in a queue."""
    monkeypatch.chdir(tmp_path)
    processes = []

    def start(submission):
        processes.append(subprocess.Popen(["sleep", "600"]))
        pid = processes[-1].pid
        return [submission.jobs[0].model_copy(update={"id": str(pid), "process": Process.of(pid)})]

    monkeypatch.setattr(submitting, "start_detached", start)
    yield processes
    kill(processes)


def kill(processes):
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def store():
    sweep.run(SPEC, "s.zarr", progress=False)
    return Path("s.zarr").resolve()


def submission_file(store, part):
    [path] = Path(store, "_sweep/submission").glob(f"*.{part}")
    return path


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--set", "rusn=4"], "rusn"),
        (["--set", "h=0.3"], "does not divide"),
        (["--set", "step=mine"], "--functions"),
        (["--functions", "absent.py"], "absent.py"),
        (["--workers", "0"], "workers"),
        (["--cluster", "absent.toml"], "absent.toml"),
        (["--cluster", "queue.toml", "--workers", "2"], "either workers or a cluster"),
        (["--cluster", "queue.toml", "--set", "N=100000000"], "GB of memory"),
        (
            ["--cluster", "queue.toml", "--set", "precision=0.1", "--set", "max_runs=10"],
            "[target] cannot be submitted as 2 jobs",
        ),
    ],
)
def test_a_mistake_is_refused_at_once_and_leaves_nothing(options, cause, jobs):
    write_toml(Path("s.toml"), SPEC | {"runs": 10})
    queue = {"kind": "slurm", "jobs": 2, "cores": 1, "memory": "1GB", "walltime": "01:00:00"}
    write_toml(Path("queue.toml"), queue)
    assert cause in cli("submit", "s.toml", *options, code=2).stderr
    assert sorted(os.listdir()) == ["queue.toml", "s.toml"]
    assert not jobs


def test_a_process_that_cannot_start_leaves_nothing(monkeypatch):
    monkeypatch.setattr(submitting, "start_detached", start_detached)
    monkeypatch.setattr(sys, "executable", "absent-python")
    with pytest.raises(sweep.RunError, match="could not be started"):
        sweep.submit(SPEC, "s.zarr")
    assert os.listdir() == []


def test_code_is_never_put_in_the_store(store, monkeypatch):
    monkeypatch.chdir(store)
    with pytest.raises(sweep.InputError, match="inside the store"):
        sweep.submit(LARGER, ".")
    assert not Path("sweep-logs").exists()


def test_a_changed_function_is_refused_at_once(jobs):
    first = {"K": 50, "observables": {"mine": lambda x: x.var(axis=1)}}
    second = {"K": 50, "observables": {"mine": lambda x: x.std(axis=1)}}
    sweep.run(SPEC | {"measure": first}, "s.zarr", progress=False)
    with pytest.raises(sweep.InputError, match=r"(?s)behaves differently.*s-2\.zarr"):
        sweep.submit(LARGER | {"measure": second}, "s.zarr")
    assert not jobs


def test_a_finished_sweep_starts_no_job(store, jobs):
    assert not sweep.submit(SPEC, store).running
    assert "no job was started" in cli("submit", store).stderr
    assert not jobs
    assert not Path("sweep-logs").exists()


def test_status_shows_a_new_store_before_its_job_begins(jobs):
    submitted = sweep.submit(LARGER, "s.zarr")
    assert (submitted.batches_done, submitted.batches_total, submitted.running) == (0, 6, True)
    assert [(cell["N"], cell["runs_total"]) for cell in submitted.cells] == [(5, 6), (40, 6)]
    assert [job["state"] for job in submitted.jobs] == ["waiting"]
    assert cli("status", "s.zarr").stdout == f"{submitted}\n"
    assert "no job has begun" in cli("errors", "s.zarr", code=2).stderr
    for command in "submit", "resume":
        assert f"as process {jobs[0].pid}" in cli(command, "s.zarr", code=2).stderr


def test_a_merge_and_a_repair_are_refused_until_the_job_has_died(store, jobs):
    shutil.copytree(store, "other.zarr")
    HARMS["missing"](store / "psi/c.0.0.0.0")
    sweep.submit(LARGER, store)
    merge = ["merge", "other.zarr", "--into", store]
    repair = ["verify", store, "--repair"]
    for command in merge, repair:
        assert f"as process {jobs[0].pid}" in cli(*command, code=2).stderr

    kill(jobs)
    assert "never began" in cli(*repair).stderr
    cli(*merge)
    assert sweep.status(store).jobs == []


@pytest.mark.parametrize("form", ["command", "file", "dict", "store"])
def test_the_command_that_goes_on_submits_a_sweep_that_never_began(form, store, jobs):
    file = write_toml(Path("it's.toml"), LARGER)
    if form == "command":
        cli("submit", file, "--store", "s.zarr", "--engine", "numpy")
    elif form == "store":
        HARMS["missing"](store / "psi/c.0.0.0.0")
        sweep.submit(store, engine="numpy")
    else:
        sweep.submit(file if form == "file" else LARGER, store, engine="numpy")
    total = sweep.status(store).batches_total
    kill(jobs)
    with pytest.raises(sweep.RunError, match="ended before it began") as raised:
        sweep.wait(store, progress=False)

    command = sweep.status(store).continue_with
    assert command in str(raised.value)
    assert "numpy" in command
    if form == "dict":
        eval(command, {"sweep": sweep, "spec": LARGER})
    else:
        words = shlex.split(command)
        cli(*words[words.index("submit") :])
    again = sweep.status(store)
    assert (again.running, again.batches_total) == (True, total)


def test_the_command_that_goes_on_follows_a_moved_store(store, jobs):
    HARMS["missing"](store / "psi/c.0.0.0.0")
    sweep.submit(store)
    kill(jobs)
    moved = store.rename(store.with_name("moved.zarr"))
    assert shlex.split(sweep.status(moved).continue_with) == ["sweep", "submit", str(moved)]


@pytest.mark.slow
def test_a_copy_a_zip_and_an_export_have_no_jobs(store):
    before = sweep.status(store)
    sweep.submit(LARGER, store)
    shutil.copytree(store, "copy.zarr")
    shutil.make_archive("copy", "zip", store)
    cli("export", store, "copy.nc")
    for copy in "copy.zarr", "copy.zip", "copy.nc":
        assert sweep.status(copy) == before
        assert sweep.wait(copy, timeout=0, progress=False).done.all()
    for copy in "copy.zip", "copy.nc":
        for command in "submit", "cancel":
            assert copy in cli(command, copy, code=2).stderr

    sweep.cancel("copy.zarr")
    assert sweep.run(LARGER, "copy.zarr", progress=False).done.all()
    assert sweep.status(store).running


def test_an_unfinished_zip_is_not_said_to_be_resumable(store):
    HARMS["missing"](store / "psi/c.0.0.0.0")
    archive = shutil.make_archive("copy", "zip", store)
    assert sweep.status(archive).continue_with is None
    assert sweep.status(store).continue_with == f"sweep resume {store}"


def test_a_store_that_needs_functions_asks_for_their_file():
    measure = {"K": 50, "observables": {"mine": lambda x: x.var(axis=1)}}
    sweep.run(SPEC | {"measure": measure}, "s.zarr", progress=False)
    HARMS["missing"](Path("s.zarr/psi/c.0.0.0.0"))
    assert sweep.status("s.zarr").continue_with.endswith("s.zarr --functions FILE.py")


def test_ctrl_c_stops_only_the_waiting(monkeypatch):
    def press_ctrl_c(seconds):
        raise KeyboardInterrupt

    sweep.submit(SPEC, "s.zarr")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(time, "sleep", press_ctrl_c)
        sweep.wait("s.zarr")
    assert sweep.status("s.zarr").running


ODD_FIELDS = [
    ("open", {"name": "sweep-00000000"}),
    ("open", {"submitted_at": 1e300}),
    ("open", {"jobs": []}),
    ("open", {"jobs": [{"share": 0, "id": "--all"}]}),
    ("open", {"jobs": [{"share": 0, "process": [Process.of(1).machine, -1, 0]}]}),
    ("open", {"logs": "\0"}),
    ("cells", {"cells": []}),
    ("cells", {"labels": {}}),
    ("cells", {"batch_size": 0}),
]


@pytest.mark.parametrize(("part", "fields"), ODD_FIELDS)
def test_an_odd_record_neither_hides_nor_blocks_the_store(part, fields, store, jobs):
    sweep.submit(LARGER, store)
    kill(jobs)
    path = submission_file(store, part)
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))
    assert "2 of" in cli("status", store).stdout
    assert sweep.submit(LARGER, store).running


def test_stray_files_beside_a_submission_are_ignored(store):
    (store / "_sweep/submission").write_text("not a folder")
    assert sweep.run(SPEC, store, progress=False).done.all()
    (store / "_sweep/submission").unlink()
    (store / "_sweep/submission/.ipynb_checkpoints").mkdir(parents=True)
    assert sweep.submit(LARGER, store).running


def test_a_new_store_whose_list_of_cells_is_damaged_still_shows_its_job(jobs):
    sweep.submit(SPEC, "s.zarr")
    HARMS["truncated"](submission_file("s.zarr", "cells"))
    assert "Jobs: 1 waiting" in cli("status", "s.zarr").stdout
    kill(jobs)
    assert sweep.cancel("s.zarr").stopped_short


def test_a_path_that_is_not_utf_8_can_be_submitted_to():
    store = os.fsdecode(b"caf\xe9.zarr")
    assert sweep.submit(SPEC, store).running


def test_status_and_wait_see_a_run_that_is_still_creating_its_store():
    with writing("s.zarr"):
        creating = sweep.status("s.zarr")
        assert (creating.running, creating.batches_total, creating.batch_size) == (True, 0, None)
        assert "no batches yet" in repr(creating)
        assert "no batches yet" in creating._repr_html_()
        with pytest.raises(TimeoutError, match="no batches yet"):
            sweep.wait("s.zarr", timeout=0)


@pytest.mark.parametrize("timeout", [-1, "1", True, float("nan")])
def test_wait_refuses_a_timeout_that_is_no_duration(timeout):
    with pytest.raises(sweep.InputError, match="timeout"):
        sweep.wait("s.zarr", timeout)


def test_json_keeps_its_released_keys_and_exit_codes(store, jobs):
    sweep.submit(LARGER, store)
    kill(jobs)
    before = contents(store)
    printed = json.loads(cli("status", store, "--json").stdout)
    assert list(printed)[:5] == RELEASED_KEYS
    assert list(printed["cells"][0]) == ["N", "h", "sigma", "sigma2", "runs_done", "runs_total"]
    assert printed == {key: getattr(sweep.status(store), key) for key in printed}
    assert contents(store) == before

    HARMS["missing"](store / "psi/c.0.0.0.0")
    assert json.loads(cli("status", store, "--json", code=1).stdout)["batches_damaged"] == 1


def test_the_html_form_keeps_labels_and_paths_as_text(jobs):
    steps = {AWKWARD_NAMES[0]: None, "mine": lambda x, drift, h, sigma, normals: x + h * drift}
    sweep.submit(SPEC | {"scheme": {"step": steps}}, "<b>.zarr")
    kill(jobs)
    page = sweep.status("<b>.zarr")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "&lt;b&gt;.zarr" in page
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.slow
def test_status_loads_no_heavy_library(store):
    sweep.submit(LARGER, store)
    program = "import sys, sweep; print(sweep.status('s.zarr')); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"dask", "xarray", "zarr", "pandas", "scipy", "numba", "matplotlib"} & set(loaded)


@pytest.mark.filterwarnings("error::sweep.SweepWarning")
def test_a_store_that_is_becoming_a_study_is_not_taken_for_a_damaged_one(store, monkeypatch):
    commit = StudyWriter.commit
    seen = []

    def look_and_commit(owner, catalogue):
        seen.append(sweep.status(store))
        commit(owner, catalogue)

    monkeypatch.setattr(StudyWriter, "commit", look_and_commit)
    sweep.run(SPEC | {"scheme": {"ties": ["max", "ordinal"]}}, store, progress=False)
    [during] = seen
    assert (during.running, during.batches_done, during.batches_total) == (True, 2, 2)


def test_the_time_left_follows_the_pace_so_far(jobs, monkeypatch):
    spec = small(N=5, h=0.5, runs=20)
    sweep.run(spec | {"runs": 8}, "later.zarr", progress=False)
    sweep.submit(spec, "s.zarr")
    files = locate("s.zarr")
    submission = record.read_submission(files)

    # The job has taken 400 s over four of its ten batches.
    now = time.time()
    report = record.Report(process=Process.of(jobs[0].pid), beat=now, computing_since=now - 400)
    record.write(files, submission.key("job-1"), report)
    assert sweep.status("s.zarr").seconds_left is None
    shutil.copytree("later.zarr", "s.zarr", dirs_exist_ok=True)
    monkeypatch.setattr(time, "time", lambda: now)
    assert sweep.status("s.zarr").seconds_left == pytest.approx(600)
    assert "About 10 min is left" in cli("status", "s.zarr").stdout


def test_only_the_status_of_a_finished_sweep_says_how_to_read_it(store):
    assert "To read the results: sweep errors s.zarr" in cli("status", "s.zarr").stderr
    sweep.submit(LARGER, "s.zarr")
    sweep.submit(SPEC, "new.zarr")
    assert "To read" not in cli("status", "s.zarr").stderr
    assert "To read" not in cli("status", "new.zarr").stderr
