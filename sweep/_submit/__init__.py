"""Submitted sweeps, whose jobs share nothing but the store's files.

Start with `submit.py`, which checks a sweep and packs it as a `Parcel` (`parcel.py`). `launch.py`
then queues the jobs, or starts one as a detached process. `job.py` is the program that each job
runs, `work.py` is what it does for the sweep, and `shares.py` tells it which batch to compute next.
`shared_batches.py` makes the tasks for those batches.
`follow.py` has `status`, `wait` and `cancel`.
"""
