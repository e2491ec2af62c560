"""What all the tasks of a sweep share, and checks that the cluster can run them.

Workers of any release are asked for `fingerprint` at this module's path, so it must stay here.
"""

import hashlib
import sys
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from sweep._engines import fallback_reason, get_engine, warn_of_fallback
from sweep._exceptions import InputError, UnfitMachine
from sweep._store.files.folder import inside, locate
from sweep._store.store import Store, open_store
from sweep._version import VERSION

if TYPE_CHECKING:
    from distributed import Client

# A network file system takes a moment to show a new file, so a worker looks several times.
_LOOKS_FOR_LEASE = 5
_SECONDS_BETWEEN_LOOKS = 0.5


@dataclass(frozen=True)
class TaskContext:
    """What is sent with every task. A worker reads everything else from the store."""

    root: str  # the store or the study, which holds the lease
    folder: str  # the variant's folder inside the root
    lease: str  # the key of a file in the root, without which no task may write
    engine: str
    fingerprint: str
    functions: bytes = field(default=b"", repr=False)  # the user's functions, pickled
    python: str = sys.implementation.cache_tag  # the Python that pickled those functions
    shared: bool = False  # whether other jobs compute batches of this store at the same time

    def open_store(self) -> Store:
        files = inside(locate(self.root), self.folder)
        return open_store(files.url)


def why_not_ready(context: TaskContext) -> str | None:
    """Say why this worker cannot take part, and the remedy. Return None if it can."""
    if fingerprint() != context.fingerprint:
        return f"runs rank-sweep {fingerprint()}, not {context.fingerprint}. Install the same code."

    python = sys.implementation.cache_tag
    if python != context.python:
        return f"runs {python}, not {context.python}. Use the same version of Python."

    try:
        get_engine(context.engine)
        if _sees_lease(context):
            return None
        reason = "it is absent there, or another copy"
    except InputError as error:
        return f"is not ready. {error}"
    except OSError as error:
        reason = str(error)
    return (
        f"does not see the store {context.root}: {reason}. Put it on a disk that every node "
        "mounts at that path, or use s3:// with credentials on the workers."
    )


def _sees_lease(context: TaskContext) -> bool:
    for _ in range(_LOOKS_FOR_LEASE):
        if locate(context.root).exists(context.lease):
            return True
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return False


def check_cluster(client: "Client", context: TaskContext) -> None:
    """Refuse a cluster that runs other code or does not see the store, before any batch starts."""
    ours = context.fingerprint
    fields = vars(context)

    # Dask sends a nested function by value, so it runs even where this package is not installed.
    def complaint(is_worker: bool) -> str | None:
        try:
            from sweep._execution import job as remote

            theirs = remote.fingerprint()
        except ImportError as error:
            return f"cannot import rank-sweep ({error}). Install it there."
        if theirs != ours:
            return f"runs rank-sweep {theirs}, not {ours}. Install the same code and restart it."
        if not is_worker:
            return None
        return remote.why_not_ready(remote.TaskContext(**fields))

    answer = client.run_on_scheduler(complaint, False)
    if answer:
        raise UnfitMachine(f"The scheduler {answer}")

    # A worker that dies while it is asked is ignored, since the scheduler deals with its loss.
    answers = client.run(complaint, True, on_error="ignore")
    for address, answer in answers.items():
        if answer:
            raise UnfitMachine(f"Worker {address} {answer}")

    fallbacks = client.run(fallback_reason, context.engine, on_error="ignore")
    reasons = filter(None, fallbacks.values())
    warn_of_fallback(next(reasons, None))


@cache
def fingerprint() -> str:
    """The release and a digest of all its source, since git installs can share a version."""
    package = Path(__file__).parent.parent
    sources = []
    for path in package.rglob("*.py"):
        if path.is_file():
            name = path.relative_to(package).as_posix()
            sources.append((name, path.read_text("utf-8")))
    digest = hashlib.sha256(ascii(sorted(sources)).encode())
    return f"{VERSION}+{digest.hexdigest()[:8]}"
