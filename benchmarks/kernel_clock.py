"""Loaded into workers by speed.py: logs the seconds and CPU seconds of the Numba engine's steps."""

import os
import time


def dask_setup(worker):
    from sweep._kernel import numba_steps

    advance, log = (
        numba_steps.advance,
        os.open(os.environ["KERNEL_CLOCK"], os.O_WRONLY | os.O_APPEND),
    )

    def timed(*arguments):
        began, cpu = time.perf_counter(), time.thread_time()
        advance(*arguments)
        os.write(log, f"{time.perf_counter() - began} {time.thread_time() - cpu}\n".encode())

    numba_steps.advance = timed
