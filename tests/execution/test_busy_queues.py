"""A queue whose controller is busy, or hangs, loses no job and gets none twice."""
# ruff: noqa: F811

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import sweep
from fake_queues import queue, scheduler  # noqa: F401
from support import alive, wait_for
from sweep import _queue_commands as queue_commands


class HungCommand(subprocess.Popen):
    """A command whose time runs out at the moment when it hangs, however slow the machine is."""

    def communicate(self, script, timeout):
        assert timeout == queue_commands._COMMAND_SECONDS
        with self.stdin:
            self.stdin.write(script)
        self.stdin = None
        wait_for(Path("child").exists)
        self.children.append(psutil.Process(int(Path("child").read_text())))
        os.remove("child")
        return super().communicate(timeout=0)


def supervise_hung_commands(queue):
    """Returns the process that each hung command had started."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(HungCommand, "children", children := [], raising=False)
        patch.setattr(subprocess, "Popen", HungCommand)
        queue.supervise()
    return children


@pytest.mark.parametrize("mode", ["busy", "busy0", "strange"])
def test_a_job_is_replaced_only_when_the_queue_says_that_it_has_gone(queue, mode, capsys):
    queue.supervise(2)
    queue.set(ask=mode)
    queue.supervise(8)
    assert queue.jobs == ["101", "102"]
    assert ("error 77" if mode == "strange" else queue.texts["busy"]) in capsys.readouterr().err
    queue.set(ask="well")
    os.remove("jobs/101")
    queue.supervise()
    assert queue.jobs == ["102", "103"]
    os.remove("jobs/102")
    queue.driver.close()
    assert not queue.jobs
    assert "cancel" not in capsys.readouterr().err


def test_submission_waits_for_a_busy_controller(queue):
    queue.set(submit="busy")
    queue.supervise(8)
    queue.set(submit="well")
    queue.supervise()
    assert queue.jobs == ["101", "102"]


def test_a_job_queued_without_an_answer_is_not_submitted_twice(queue):
    queue.set(submit="queued_but_busy", ask="busy")
    queue.supervise(3)
    queue.set(submit="well", ask="well")
    queue.supervise(2)
    assert queue.jobs == ["101", "102"]
    queue.driver.close()
    assert not queue.jobs


def test_a_job_that_appears_after_it_was_submitted_again_is_cancelled_too(queue):
    queue.set(submit="queued_but_busy")
    queue.supervise()
    os.rename("jobs/101", "late")
    queue.set(submit="well")
    queue.supervise()
    os.rename("late", "jobs/101")
    assert queue.jobs == ["101", "102", "103"]
    queue.driver.close()
    assert not queue.jobs


def test_a_submission_that_hangs_is_killed_and_its_job_is_cancelled(queue):
    queue.set(submit="queued_but_hung")
    [child] = supervise_hung_commands(queue)
    wait_for(lambda: not alive([child]))
    assert queue.jobs == ["101"]
    queue.driver.close()
    assert not queue.jobs


def test_a_question_that_hangs_is_not_asked_for_every_job(queue, capsys):
    queue.supervise()
    queue.set(ask="hung")
    assert len(supervise_hung_commands(queue)) == 1
    assert capsys.readouterr().err.count("gave no answer") == 1
    assert queue.jobs == ["101", "102"]


@pytest.mark.parametrize("mode", ["busy", "busy0"])
def test_cancellation_waits_for_a_busy_controller(queue, mode):
    queue.supervise()
    queue.set(cancel=mode)
    queue.time.sleep = lambda seconds: queue.set(cancel="well")
    queue.driver.close()
    assert not queue.jobs


@pytest.mark.parametrize("mode", ["busy", "strange"])
def test_jobs_that_cannot_be_cancelled_are_named(queue, mode, capsys):
    queue.supervise()
    queue.set(cancel=mode)
    queue.driver.close()
    ids = "101.head 102.head" if queue.kind == "pbs" else "101 102"
    assert f"`{queue.texts['commands']['cancel']} {ids}`" in capsys.readouterr().err


def test_ctrl_c_during_cancellation_names_even_a_job_with_no_known_id(queue, capsys):
    queue.set(submit="queued_but_busy", ask="busy")
    queue.supervise()
    queue.time.sleep = lambda seconds: signal.default_int_handler(signal.SIGINT, None)
    with pytest.raises(KeyboardInterrupt):
        queue.driver.close()
    name = capsys.readouterr().err.partition("A job named ")[2].split()[0]
    assert f" {name}\n" in Path("jobs/101").read_text()


def test_a_refusal_gives_the_queues_reason(queue):
    queue.set(submit="refused")
    with pytest.raises(sweep.InputError, match=queue.texts["refused"]):
        queue.supervise()


def test_a_jobs_workers_never_pause(queue):
    queue.supervise()
    assert "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False" in Path("jobs/101").read_text()
