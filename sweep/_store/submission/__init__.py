"""The files by which a submitted sweep's jobs, and those who follow them, know of one another.

`record.py` describes and reads those files. `jobs.py` judges from them, and from the queue, which
jobs may still write. A store from which `_sweep/submission` is removed is an ordinary one.
"""
