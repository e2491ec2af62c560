"""Where batches run. Nothing is started until there is a batch to run."""

import importlib.util
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from sweep._exceptions import InputError
from sweep._execution.local import local_client
from sweep._kernel.engines import check_name, get_engine
from sweep._spec import values

MAX_WORKERS = 1024


def current_client() -> Any:
    """The Dask client in use, if any. Importing `distributed` just to ask would take a second."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


@dataclass
class Workers:
    """A given client, a scheduler's address, or else a local cluster of `count` processes."""

    engine: str = "auto"
    client: Any = None
    count: int | None = None
    scheduler: str | None = None
    _stack: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        check_name(self.engine)
        if sum(way is not None for way in (self.client, self.count, self.scheduler)) > 1:
            raise InputError("Give only one of a client, workers, scheduler and cluster.")
        if self.client is not None and not hasattr(self.client, "compute"):
            raise InputError("client must be a distributed.Client. Wrap a cluster in one.")
        if self.count is not None:
            try:
                self.count = values.whole(self.count, 1, MAX_WORKERS)
            except ValueError as error:
                raise InputError(f"workers = {self.count} {error}") from None
        elif self.client is None and self.scheduler is None:
            self.client = current_client()
        local = self.client is None and self.scheduler is None
        if local and self.engine == "numba" and not importlib.util.find_spec("numba"):
            get_engine("numba")  # raises, with the remedy

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def connect(self) -> Any:
        if self.client is None:
            self.client = self._stack.enter_context(self._start())
        return self.client

    def _start(self) -> Any:
        from dask.system import CPU_COUNT
        from distributed import Client

        if self.scheduler is None:
            return local_client(self.count or CPU_COUNT)
        try:
            return Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No scheduler answers at {self.scheduler}: {error}. Check the address, "
                "which looks like tcp://host:8786."
            ) from None
