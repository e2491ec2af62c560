"""The tasks that are dispatched, and their form as `dask.delayed` calls."""

import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.delayed import Delayed, delayed

from sweep._execution.job import TaskContext
from sweep._execution.shipping import once_confirmed


@dataclass(frozen=True)
class Tasks:
    """A task `function(context, item)` for each item, such as each missing batch of one cell."""

    function: Callable[[TaskContext, Any], object]
    context: TaskContext
    items: Sequence[Hashable]
    work: float  # the estimated cost of one task
    name: str  # It names the variant and the cell. Tasks with one name are given up together.
    title: str = "Batch {}"  # It names one task in a message, given its item.
    memory: int = 0  # the bytes that one task needs, where that is known
    receive: Callable[[Any], None] | None = None  # The coordinator calls it with each result.
    on_given_up: Callable[[], None] | None = None  # It is called for a task that has no result.
    priority: float | None = None  # Dask starts the highest first. By default it is the work.
    suits_threads: bool = False  # whether threads of this process may run several of them at once

    def delayed(self) -> list[Delayed]:
        call = delayed(partial(once_confirmed, self.function, self.context))
        return [call(item, dask_key_name=f"batch-{uuid.uuid4().hex}") for item in self.items]
