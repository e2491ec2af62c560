"""What a store records of a submitted sweep. All of it is data, and none of it is code.

Each file in `_sweep/submission` begins with the submission's name:

- `NAME.open` lists the jobs. They write only while it exists, so removing it stops them.
- `NAME.ended` takes its place once the sweep is finished, is cancelled or is refused.
- `NAME.cells` lists the cells, so that they can be shown before the store has them.
- `NAME.cleared` appears once a job has removed any tables that another sweep left behind.
- `NAME.ready` appears once a job has grown the store, and the batches can begin.
- `NAME.job-3` is the report of one job, which rewrites it every few seconds.

A job holds the store's lease only to grow the store and to finish the sweep. In between, several
jobs write batches at once, and their tasks check `NAME.open` in place of the lease. Once no job can
write any more, the next `run` or `submit` removes the record and takes its jobs out of the queue.
"""

import json
import re
import secrets
from datetime import UTC, datetime
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, Field, FiniteFloat, PositiveInt, StringConstraints

from sweep._retry import retrying
from sweep._spec.sections.grid import Cell
from sweep._store.files.folder import PRIVATE, SCRATCH, Files
from sweep._store.files.lease import may_succeed_again
from sweep._store.files.process import Process
from sweep._store.manifest import MALFORMED_JSON

FOLDER = f"{PRIVATE}/submission"

Document = TypeVar("Document", bound=BaseModel)
Outcome = Literal["", "finished", "cancelled", "failed"]

_NAME = r"sweep-[0-9a-f]{8}"
_LARGEST_PID = 2**31 - 1
_LATEST_TIME = 3e10  # This is in the year 2920. Some systems cannot show a much later date.

# These three become arguments of the queue's commands, so a store may not choose them freely.
Name = Annotated[str, StringConstraints(pattern=f"^{_NAME}$")]
JobId = Annotated[str, StringConstraints(pattern=r"^(\d[\w.:@-]*( on cluster \w[\w.-]*)?)?$")]
Destination = Annotated[str, StringConstraints(pattern=r"^(-M \w[\w.,-]*|-q @[\w.:-]+)?$")]


def _possible_process(process: Process) -> Process:
    if not 0 < process.pid <= _LARGEST_PID:
        raise ValueError("No process has this id.")
    return process


_Process = Annotated[Process, AfterValidator(_possible_process)]
_Time = Annotated[float, Field(ge=0, le=_LATEST_TIME)]  # in seconds since 1970


def new_name() -> str:
    """A name for a submission and for all its jobs. Older PBS allows 15 characters."""
    return f"sweep-{secrets.token_hex(4)}"


class Job(BaseModel, frozen=True):
    share: int  # which share of the batches it begins with, counted from 0
    renewal: int = 0  # how many jobs come before it with that share
    id: JobId = ""  # the queue's id, or the process's. It is empty until that is known.
    process: _Process | None = None  # It is known from the start only for a detached process.

    @property
    def name(self) -> str:
        """The name in messages and files, such as `job-3`, and `job-3.1` for its successor."""
        name = f"job-{self.share + 1}"
        return f"{name}.{self.renewal}" if self.renewal else name


class Submission(BaseModel, frozen=True):
    name: Name
    store: str  # where the store was, which tells it from a copy
    submitted_at: _Time
    queue: Literal["slurm", "pbs", "sge", "lsf"] | None  # None for a detached process
    destination: Destination = ""
    logs: str  # the folder of the jobs' logs
    jobs: list[Job]
    has_target: bool
    original_command: str  # It submits the sweep again. It is empty if a store was submitted.
    # With these options, `sweep submit STORE` goes on once the store has grown. They are None if
    # it cannot, as when the functions came from a notebook.
    resume_options: list[str] | None = None
    outcome: Outcome = ""

    @property
    def since(self) -> str:
        return f"{datetime.fromtimestamp(self.submitted_at, UTC):%Y-%m-%d %H:%M:%S} UTC"

    def key(self, part: str) -> str:
        return key_of(self.name, part)

    def log_of(self, job: Job) -> str:
        return f"{self.logs}/{job.name}.log"


class PlannedCell(BaseModel, frozen=True):
    folder: str  # of its variant
    cell: Cell
    batches: PositiveInt
    missing: int  # how many of those the store lacked at the time of submitting
    work: FiniteFloat  # the estimated cost of one batch


class PlannedCells(BaseModel, frozen=True):
    batch_size: PositiveInt
    viscosity: Literal["sigma2", "nu"]
    # The labels of each variant that the store will have, by its folder.
    labels: dict[str, dict[str, str | int | float]]
    cells: list[PlannedCell]


class Report(BaseModel, frozen=True):
    """What a job says of itself."""

    process: _Process
    beat: _Time  # when it wrote this
    # It is "expired" when its walltime is near, and "interrupted" by a signal or a cancellation.
    state: Literal["running", "finished", "expired", "interrupted", "failed"] = "running"
    computing_since: _Time | None = None
    batches_computed: int = 0  # It counts only the batches that are shared with other jobs.
    error: str = ""  # the first that it met
    error_time: float = 0


def key_of(name: str, part: str) -> str:
    return f"{FOLDER}/{name}.{part}"


def read(kind: type[Document], files: Files, keys: list[str]) -> list[Document | None]:
    """The document in each file, or None where it is missing or damaged."""
    documents: list[Document | None] = []
    for text in files.read(keys):
        try:
            documents.append(kind.model_validate(json.loads(text or "")))
        except MALFORMED_JSON:
            documents.append(None)
    return documents


def write(files: Files, key: str, document: BaseModel) -> None:
    # Unlike pydantic's own writer, `json` accepts a path that is not valid UTF-8.
    contents = {key: json.dumps(document.model_dump()).encode()}
    retrying(lambda: files.write_once(contents), may_succeed_again)


def file_names(files: Files) -> list[str]:
    """The names of the submission's files, without any that a file manager or NFS has added."""
    try:
        names = files.names(FOLDER)
    except NotADirectoryError:
        return []
    return [name for name in names if re.match(rf"{_NAME}\.", name)]


def read_submission(files: Files) -> Submission | None:
    """The store's submission, whether it is open or has ended. A store has one at most."""
    names = {name.partition(".")[0] for name in file_names(files)}
    for name in sorted(names):
        # A submission that is ending has both files for a moment. Reading them in this order
        # cannot miss both.
        keys = [key_of(name, "open"), key_of(name, "ended")]
        still_open, ended = read(Submission, files, keys)
        submission = ended or still_open
        if submission and submission.name == name:
            return submission
    return None


def begin(files: Files, submission: Submission, cells: PlannedCells) -> None:
    files.make_folders([SCRATCH, FOLDER])
    write(files, submission.key("cells"), cells)
    write(files, submission.key("open"), submission)


def end(files: Files, submission: Submission, outcome: Outcome) -> None:
    """Record how the submission ended, and stop its jobs."""
    write(files, submission.key("ended"), submission.model_copy(update={"outcome": outcome}))
    files.remove(submission.key("open"))


def remove_all(files: Files) -> None:
    """Leave an ordinary store. The open file goes first, so that any job stops at once."""
    names = sorted(file_names(files), key=lambda name: not name.endswith(".open"))
    for name in names:
        files.remove(f"{FOLDER}/{name}")
