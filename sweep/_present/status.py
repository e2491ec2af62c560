"""What `sweep status` and `sweep plan` show: a sweep's progress and its cost, in words."""

import textwrap
from collections import Counter
from dataclasses import asdict, dataclass, field, replace

from sweep._html import facts_as_html
from sweep._present.formats import as_html, for_terminal, terminal_width
from sweep._present.records import cell_keys, keyed_table
from sweep._present.tables import Column, Record, Table, folded

_MAX_CELLS = 60  # A plan's table lists at most this many cells. Its JSON has them all.
_MAX_JOBS = 24  # With more jobs than this, a status only counts them. Its JSON has them all.
_JOB_STATES = ("running", "waiting", "finished", "stopped", "failed", "cancelled")
_MINUTE = 60
_HOUR = 3600
_LABEL_WIDTH = 9  # The figures of a plan start in this column.


@dataclass(frozen=True, repr=False)
class Status:
    """How far a store has got, and what is working on it. `sweep.status` describes the fields."""

    batches_done: int
    batches_total: int
    batches_damaged: int
    batch_size: int | None
    cells: list[Record]
    running: bool
    jobs: list[Record] = field(default_factory=list)
    seconds_left: float | None = None
    error: str | None = None
    log: str | None = None
    stopped_short: bool = False
    continue_with: str | None = None

    def __repr__(self) -> str:
        # The notes hold commands and paths to copy, so they are not wrapped.
        notes = "\n".join(status_notes(self))
        return f"{for_terminal(self._tables())}\n\n{notes}".lstrip("\n")

    def _repr_html_(self) -> str:
        tables = self._tables() or [Table([], [])]
        return as_html([*tables[:-1], replace(tables[-1], notes=status_notes(self))])

    def _tables(self) -> list[Table]:
        runs = [f"{cell['runs_done']}/{cell['runs_total']}" for cell in self.cells]
        tables = [_runs_table(self.cells, runs, [])] if self.cells else []
        if 0 < len(self.jobs) <= _MAX_JOBS:
            rows = [[job["name"], job["id"], job["state"], job["host"] or ""] for job in self.jobs]
            tables.append(Table(["job", "id", "state", "host"], rows))
        return tables


def status_line(status: Status) -> str:
    """The batches, the jobs and the time left, in one line for a display of progress."""
    counts = f"{status.batches_done}/{status.batches_total} batches"
    parts = [counts if status.cells else "no batches yet"]
    if status.jobs:
        parts.append(f"jobs: {_job_counts(status)}")
    if status.seconds_left is not None:
        parts.append(f"about {_duration(status.seconds_left)} left")
    return "; ".join(parts)


def status_notes(status: Status) -> list[str]:
    """Sentences that say how the work stands, and what to do next."""
    counts = f"{status.batches_done} of {status.batches_total} batches done."
    notes = [counts if status.cells else "The store has no batches yet."]
    if status.jobs:
        notes.append(f"Jobs: {_job_counts(status)}.")
    elif status.running:
        notes.append("A process is writing to the store.")
    if status.seconds_left is not None:
        notes.append(f"About {_duration(status.seconds_left)} is left, with the jobs that run now.")
    if status.error:
        notes += [f"The first error is from {status.error}", f"Its log is {status.log}"]

    if status.batches_damaged:
        notes.append(
            f"{status.batches_damaged} finished batches have lost a file. "
            "`sweep verify --repair` recomputes them."
        )
    if status.stopped_short and not status.continue_with:
        notes.append("This copy lacks batches. `sweep resume` computes them in the store itself.")
    elif status.stopped_short and (status.jobs or not status.batches_damaged):
        notes.append(f"The work has stopped short. To go on: {status.continue_with}")
    return notes


def _job_counts(status: Status) -> str:
    counts = Counter(job["state"] for job in status.jobs)
    return ", ".join(f"{counts[state]} {state}" for state in _JOB_STATES if counts[state])


def _duration(seconds: float) -> str:
    """A rough duration, since an estimate of the time left is no better than that."""
    if seconds < 2 * _MINUTE:
        return f"{seconds:.0f} s"
    if seconds < 2 * _HOUR:
        return f"{seconds / _MINUTE:.0f} min"
    return f"{seconds / _HOUR:.1f} h"


@dataclass(frozen=True, repr=False)
class Plan:
    """What a sweep will cost. `sweep.plan` describes the fields."""

    batches: int
    batch_size: int
    workers: int
    seconds: float
    longest_batch_seconds: float
    worker_memory_bytes: int
    store_bytes: int
    store_files: int
    cells: list[Record]
    equation: str

    def __repr__(self) -> str:
        return f"Equation: {self.equation}\n{render_plan(asdict(self))}"

    def _repr_html_(self) -> str:
        record = asdict(self)
        facts = {"Equation": self.equation}
        for label, cost in plan_costs(record).items():
            facts[label.capitalize()] = cost
        return facts_as_html(facts) + as_html([folded(plan_table(record))])


def render_plan(plan: Record) -> str:
    """The plan's cells, and below them what it will cost."""
    lines = [for_terminal([plan_table(plan)]), ""]
    for label, cost in plan_costs(plan).items():
        line = label.ljust(_LABEL_WIDTH) + cost
        lines.append(textwrap.fill(line, terminal_width(), subsequent_indent=" " * _LABEL_WIDTH))
    return "\n".join(lines)


def plan_table(plan: Record) -> Table:
    cells = plan["cells"][:_MAX_CELLS]
    unlisted = len(plan["cells"]) - len(cells)
    notes = [f"and {unlisted:,} more"] if unlisted else []
    runs = [str(cell["runs"]) for cell in cells]
    return _runs_table(cells, runs, notes)


def plan_costs(plan: Record) -> dict[str, str]:
    """Each of the plan's costs in words, by its label."""
    from dask.utils import format_bytes, format_time

    duration = format_time(plan["seconds"])
    longest_batch = format_time(plan["longest_batch_seconds"])
    memory = format_bytes(plan["worker_memory_bytes"])
    store_size = format_bytes(plan["store_bytes"])
    workers = "1 worker" if plan["workers"] == 1 else f"{plan['workers']} workers"
    return {
        "batches": f"{plan['batches']:,} to compute, of {plan['batch_size']} runs each",
        "time": f"{duration} on {workers} like this machine's cores; "
        f"the longest batch takes {longest_batch}",
        "memory": f"{memory} for each worker",
        "store": f"{store_size} in {plan['store_files']:,} files",
    }


def _runs_table(cells: list[Record], runs: list[str], notes: list[str]) -> Table:
    return keyed_table("", cells, cell_keys(cells[0]), [Column("runs", runs)], notes)
