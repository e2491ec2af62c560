"""What to do about a task that failed: try again, give up its cell, or stop the run."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from sweep._exceptions import RunError, SweepError
from sweep._execution.worker.task import CellTooBig, SweepCannotContinue
from sweep._store.files.bucket import ServerLost
from sweep._store.files.disk import is_disk_full
from sweep._store.writer import write_failure

_MAX_TRIES = 3  # A batch gets this many tries after lost workers or I/O errors.
_CELL_STREAK = 3  # This many failures in a row end a cell.
_RUN_STREAK = 10  # This many failures in a row end the run.


@dataclass
class Failures:
    """The failures of one set of tasks. Cells and tasks go by their names in messages."""

    url: str
    tell: Callable[[str], None]  # It is called with each report as soon as that is made.
    reports: list[str] = field(default_factory=list)
    abandoned_cells: set[str] = field(default_factory=set)
    _tries: Counter[tuple[str, str]] = field(default_factory=Counter)
    _streaks: Counter[str] = field(default_factory=Counter)  # each cell's failures since a success

    def succeeded(self) -> None:
        self._streaks.clear()

    def worth_retrying(self, cell: str, task: str, error: BaseException) -> bool:
        """Return True to retry the task, or else report it. Raise if the sweep should stop."""
        from distributed import KilledWorker

        if isinstance(error, ServerLost) or (isinstance(error, OSError) and is_disk_full(error)):
            raise write_failure(self.url, error)
        if isinstance(error, SweepCannotContinue):
            raise RunError(str(error))

        # Dask fails every task that was waiting on a dead worker, so this one may be sound.
        self._tries[cell, task] += 1
        if isinstance(error, KilledWorker | OSError) and self._tries[cell, task] < _MAX_TRIES:
            return True

        report = f"{task} ({cell}) failed: {_reason(error)}"
        self.reports.append(report)
        self.tell(report)

        if not isinstance(error, CellTooBig):  # Smaller cells may still succeed.
            self._streaks[cell] += 1
        if isinstance(error, CellTooBig | KilledWorker) or self._streaks[cell] >= _CELL_STREAK:
            self.abandoned_cells.add(cell)
        if self._streaks.total() >= _RUN_STREAK:
            raise RunError(f"Stopped early, as every batch is failing. {self.reports[0]}")
        return False

    def raise_any(self, batches_left: int) -> None:
        if self.reports:
            raise RunError(
                f"{batches_left} batches were not computed; the rest are in the store. "
                f"Mend the cause and run it again. {self.reports[0]}"
            )


def _reason(error: BaseException) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "its workers keep dying. Give them more memory or a longer walltime."
    if isinstance(error, SweepError):
        return str(error)
    return f"{type(error).__name__}: {error}"
