"""Loaded into workers by speed.py: logs the seconds and CPU seconds spent taking steps."""

import os
import time


def dask_setup(worker):
    from sweep._kernel.particles import ParticleSystem

    advance = ParticleSystem._advance
    log = os.open(os.environ["KERNEL_CLOCK"], os.O_WRONLY | os.O_APPEND)

    def timed(*arguments, **options):
        began, cpu = time.perf_counter(), time.thread_time()
        advance(*arguments, **options)
        os.write(log, f"{time.perf_counter() - began} {time.thread_time() - cpu}\n".encode())

    ParticleSystem._advance = timed
