"""Checking, before any batch, that the cluster runs our code and sees our store."""

from typing import Any

from sweep._exceptions import InputError
from sweep._execution.job import Job


def check_cluster(client: Any, job: Job) -> None:
    ours, fields = job.fingerprint, vars(job)

    # Nested, so that it is sent whole to a process that may not have this package.
    def complaint(is_worker: bool) -> str | None:
        try:
            from sweep._execution import job as there

            theirs = there.fingerprint()
        except ImportError as error:
            return f"cannot import rank-sweep ({error}). Install it there."
        if theirs != ours:
            return f"runs rank-sweep {theirs}, not {ours}. Install the same code and restart it."
        return there.unfit(there.Job(**fields)) if is_worker else None

    answers = {"The scheduler": client.run_on_scheduler(complaint, False)}
    # A worker that dies while it is asked is the scheduler's business.
    for address, answer in client.run(complaint, True, on_error="ignore").items():
        answers[f"Worker {address}"] = answer
    for who, answer in answers.items():
        if answer:
            raise InputError(f"{who} {answer}")
