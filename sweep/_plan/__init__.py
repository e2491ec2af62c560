"""Estimating a sweep's time, memory and disk space before it is run.

`plan.py` has the public function. Start with `estimate_costs` in `estimate.py`. It counts what the
store lacks (`workload.py`), times a tiny sweep in a temporary store (`rehearsal.py`), leaves out
Numba's compiling (`compiling.py`), and scales the timings to the real sweep.
"""
