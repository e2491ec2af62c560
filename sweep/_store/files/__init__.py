"""Whole files in a folder, a bucket or a zip, which know nothing of sweeps. See `folder.py`."""
