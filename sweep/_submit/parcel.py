"""What a job is given: a copy of the sweep and of the user's functions as they were submitted.

It holds code, so it lies beside the logs in a folder that only its owner can enter, and never in
the store. The `Envelope` is plain JSON. A job reads it first, to learn whether it has anything to
do, and whether it runs the same code and so may unpickle the `Parcel`.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep._checks import CheckedSweep
    from sweep._execution.coordinator import Missing

ENVELOPE = "job.json"
PARCEL = "sweep.pickle"


@dataclass(frozen=True)
class Envelope:
    name: str  # the submission's
    store: str
    fingerprint: str  # of the package that was submitted from
    python: str  # the cache tag of the Python that was submitted from
    import_path: list[str]  # its `sys.path`, for modules of the user's that could not be pickled
    engine: str
    shares: int  # how many jobs may run at once
    workers: int | None  # the processes of each job; None leaves that to the size of the work
    memory: int | None  # the bytes of each job
    lifetime: float | None  # the seconds after which a job stops, a little before its walltime

    @staticmethod
    def read(folder: Path) -> "Envelope":
        return Envelope(**json.loads((folder / ENVELOPE).read_text("utf-8")))


@dataclass(frozen=True)
class Parcel:
    sweep: "CheckedSweep"
    missing: Sequence[Sequence["Missing"]]  # what the store lacked, for each of its requests
    history: frozenset[str]  # the `history_of` the study when the sweep was checked against it


def write_private(folder: Path, envelope: Envelope, pickled_parcel: bytes) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.mkdir(mode=0o700)
    contents = {ENVELOPE: json.dumps(asdict(envelope), indent=1).encode(), PARCEL: pickled_parcel}
    for name, data in contents.items():
        descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # A job on another node may start at once.
