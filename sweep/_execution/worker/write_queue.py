"""A worker's computed batches, on their way to the disk.

Writing a small batch is mostly waiting for the disk to confirm each step. Batches that pile up in
that time are written as one group, and share those waits.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Batch = TypeVar("Batch")

# Each thread may have this many unwritten batches. It bounds memory and the work that a kill loses.
_MAX_UNWRITTEN = 16


class WriteQueue(Generic[Batch]):
    def __init__(self, write: Callable[[Sequence[Batch]], None], threads: int) -> None:
        self._write = write
        self._writers = ThreadPoolExecutor(threads)
        self._free_places = threading.Semaphore(_MAX_UNWRITTEN * threads)
        self._lock = threading.Lock()
        self._waiting: list[tuple[Batch, Future[bool]]] = []

    def write(self, batch: Batch, admitted: Callable[[], None]) -> None:
        """Return once the batch is written. Call `admitted` as soon as it has a place."""
        written: Future[bool] = Future()
        with self._free_places:
            with self._lock:
                self._waiting.append((batch, written))
            self._writers.submit(self._write_waiting)
            admitted()
            if not written.result():
                # Its group failed. Writing it alone shows whether this batch was the cause.
                self._write([batch])

    def _write_waiting(self) -> None:
        with self._lock:
            group = self._waiting
            self._waiting = []

        succeeded = False
        try:
            if group:
                self._write([batch for batch, _ in group])
            succeeded = True
        finally:
            for _, written in group:
                written.set_result(succeeded)
