"""Jobs that can never run, that seem to have ended, or that were sent to another cluster."""
# ruff: noqa: F811

import os
from pathlib import Path

import pytest

import sweep
from fake_queues import queue, scheduler  # noqa: F401


@pytest.mark.parametrize("mode", ["stuck", "blind"])
def test_every_job_that_is_given_up_on_is_cancelled(queue, mode, capsys):
    queue.supervise()
    queue.set(ask=mode)
    queue.supervise()
    assert queue.jobs == ["103", "104"]
    with pytest.raises(sweep.RunError, match="6 jobs in a row"):
        queue.supervise(2)
    queue.driver.close()
    assert not queue.jobs
    reasons = {"slurm": "launch failed", "pbs": "too many", "sge": "output file", "lsf": "ZOMBI"}
    assert (reasons[queue.kind] if mode == "stuck" else "has ended") in capsys.readouterr().err


def test_a_stuck_job_that_cannot_be_cancelled_is_named(queue, capsys):
    queue.supervise()
    queue.set(ask="stuck", cancel="strange")
    queue.driver.close()
    assert f"`{queue.texts['commands']['cancel']} 101" in capsys.readouterr().err


@pytest.mark.parametrize("first_answer", ["well", "queued_but_busy"])
@pytest.mark.parametrize(
    ("queue", "settings", "variables"),
    [
        ("slurm", {"job_extra_directives": ["--clusters=other"]}, {}),
        ("slurm", {"job_extra_directives": ["-Mother", "--parsable"]}, {"SUFFIX": ";other"}),
        ("slurm", {"job_extra_directives": ["--hold -M third,other"]}, {}),
        ("slurm", {}, {"SBATCH_CLUSTERS": "other"}),
        ("pbs", {"queue": "workq@head"}, {}),
    ],
    indirect=["queue"],
)
def test_jobs_on_another_cluster_are_followed_and_cancelled_there(
    queue, settings, variables, first_answer, monkeypatch, capsys
):
    suffix = " on cluster other" if queue.kind == "slurm" else ""
    for name, value in ({"SUFFIX": suffix} | variables).items():
        monkeypatch.setenv(name, value)
    Path("elsewhere").write_text("-M (third,)?other |[.@]head\n")
    queue.configure(**settings)
    queue.set(submit=first_answer)
    queue.supervise()
    queue.set(submit="well")
    queue.supervise(3)
    assert queue.jobs == ["101", "102"]
    os.remove("jobs/101")
    queue.supervise()
    assert queue.jobs == ["102", "103"]
    queue.driver.close()
    assert not queue.jobs
    assert "cancelled" not in capsys.readouterr().err


@pytest.mark.parametrize("queue", ["slurm"], indirect=True)
def test_the_command_to_cancel_by_hand_names_each_cluster(queue, monkeypatch, capsys):
    monkeypatch.setenv("SUFFIX", " on cluster a")
    queue.supervise()
    os.remove("jobs/101")
    monkeypatch.setenv("SUFFIX", " on cluster b")
    queue.supervise()
    queue.set(cancel="strange")
    queue.driver.close()
    assert "`scancel -M a 102; scancel -M b 103`" in capsys.readouterr().err


@pytest.mark.parametrize("queue", ["sge"], indirect=True)
def test_a_site_with_no_smp_environment_is_told_how_to_name_its_own(queue):
    reason = 'job rejected: the requested parallel environment "smp" does not exist'
    Path("qsub").write_text(f"#!/bin/sh\necho 'Unable to run job: {reason}' >&2; exit 1\n")
    queue.configure(cores=8)
    with pytest.raises(sweep.InputError, match='"-pe NAME 8" to job_extra_directives'):
        queue.supervise()
