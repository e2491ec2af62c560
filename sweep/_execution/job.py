"""What all the tasks of a run share, and whether a worker is fit to take part."""

import hashlib
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sweep._exceptions import InputError
from sweep._kernel.engines import get_engine
from sweep._store.files import locate
from sweep._version import VERSION


@dataclass(frozen=True)
class Job:
    """Tasks read everything else from the store."""

    url: str
    lease: str
    engine: str
    fingerprint: str


def unfit(job: Job) -> str | None:
    """Why this worker cannot take part, with the remedy."""
    if fingerprint() != job.fingerprint:
        return f"runs rank-sweep {fingerprint()}, not {job.fingerprint}. Install the same code."
    try:
        get_engine(job.engine)
        for _ in range(5):  # a network file system takes a moment to show a new file
            if locate(job.url).exists(job.lease):
                return None
            time.sleep(0.5)
        reason = "it is absent there, or another copy"
    except InputError as error:
        return f"is not ready. {error}"
    except OSError as error:
        reason = str(error)
    return (
        f"does not see the store {job.url}: {reason}. Put it on a disk that every node mounts at "
        "that path, or use s3:// with credentials on the workers."
    )


@cache
def fingerprint() -> str:
    """The release and a digest of the code that tasks run: git installs can share a version."""
    package = Path(__file__).parent.parent
    parts = ("_spec", "_model", "_kernel", "_store", "_execution")
    sources = sorted(path for part in parts for path in (package / part).glob("*.py"))
    digest = hashlib.sha256("".join(path.read_text("utf-8") for path in sources).encode())
    return f"{VERSION}+{digest.hexdigest()[:8]}"
