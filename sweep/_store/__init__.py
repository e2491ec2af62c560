"""The Zarr store that holds a sweep's results. It knows nothing of the mathematics.

Start with `manifest.py`, the one file that says what a store holds. `store.py` reads and writes
batches, `writer.py` creates and grows a store, and `study.py` joins the stores of several variants.

`reading.py` is the one reader of a store, its zip and its export. It gives the xarray Dataset of
`dataset.py`, and the reports of `status.py` and `verify.py`. `description.py` reads the settings
back from such a dataset.

`spec.py` and `functions.py` decide whether new runs may join those in a store, and `misfit.py` has
the refusal. `metadata.py` derives the files that let any Zarr reader open a store.

`files/` moves the bytes to and from a folder, S3 or a zip. `sharing/` merges and exports stores.
"""
