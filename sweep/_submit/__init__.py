"""Submitted sweeps, whose jobs share nothing but the store's files.

Start with `submit.py`, which checks a sweep and packs it as a `Parcel` (`parcel.py`). `launch.py`
then queues the jobs, or starts one as a detached process. `follow.py` has `status`, `wait` and
`cancel`.

`job.py` is the program that each job runs, and `running.py` keeps its report. `work.py` is what it
does for the sweep. `shares.py` picks its next batch, and `shared_batches.py` makes the task.
"""
