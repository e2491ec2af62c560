"""The signals that ask a sweep to stop."""

import multiprocessing.resource_tracker
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Deliver Ctrl-C only afterwards, when whatever was started can be closed.

    Workers inherit the blocked signal, so they leave it to the coordinator to stop them.
    """
    if threading.current_thread() is not threading.main_thread() or os.name != "posix":
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # if started later, it would unblock SIGINT
    caught: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if caught:
        signal.raise_signal(signal.SIGINT)
