"""Computing the batches that a store lacks, as Dask tasks. It knows nothing of the formulas.

A `Request` says what one variant is to hold. It comes from a sweep (`layout.py`) or from the study
itself (`restore.py`). Start with `coordinator.py`, which grows the store and turns what is missing
into `Tasks`. `dispatch.py` submits those, or gives them to `in_process.py` if they are small.
First, `replay.py` checks a user's own functions, and `references.py` has the references solved.

`worker/` is what a worker does with a task. `cluster/` provides the workers: local processes, a
running scheduler, or the jobs of a batch queue, which `queues/` submits. Whatever they use
of Dask that is not documented is in `dask_internals.py`.
"""
