"""Whole files in a folder, a bucket or a zip, which know nothing of sweeps.

Start with `folder.py`. `bucket.py` and `archive.py` have the same methods for S3 and for a zip.
`codec.py` turns arrays into a file's bytes, `zarr_format.py` describes them to other readers, and
`lease.py` keeps to one writer at a time.
"""
