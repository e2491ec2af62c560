"""The batches that a job shares with others, as a supply of tasks.

`Shares` knows a batch only by its position in an order that all the jobs have in common. This file
makes that order, and turns the positions that `Shares` picks into tasks.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sweep._arrays import Array
from sweep._execution.coordinator import TaskMaker
from sweep._execution.job import TaskContext
from sweep._execution.tasks import Tasks
from sweep._execution.worker.task import Outcome
from sweep._store.manifest import Index
from sweep._store.store import Store, readable
from sweep._store.study import describe
from sweep._store.submission import record
from sweep._submit.parcel import Envelope, Parcel
from sweep._submit.shares import Shares, share_of_each


@dataclass(frozen=True)
class _Group:
    """Batches of one cell that were missing when the sweep was submitted."""

    tasks: Tasks
    store: Store
    place: Index  # of the cell in that store


def _missing_groups(envelope: Envelope, parcel: Parcel) -> Iterator[_Group]:
    sweep = parcel.sweep
    for request, missing in zip(sweep.requests, parcel.missing, strict=True):
        if not missing:
            continue
        context = TaskContext(
            root=envelope.store,
            folder=request.folder,
            lease=record.key_of(envelope.name, "open"),
            engine=envelope.engine,
            fingerprint=envelope.fingerprint,
            functions=sweep.functions[request.folder],
            shared=True,
        )
        store = context.open_store()
        label = describe(sweep.catalogue.labels(request.folder))
        maker = TaskMaker(request.variant, store.manifest, context, label)
        indices = store.manifest.indices()

        # The job that grew the store has removed the marker of each batch that had lost a file.
        unmarked = [batches._replace(redo=False) for batches in missing]
        for batches, tasks in zip(unmarked, maker.batch_tasks(unmarked), strict=True):
            yield _Group(tasks, store, indices[batches.cell])


class SharedBatches:
    """The `Supply` of one job's tasks. It calls `on_computed` for each batch that it computes."""

    def __init__(
        self, envelope: Envelope, parcel: Parcel, own_share: int, on_computed: Callable[[], None]
    ) -> None:
        self._on_computed = on_computed
        self._priorities = itertools.count(0, -1)  # Dask then starts the tasks in our order.

        # The common order goes group by group, and begins with the costliest batches.
        groups = _missing_groups(envelope, parcel)
        self._groups = sorted(groups, key=lambda group: -group.tasks.work)
        sizes = [len(group.tasks.items) for group in self._groups]
        bounds = itertools.accumulate(sizes, initial=0)
        self._spans = [slice(start, stop) for start, stop in itertools.pairwise(bounds)]

        # Each of these arrays has an entry for each position.
        self._group_of = np.repeat(np.arange(len(sizes)), sizes)
        self._numbers = np.concatenate([np.array(group.tasks.items) for group in self._groups])
        self._seen_finished = np.zeros(len(self._numbers), bool)
        work = np.repeat([group.tasks.work for group in self._groups], sizes)
        share_of = share_of_each(work, envelope.shares)

        self._shares = Shares(share_of, own_share, envelope.workers or 1, self.list_finished)

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def context(self) -> TaskContext:
        """The context of one of the tasks, with which a cluster can be checked."""
        return self._groups[0].tasks.context

    def list_finished(self) -> Array:
        """Whether each position is finished. It lists each variant that may still lack a batch."""
        markers_by_url = {}
        for group, span in zip(self._groups, self._spans, strict=True):
            if self._seen_finished[span].all():
                continue
            files = group.store.files
            if files.url not in markers_by_url:
                with readable(files):
                    markers_by_url[files.url] = group.store.present("done")
            markers_of_cell = markers_by_url[files.url][group.place]
            self._seen_finished[span] = markers_of_cell[self._numbers[span]]
        return self._seen_finished

    def next_tasks(self) -> Sequence[Tasks]:
        return [self._task(position) for position in self._shares.take()]

    def abandon(self, name: str) -> None:
        for group, span in zip(self._groups, self._spans, strict=True):
            if group.tasks.name == name:
                self._shares.leave_out(span)

    def is_exhausted(self) -> bool:
        return self._shares.is_exhausted()

    def _task(self, position: int) -> Tasks:
        group = self._groups[self._group_of[position]]
        return replace(
            group.tasks,
            items=[int(self._numbers[position])],
            priority=next(self._priorities),
            receive=partial(self._receive, position),
            on_given_up=partial(self._shares.ended, position),
        )

    def _receive(self, position: int, outcome: Outcome) -> None:
        if outcome is not Outcome.SKIPPED:
            self._on_computed()
        self._shares.ended(position, met_another_job=outcome is not Outcome.WRITTEN)
