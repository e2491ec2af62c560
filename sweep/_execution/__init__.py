"""Computing the batches that a store lacks, as Dask tasks. It knows nothing of the formulas.

Start with `coordinator.py`, which finds the missing batches. `dispatch.py` submits them, and
`task.py` is what a worker does with each. `workers.py` provides the workers: local processes
(`local.py`), a running scheduler, or the jobs of a batch queue (`batch_queue.py`).
`stalls.py` says why, when they do not advance.
"""
