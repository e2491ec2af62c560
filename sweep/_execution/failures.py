"""What to do about a task that failed: try again, give up its cell, or stop the run."""

from collections import Counter
from dataclasses import dataclass, field

from sweep._exceptions import RunError, SweepError
from sweep._execution.progress import say
from sweep._execution.worker.task import CellTooBig, SweepCannotContinue
from sweep._store.writer import is_disk_full, write_failure

_TRIES = 3  # attempts at a batch, after lost workers or I/O errors
_CELL_STREAK = 3  # failures in a row that end a cell
_RUN_STREAK = 10  # failures in a row that end the run


@dataclass
class Failures:
    url: str
    reports: list[str] = field(default_factory=list)
    abandoned: set[str] = field(default_factory=set)
    _tries: Counter[tuple[str, str]] = field(default_factory=Counter)
    _streaks: Counter[str] = field(default_factory=Counter)

    def succeeded(self) -> None:
        self._streaks.clear()

    def worth_retrying(self, cell: str, task: str, error: BaseException) -> bool:
        """Return True to retry the task, or else report it. Raise if the sweep should stop."""
        from distributed import KilledWorker

        if isinstance(error, OSError) and is_disk_full(error):
            raise write_failure(self.url, error)
        if isinstance(error, SweepCannotContinue):
            raise RunError(str(error))
        self._tries[cell, task] += 1
        # Dask fails every task that was waiting on a dead worker, so this one may be sound.
        if isinstance(error, KilledWorker | OSError) and self._tries[cell, task] < _TRIES:
            return True
        reason = str(error) if isinstance(error, SweepError) else f"{type(error).__name__}: {error}"
        if isinstance(error, KilledWorker):
            reason = "its workers keep dying. Give them more memory or a longer walltime."
        self.reports.append(f"{task} ({cell}) failed: {reason}")
        say(self.reports[-1])
        if not isinstance(error, CellTooBig):  # smaller cells may still succeed
            self._streaks[cell] += 1
        if isinstance(error, CellTooBig | KilledWorker) or self._streaks[cell] >= _CELL_STREAK:
            self.abandoned.add(cell)
        if self._streaks.total() >= _RUN_STREAK:
            raise RunError(f"Stopped early, as every batch is failing. {self.reports[0]}")
        return False

    def raise_any(self, left: int) -> None:
        if self.reports:
            raise RunError(
                f"{left} batches were not computed; the rest are in the store. "
                f"Mend the cause and run it again. {self.reports[0]}"
            )
