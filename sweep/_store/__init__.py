"""The Zarr store that holds a sweep's results. It knows nothing of the mathematics.

Start with `manifest.py`, the one file that says what a store holds. `store.py` reads and writes
batches, `writer.py` creates and grows a store, and `dataset.py` shows it as an xarray Dataset.
The bytes go to a folder through `files.py`, or to S3 through `bucket.py`. Both repeat a
call that failed for a passing reason, with `sweep/_retry.py`.
"""
